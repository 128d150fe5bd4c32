"""What the display SLM's tests share."""

from contextlib import closing

import numpy as np

from drivers.display import DisplaySlm
from tests.drivers.xvfb import Xvfb

SHAPE = (31, 37)


def open_slm(**settings):
    defaults = {"screen": Xvfb.screen, "shape": SHAPE, "settle_ms": 0}
    return closing(DisplaySlm(DisplaySlm.Settings(**defaults | settings)))


def masks(count, shape=SHAPE):
    return np.random.default_rng(0).random((count, *shape)) < 0.5


def split_in_two(xvfb):
    """Two monitors side by side: "workspace" and "panel"."""
    xvfb.run("xrandr", "--setmonitor", "*workspace", "161/43x241/64+0+0", xvfb.screen)
    xvfb.run("xrandr", "--setmonitor", "panel", "161/43x200/53+161+0", "none")


def expected(mask, screen_shape, *, cell_px=1, mono_packing="none", **settings):
    """The screen's RGB, by looking up the cell behind each channel of each pixel."""
    row, col, channel = np.indices((*screen_shape, 3))
    panel_shape = np.array(screen_shape)
    if mono_packing != "none":
        col = 3 * col + np.array([mono_packing.index(name) for name in "rgb"])[channel]
        panel_shape[1] *= 3
    top, left = settings.get("position_px", (panel_shape - cell_px * np.array(mask.shape)) // 2)
    row, col = (row - top) // cell_px, (col - left) // cell_px
    if settings.get("flip_rows"):
        row = mask.shape[0] - 1 - row
    if settings.get("flip_cols"):
        col = mask.shape[1] - 1 - col
    inside = (row >= 0) & (row < mask.shape[0]) & (col >= 0) & (col < mask.shape[1])
    is_open = np.zeros(inside.shape, bool)
    is_open[inside] = mask[row[inside], col[inside]]
    is_on = is_open != settings.get("invert", False)
    return np.where(is_on, settings.get("on_level", 255), settings.get("off_level", 0))
