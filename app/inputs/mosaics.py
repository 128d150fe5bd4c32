"""Making sense of a camera's file: which filter covers each pixel, and which pixels to use."""

from dataclasses import dataclass
from pathlib import Path
from types import EllipsisType

import numpy as np

from app.formats.reading import existing, read_raster
from calibration.sensor.file import SensorFile, read_sensor_file
from drivers import Roi
from recon import InputError, Layout

PAPER_TILE = "imec4x4"
LAYOUT_CHOICES = f"{PAPER_TILE}, the sensor's XML, or a .npy tile or map of band numbers"

# Selects a region from the last two axes of an array.
Window = tuple[EllipsisType, slice, slice]


@dataclass(frozen=True)
class PlacedLayout:
    """A layout, and the sensor file that says where it lies, if it came from one."""

    layout: Layout
    sensor: SensorFile | None = None

    def place(
        self,
        frame_shape: tuple[int, int],
        roi: Roi | None = None,
        origin: tuple[int, int] | None = None,
    ) -> tuple[Window, Layout]:
        """The region to reconstruct, by default all that has filters, and its own layout.

        `roi` counts from the frame's corner. `origin` is the sensor's (x, y) at the frame's corner.
        """
        rows, cols = frame_shape
        if not self.layout.is_mosaic:
            self.layout.band_map(frame_shape)  # refuses a map of another shape
        if origin is None:
            origin = self._origin(frame_shape)
        # Where the layout starts, and the part of the frame that it covers, in frame pixels.
        x, y = -origin[0], -origin[1]
        covered, name = Roi(0, 0, rows, cols), "the frame"
        if self.sensor is not None:
            area = self.sensor.filter_area
            x, y = x + area.x, y + area.y
            left, top = max(x, 0), max(y, 0)
            width, height = min(x + area.width, cols) - left, min(y + area.height, rows) - top
            if min(width, height) < 1:
                raise InputError("The frame lies outside the sensor's filters.", "Check {origin}.")
            covered, name = Roi(top, left, height, width), "the part of the frame that has filters"
        region = roi or covered
        if region.window_in(covered) is None:
            raise InputError(
                f"The region {roi_text(region)} does not lie inside {name}, {roi_text(covered)}.",
                "Give a {roi} within that. These numbers are x, y, width and height.",
            )
        down = slice(region.row, region.row + region.rows)
        across = slice(region.col, region.col + region.cols)
        return (..., down, across), self.layout.crop(region.row - y, region.col - x, region.shape)

    def _origin(self, frame_shape: tuple[int, int]) -> tuple[int, int]:
        if self.sensor is None:
            return 0, 0
        origin = self.sensor.frame_origin(frame_shape)
        if origin is None:
            area, (rows, cols) = self.sensor.filter_area, self.sensor.sensor_shape
            raise InputError(
                f"The frame's shape, {frame_shape[0]}×{frame_shape[1]}, is neither the sensor's, "
                f"{rows}×{cols}, nor its filter area's, {area.height}×{area.width}.",
                "Give the x and y of the frame's corner on the sensor as {origin}.",
            )
        return origin


def read_layout(source: str | Path, *, matrix: str | None = None) -> PlacedLayout:
    """The layout that the `layout` option names."""
    sensor = None
    if str(source).lower() == PAPER_TILE:
        layout = Layout.imec4x4()
    elif not Path(source).suffix:
        raise InputError(f"There is no layout named {str(source)!r}. Give {LAYOUT_CHOICES}.")
    elif Path(source).suffix.lower() == ".xml":
        sensor = read_sensor_file(existing(source)).choose(matrix)
        layout = sensor.layout()
    else:
        layout = Layout(read_raster(source).values)
    if matrix is not None and sensor is None:
        raise InputError(
            "A matrix is chosen within a sensor's XML.",
            "Give that file as {layout}, or leave out {matrix}.",
        )
    return PlacedLayout(layout, sensor)


def lay_planes_on_mosaic(planes: np.ndarray, layout: Layout) -> np.ndarray:
    """The frame that was split into `planes`: `[tiles down, tiles across, bands]`."""
    rows, cols, bands = planes.shape
    if not layout.is_mosaic or not layout.tile.size == layout.bands == bands:
        raise InputError(
            f"The file's shape {planes.shape} means {bands} band planes, which do not fill the "
            f"layout's {layout.tile.shape[0]}×{layout.tile.shape[1]} tile of {layout.bands} bands.",
            "Give this sensor's own {layout}.",
        )
    tile_rows, tile_cols = layout.tile.shape
    return planes[:, :, layout.tile].swapaxes(1, 2).reshape(rows * tile_rows, cols * tile_cols)


def roi_of(window: Window) -> Roi:
    _, down, across = window
    return Roi(down.start, across.start, down.stop - down.start, across.stop - across.start)


def roi_text(roi: Roi) -> str:
    """As `--roi` takes it."""
    return f"{roi.col},{roi.row},{roi.cols},{roi.rows}"
