"""Reading frames, cubes and plain arrays, whatever their format."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import numpy as np
import tifffile
from PIL import Image

from app.capture import is_capture
from app.capture.manifest import Attachment
from app.files import envi
from app.files.raster import Raster
from recon import InputError


def read_raster(path: str | Path) -> Raster:
    """The numbers in an ENVI, PNG, TIFF or `.npy` file, in the file's own type."""
    path = _header_of(existing(path))
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a frame or a cube: {', '.join(READERS)}.")
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"The format of {path} is unknown. Give one of {', '.join(READERS)}.")
    with readable(path):
        raster = reader(path)
    values = raster.values
    if values.dtype.kind not in "biuf" or values.size == 0:
        raise InputError(f"{path} holds {values.size} values of {values.dtype}. Save real numbers.")
    return raster


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Name the file in whatever error its decoder raises."""
    try:
        yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # each decoder has its own kinds of error for a damaged file
        raise InputError(
            f"{path} cannot be read as {path.suffix}: {error}. Copy or save it again."
        ) from error


def read_cube(path: str | Path) -> Raster:
    """A cube as float32 `[rows, cols, bands]`."""
    return as_cube(read_raster(path), path)


def as_cube(raster: Raster, path: str | Path) -> Raster:
    if raster.values.ndim != 3:
        raise InputError(
            f"{path} has the shape {raster.values.shape}, not [rows, cols, bands]. "
            "Turn a frame into a cube with `mosaicam reconstruct`."
        )
    values = raster.values.astype(np.float32, copy=False)
    return Raster(values, raster.wavelengths_nm, provenance=raster.provenance)


def existing(path: str | Path) -> Path:
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist: no such file or folder. Check the path.")
    return path


def files_of(*inputs: str | Path | None) -> list[Path]:
    """The files that reading these inputs opens, which no output may replace."""
    paths = [_header_of(Path(name)) for name in inputs if name is not None]
    data = [envi.data_file(path) for path in paths if path.suffix.lower() == ".hdr"]
    captures = [path if path.is_dir() else path.parent for path in paths if is_capture(path)]
    attachments = [folder / name for folder in captures for name in get_args(Attachment)]
    return paths + [path for path in data if path is not None] + attachments


def _header_of(path: Path) -> Path:
    """An ENVI data file stands for its header."""
    if path.suffix.lower() not in envi.DATA_ENDINGS:
        return path
    headers = (path.with_suffix(".hdr"), path.with_name(path.name + ".hdr"))
    return next((header for header in headers if header.is_file()), path)


def _read_npy(path: Path) -> Raster:
    with path.open("rb") as stream:
        return Raster(np.lib.format.read_array(stream, allow_pickle=False))


def _read_png(path: Path) -> Raster:
    with Image.open(path) as image:
        pixels = np.asarray(image.convert("RGB") if image.mode == "P" else image)
    return Raster(pixels if pixels.ndim == 2 else _grey(path, pixels))


def _read_tiff(path: Path) -> Raster:
    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        pixels = series.asarray()
        is_rgb = series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB
        if is_rgb and pixels.ndim == 3:
            pixels = _grey(path, np.moveaxis(pixels, series.axes.index("S"), -1))
    if pixels.ndim != 2:
        raise InputError(f"{path} is a stack of shape {pixels.shape}. Save one frame to a file.")
    return Raster(pixels)


def _grey(path: Path, pixels: np.ndarray) -> np.ndarray:
    """Grey that was saved as colour, with or without an alpha channel."""
    if pixels.shape[2] >= 3 and (pixels[..., 1:3] != pixels[..., :1]).any():
        raise InputError(f"{path} is a colour picture. Give the camera's raw, grey mosaic.")
    return pixels[..., 0]


READERS: dict[str, Callable[[Path], Raster]] = {
    ".hdr": envi.read_envi,
    ".npy": _read_npy,
    ".png": _read_png,
    ".tif": _read_tiff,
    ".tiff": _read_tiff,
}
