"""Areas in which an MSVI frame or its references are unusable, and what the cube says there.

A lone bad pixel is inpainted like the many that a mosaic never measures. An area cannot be.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.inputs.mosaics import roi_text
from app.text import counted
from calibration import Calibration
from calibration.frames.statistics import band_means
from drivers import Roi
from recon import Measurements
from recon.errors import warning

_CELL_PX = 4
_LOST_SHARE, _GUESSED_SHARE = 0.5, 0.25  # of a cell's pixels, or of a band's
_MOST_PLACES = 3


@dataclass(frozen=True, eq=False)
class Faults:
    """Over the frame's pixels. `unknown` and the `lost_bands` become NaN in the cube."""

    guessed: np.ndarray | None = None
    unknown: np.ndarray | None = None
    lost_bands: tuple[int, ...] = ()

    def cropped(self, window: tuple[slice, slice]) -> "Faults":
        guessed, unknown = (m if m is None else m[window] for m in (self.guessed, self.unknown))
        return Faults(guessed, unknown, self.lost_bands)

    def marked(self, cube: np.ndarray) -> np.ndarray:
        if self.unknown is None and not self.lost_bands:
            return cube
        cube = cube.copy()  # the solver's own result stays finite
        cube[..., self.lost_bands] = np.nan
        if self.unknown is not None:
            cube[at_size(self.unknown, cube.shape)] = np.nan
        return cube


def at_size(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A mask of the frame's pixels, for a cube of another size: true where any of them is."""
    for axis in (0, 1):
        if mask.shape[axis] != shape[axis]:
            starts = np.arange(shape[axis]) * mask.shape[axis] // shape[axis]
            mask = np.logical_or.reduceat(mask, starts, axis)
    return mask


def with_faults_mended(
    measured: Measurements, calibration: Calibration | None, corner: tuple[int, int] = (0, 0)
) -> tuple[Measurements, Faults | None, list[str]]:
    """`calibration` covers just these pixels, whose `corner` is that (row, column) of the file."""
    if measured.patterns is not None:
        return measured, None, []
    shape = measured.values.shape[1:]
    dark, flat = (calibration.dark, calibration.flat) if calibration else (None, None)
    faulty = np.zeros(shape, bool) | (dark.hot if dark else False) | (flat.dead if flat else False)
    left_out = faulty if measured.valid is None else ~measured.valid[0]
    filled = flat.filled if flat and flat.filled is not None and flat.filled.any() else None
    is_little = np.count_nonzero(faulty) * measured.layout.bands < _LOST_SHARE * faulty.size
    if filled is None and is_little and not _crowded(left_out, _GUESSED_SHARE).any():
        return measured, None, []

    bands, notes = measured.layout.band_map(shape), list[str]()
    lost = np.flatnonzero(band_means(faulty, bands, np.ones(shape, bool)) > _LOST_SHARE)
    # Where a band's share is high because most of the frame is faulty, the area is what is lost.
    lost = lost[:0] if len(lost) == measured.layout.bands else lost
    is_counted = ~np.isin(bands, lost)
    if lost.size:
        listed = ", ".join(map(str, lost))
        notes.append(
            warning(f"The white has no light in band {listed}, so the cube holds NaN there.")
        )
    unknown = _areas(faulty & is_counted)
    if unknown is not None:
        cause = f"The dark or the white is unusable in {_places(unknown, corner)}"
        notes.append(warning(f"{cause}. The cube holds NaN there."))
    if filled is not None:
        cause = f"The white has a glint or a shadow in {_places(filled, corner)}"
        notes.append(warning(f"{cause}. It was filled from its surroundings."))
    marks = (each for each in (unknown, filled) if each is not None)
    guessed = np.logical_or.reduce([left_out & is_counted, *marks])
    if faulty.any():
        # Where it has no pixel to go by, a reconstruction falls back on these values.
        levels = band_means(measured.values[0], bands, ~left_out)
        levels[lost] = np.abs(levels).max()
        values = np.where(faulty, levels.astype(np.float32)[bands], measured.values)
        measured = replace(measured, values=values)
    has_area = filled is not None or _crowded(guessed, _GUESSED_SHARE).any()
    return measured, Faults(guessed if has_area else None, unknown, tuple(lost.tolist())), notes


def _crowded(mask: np.ndarray, share: float) -> np.ndarray:
    """The cells in which more than this share of the pixels is marked."""
    rows, cols = (-(-side // _CELL_PX) for side in mask.shape)
    down, across = np.divmod(np.flatnonzero(mask), mask.shape[1])
    counts = np.bincount(down // _CELL_PX * cols + across // _CELL_PX, minlength=rows * cols)
    return counts.reshape(rows, cols) > share * _CELL_PX**2


def _areas(faulty: np.ndarray) -> np.ndarray | None:
    if not (cells := _crowded(faulty, _LOST_SHARE)).any():
        return None
    from scipy.ndimage import maximum_filter  # slow to load, and seldom needed

    near = maximum_filter(cells, 3).repeat(_CELL_PX, 0).repeat(_CELL_PX, 1)
    return maximum_filter(faulty & near[: faulty.shape[0], : faulty.shape[1]], 3)


def _places(mask: np.ndarray, corner: tuple[int, int]) -> str:
    from scipy import ndimage

    regions, count = ndimage.label(ndimage.maximum_filter(mask, 2 * _CELL_PX + 1))
    boxes = [
        Roi(corner[0] + down.start, corner[1] + across.start, *mask[down, across].shape)
        for down, across in ndimage.find_objects(regions * mask)
    ]
    largest = sorted(boxes, key=lambda box: -box.rows * box.cols)[:_MOST_PLACES]
    more = ", the largest" * (count > _MOST_PLACES)
    listed = " and ".join(map(roi_text, largest))
    return f"{counted(count, 'area')}{more} at {listed} (x, y, width, height)"
