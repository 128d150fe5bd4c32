"""The edges of the point's shadow, which samples trace within a cell under roll or scale."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize

LAGS = np.arange(-6, 7)
_TAPS = LAGS[3:-3]


def cubic(distance: np.ndarray) -> np.ndarray:
    """Keys' kernel, which reads a spot's shadow between its samples."""
    x = np.abs(distance)
    return np.where(x < 1, (1.5 * x - 2.5) * x**2 + 1, -0.5 * (x - 1) * (x - 2) ** 2 * (x < 2))


class Source(NamedTuple):
    """The point along one axis: two abutting strips of light, the second with `share` of it.

    `place` is their centroid. By default they are one pixel of the cube.
    """

    place: float
    share: float = 0.5
    width: float = 0.5

    def through_cell(self, at: np.ndarray) -> np.ndarray:
        """The share of the light that passes a cell centred there."""
        return self._light_before(at + 0.5) - self._light_before(at - 0.5)

    def _light_before(self, at: np.ndarray) -> np.ndarray:
        strips = (at - self.place) / self.width + self.share - 0.5
        return (1 - self.share) * np.clip(strips + 1, 0, 1) + self.share * np.clip(strips, 0, 1)


class Trace(NamedTuple):
    """Some of a band's samples, and its spot's shadow through them along one axis.

    offsets, scatter: in cells, of the band's pixels and of each sample.
    lines: `[samples, LAGS]`, around each sample's nearest cell.
    """

    offsets: np.ndarray
    values: np.ndarray
    scatter: np.ndarray
    lines: np.ndarray

    def fitted(self, response: Callable[[np.ndarray], np.ndarray] | None) -> np.ndarray:
        """The samples as this response, or else the cubic one, would make them."""
        at = self.scatter[:, None] - _TAPS
        seen = response(self.offsets[:, None, None] + at).mean(axis=0) if response else cubic(at)
        # The lines hold the footprint already, so a free filter stands for its inverse.
        model = np.einsum("nft,nt->nf", sliding_window_view(self.lines, len(_TAPS), 1), seen)
        return model @ np.linalg.lstsq(model, self.values, rcond=None)[0]


def fit_sources(bands: Sequence[Sequence[Trace]], near: Sequence[Source] = ()) -> list[Source]:
    """Down and across, up to whole cells; or none, if interpolation does as well."""
    fits = [_fit([traces[axis] for traces in bands], near[axis : axis + 1]) for axis in (0, 1)]
    sources = [source for source in fits if source]
    return sources if len(sources) == 2 else []


def _fit(traces: Sequence[Trace], near: Sequence[Source]) -> Source | None:
    values = np.concatenate([trace.values for trace in traces])

    def misfit(source: Sequence[float] | None) -> np.ndarray:
        response = None if source is None else Source(*source).through_cell
        return (
            values - np.concatenate([trace.fitted(response) for trace in traces])
        ) / values.std()

    starts: list[Sequence[float]]
    if near:
        # A faint second strip may lie on either side of the first.
        place, share, width = near[0]
        starts = [near[0], (place, 1 - np.clip(share, 0.1, 0.9), width)]
    else:
        grid = product(np.arange(-0.5, 0.5, 0.125), (0.25, 0.75), (0.45,))
        starts = [min(grid, key=lambda source: np.sum(misfit(source) ** 2))]
    bounds = ((-1, 0, 0.02), (1, 1, 1))
    fits = (
        optimize.least_squares(misfit, at, bounds=bounds, max_nfev=15, ftol=1e-4) for at in starts
    )
    best = min(fits, key=lambda fit: fit.cost)
    return Source(*best.x) if 2 * best.cost < 0.9 * np.sum(misfit(None) ** 2) else None
