import numpy as np
import pytest
from PySide6.QtCore import Qt

from app.design import DesignInputs
from app.viewer.design.calculation import calculate


def shown(qtbot, page, **inputs):
    def is_shown():
        given = page.calculation and page.calculation.inputs
        return bool(given) and all(getattr(given, name) == to for name, to in inputs.items())

    qtbot.waitUntil(is_shown)


def test_results_follow_the_typing_and_are_remembered(qtbot, open_window, press):
    window = open_window(None, page="design")
    page = window.design
    shown(qtbot, page, pixel_pitch_um=5.5)
    assert "112.7 px" in page.results.optics.text()
    assert page.results.prefer.text() == "Prefer MSVI"
    assert "11 min" in page.results.warnings.text() and "22.6 cells" in page.results.budget.text()
    assert not page.from_rig.isEnabled()

    page.editors["pixel_pitch_um"].selectAll()
    qtbot.keyClicks(page.editors["pixel_pitch_um"], "55")  # and no Enter
    shown(qtbot, page, pixel_pitch_um=55)
    assert "11.3 px" in page.results.optics.text()
    qtbot.keyClick(page.editors["pixel_pitch_um"], Qt.Key.Key_Return)
    window.close()

    page = open_window(None, page="design").design
    shown(qtbot, page, pixel_pitch_um=55)
    press(page.recommended)
    shown(qtbot, page, cell_pitch_um=36)
    press(page.example)
    shown(qtbot, page, **DesignInputs().model_dump())


def test_bad_values_are_said_beside_the_form(qtbot, open_window):
    window = open_window(None, page="design")
    page = window.design
    page.editors["bin_px"].setValue(3)
    assert page.problem.isVisible()
    assert "whole number of 4 px tiles" in page.problem.text()
    assert not window.banners.error.isVisible()
    page.editors["bin_px"].setValue(8)
    shown(qtbot, page, bin_px=8)
    assert not page.problem.isVisible()


def test_it_takes_what_the_rig_knows(qtbot, open_window, press):
    window = open_window(page="design")
    page = window.design
    page.editors["focal_length_mm"].setValue(75)
    press(page.from_rig)
    shown(qtbot, page, sensor_rows_px=96, cube_cols=24, focal_length_mm=75)
    flaws = window.workspace.rig.state.rig.bench.settings.imperfections
    found = page.calculation.inputs.read_noise_electrons
    assert found == pytest.approx(flaws.read_noise_electrons, rel=0.15)


def test_the_signed_psf_is_drawn_beside_a_sinc_squared_in_pixels():
    calculation = calculate(DesignInputs(bin_px=4))
    first_zero_px = 0.620 * 40_000 / 80 / 5.5
    profile = calculation.paper_profile
    assert calculation.psf.min() < -0.5
    np.testing.assert_allclose(
        profile, np.sinc(calculation.offsets_px / first_zero_px) ** 2, atol=0.01
    )
