"""How a lens moves each band's image: its lateral colour."""

from typing import NamedTuple

import numpy as np

from recon.layout import Layout


class BandShifts(NamedTuple):
    """The last band's image against the first's, in pixels of the cube.

    Bands between them move in proportion to their wavelength, and the middle one stays in place.

    down, right: at the centre of the picture.
    outwards: in addition at its corners, since the lens magnifies the bands differently.
    """

    down: float = 0.0
    right: float = 0.0
    outwards: float = 0.0

    @property
    def rms_px(self) -> float:
        """Over the picture."""
        return float(np.sqrt(self.down**2 + self.right**2 + self.outwards**2 / 3))

    def along(self, axis: int, size: tuple[int, int], places: np.ndarray) -> np.ndarray:
        """The shift at these rows or columns of the cube."""
        from_centre = (places - (size[axis] - 1) / 2) / (np.hypot(*size) / 2)
        return self[axis] + self.outwards * from_centre

    def within(self, window: tuple[slice, slice], size: tuple[int, int]) -> "BandShifts":
        """The same shifts, for a part of the picture."""
        centres = [np.array((each.start + each.stop - 1) / 2) for each in window]
        share = np.hypot(*(each.stop - each.start for each in window)) / np.hypot(*size)
        down, right = (float(self.along(axis, size, centres[axis])) for axis in (0, 1))
        return BandShifts(down, right, self.outwards * share)


def band_shares(layout: Layout) -> np.ndarray:
    """Each band's part of the shifts, from -1/2 to 1/2."""
    places = np.array(layout.wavelengths_nm or range(layout.bands), float)
    return (places - places.min()) / (np.ptp(places) or 1) - 0.5
