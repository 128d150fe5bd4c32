"""The demo's picture: the scene, the cube that was reconstructed, and where they differ."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np
from matplotlib.figure import Figure

from app.cube.colour import colour_picture
from app.cube.spectra import rms_difference
from app.files import Raster


def draw_comparison(truth: np.ndarray, cube: Raster, title: str, out: BinaryIO) -> None:
    """Write a PNG of one size, whatever the cube's. White is 1 in both cubes."""
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    figure.suptitle(title, fontsize=13)
    scene, solved, apart = panels = figure.subplots(1, 3)
    for axes, values in ((scene, truth), (solved, cube.values)):
        axes.imshow(colour_picture(values, cube.wavelengths_nm, white=1))
    error = apart.imshow(100 * rms_difference(cube.values, truth), cmap="magma", vmin=0)
    figure.colorbar(error, label="% of white", shrink=0.9)
    names = ("The scene", "The reconstructed cube", "RMS error over the bands")
    for axes, name in zip(panels, names, strict=True):
        axes.set(title=name, xticks=[], yticks=[])
    figure.savefig(out, format="png", dpi=100)
