from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from PIL import Image

from calibration import CalibrationError, auto_expose
from calibration.correction import Correction
from calibration.frames.stack import Stack, grab_stack
from calibration.steps.dark import estimate_dark, measure_dark
from calibration.steps.flat import estimate_flat, measure_flat
from drivers.sim import Filters, FlatField, Imperfections
from recon import Layout
from tests.calibration.sensors import dark_of, failures, frames_planned, stack_of
from tests.drivers.benches import small_bench

SQUARE = {"shape": (64, 64)}


def flat_of(bench, **options):
    dark = dark_of(bench)
    bench.arrange("direct", "white")
    return measure_flat(bench.camera, dark, **options)


def gain_error(flat, bench):
    sensor = bench.sensor
    gain = sensor.pixel_gain * sensor.band_gain[bench.camera.layout.band_map(flat.dead.shape)]
    ratio = (flat.counts_per_ms / gain)[~sensor.dead]
    return ratio.std() / ratio.mean()


def noisy_darks(rate, exposures_ms, frames=8, bend=0.0):
    noise = np.random.default_rng(0).normal
    return [
        stack_of(noise(20 + rate * at + bend * at**2, 3, (frames, 64, 64)), at)
        for at in exposures_ms
    ]


@pytest.mark.parametrize("seed", range(3))
def test_dark_and_flat_recover_the_sensor(seed):
    flaws = Imperfections(hot_share=0.003, dead_share=0.002, vignetting=0)
    bench = small_bench(flaws, seed=seed, sensor=SQUARE)
    before, on_frame = bench.camera.settings, Mock()
    dark = dark_of(bench, on_frame=on_frame)
    bench.arrange("direct", "white")
    flat = measure_flat(bench.camera, dark, on_frame=on_frame)

    sensor = bench.sensor
    assert sensor.hot.any() and np.array_equal(dark.hot, sensor.hot)
    assert sensor.dead.any() and np.array_equal(flat.dead, sensor.dead)
    assert dark.read_noise_counts == pytest.approx(13 * 0.23, rel=0.03)
    assert np.median(dark.counts(100)) == pytest.approx(16 + 100 * 0.125 * 0.23, abs=0.1)
    assert flat.counts_per_electron == pytest.approx(0.23, rel=0.03)
    assert gain_error(flat, bench) < 0.003
    assert gain_error(flat, bench) == pytest.approx(flat.relative_error, rel=0.15)
    assert not failures(dark) and not failures(flat, bench.camera.layout)
    assert on_frame.call_count == frames_planned("dark") + frames_planned("flat")
    assert bench.camera.settings == before


@pytest.mark.parametrize("spread", [0, 0.004, 0.03])
def test_each_pixels_dark_current_beats_both_its_own_fit_and_the_mean(spread):
    rate = np.random.default_rng(1).normal(0.15, spread, (64, 64))
    stacks = noisy_darks(rate, (1, 60, 200))
    own = np.polyfit((1, 60, 200), [stack.mean.ravel() for stack in stacks], 1)[0]
    dark = estimate_dark(stacks, 1023)
    own_error = np.std(own - rate.ravel())
    # With no spread the mean is perfect, and only a tenth of the fit's noise may remain.
    assert np.std(dark.counts_per_ms - rate) < min(own_error, max(spread, 0.1 * own_error))
    assert np.std(dark.offset_counts) == pytest.approx(dark.error_counts, rel=0.1)


def test_a_dark_that_is_no_line_fails_its_check():
    dark = estimate_dark(noisy_darks(0, (1, 100, 200), bend=5e-4), 1023)
    assert list(failures(dark)) == ["Departure from a line"]


def test_one_frame_of_unknown_exposure_makes_a_dark():
    frame = np.random.default_rng(0).normal(20, 3, (64, 64)).round()
    frame[5, 7] = 90
    dark = estimate_dark([stack_of([frame])], 1023)
    assert np.array_equal(dark.counts(None), frame) and np.array_equal(dark.counts(50), frame)
    assert np.argwhere(dark.hot).tolist() == [[5, 7]]
    assert dark.read_noise_counts == pytest.approx(3, rel=0.05)
    facts = dark.report(None).facts
    assert facts["dark_current_counts_per_s"] == "unknown" and "spatial" in facts["read_noise_from"]


@pytest.mark.parametrize("layout", [None, Layout.random((64, 64), 16)])
@pytest.mark.parametrize("level", [1, 0.01, 0.0005])
def test_a_lit_dark_is_named(level, layout):
    bench = small_bench(scene=FlatField(level), sensor=SQUARE, layout=layout)
    before = bench.camera.settings
    with pytest.raises(CalibrationError, match=r"are lit.*Cap the lens"):
        measure_dark(bench.camera)
    assert bench.camera.settings == before


def test_a_leak_is_seen_in_one_frame_and_without_a_mosaic():
    frame = small_bench(scene=FlatField(0.03), sensor=SQUARE).camera.grab().counts
    with pytest.raises(CalibrationError, match="pattern"):
        estimate_dark([stack_of([frame])], 1023)
    patch = np.random.default_rng(0).normal(20, 3, (64, 64))
    patch[:20, :30] += 100
    with pytest.raises(CalibrationError, match="an image"):
        estimate_dark([stack_of([patch])], 1023)
    with pytest.raises(CalibrationError, match="rises"):
        estimate_dark(noisy_darks(2, (1, 20)), 1023)


def test_a_high_and_rough_black_level_is_not_light():
    flaws = Imperfections(black_level_counts=450, black_level_spread_counts=30, hot_share=0.004)
    bench = small_bench(flaws, sensor=SQUARE)
    dark = dark_of(bench)
    assert list(failures(dark)) == ["Black level"]
    assert np.array_equal(dark.hot, bench.sensor.hot)


def test_the_flat_splits_into_pixel_gain_band_gain_and_vignetting():
    bench = small_bench(Imperfections(vignetting=0.3), sensor={"shape": (96, 128)})
    flat, layout, sensor = flat_of(bench, frames=64), bench.camera.layout, bench.sensor
    report = flat.report(layout)
    (vignetting,) = (plot.values for plot in report.plots if plot.title == "Vignetting")
    assert report.facts["band_gains"] == pytest.approx(sensor.band_gain, rel=0.004)
    assert np.nanstd(flat.pixel_gain(layout) - sensor.pixel_gain) < 0.004
    down, across = np.linspace(-1, 1, 96)[:, None], np.linspace(-1, 1, 128)
    assert np.abs(vignetting - (1 - 0.15 * (down**2 + across**2))).max() < 0.012


def test_weak_bands_get_longer_exposures():
    axis, centres = np.arange(450.0, 640), np.linspace(470, 620, 16)[:, None]
    responses = np.geomspace(0.12, 1, 16)[:, None] * np.exp(-(((axis - centres) / 6) ** 2))
    flaws = Imperfections(vignetting=0, lamp_drift=0.03)
    bench = small_bench(flaws, sensor=SQUARE, filters=Filters(axis, responses))
    flat = flat_of(bench)
    assert gain_error(flat, bench) < 0.003
    assert gain_error(flat, bench) == pytest.approx(flat.relative_error, rel=0.15)


@pytest.mark.parametrize("reflectance", [0.5, np.linspace(0.8, 0.95, 16)])
def test_the_flat_is_that_of_a_perfect_white(reflectance):
    bench = small_bench()
    dark, layout = dark_of(bench), bench.camera.layout
    bench.arrange("direct", "white")
    white = grab_stack(bench.camera, 2)
    flat = estimate_flat(white, dark, layout, 1023, panel_reflectance=reflectance)
    read = (white.mean - dark.counts(white.exposure_ms)) / flat.counts_per_ms / white.exposure_ms
    expected = np.broadcast_to(reflectance, 16)[layout.band_map(read.shape)]
    assert read[~flat.dead] == pytest.approx(expected[~flat.dead], rel=1e-5)


@pytest.mark.parametrize("reflectance", [0, 95, np.nan, [0.9, 0.9], []])
def test_a_wrong_reflectance_is_refused(reflectance):
    with pytest.raises(CalibrationError, match="reflectance"):
        flat_of(small_bench(), panel_reflectance=reflectance)


@pytest.mark.parametrize("inverted", [False, True])
def test_the_coded_flat_measures_the_leak_however_short_the_drivers_wait(inverted):
    bench = small_bench(Imperfections(slm_leak=0.04, inverted=inverted), optics={"settle_ms": 0})
    bench.slm.delay_ms = 250
    dark, on_frame = dark_of(bench), Mock()
    bench.arrange("coded", "white")
    flat = measure_flat(bench.camera, dark, bench.slm, frames=16, on_frame=on_frame)
    assert flat.leak == pytest.approx(0.04, abs=0.001)
    assert on_frame.call_count == frames_planned("coded_flat", frames=16)
    assert (bench.slm.shown != inverted).all()


def test_an_slm_outside_the_light_path_is_named():
    bench = small_bench()
    dark = dark_of(bench)
    bench.arrange("direct", "white")
    with pytest.raises(CalibrationError, match="SLM is in the light path"):
        measure_flat(bench.camera, dark, bench.slm)


@pytest.mark.parametrize(("level", "cause"), [(0, "is dark"), (1e4, "saturated")])
def test_a_useless_flat_is_named_before_its_frames_are_taken(level, cause):
    bench = small_bench(scene=FlatField(level))
    dark, on_frame = dark_of(bench), Mock()
    bench.arrange("direct", "scene")
    with pytest.raises(CalibrationError, match=cause):
        measure_flat(bench.camera, dark, on_frame=on_frame)
    on_frame.assert_not_called()


def test_a_flat_that_clips_below_the_files_range_is_saturated():
    bench = small_bench()
    dark = dark_of(bench)
    bench.arrange("direct", "white")
    bench.camera.configure(exposure_ms=7)
    with pytest.raises(CalibrationError, match=r"saturated.*1023"):
        estimate_flat(grab_stack(bench.camera, 1), dark, None, 65535)


def test_a_scene_in_place_of_the_panel_fails_a_check():
    bench = small_bench(sensor=SQUARE)
    dark = dark_of(bench)
    bench.arrange("direct", "scene")
    flat = measure_flat(bench.camera, dark, frames=8)
    assert "Spread of the pixel gains" in failures(flat, bench.camera.layout)


def test_frames_that_do_not_belong_together_are_refused():
    frame = np.full((8, 8), 20)
    dark = estimate_dark([stack_of([frame])], 255)
    for cause, attempt in {
        "no frames": lambda: estimate_dark([Stack(1)], 255),
        "finite": lambda: estimate_dark([stack_of([frame * np.nan])], 255),
        "Only some": lambda: estimate_dark([stack_of([frame]), stack_of([frame], 2)], 255),
        "4×8, but the dark is 8×8": lambda: estimate_flat(stack_of([frame[:4]]), dark, None, 255),
        "follows frames": lambda: stack_of([frame, frame[:1]]),
    }.items():
        with pytest.raises(CalibrationError, match=cause):
            attempt()


@pytest.mark.parametrize(
    ("window", "layout"), [(np.s_[3:1083, :2045], Layout.mosaic(5)), (np.s_[:], None)]
)
def test_the_real_flat_is_dim(shared_data, window, layout):
    dark_frame, white = (
        stack_of([np.array(Image.open(shared_data / f"imec_frames/ximea_5x5_{name}.tif"))[window]])
        for name in ("dark", "flat")
    )
    dark = estimate_dark([dark_frame], 255, layout=layout)
    flat = estimate_flat(white, dark, layout, 255)
    assert "is dim" in failures(flat, layout)["Level of the brightest band"]
    assert flat.counts_per_electron is None
    assert flat.dead[3:1083, :2045].mean() < 1e-4 and (flat.counts_per_ms[~flat.dead] > 0).all()
    with pytest.raises(CalibrationError, match="are lit"):
        estimate_dark([white], 255, layout=layout)


@pytest.mark.parametrize("level", [0.02, 1, 40])
def test_auto_exposure_is_not_led_by_hot_pixels(level):
    flaws = Imperfections(hot_share=5e-4)
    bench = small_bench(flaws, sensor={"shape": (128, 128)}, scene=FlatField(level))
    auto_expose(bench.camera)
    assert bench.sensor.hot.any()
    assert 0.8 < bench.camera.grab().counts[~bench.sensor.hot].max() / 1023 < 0.95


def test_auto_exposure_keeps_to_a_camera_whose_shortest_exposure_is_long():
    camera = small_bench().camera
    camera.configure(exposure_ms=2600)
    camera.info = replace(camera.info, exposure_range_ms=(2600, 2600))
    assert auto_expose(camera) == 2600


def test_without_a_calibration_the_noise_comes_from_repeats():
    bench = small_bench(Imperfections.only(read_noise_electrons=40), scene=FlatField(0.5))
    correction = Correction(None, "direct", bench.camera.layout, 1023)
    assert correction.single(grab_stack(bench.camera, 1)).variance is None
    image = correction.single(grab_stack(bench.camera, 16))
    assert np.sqrt(image.variance) == pytest.approx(40 * 0.23 / 4, rel=0.1)
