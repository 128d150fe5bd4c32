"""The PSF, against frames made by SciPy's convolution and by the simulated bench."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.calibration import wave_arrays
from benchmarks.calibration.psf import (
    FIRST_ZEROS,
    WAVELENGTHS_NM,
    bench_frames,
    error,
    error_up_to_shift,
    point_frames,
    true_psf,
)
from calibration import CalibrationError
from calibration.steps.psf import estimate_psf
from recon import Layout, Measurements, random_patterns

SINC = true_psf("5 px", 63)


def frames(psf=SINC, place=(20.3, 41.8), seed=0, **options):
    return point_frames(psf, place, seed, side=64, **options)


def failed(result):
    return [check.name for check in result.report(None).checks if not check.passed]


def test_a_lopsided_psf_on_a_pixel_comes_back_unshifted_from_the_documented_convolution():
    rng = np.random.default_rng(0)
    psf, layout = true_psf("asymmetric", 9)[::5], Layout.mosaic(2)
    patterns = rng.choice([-1, 1], (4, 40, 55))
    point = np.zeros((9, 16))
    point[8, 2] = 1
    values = np.zeros((4, 32, 40))
    for snapshot, band in np.ndindex(4, 4):
        blurred = signal.convolve2d(patterns[snapshot], psf[band], "same")
        mine = layout.band_map((32, 40)) == band
        values[snapshot, mine] = signal.convolve2d(blurred, point, "valid")[mine]
    found = estimate_psf([Measurements(values, layout, patterns=patterns)], kernel=9)
    assert error(found.kernels, psf) < 0.002
    assert found.places_cells.tolist() == [[8, 2]]
    assert found.kernels.dtype == np.float32 and found.kernels.min() >= 0
    np.testing.assert_allclose(found.kernels.sum(axis=(1, 2)), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "place", "options"),
    [
        ("5 px", (20.5, 41.5), {}),
        ("5 px", (20.5, 41.5), {"spread": "shift"}),
        ("11 px", (0.3, 62.8), {"layout": Layout.random((64, 64), 16)}),
    ],
)
def test_a_point_between_pixels_neither_blurs_nor_moves_the_psf(name, place, options):
    psf = true_psf(name, 63)
    found = estimate_psf([frames(psf, place, **options)], kernel=15)
    assert error(found.kernels, psf) < 0.02
    np.testing.assert_allclose(found.places_cells, [place], atol=0.02)
    zeros = FIRST_ZEROS[name] * WAVELENGTHS_NM / 620
    np.testing.assert_allclose(found.first_zero_cells, zeros, rtol=0.02)
    assert found.light_outside == pytest.approx(1 - psf[:, 24:39, 24:39].sum() / 16, abs=0.025)


def test_a_smooth_lopsided_psf_needs_a_second_place():
    psf = true_psf("smooth asymmetric")
    first = frames(psf, (20.5, 41.2))
    alone = estimate_psf([first], kernel=15)
    assert alone.centring == ("assumed",) and alone.variation is None
    assert not alone.report(None).passed
    footprint = np.outer([0.5, 0.5], [0.8, 0.2])
    spread = np.array([signal.convolve2d(kernel, footprint)[:15, :15] for kernel in psf])
    assert error_up_to_shift(alone.kernels, spread) < 0.02
    both = estimate_psf([first, frames(psf, (50.1, 9.6), 1)], kernel=15)
    assert error(both.kernels, psf) < 0.02
    assert failed(both) == []


def test_the_place_with_another_psf_is_singled_out():
    places = [frames(), frames(place=(50, 9), seed=1), frames(true_psf("11 px"), (5, 5), 2)]
    found = estimate_psf(places, kernel=31)
    assert found.variation.argmax() == 2
    assert "Variation over the field" in failed(found)
    report = found.report(Layout.imec4x4(WAVELENGTHS_NM))
    assert len(report.plots) == 3
    assert len(json.loads(json.dumps(report.facts))["variation_percent"]) == 3


@pytest.mark.parametrize(("bin_px", "roll_deg"), [(1, 2), (4, 0)])
def test_a_lopsided_psf_on_the_misaligned_bench(bin_px, roll_deg):
    askew = {"shift_px": (5.3, -2.6), "roll_deg": roll_deg, "flip_cols": True, "inverted": True}
    psf = true_psf("asymmetric")
    places, _ = bench_frames(psf, [(0.27, 0.64)], 0, bin_px=bin_px, cells=64, **askew)
    found = estimate_psf(places, kernel=15)
    assert error(found.kernels, psf) < 0.02 and found.centring == ("fitted",)
    np.testing.assert_allclose(found.places_cells, [[16.78, 40.46]], atol=0.02)


def test_a_lopsided_psf_from_three_places_on_the_bench():
    psf, shares = true_psf("asymmetric"), [(0.53, 0.46), (0.83, 0.77), (0.16, 0.34)]
    places, _ = bench_frames(psf, shares, 0, cells=64)
    assert error(estimate_psf(places, kernel=15).kernels, psf) < 0.03
    assert estimate_psf(places[:1], kernel=15).centring == ("assumed",)  # its roll is only 0.02°


def test_the_automatic_kernel_holds_the_tails():
    wide = estimate_psf([frames(snr_db=50)])
    assert wide.kernels.shape[1] > 45 and error(wide.kernels, SINC) < 0.02
    assert failed(wide) == []
    compact = true_psf("asymmetric")
    assert error(estimate_psf([frames(compact, (20, 41))]).kernels, compact) < 0.02


def test_dark_bands_borrow_from_their_neighbours_and_fail_a_check():
    spectrum = np.ones(16)
    spectrum[[0, 7, 12]] = 0, 0, 0.002
    found = estimate_psf([frames(spectrum=spectrum)], kernel=31)
    assert np.flatnonzero(found.borrowed).tolist() == [0, 7, 12]
    assert error(found.kernels[[7, 12]], SINC[[7, 12]]) < 0.02
    assert error(found.kernels[:1], SINC[:1]) < 0.05
    assert failed(found) == ["Bands with too little light"]


def test_bad_pixels_are_left_out_and_unexplained_light_fails_a_check():
    clean = frames(spectrum=np.ones(16))
    valid = np.random.default_rng(1).random((64, 64)) > 0.05
    spoilt = replace(clean, values=np.where(valid, clean.values, 0.1), noise_std=0.0026)
    drift = np.array([0.002, -0.003, 0.001, 0.002])[:, None, None]
    masked = estimate_psf([replace(spoilt, values=spoilt.values + drift, valid=valid)], kernel=31)
    assert error(masked.kernels, SINC) < 0.02 and failed(masked) == []
    assert "Residual over noise" in failed(estimate_psf([spoilt], kernel=7))


def test_bad_input_is_named():
    one = frames()
    noise = np.random.default_rng(0).normal(size=one.values.shape)
    for places, options, words in [
        ([], {}, "one position or more"),
        ([one], {"kernel": 14}, "must be odd"),
        ([Measurements(one.values[0], one.layout)], {}, "no patterns"),
        ([one, replace(one, layout=Layout.mosaic(2))], {}, "differ in their bands"),
        ([replace(one, values=one.values + frames(place=(50, 9)).values)], {}, "two point"),
        ([replace(one, values=noise)], {"lit": True}, "SLM shows nothing"),
    ]:
        with pytest.raises(CalibrationError, match=words):
            estimate_psf(places, **options)


def test_progress_counts_up_and_may_cancel():
    calls = []

    def cancel(done, total):
        calls.append((done, total))
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        estimate_psf([frames()], kernel=15, progress=cancel)
    assert calls == [(0, 3), (1, 3), (2, 3)]


def wave_frames(z_cells, places=((20, 41),) * 4):
    """One snapshot for each place of the point."""
    patterns = random_patterns(4, (127, 127))
    shadows, frames = list(wave_arrays.pair_shadows(patterns, z_cells)), []
    for snapshot, place in enumerate(places):
        spot = np.outer(*np.maximum(1 - np.abs(np.arange(64) - np.array(place)[:, None]), 0))
        seen = wave_arrays.measured(shadows, patterns, spot[..., None] * np.ones(16), 0)
        frames.append(seen.values[snapshot])
    return replace(seen, values=np.array(frames))


@pytest.mark.parametrize("z_cells", [1, 14])
def test_a_signed_psf_is_found_with_no_word_of_its_size(z_cells):
    found = estimate_psf([wave_frames(z_cells)])
    assert error(found.kernels, wave_arrays.true_kernels(z_cells)) < 0.03
    assert failed(found) == [] and found.report(None).facts["model"] == "waves"


def test_a_point_that_moved_fails_the_step():
    found = estimate_psf([wave_frames(3.5, [(20, 41), (20, 41), (20, 41.3), (20, 41.3)])])
    assert "Movement of the point" in failed(found)


def test_a_snapshot_through_other_optics_fails_the_step():
    own, other = wave_frames(3.5), wave_frames(5)
    mixed = replace(own, values=np.concatenate([own.values[:3], other.values[3:]]))
    assert "Misfit of a left-out snapshot" in failed(estimate_psf([mixed]))
