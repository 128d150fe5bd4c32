"""The direct path's lens, which moves and blurs each band differently."""

from collections.abc import Sequence

import numpy as np
import scipy  # which loads each of its slow modules only when it is first used

from drivers.sim.settings import Imperfections


def through_lens(cube: np.ndarray, centres_nm: Sequence[float], flaws: Imperfections) -> np.ndarray:
    """The lens is focused on the middle of the spectrum, which also stays in its place."""
    if not any((*flaws.band_shift_px, flaws.band_spread_px, flaws.band_blur_px)):
        return cube
    low, high = min(centres_nm), max(centres_nm)
    centre, image = (np.array(cube.shape[:2]) - 1) / 2, np.empty_like(cube)
    for band, centre_nm in enumerate(centres_nm):
        share = (centre_nm - (low + high) / 2) / (high - low or 1)
        zoom = 1 + share * flaws.band_spread_px / np.linalg.norm(centre)
        offset = centre - (centre + share * np.array(flaws.band_shift_px)) / zoom
        moved = scipy.ndimage.affine_transform(
            cube[..., band], np.eye(2) / zoom, offset, mode="reflect"
        )
        image[..., band] = scipy.ndimage.gaussian_filter(moved, 2 * abs(share) * flaws.band_blur_px)
    return np.maximum(image, 0)
