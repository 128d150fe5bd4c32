"""A recording: many frames in one file or folder, of which one is read at a time."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.formats import folders, format_of, npy, pairs, raw, tiff
from app.formats.base import Hints, Stored
from app.formats.claims import read_bare, require_held
from app.formats.reading import existing, read_stored, readable
from app.text import by, counted
from calibration.storage.arrays import npy_header
from recon import InputError

_MOST_BANDS_LAST = 32  # a shorter last axis than this is no frame's width


class Series(NamedTuple):
    """interval_s: between two frames, if the file says. is_timed: whether it calls them frames."""

    path: Path
    frames: int
    reader: Callable[[int], Stored]
    interval_s: float | None = None
    is_timed: bool = False

    def read(self, frame: int) -> Stored:
        if not 0 <= frame < self.frames:
            held = counted(self.frames, "frame")
            raise InputError(f"{self.path} has no frame {frame}: it holds {held}, numbered from 0.")
        with readable(self.path):
            stored = self.reader(frame)
        native = stored.values.dtype.newbyteorder("=")
        return replace(stored, values=np.asarray(stored.values, native, order="C"))


def open_series(path: Path, hints: Hints) -> Series:
    """The last one is remembered, so that reading frame after frame lists a file only once."""
    status = existing(path).stat()
    stamp = status.st_ino, status.st_size, status.st_mtime_ns
    return _opened(path, stamp, tuple((name, _frozen(each)) for name, each in hints.items()))


def _frozen(value: object) -> object:
    return tuple(value) if isinstance(value, list) else value


@lru_cache(maxsize=1)
def _opened(path: Path, _stamp: object, frozen_hints: tuple) -> Series:
    hints: Hints = dict(frozen_hints)  # type: ignore[assignment]
    if path.is_dir():
        files, _ = folders.series_in(path)
        return Series(path, len(files), lambda frame: read_stored(files[frame], **hints))
    with readable(path):
        if tiff.is_tiff(path) and (pages := tiff.page_series(path)):
            return Series(path, *pages)
        if format_of(path) is npy.FORMAT and (array := _of_array(path)):
            return array
        is_bare = format_of(path) in (None, raw.FORMAT) and not pairs.header_and_data(path)[0]
        if is_bare and hints.get("shape") and hints.get("dtype"):
            return _of_stream(path, hints)
    return _of_whole_file(path, hints)


def _of_array(path: Path) -> Series | None:
    with path.open("rb") as stream:
        shape, is_fortran, dtype = npy_header(stream)
        offset = stream.tell()
    if len(shape) not in (3, 4) or is_fortran or dtype.kind not in "biuf":
        return None
    _require_frames_first(path, shape)
    require_held(path, offset + math.prod(shape) * dtype.itemsize)

    def read(frame: int) -> Stored:
        start = offset + frame * math.prod(shape[1:]) * dtype.itemsize
        values = read_bare(path, shape[1:], dtype, start)
        return Stored(values, "bands" if values.ndim == 3 else "array", is_plain=True)

    return Series(path, shape[0], read)


def _of_stream(path: Path, hints: Hints) -> Series:
    given, dtype = hints["shape"] or (), raw.named_type(hints["dtype"] or "")
    shape, held_bytes = given[-2:], path.stat().st_size
    frame_bytes = math.prod(shape) * dtype.itemsize
    if len(given) != 2 or min(given) < 1:  # the usual reader's checks explain these
        raw.require_size(path, given, dtype)
    elif held_bytes % frame_bytes or not held_bytes:
        raise InputError(
            f"{path} holds {held_bytes:,} bytes, which is no whole number of frames of "
            f"{by(shape)} and {dtype.name}.",
            "Check {shape} and {dtype}.",
        )
    return Series(
        path,
        held_bytes // frame_bytes,
        lambda frame: Stored(read_bare(path, shape, dtype, frame * frame_bytes)),
        is_timed=True,
    )


def _of_whole_file(path: Path, hints: Hints) -> Series:
    """The other formats are read whole. A frame's band planes are one frame."""
    whole = read_stored(path, **hints)
    are_planes = whole.stacking == "bands" and (whole.is_band_planes or whole.wavelengths_nm)
    if whole.values.ndim != 3 or are_planes or isinstance(hints.get("band_axis"), int):
        return Series(path, 1, lambda _: whole)
    frames = np.moveaxis(whole.values, -1, 0) if whole.stacking == "bands" else whole.values
    _require_frames_first(path, frames.shape)
    return Series(path, len(frames), lambda n: replace(whole, values=frames[n], stacking="array"))


def _require_frames_first(path: Path, shape: tuple[int, ...]) -> None:
    if len(shape) == 3 and shape[2] < min(*shape[:2], _MOST_BANDS_LAST):
        raise InputError(
            f"{path} is {by(shape)}, so its frames do not seem to run along the first axis. "
            "Save a recording as [frames, rows, cols]."
        )
