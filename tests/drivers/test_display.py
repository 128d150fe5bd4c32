"""What the display SLM puts on a screen, read back from the X server."""

import numpy as np
import pytest
from pydantic import ValidationError

from drivers import DeviceError, SettingError
from drivers.display import DisplaySlm, Screen, list_screens
from tests.drivers.displays import SHAPE, expected, masks, open_slm, split_in_two
from tests.drivers.xvfb import xvfb  # noqa: F401

# ruff: noqa: F811


@pytest.mark.parametrize("scale", [1, 1.25, 1.5, 2])
@pytest.mark.parametrize("scaled_by", ["variable", "desktop"])
def test_every_pixel_is_right_at_any_scaling(xvfb, monkeypatch, scale, scaled_by):
    if scaled_by == "variable":
        monkeypatch.setenv("QT_SCALE_FACTOR", str(scale))
    else:
        xvfb.run("xrdb", "-nocpp", "-merge", text=f"Xft.dpi: {96 * scale:.0f}\n")
    assert list_screens() == [Screen(name=xvfb.screen, shape=xvfb.shape, scale=scale, primary=True)]
    with open_slm(shape=xvfb.shape) as slm:
        for mask in masks(3, xvfb.shape):
            slm.show(mask)
            assert np.array_equal(xvfb.read(), np.dstack([mask * 255] * 3))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cell_px": 3},
        {"position_px": (0, 0)},
        {"cell_px": 2, "position_px": (241 - 62, 322 - 74)},
        {"flip_rows": True},
        {"flip_cols": True},
        {"invert": True},
        {"on_level": 200, "off_level": 17},
        {"mono_packing": "rgb", "position_px": (5, 700)},
        {"mono_packing": "bgr", "cell_px": 2},
        {
            "cell_px": 5,
            "position_px": (7, 302),
            "flip_rows": True,
            "flip_cols": True,
            "invert": True,
            "on_level": 131,
            "off_level": 3,
            "mono_packing": "bgr",
        },
    ],
    ids=lambda settings: "+".join(settings) or "defaults",
)
def test_each_setting_gives_its_picture(xvfb, settings):
    with open_slm(**settings) as slm:
        assert np.array_equal(xvfb.read(), expected(np.zeros(SHAPE, bool), xvfb.shape, **settings))
        for mask in masks(2):
            slm.show(mask)
            assert np.array_equal(xvfb.read(), expected(mask, xvfb.shape, **settings))
            assert np.array_equal(slm.shown, mask)


def test_the_pattern_is_up_before_the_settling_time_starts(xvfb, monkeypatch):
    waits = []
    with open_slm(settle_ms=70) as slm:
        monkeypatch.setattr(slm.clock, "sleep", lambda wait_s: waits.append((wait_s, xvfb.read())))
        slm.show(mask := masks(1)[0])
    ((wait_s, picture),) = waits
    assert wait_s == 0.07
    assert np.array_equal(picture, expected(mask, xvfb.shape))


def test_it_covers_the_named_screen_and_no_other(xvfb, monkeypatch):
    split_in_two(xvfb)
    monkeypatch.setenv("QT_SCREEN_SCALE_FACTORS", "workspace=1.25;panel=1.5")
    assert {(s.name, s.shape, s.scale, s.primary) for s in list_screens()} == {
        ("workspace", (241, 161), 1.25, True),
        ("panel", (200, 161), 1.5, False),
    }
    wanted = xvfb.read()
    with open_slm(screen="panel", off_level=9) as slm:
        slm.show(mask := masks(1)[0])
        wanted[:200, 161:] = expected(mask, (200, 161), off_level=9)
        assert np.array_equal(xvfb.read(), wanted)


def test_clicks_and_keys_change_nothing(xvfb):
    with open_slm() as slm:
        first, second = masks(2)
        slm.show(first)
        xvfb.run("xdotool", "mousemove", 160, 120, "click", 1, "click", 3, "key", "Escape")
        assert np.array_equal(xvfb.read(), expected(first, xvfb.shape))
        slm.show(second)
        assert np.array_equal(xvfb.read(), expected(second, xvfb.shape))


@pytest.mark.parametrize(
    ("settings", "numbers"),
    [
        ({"cell_px": 8}, "248×296 pixels.*241×322"),
        ({"shape": (1, 323)}, "1×323 pixels.*241×322"),
        ({"position_px": (211, 0)}, "31×37 pixels from row 211, column 0.*241×322"),
        ({"position_px": (0, 930), "mono_packing": "rgb"}, "column 930.*241×966"),
    ],
)
def test_an_aperture_that_does_not_fit_is_refused(xvfb, settings, numbers):
    with pytest.raises(SettingError, match=numbers):
        open_slm(**settings)


def test_an_unknown_screen_lists_those_present(xvfb):
    split_in_two(xvfb)
    with pytest.raises(SettingError, match=r'HDMI-9.*"workspace" \(241×161\), "panel" \(200×161\)'):
        open_slm(screen="HDMI-9")


@pytest.mark.parametrize(
    ("platform", "cause"), [("offscreen", "offscreen platform"), ("xcb", "no display")]
)
def test_without_a_display_there_is_no_screen_and_no_slm(monkeypatch, capfd, platform, cause):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", platform)
    assert list_screens() == []
    with pytest.raises(DeviceError, match=cause):
        open_slm()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "settings",
    [
        {"shape": (0, 4)},
        {"cell_px": 1.5},
        {"position_px": (-1, 0)},
        {"on_level": 256},
        {"off_level": 255},
        {"mono_packing": "grb"},
        {"settle_ms": -1},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(ValidationError, match=next(iter(settings))):
        DisplaySlm.Settings(**{"screen": "panel", "shape": SHAPE} | settings)
