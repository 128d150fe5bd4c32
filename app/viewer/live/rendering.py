"""From a live frame to the pixels on the screen, at no finer a resolution than can be seen."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.colour import is_true_colour, rgb_mixing, to_srgb
from app.viewer.live.cells import Cells, grid, grid_corners, grid_shape
from app.viewer.live.focus import sharpness
from app.viewer.live.interpolation import Interpolator
from app.viewer.live.levels import Histogram, Levels, auto_levels, histogram
from app.viewer.live.reading import REFLECTANCE, Reader, Reading
from app.viewer.rig_state import LiveFrame
from drivers import Roi
from recon import Layout

MODES = {"colour": "Colour", "band": "One band", "grid": "All bands", "raw": "Raw mosaic"}
SATURATED_RGB = (255, 0, 170)

_MARGIN_CELLS = 4
# Under these zooms the screen cannot show the raw pixels, and all of the interpolated ones.
_RAW_ZOOM, _FULL_ZOOM = 0.6, 0.9
_MOST_SCREEN_PX_PER_CELL = 1.6
_CHEAP_PIXELS = 200_000
_HISTOGRAM_REFLECTANCE = 1.25

_mixing = lru_cache(8)(rgb_mixing)


class View(NamedTuple):
    """What the operator asks to see.

    levels: by unit. Those of any other unit are automatic.
    screen: the rows and columns of the screen's pixels that the picture has.
    seen: once it is zoomed, the part of the picture that fills them, and the picture's shape.
    """

    mode: str = "colour"
    band: int = 0
    levels: Mapping[str, Levels] = {}
    marks_saturation: bool = True
    screen: tuple[int, int] = (400, 500)
    seen: tuple[Roi, tuple[int, int]] | None = None


class Layer(NamedTuple):
    pixels: np.ndarray
    place: Roi


class Rendered(NamedTuple):
    """`whole` covers the picture of `shape`, and `detail` what is seen of it.

    mode: the one that could be shown, which may not be the one asked for.
    labels: the row, column and text of each band in the grid.
    focus_on: equal for frames whose focus figures can be compared.
    is_provisional: kernels for a finer picture were still being prepared.
    """

    mode: str
    shape: tuple[int, int]
    whole: Layer
    detail: Layer | None
    labels: tuple[tuple[int, int, str], ...]
    caption: str
    unit: str
    levels: Levels
    histogram: Histogram
    saturated_share: float
    focus: float | None
    focus_on: object
    is_provisional: bool


def band_names(layout: Layout) -> list[str]:
    if layout.wavelengths_nm is None:
        return [f"Band {band}" for band in range(layout.bands)]
    return [f"{wavelength_nm:.0f} nm" for wavelength_nm in layout.wavelengths_nm]


class Renderer:
    def __init__(self) -> None:
        self.interpolator = Interpolator()
        self._reader: Reader | None = None

    def render(self, live: LiveFrame, view: View) -> Rendered:
        was_preparing = self.interpolator.is_preparing
        if self._reader is None or not self._reader.fits(live):
            self._reader = Reader(live)
        reader, counts, cells = self._reader, live.frame.counts, self._reader.cells
        is_raw = view.mode == "raw" or live.path == "coded"
        reading = reader.as_it_is(counts) if is_raw else reader.corrected(counts)
        mode = "raw" if is_raw or cells is None else view.mode
        band = min(view.band, cells.layout.bands - 1) if cells else 0
        sample = reading.sample
        if mode == "band" and (of_band := reading.sample_bands == band).any():
            sample = sample[of_band]
        levels = view.levels.get(reading.unit) or auto_levels(
            sample, reading.full, reading.unlit, is_above_dark=reading.is_above_dark
        )

        frame_shape = live.frame.settings.roi.shape
        shape = frame_shape
        if cells and mode == "grid":
            shape = grid_shape(cells.layout.bands, cells.shape)
        seen, zoom = _seen(view, shape)
        focused = Roi(0, 0, *frame_shape) if mode == "grid" else seen
        focus = sharpness(reading.values[_index(focused)], reader.step_px)

        saturated = reader.saturated(counts)
        clipped = np.count_nonzero(saturated)
        if clipped and not is_raw:  # or the flat would tint what is merely too bright
            np.putmask(reading.values, saturated, levels.white)
        marked = saturated if clipped and view.marks_saturation else None
        painter = _Painter(reading, levels, marked, seen, zoom)
        labels: tuple[tuple[int, int, str], ...] = ()
        if cells is None or mode == "raw":
            whole, detail = painter.raw(reader.step_px)
        elif mode == "grid":
            whole, detail = painter.grid(cells)
            corners = grid_corners(cells.layout.bands, cells.shape)
            names = band_names(cells.layout)
            labels = tuple((*corner, name) for corner, name in zip(corners, names, strict=True))
        else:
            whole, detail = painter.mixed(
                cells, band if mode == "band" else None, self.interpolator
            )
        return Rendered(
            mode=mode,
            shape=shape,
            whole=whole,
            detail=detail,
            labels=labels,
            caption=_caption(live, cells, mode, reading),
            unit=reading.unit,
            levels=levels,
            histogram=histogram(sample, _histogram_top(reading, levels)),
            saturated_share=clipped / counts.size,
            focus=None if reading.unlit == 1 else focus,
            focus_on=(focused, live.frame.settings.roi, live.path, reading.unit),
            is_provisional=was_preparing or self.interpolator.is_preparing,
        )


class _Painter(NamedTuple):
    """Each method gives the whole picture, and the detail of what is seen if that adds any."""

    reading: Reading
    levels: Levels
    marked: np.ndarray | None
    seen: Roi
    zoom: float

    def raw(self, step_px: tuple[int, int]) -> tuple[Layer, Layer | None]:
        values = self.reading.values
        frame = Roi(0, 0, *values.shape)
        around = _widened(self.seen, step_px, frame.shape)
        detail = None
        if self.zoom >= _RAW_ZOOM:
            place = frame if self.seen == frame else around
            marked = None if self.marked is None else self.marked[_index(place)]
            detail = Layer(self._pixels(values[_index(place)], marked), place)
            if place == frame:
                return detail, None
        # Means of whole tiles, as the mosaic would beat against the screen's pixels.
        block = step_px if step_px != (1, 1) else (min(2, frame.rows), min(2, frame.cols))
        means = _block_means(values, block)
        marked = None if self.marked is None else _block_means(self.marked, block) > 0
        covered = Roi(0, 0, len(means) * block[0], means.shape[1] * block[1])
        return Layer(self._pixels(means, marked), covered), detail

    def grid(self, cells: Cells) -> tuple[Layer, Layer | None]:
        values = grid(cells.planes(self.reading.values))
        marked = None if self.marked is None else grid(cells.planes(self.marked) > 0)
        side = int(np.clip(1 / self.zoom, 1, min(values.shape)))
        if side > 1:
            values = _block_means(values, (side, side))
            marked = None if marked is None else _block_means(marked, (side, side)) > 0
        place = Roi(0, 0, len(values) * side, values.shape[1] * side)
        return Layer(self._pixels(values, marked), place), None

    def mixed(
        self, cells: Cells, band: int | None, interpolator: Interpolator
    ) -> tuple[Layer, Layer | None]:
        values, layout, tile = self.reading.values, cells.layout, (cells.down, cells.across)
        mixing, marked = _mixing(layout.bands, layout.wavelengths_nm), None
        if band is not None:
            mixing = np.eye(layout.bands, dtype=np.float32)[[band]]
        if self.marked is not None:
            is_all = band is None
            marked = cells.any(self.marked) if is_all else cells.planes(self.marked)[:, band] > 0
        covered, detail = Roi(0, 0, *cells.covered), None
        place = _widened(self.seen, tile, cells.covered)
        per_tile = self._per_tile(place, tile) if layout.is_mosaic else (1, 1)
        if per_tile != (1, 1) and self.reading.unlit < 1:
            part = values[_index(place)]
            fine = interpolator.picture(part, layout, mixing, per_tile, self.reading.noise)
            if fine is not None:
                in_cells = Roi(*np.floor_divide(place, tile * 2))
                marks = None if marked is None else marked[_index(in_cells)]
                detail = Layer(self._pixels(fine, marks), place)
                if place == covered:
                    return detail, None
        return Layer(self._pixels(cells.mixed(values, mixing), marked), covered), detail

    def _per_tile(self, place: Roi, tile: tuple[int, int]) -> tuple[int, int]:
        """Few choices, as each is compiled on its own."""
        if self.zoom >= _FULL_ZOOM or place.rows * place.cols <= _CHEAP_PIXELS:
            return tile
        most = 1 if self.zoom * max(tile) <= _MOST_SCREEN_PX_PER_CELL else 2
        return min(tile[0], most), min(tile[1], most)

    def _pixels(self, values: np.ndarray, marked: np.ndarray | None) -> np.ndarray:
        """`marked` may be coarser than the values."""
        if values.ndim == 3 and values.shape[2] == 1:
            values = values[..., 0]
        pixels = to_srgb(values, black=self.levels.black, white=self.levels.white)
        if marked is None:
            return pixels
        for axis in (1, 0):
            marked = marked.repeat(pixels.shape[axis] // marked.shape[axis], axis)
        if pixels.ndim == 2:
            pixels = np.stack([pixels] * 3, axis=2)
        for channel, level in enumerate(SATURATED_RGB):
            np.copyto(pixels[..., channel], level, where=marked)
        return pixels


def _seen(view: View, shape: tuple[int, int]) -> tuple[Roi, float]:
    """The part of the picture that is on the screen, and the screen's pixels for each of its."""
    # A picture of another shape is about to be fitted.
    wanted = view.seen[0] if view.seen and view.seen[1] == shape else Roi(0, 0, *shape)
    zoom = min(view.screen[0] / wanted.rows, view.screen[1] / wanted.cols)
    corner = np.clip(wanted[:2], 0, np.subtract(shape, 1))
    end = np.clip(np.add(wanted[:2], wanted.shape), corner + 1, shape)
    return Roi(*corner.tolist(), *(end - corner).tolist()), zoom


def _widened(part: Roi, tile: tuple[int, int], shape: tuple[int, int]) -> Roi:
    """To whole tiles and a margin, within `shape`."""
    corner = np.maximum(np.floor_divide(part[:2], tile) - _MARGIN_CELLS, 0) * tile
    end = np.minimum((np.add(part[:2], part.shape) // tile + 1 + _MARGIN_CELLS) * tile, shape)
    return Roi(*corner.tolist(), *(end - corner).tolist())


def _index(part: Roi) -> tuple[slice, slice]:
    return slice(part.row, part.row + part.rows), slice(part.col, part.col + part.cols)


def _block_means(image: np.ndarray, block: tuple[int, int]) -> np.ndarray:
    (down, across), (rows, cols) = block, np.floor_divide(image.shape, block)
    whole = image[: rows * down, : cols * across]
    lines = whole.reshape(rows, down, -1).sum(axis=1, dtype=np.float32)
    return np.sum([lines[:, col::across] for col in range(across)], axis=0) / (down * across)


def _histogram_top(reading: Reading, levels: Levels) -> float:
    """In steps, so that the axis stands still."""
    usual = _HISTOGRAM_REFLECTANCE if reading.unit == REFLECTANCE else reading.full
    return usual * 2 ** math.ceil(math.log2(max(levels.white / usual, 1)))


def _caption(live: LiveFrame, cells: Cells | None, mode: str, reading: Reading) -> str:
    if live.path == "coded":
        return "Coded path: no image until it is decoded, so frames are shown as they are"
    if cells is None:
        why = "The region is too small" if live.state.layout else "No filter layout is known"
        return f"{why}, so there are no bands or colours"
    if mode == "raw":
        return "The counts as the camera gives them"
    if mode != "colour":
        return reading.treatment.capitalize()
    names = band_names(cells.layout)
    if is_true_colour(cells.layout.wavelengths_nm):
        return f"True colour · {reading.treatment}"
    return f"False colour, {names[0]} blue to {names[-1]} red · {reading.treatment}"
