"""The diagram of both schemes' light paths. It is not to scale."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon, Rectangle

_INK, _LIGHT, _GLASS = "#30343b", "#f2b134", "#a8d2f0"
_SCENE_X, _OBJECTIVE_X, _IMAGE_X, _SLM_X, _LENS_X, _SENSOR_X = 0.0, 2.2, 4.4, 7.0, 7.35, 9.6
_POINT_Y = 0.35


def draw(file: Path) -> None:
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    direct, coded = figure.subplots(2)
    for axes, title in (
        (direct, "MSVI: each pixel sees one point of the scene, in one band"),
        (coded, "MSRC: each point casts a shadow of the pattern, so each pixel sees every point"),
    ):
        axes.set(xlim=(-0.6, 10.4), ylim=(-1.55, 1.15))
        axes.set_title(title, loc="left", color=_INK, fontweight="bold")
        axes.axis("off")
        _arrow(axes, _SCENE_X, -0.7, 0.7, "Scene")
        _lens(axes, _OBJECTIVE_X, "Objective")
        rims = [(_OBJECTIVE_X, 0.62), (_IMAGE_X, -_POINT_Y), (_OBJECTIVE_X, -0.62)]
        _beam(axes, [(_SCENE_X, _POINT_Y), *rims])
    _sensor(direct, _IMAGE_X)
    _coded_part(coded)
    figure.savefig(file, dpi=100)


def _coded_part(axes: Axes) -> None:
    _arrow(axes, _IMAGE_X, 0.7, -0.7, "The scene's image")
    edges = np.linspace(-0.9, 0.9, 13)
    for low, high, is_open in zip(edges[:-1], edges[1:], "101101001101", strict=True):
        colour = "white" if is_open == "1" else _INK
        axes.add_patch(Rectangle((_SLM_X - 0.06, low), 0.12, high - low, fc=colour, ec=_INK))
        if is_open == "1" and high < 0.7:
            lands = [(_SENSOR_X, 0.9 * (y + 0.15)) for y in (low, high)]
            _beam(axes, [(_IMAGE_X, -_POINT_Y), (_SLM_X, low), *lands, (_SLM_X, high)])
    _label(axes, _SLM_X - 0.25, "SLM")
    _lens(axes, _LENS_X, "      Lens")
    _sensor(axes, _SENSOR_X)
    for start, end, name in (
        (_IMAGE_X, _SLM_X, "distance d"),
        (_LENS_X, _SENSOR_X, "focal length f"),
    ):
        axes.annotate("", (start, 1), (end, 1), arrowprops={"arrowstyle": "<->", "color": _INK})
        backing = {"fc": "white", "ec": "none", "pad": 2}
        axes.text((start + end) / 2, 1, name, ha="center", va="center", color=_INK, bbox=backing)


def _arrow(axes: Axes, x: float, foot: float, tip: float, name: str) -> None:
    look = {"arrowstyle": "-|>", "color": "#2e8b57", "lw": 3, "mutation_scale": 22}
    axes.annotate("", (x, tip), (x, foot), arrowprops=look)
    _label(axes, x, name)


def _lens(axes: Axes, x: float, name: str) -> None:
    axes.add_patch(Ellipse((x, 0), 0.26, 1.8, fc=_GLASS, ec=_INK, alpha=0.8))
    _label(axes, x, name)


def _sensor(axes: Axes, x: float) -> None:
    for pixel, y in enumerate(np.arange(-0.8, 0.79, 0.1)):
        axes.add_patch(Rectangle((x, y), 0.16, 0.1, fc=colormaps["turbo"](0.15 + pixel % 4 / 4.2)))
    _label(axes, x, "Mosaic sensor")


def _beam(axes: Axes, corners: list[tuple[float, float]]) -> None:
    axes.add_patch(Polygon(corners, fc=_LIGHT, alpha=0.5, lw=0, zorder=0))


def _label(axes: Axes, x: float, text: str) -> None:
    axes.text(x, -1.05, text, ha="center", va="top", color=_INK, fontsize=11)
