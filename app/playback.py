"""A recording or a capture as quick cubes, one for each frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from app.capture import Capture
from app.cube.raster import Raster
from app.cube.tiles import Tiles
from app.formats.base import Hints, Stored
from app.formats.series import Series, open_series
from app.inputs.mosaics import lay_planes_on_mosaic
from app.inputs.prepared import Prepared
from app.solve import quick_cube
from app.text import by
from calibration.frames.evidence import other_period
from calibration.quick_correction import QuickCorrection
from drivers import Roi
from recon import InputError


@dataclass(frozen=True, eq=False)
class Clip:
    """`cube(n)` is frame n at the resolution of its tiles. It stands for a cube of `shape`."""

    frames: int
    times_s: tuple[float, ...] | None
    shape: tuple[int, int]
    cube: Callable[[int], Raster]


def looks_like_recording(path: Path, hints: Hints) -> bool:
    """Whether a file that might be a cube is a stack of mosaic frames."""
    if hints.get("band_axis") is not None:
        return False
    try:
        series = open_series(path, hints)
        first = series.read(0).values if series.frames > 1 else None
    except InputError:  # reading it in the usual way explains
        return False
    if first is None or first.ndim != 2:
        return first is not None
    return series.is_timed or other_period(first, (1, 1)) is not None


def clip_of_series(series: Series, prepared: Prepared) -> Clip:
    """`prepared` is any one of its frames, which shows how to treat them all."""
    times_s = series.interval_s and tuple(series.interval_s * np.arange(series.frames))
    quick = _QuickCubes(prepared)
    return Clip(series.frames, times_s or None, quick.shape, lambda n: quick.of(series.read(n)))


def clip_of_capture(
    capture: Capture, prepared: Prepared, prepare: Callable[[int], Prepared]
) -> Clip:
    """`prepare` reads one acquisition in full, which MSRC needs."""
    quick, count = _QuickCubes(prepared), capture.acquisitions
    times_s = tuple(capture.acquisition(n).records[0].time_s for n in range(count))

    def cube(number: int) -> Raster:
        if capture.scheme == "msrc":
            return quick_cube(prepare(number))
        frames = [capture.counts(each.index) for each in capture.acquisition(number).records]
        return quick.of(Stored(frames[0] if len(frames) == 1 else np.mean(frames, axis=0)))

    return Clip(count, times_s, quick.shape, cube)


class _QuickCubes:
    def __init__(self, prepared: Prepared) -> None:
        assert prepared.frame_use is not None
        faults = prepared.faults and replace(prepared.faults, guessed=None)
        self._prepared, self._use = replace(prepared, faults=faults), prepared.frame_use
        self.shape = prepared.measurements.default_size
        self._tiles = Tiles(prepared.measurements.layout, self._use.region.shape)
        self._corrections: dict[float | None, QuickCorrection] = {}

    def of(self, stored: Stored) -> Raster:
        """Tiles that hold a saturated pixel are NaN."""
        use, tiles, frame = self._use, self._tiles, stored.values
        if use.plane_order and frame.ndim == 3:
            frame = lay_planes_on_mosaic(frame, use.plane_order)
        if frame.ndim != 2 or use.region.window_in(Roi(0, 0, *frame.shape)) is None:
            raise InputError(f"A frame of the recording is {by(frame.shape)}, unlike the others.")
        counts, exposure_ms = frame[use.region.window], stored.exposure_ms or use.exposure_ms
        if (correction := self._corrections.get(exposure_ms)) is None:
            step_px = tiles.down, tiles.across
            correction = QuickCorrection(use.calibration, exposure_ms, counts.shape, step_px)
            self._corrections = {exposure_ms: correction}
        values = tiles.cube(correction.apply(counts))
        if use.saturation and counts.max() >= use.saturation:
            saturated = counts >= use.saturation
            saturated.put(correction.hot, False)
            values[tiles.any(saturated)] = np.nan
        return self._prepared.finished(values)
