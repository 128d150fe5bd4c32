from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve

import recon
from benchmarks.calibration.blind_gains import bench_trial, ideal_trial, psnr_db, within_bands
from calibration import CalibrationError
from calibration.steps.gains import estimate_blind_gains
from drivers.sim import Chart

LAYOUT = recon.Layout.imec4x4()


@pytest.fixture(scope="module")
def ideal():
    return ideal_trial(Chart(), seed=3, side=32)


@pytest.fixture(scope="module")
def bench():
    return bench_trial(Chart(), seed=4, average=8)


def error(found, trial):
    return np.sqrt(np.mean((found.gain - within_bands(trial.gain, LAYOUT)) ** 2))


def test_differences_win_back_most_of_the_loss(ideal):
    found = estimate_blind_gains(ideal.measurements)
    none, blind, true = (psnr_db(ideal, g) for g in (np.ones((32, 32)), found.gain, ideal.gain))
    assert true - none > 1
    assert blind - none > 0.8 * (true - none)
    assert 0.5 < found.relative_error / error(found, ideal) < 1.5
    assert np.allclose(found.gain.reshape(8, 4, 8, 4).mean(axis=(0, 2)), 1, atol=1e-5)
    assert found.report(LAYOUT).passed


def test_both_sources_find_the_gains_of_the_bench(bench):
    assert error(estimate_blind_gains(bench.measurements, sums=bench.sums), bench) < 0.003
    assert error(estimate_blind_gains(bench.measurements), bench) < 0.013


def test_the_shading_at_the_rim_is_not_taken_for_gain(ideal):
    clean = ideal.measurements
    bands = LAYOUT.band_map((32, 32))
    sums = np.zeros((32, 32))
    for band, psf in enumerate(clean.psf):
        passed = fftconvolve(np.ones((63, 63)), psf, "same")
        sums[bands == band] = fftconvolve(passed, ideal.cube[..., band], "valid")[bands == band]
    one = replace(clean, values=clean.values[:1], patterns=clean.patterns[:1])
    shading = within_bands(sums, LAYOUT).std()
    assert error(estimate_blind_gains(one, sums=sums * ideal.gain), ideal) < shading / 2


def test_the_pixels_of_a_bin_share_a_gain_and_invalid_ones_keep_theirs(ideal):
    rng = np.random.default_rng(0)
    patterns = recon.random_patterns(16, (15, 15))
    cube = ideal.cube[::4, ::4]
    sites = [[fftconvolve(s, cube[..., b], "valid") for b in LAYOUT.tile.ravel()] for s in patterns]
    tiles = np.reshape(sites, (16, 4, 4, 8, 8)) * (gain := rng.normal(1, 0.05, (4, 4, 8, 8)))
    # [snapshot, site row, tile in bin, row in tile, site column, tile in bin, column in tile]
    spread = tiles.transpose(0, 3, 1, 4, 2)[:, :, None, :, :, None, :]
    values = np.broadcast_to(spread, (16, 8, 2, 4, 8, 2, 4)).reshape(16, 64, 64).copy()
    values[:, 9, 9] = np.nan
    measurements = recon.Measurements(
        values, LAYOUT, patterns=patterns, bin_px=8, noise_std=0.05, valid=np.isfinite(values)
    )
    found = estimate_blind_gains(measurements).gain
    assert found[9, 9] == 1
    per_bin = found.reshape(8, 2, 4, 8, 2, 4)[:, 1, :, :, 1].transpose(1, 3, 0, 2)
    assert np.corrcoef(per_bin.ravel(), gain.ravel())[0, 1] > 0.7


def test_the_alignment_is_honoured(ideal):
    alignment = recon.Alignment(shift_px=(1.3, -0.6), roll_deg=1, flip_cols=True, inverted=True)
    patterns = ideal.measurements.patterns
    seen = recon.simulate(ideal.cube, LAYOUT, patterns=patterns, alignment=alignment, snr_db=40)
    assert (
        error(estimate_blind_gains(replace(seen, values=seen.values * ideal.gain)), ideal) < 0.015
    )


def test_noise_fails_the_check_and_is_shrunk(ideal):
    values = ideal.measurements.values
    noise = np.random.default_rng(0).normal(0, values.std(), values.shape)
    found = estimate_blind_gains(
        replace(ideal.measurements, values=values + noise, noise_std=values.std())
    )
    assert not found.report(LAYOUT).passed
    assert error(found, ideal) < 0.06


def test_what_cannot_work_is_refused(ideal):
    whole = ideal.measurements
    with pytest.raises(CalibrationError, match="at least 8 snapshots"):
        estimate_blind_gains(replace(whole, values=whole.values[:4], patterns=whole.patterns[:4]))
    with pytest.raises(CalibrationError, match="MSRC"):
        estimate_blind_gains(recon.Measurements(whole.values[0], LAYOUT))
    with pytest.raises(CalibrationError, match="shape"):
        estimate_blind_gains(whole, sums=np.ones((8, 8)))
    with pytest.raises(CalibrationError, match="dark"):
        estimate_blind_gains(whole, sums=np.zeros((32, 32)))


def test_progress_can_cancel(ideal):
    calls = []

    def stop(done, total):
        calls.append(done)
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        estimate_blind_gains(ideal.measurements, progress=stop)
    assert calls == [0, 1]
