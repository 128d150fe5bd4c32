"""Alignment and point finding, against what the bench hides."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration.alignment import askew_bench, differences, errors, misalignment
from calibration import CalibrationError
from calibration.steps.alignment import estimate_alignment
from calibration.steps.point_source import find_point
from drivers.sim import Chart, FlatField, PointSource, Scene
from recon import Alignment, Layout

BINNED = (128, 24, 4, 2.8757)
BLURRED = (128, 32, 1, 5.7514)
ASKEW = Alignment(shift_px=(5.2, -3.4), roll_deg=-1.5, scale_error=0.02)


class Both(Scene):
    def __init__(self, *scenes):
        self.scenes = scenes

    def render(self, *how):
        return sum(scene.render(*how) for scene in self.scenes)


def measured(truth=ASKEW, scene=None, design=BINNED, snapshots=1, seed=0, **parts):
    bench = askew_bench(design, truth, seed, scene=scene or PointSource(), **parts)
    bench.arrange("coded")
    return differences(bench, snapshots)


def assert_found(measurements, truth):
    found = estimate_alignment(measurements)
    np.testing.assert_array_less(errors(found.model, truth), (0.1, 0.05, 0.001, 1))
    assert not failed(found)


def failed(found):
    return [check.name for check in found.report(None).checks if not check.passed]


def lopsided_psf():
    """Two unequal lobes, with their centroid at the centre."""
    down, across = np.indices((13, 13)) - 6
    lobes = [
        share * np.exp(-((down - row) ** 2 + (across - col) ** 2) / 2.5)
        for share, row, col in ((0.7, -0.6, -0.9), (0.3, 1.4, 2.1))
    ]
    return [sum(lobes)] * 16


def laser(wavelengths_nm):
    return 3 * np.exp(-(((wavelengths_nm - 532) / 4) ** 2))


@pytest.mark.parametrize("seed", range(8))
def test_one_snapshot_finds_any_flips_and_geometry(seed):
    truth = misalignment(seed, 24)
    assert_found(measured(truth, seed=seed), truth)


@pytest.mark.parametrize(
    "case",
    [
        {"design": BLURRED},
        {"design": BLURRED, "psf": lopsided_psf()},
        {"design": BLURRED, "layout": Layout.random((128, 128), 9)},
        {"scene": PointSource(spectrum=laser)},
        {"design": (200, 12, 8, 2.8757), "layout": Layout.mosaic(2)},
    ],
    ids=["11 px PSF", "lopsided PSF", "random layout", "laser", "large cells"],
)
def test_the_psf_spectrum_and_layout_need_not_be_known(case):
    truth = misalignment(5, 8)
    assert_found(measured(truth, snapshots=3, **case), truth)


def test_pixels_that_are_not_valid_are_left_out():
    frames = measured()
    valid = np.random.default_rng(0).random(frames.values.shape) > 0.1
    valid[:, :30, :30] = False
    assert_found(replace(frames, values=np.where(valid, frames.values, np.nan), valid=valid), ASKEW)


def test_corrections_undo_the_misalignment():
    found = estimate_alignment(measured())
    assert found.corrections() == (
        "Turn the camera 1.5° clockwise, seen from behind it",
        "Make the pattern 2.0 % smaller in the picture",
        "Move the SLM so that the pattern goes 5.2 px up",
        "Move the SLM so that the pattern goes 3.4 px right",
    )
    assert estimate_alignment(measured(Alignment(flip_rows=True))).corrections() == ()


def test_the_report_draws_the_displacement():
    report = estimate_alignment(measured(Alignment(shift_px=(6, -8)))).report(None)
    assert json.loads(json.dumps(report.facts))["shift_px"] == pytest.approx([6, -8], abs=0.1)
    arrows = report.plots[0].lines[1]
    assert arrows.y[1::3] - arrows.y[::3] == pytest.approx(6, abs=0.1)
    assert arrows.x[1::3] - arrows.x[::3] == pytest.approx(-8, abs=0.1)


def test_a_faint_source_fails_on_its_uncertainty():
    found = estimate_alignment(measured(scene=PointSource(level=0.003)))
    assert "Uncertainty of the roll" in failed(found)


def test_a_pattern_far_off_the_sensor_fails():
    truth = Alignment(shift_px=(45, -45))
    found = estimate_alignment(measured(truth))
    assert found.shift_px == pytest.approx(truth.shift_px, abs=0.1)
    assert failed(found) == ["Light that meets the pattern"]


def test_a_shadow_stretched_one_way_fails_as_distortion():
    wide, narrow = (measured(Alignment(shift_px=(0, side))) for side in (1, -1))
    stretched = np.concatenate([narrow.values[..., :64], wide.values[..., 64:]], axis=2)
    assert "Distortion" in failed(estimate_alignment(replace(wide, values=stretched)))


@pytest.mark.parametrize(
    ("scene", "lit", "cause"),
    [
        (FlatField(0), False, "no point source: the frames are dark"),
        (FlatField(0), None, "no point source, or the SLM shows nothing"),
        (FlatField(0.8), True, "no point source.*extended"),
        (Chart(), True, "no point source.*extended"),
        (Both(PointSource(), PointSource(0.2, 0.8)), True, "two point sources"),
        (Both(PointSource(), PointSource(0.8, 0.3, level=0.1)), True, "two point sources"),
    ],
)
def test_a_wrong_scene_is_named(scene, lit, cause):
    with pytest.raises(CalibrationError, match=cause):
        estimate_alignment(measured(scene=scene, snapshots=4), lit=lit)


def test_an_slm_that_shows_nothing_is_named(monkeypatch):
    bench = askew_bench(BINNED, ASKEW, 0)
    bench.arrange("coded", "point")
    monkeypatch.setattr(bench.slm, "show", lambda mask: None)
    with pytest.raises(CalibrationError, match=r"^The SLM shows nothing"):
        estimate_alignment(differences(bench, 2), lit=True)


@pytest.mark.parametrize(("design", "side"), [(BINNED, 24), (BLURRED, 32)])
def test_a_point_is_found_anywhere_under_the_alignment(design, side):
    truth = misalignment(7, 8)
    frames = measured(truth, PointSource(0.13, 0.81), design, snapshots=4)
    point = find_point(replace(frames, alignment=truth))
    assert point.place_cells == pytest.approx((0.13 * side - 0.5, 0.81 * side - 0.5), abs=0.2)
