"""Recorded frames, and what the user says of them that their files do not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from app.capture import Capture, is_capture, open_capture
from app.capture.measure import measure
from app.files.mosaics import LAYOUT_CHOICES, Window, read_filters
from app.files.reading import existing, read_raster
from app.files.request import LayoutNeededError
from app.files.saturation import clip_level
from app.files.stacks import read_frames
from calibration import Calibration, CalibrationError
from calibration.correction import with_coded_steps
from calibration.snapshots import Snapshots, light_in, with_sums
from calibration.stack import Stack
from drivers import Roi
from recon import Layout, Measurements

# Frames that stay under 256 counts may still come from the usual 10 bits.
_LEAST_BITS = 10


@dataclass(frozen=True, eq=False)
class Recording:
    """Each of `paths` is one set of like frames: a capture, an image, a stack, or a folder of them.

    exposures_ms: one for each path, or one for all. A capture knows its own.
    layout, matrix, origin: as for `mosaicam reconstruct`. With a sensor's XML the frames are cut to
        its filter area.
    saturation_counts: by default a capture's, or what the frames suggest.
    patterns, bin_px: of plain arrays that are already differenced.
    """

    paths: Sequence[Path]
    _: KW_ONLY
    exposures_ms: Sequence[float] = ()
    layout: str | Path | None = None
    matrix: str | None = None
    origin: tuple[int, int] | None = None
    saturation_counts: int | None = None
    patterns: Path | None = None
    bin_px: int = 1

    def __post_init__(self) -> None:
        if not self.paths:
            raise CalibrationError("There are no frames. Give them with --frames.")
        if len(self.exposures_ms) not in (0, 1, len(self.paths)):
            raise CalibrationError(
                f"There are {len(self.exposures_ms)} exposures for {len(self.paths)} --frames. "
                "Give --exposure-ms once for each, or once for all."
            )

    @cached_property
    def captures(self) -> list[Capture | None]:
        return [open_capture(path) if is_capture(existing(path)) else None for path in self.paths]

    @property
    def roi(self) -> Roi:
        """Counted from the mosaic's corner, as a camera's is."""
        return self._placed[1]

    @property
    def frame_layout(self) -> Layout | None:
        return self._placed[2]

    def frames(self, index: int) -> Iterator[np.ndarray]:
        return (frame[self._placed[0]] for frame in self._whole_frames(index))

    def stack(self, index: int) -> Stack:
        capture, given = self.captures[index], self.exposures_ms
        stated_ms = given[index % len(given)] if given else None
        stack = Stack(capture.manifest.settings.exposure_ms if capture else stated_ms)
        for frame in self.frames(index):
            stack.add(frame)
        return stack

    def saturation(self, stacks: Sequence[Stack], known: int = 0) -> int:
        """`known` is what an earlier step took it to be."""
        if self.saturation_counts:
            return self.saturation_counts
        if capture := self.captures[0]:
            return capture.manifest.camera.saturation_counts
        if next(self._whole_frames(0)).dtype == np.uint8:
            return 255
        peak = max((stack.peak for stack in stacks), key=np.max)
        full_scale = 2 ** max(int(np.nan_to_num(peak.max())).bit_length(), _LEAST_BITS) - 1
        return int(clip_level(peak) or max(full_scale, known))

    def snapshots(self, index: int, calibration: Calibration) -> Snapshots:
        """Coded frames, through those steps that `calibration` has."""
        capture = self.captures[index]
        if capture is not None:
            return _captured_snapshots(capture, calibration)
        if self.patterns is None:
            raise CalibrationError(
                f"{self.paths[index]} is not an MSRC capture. Give its ±1 apertures as --patterns."
            )
        measured = Measurements(
            np.stack(list(self.frames(index))),
            _required(self.frame_layout, self.paths[index]),
            patterns=read_raster(self.patterns).values,
            bin_px=self.bin_px,
        )
        return Snapshots(with_coded_steps(measured, calibration))

    def _whole_frames(self, index: int) -> Iterator[np.ndarray]:
        capture = self.captures[index]
        if capture is None:
            return read_frames(self.paths[index])
        if not capture.frames:
            raise CalibrationError(f"{capture.folder} holds no frames. Record it again.")
        return (capture.counts(number) for number in range(capture.frames))

    @cached_property
    def _placed(self) -> tuple[Window, Roi, Layout | None]:
        everything: Window = (..., slice(None), slice(None))
        if capture := self.captures[0]:
            return everything, capture.manifest.settings.roi, capture.layout
        rows, cols = next(self._whole_frames(0)).shape
        x, y = self.origin or (0, 0)
        if self.layout is None:
            return everything, Roi(y, x, rows, cols), None
        filters = read_filters(self.layout, matrix=self.matrix)
        window, layout = filters.place((rows, cols), origin=self.origin)
        _, down, across = window
        if sensor := filters.sensor:
            x, y = self.origin or sensor.frame_origin((rows, cols)) or (0, 0)
            x, y = x + across.start - sensor.filter_area.x, y + down.start - sensor.filter_area.y
        return window, Roi(y, x, down.stop - down.start, across.stop - across.start), layout


def _required(layout: Layout | None, path: Path) -> Layout:
    if layout is None:
        raise LayoutNeededError(
            f"{path} does not say which filter covers each pixel. Give --layout: {LAYOUT_CHOICES}."
        )
    return layout


def _captured_snapshots(capture: Capture, calibration: Calibration) -> Snapshots:
    manifest = capture.manifest
    if capture.scheme != "msrc":
        raise CalibrationError(f"{capture.folder} is an MSVI capture. This step needs MSRC.")
    layout, stacks = _required(capture.layout, capture.folder), capture.stacks(0)
    measured = measure(stacks, manifest, layout, calibration, capture.patterns, capture.psf)
    dark = calibration.dark or (capture.calibration and capture.calibration.dark)
    if ("open", 0) in stacks:
        wholes = [[stacks["open", 0]]]
    else:
        wholes = [[stacks["plus", n], stacks[role, n]] for role, n in stacks if role == "minus"]
    sums = [light_in(whole, dark) for whole in wholes] if dark else []
    return with_sums(measured, sums, manifest.camera.saturation_counts)
