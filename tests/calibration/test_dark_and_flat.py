import numpy as np
import pytest

from calibration import (
    CalibrationError,
    auto_expose,
    measure_coded_flat,
    measure_dark,
    measure_direct_flat,
)
from calibration.correction import Correction
from calibration.stack import grab_stack
from drivers.sim import FlatField, Imperfections
from tests.drivers.benches import small_bench


def dark_of(bench):
    bench.arrange("direct", "dark")
    return measure_dark(bench.camera)


@pytest.mark.parametrize("seed", range(3))
def test_dark_and_flat_recover_the_sensor(seed):
    flaws = Imperfections(hot_share=0.003, dead_share=0.003, vignetting=0)
    bench = small_bench(flaws, seed=seed, sensor={"shape": (64, 64)})
    dark = dark_of(bench)
    bench.arrange("direct", "white")
    flat = measure_direct_flat(bench.camera, dark, frames=128)

    sensor = bench.sensor
    assert sensor.hot.any() and np.array_equal(dark.hot, sensor.hot)
    assert sensor.dead.any() and np.array_equal(flat.dead, sensor.dead)
    assert dark.read_noise_counts == pytest.approx(13 * 0.23, rel=0.03)
    assert np.median(dark.counts(100)) == pytest.approx(16 + 100 * 0.125 * 0.23, abs=0.1)
    assert flat.counts_per_electron == pytest.approx(0.23, rel=0.03)
    gain = sensor.pixel_gain * sensor.band_gain[bench.camera.layout.band_map((64, 64))]
    ratio = (flat.counts_per_ms / gain)[~sensor.dead]
    assert ratio.std() / ratio.mean() < 0.003
    assert ratio.std() / ratio.mean() == pytest.approx(flat.relative_error, rel=0.15)


def test_the_coded_flat_measures_the_leak():
    bench = small_bench(Imperfections(slm_leak=0.04))
    dark = dark_of(bench)
    bench.arrange("coded", "white")
    flat = measure_coded_flat(bench.camera, bench.slm, dark, bin_px=4)
    assert flat.leak == pytest.approx(0.04, abs=0.001)


def test_an_slm_outside_the_light_path_is_named():
    bench = small_bench()
    dark = dark_of(bench)
    bench.arrange("direct", "white")
    with pytest.raises(CalibrationError, match="SLM is in the light path"):
        measure_coded_flat(bench.camera, bench.slm, dark, bin_px=4)


def test_a_lit_dark_is_named():
    bench = small_bench()
    before = bench.camera.settings
    with pytest.raises(CalibrationError, match="Cap the lens"):
        measure_dark(bench.camera)
    assert bench.camera.settings == before


@pytest.mark.parametrize(("level", "cause"), [(0, "is dark"), (1e4, "saturated")])
def test_a_useless_flat_is_named(level, cause):
    bench = small_bench(scene=FlatField(level))
    dark = dark_of(bench)
    bench.arrange("direct", "scene")
    with pytest.raises(CalibrationError, match=cause):
        measure_direct_flat(bench.camera, dark)


@pytest.mark.parametrize("level", [0.02, 1, 40])
def test_auto_exposure_is_not_led_by_hot_pixels(level):
    flaws = Imperfections(hot_share=5e-4)
    bench = small_bench(flaws, sensor={"shape": (128, 128)}, scene=FlatField(level))
    auto_expose(bench.camera)
    assert bench.sensor.hot.any()
    assert 0.8 < bench.camera.grab().counts[~bench.sensor.hot].max() / 1023 < 0.95


def test_without_a_calibration_the_noise_comes_from_repeats():
    bench = small_bench(Imperfections.only(read_noise_electrons=40), scene=FlatField(0.5))
    correction = Correction(None, "direct", bench.camera.layout, 1023)
    assert correction.single(grab_stack(bench.camera, 1)).variance is None
    image = correction.single(grab_stack(bench.camera, 16))
    assert np.sqrt(image.variance) == pytest.approx(40 * 0.23 / 4, rel=0.1)
