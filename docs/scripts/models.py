"""The method page's figure: the paper's blur beside the PSF of wave optics."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import recon

_Z_CELLS, _REACH = 5.75, 14


def draw(file: Path) -> None:
    kernels = {
        "The paper's sinc²": recon.diffraction_psf([620], _Z_CELLS, 63)[0],
        "Wave optics": np.asarray(recon.wave_psf([620], _Z_CELLS)[0]),
    }
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplot_mosaic("ABT;CDT", width_ratios=(1, 1, 1.6))
    pattern, cycles = recon.random_patterns(1, (160, 160))[0], np.linspace(0, 0.5, 200)
    for (name, kernel), (left, right) in zip(
        kernels.items(), (["A", "B"], ["C", "D"]), strict=True
    ):
        centre = len(kernel) // 2
        middle = slice(centre - _REACH, centre + _REACH + 1)
        panels[left].imshow(kernel[middle, middle], "RdBu_r", vmin=-0.1, vmax=0.1)
        panels[right].imshow(
            signal.fftconvolve(pattern, kernel, "valid")[:48, :48], "gray", vmin=-1, vmax=1
        )
        panels[left].set(title=f"{name}: PSF", xticks=[], yticks=[])
        panels[right].set(title="y₊ − y₋ of a point", xticks=[], yticks=[])
        waves = np.cos(2 * np.pi * np.outer(cycles, np.arange(len(kernel)) - centre))
        panels["T"].plot(cycles, waves @ kernel.sum(axis=0), label=name)
    panels["T"].axhline(0, color="grey", linewidth=0.5)
    panels["T"].set(title=f"Transfer function at z = {_Z_CELLS}", xlabel="Cycles per cell")
    panels["T"].legend()
    figure.savefig(file, dpi=80)
