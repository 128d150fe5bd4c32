"""What the physical parameters leave, as linear models whose priors are learnt from the frames."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from recon.runtime.cancelling import checkpoint

_ROUNDS = 10
_SAMPLES_PER_UNKNOWN = 3


class Equations(NamedTuple):
    """Least squares for each band, by its normal equations. `energy` is that of all the values."""

    grams: np.ndarray
    products: np.ndarray
    energy: float
    samples: int

    @classmethod
    def of(cls, blocks: Iterable[tuple[int, np.ndarray, np.ndarray]], bands: int) -> "Equations":
        """From blocks of a band's number, its columns and its values."""
        grams = products = np.empty(0)
        energy, count = 0.0, 0
        for band, columns, values in blocks:
            checkpoint()
            if not grams.size:
                size = columns.shape[1]
                grams, products = np.zeros((bands, size, size)), np.zeros((bands, size))
            columns = columns.astype(float)
            grams[band] += columns.T @ columns
            products[band] += columns.T @ values
            energy, count = energy + float(values @ values), count + len(values)
        return cls(grams, products, energy, count)

    def pooled(self) -> "Equations":
        """For one solution that all bands share."""
        grams, products = (each.sum(axis=0, keepdims=True) for each in (self.grams, self.products))
        return Equations(grams, products, self.energy, self.samples)

    def only(self, kept: np.ndarray) -> "Equations":
        """With the other unknowns held at zero."""
        return self._replace(grams=self.grams[:, kept][..., kept], products=self.products[:, kept])

    def after(self, solutions: np.ndarray) -> "Equations":
        """For what these solutions leave."""
        left = self.products - (self.grams @ solutions[..., None])[..., 0]
        energy = self.energy - np.sum(solutions * (self.products + left))
        return Equations(self.grams, left, max(float(energy), 1e-12 * self.energy), self.samples)


def shrunk(
    equations: Equations, groups: np.ndarray, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each band's solution, and how many of its unknowns the data decide.

    The unknowns of one group are Gaussian with one variance, at first `spread`². MacKay's rule then
    finds the variances that make the data likeliest, so a group with no evidence shrinks to zero.
    """
    variances, noise = np.full(groups.max() + 1, spread**2), equations.energy / equations.samples
    information = np.einsum("bii->bi", equations.grams)
    for _ in range(_ROUNDS):
        checkpoint()
        penalties = noise / np.maximum(variances[groups], 1e-14) + 1e-9 * information.max() + 1e-30
        solutions = np.array(
            [
                linalg.cho_solve(
                    linalg.cho_factor(gram + np.diag(penalties), check_finite=False), product
                )
                for gram, product in zip(equations.grams, equations.products, strict=True)
            ]
        )
        decided = information / (information + penalties)
        squares, freedom = (
            np.bincount(groups, each.sum(axis=0)) for each in (solutions**2, decided)
        )
        variances = squares / np.maximum(freedom, 1e-30)
        noise = equations.after(solutions).energy / max(
            equations.samples - decided.sum(), equations.samples / 4
        )
    return solutions, decided.sum(axis=1)


def free_form(equations: Equations, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Kernels, `[bands, parts, k, k]`, as one that all bands share plus each band's own."""
    side = 2 * reach + 1
    rings = np.abs(np.indices((side, side)) - reach).max(axis=0).ravel()
    groups = np.tile(rings, equations.products.shape[1] // rings.size)
    shared, _ = shrunk(equations.pooled(), groups, 0.01)
    # With nearly as many unknowns as samples, a band's own part would pass noise off as the PSF.
    most = equations.samples / len(equations.grams) / _SAMPLES_PER_UNKNOWN
    near = groups <= max(np.searchsorted(np.cumsum(np.bincount(groups)), most) - 1, 0)
    own = np.zeros(equations.products.shape)
    own[:, near], freedom = shrunk(equations.after(shared).only(near), groups[near], 0.002)
    return (shared + own).reshape(len(own), -1, side, side), freedom
