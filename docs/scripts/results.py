"""Pictures of frames, cubes and spectra, as the tutorials' commands leave them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import mosaicam
from app.cube.colour import SERIES, colour_picture, rgb_mixing, to_srgb
from docs.scripts import practice_files

_CLOSE_UP = np.s_[270:310, 130:250]
_WHITE = 0.95
_LEAVES = {"healthy": 80, "stressed": 280}  # each region's x in the second tutorial


def stages(out: Path, file: Path) -> None:
    """From the first tutorial's folder."""
    capture, cube = mosaicam.open_capture(out / "first"), mosaicam.read_cube(out / "first.hdr")
    mixing = rgb_mixing(cube.values.shape[2], cube.wavelengths_nm)
    live = mosaicam.preview(mosaicam.prepare(out / "first").measurements, mixing)
    pictures = {
        "Raw frame: one band at each pixel": capture.counts(0),
        "Live picture: a quick estimate": to_srgb(live, white=_WHITE),
        "Cube: 16 bands at each pixel": _in_colour(cube),
    }
    figure = Figure(figsize=(10.5, 5), layout="constrained")
    columns, (rows, cols) = figure.subplots(2, 3, height_ratios=(3, 1)).T, _CLOSE_UP
    for (whole, close_up), (title, picture) in zip(columns, pictures.items(), strict=True):
        _show(whole, picture, title)
        _show(close_up, picture[_CLOSE_UP], "")
        corner, sides = (cols.start, rows.start), picture[_CLOSE_UP].shape[1::-1]
        whole.add_patch(Rectangle(corner, *sides, fill=False, ec=SERIES[1], lw=1.5))
    figure.savefig(file, dpi=100)


def leaf_spectra(practice: Path, file: Path) -> None:
    cube = mosaicam.read_cube(practice / "cube.hdr")
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    picture, graph = figure.subplots(1, 2)
    _show(
        picture,
        colour_picture(cube.values, cube.wavelengths_nm, white=0.65),
        "The cube in false colour",
    )
    for colour, (name, x) in zip(SERIES, _LEAVES.items(), strict=False):
        picture.add_patch(Rectangle((x, 70), 20, 20, fill=False, ec=colour, lw=2))
        mean = cube.values[70:90, x : x + 20].mean(axis=(0, 1))
        graph.plot(cube.wavelengths_nm, mean, "o", color=colour, label=f"{name}, measured")
        truth = practice_files.spectra()[name]
        graph.plot(practice_files.AXIS_NM, truth, color=colour, lw=1, label=f"{name}, true")
    graph.set(xlabel="Wavelength (nm)", ylabel="Reflectance", xlim=(650, 990), ylim=(0, 0.6))
    graph.legend()
    figure.savefig(file, dpi=100)


def coded(folder: Path, file: Path) -> None:
    """From the third tutorial's folder."""
    run = folder / "run1"
    frame, measurements = mosaicam.open_capture(run).counts(0), mosaicam.prepare(run).measurements
    snapshot, side = measurements.values[0], measurements.bin_px
    binned = np.median(snapshot.reshape(len(snapshot) // side, side, -1, side), axis=(1, 3))
    figure = Figure(figsize=(10.5, 3.85), layout="constrained")
    one, pair, cube = figure.subplots(1, 3)
    _show(one, frame, "One raw frame", vmin=0)
    _show(pair, binned, "The difference of a pair, averaged")
    _show(cube, _in_colour(mosaicam.read_cube(folder / "cube.hdr")), "The decoded cube")
    figure.savefig(file, dpi=90)


def _in_colour(cube: mosaicam.Raster) -> np.ndarray:
    return colour_picture(cube.values, cube.wavelengths_nm, white=_WHITE)


def _show(axes: Axes, picture: np.ndarray, title: str, vmin: float | None = None) -> None:
    axes.imshow(picture, "gray", vmin=vmin)
    axes.set_title(title)
    axes.axis("off")
