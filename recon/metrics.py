"""Figures of a cube's quality."""

from __future__ import annotations

import numpy as np

from recon.errors import InputError

__all__ = ["grid_figure", "psnr_db"]


def psnr_db(cube: np.ndarray, truth: np.ndarray, peak: float = 1.0) -> float:
    """Over the whole cube, borders included."""
    if cube.shape != truth.shape:
        raise InputError(f"The cubes' shapes differ: {cube.shape} and {truth.shape}.")
    error = float(np.mean(np.square(np.subtract(cube, truth, dtype=float))))
    return float(10 * np.log10(peak**2 / error)) if error else np.inf


def grid_figure(cube: np.ndarray, tile_shape: tuple[int, ...]) -> float:
    """How strongly the mosaic shows through, as a fraction.

    The standard deviation of a band's mean over the tile's phases, relative to that mean, as an RMS
    over the bands.
    """
    down, across = tile_shape
    rows, cols = cube.shape[0] // down, cube.shape[1] // across
    tiles = cube[: rows * down, : cols * across].reshape(rows, down, cols, across, -1)
    means = tiles.mean(axis=(0, 2), dtype=float)
    return float(np.sqrt(np.mean(np.square(means.std(axis=(0, 1)) / means.mean(axis=(0, 1))))))
