"""Designed patterns, and the quick decode that periodic ones allow."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import recon
from recon.methods.live import periodic
from recon.methods.live.gaussian_solver import gaussian_estimate
from recon.methods.problem import Problem
from recon.methods.warm import WarmStart
from recon.metrics import psnr_db
from recon.model.codes import designed_patterns

LAYOUT, FIELD = recon.Layout.mosaic(2), (24, 30)
PSF = recon.diffraction_psf([500, 540, 580, 620], 0.7, 7)


def designed(snapshots=1, sites=FIELD, **options):
    usual = {"psf": PSF, "noise_share": 0.1, "is_periodic": True, "samples_per_site": 1}
    shape = tuple(np.add(FIELD, sites) - 1)
    return designed_patterns(snapshots, shape, FIELD, layout=LAYOUT, **usual | options)


def scene():
    """Its opposite edges differ, as a real scene's do."""
    rows, cols = np.indices(FIELD)
    disc = np.hypot(rows - 9, cols - 12) < 6
    planes = [0.1 + 0.02 * cols + disc * (0.3 - 0.1 * n) + 0.004 * n * rows for n in range(4)]
    return np.stack(planes, axis=2).astype(np.float32)


def measured(patterns, noise_std, **options):
    clean = recon.simulate(scene(), LAYOUT, patterns=patterns, psf=PSF, bin_px=2, **options)
    noise = np.random.default_rng(1).normal(0, noise_std, clean.values.shape)
    return replace(clean, values=clean.values + noise, noise_std=noise_std)


def coarse_share(patterns):
    power = np.abs(np.fft.fft2(patterns[:, :24, :30])) ** 2
    radius = np.hypot(*np.ix_(np.fft.fftfreq(24), np.fft.fftfreq(30)))
    return power[:, radius < 0.25].sum() / power.sum()


def test_the_design_is_repeatable_periodic_and_follows_the_light():
    patterns = designed(6)
    assert patterns.dtype == np.int8 and set(np.unique(patterns)) == {-1, 1}
    np.testing.assert_array_equal(patterns, designed(6))
    np.testing.assert_array_equal(patterns[:, 24:, 30:], patterns[:, :-24, :-30])
    assert len({each.tobytes() for each in (*patterns, *designed(6, seed=1))}) == 12
    dim, bright = (coarse_share(designed(noise_share=each)) for each in (0.1, 0.001))
    assert dim > 0.6 > bright > 0.2  # a random pattern has 0.2
    other = designed(is_periodic=False)
    assert not np.array_equal(other[:, 24:], other[:, :-24]) and coarse_share(other) > 0.5


def test_the_design_avoids_what_the_psf_does_not_pass():
    wide = recon.diffraction_psf([500, 540, 580, 620], 4.0, 31)
    shares = [coarse_share(designed(psf=psf, noise_share=0.02)) for psf in (PSF, wide)]
    assert shares[1] > shares[0] + 0.3


def test_designed_patterns_beat_random_ones_in_little_light():
    scores = [
        psnr_db(recon.reconstruct(measured(patterns, 12.0), "live").cube, scene())
        for patterns in (designed(), recon.random_patterns(1, (47, 59)))
    ]
    assert scores[0] > scores[1] + 2.5


def test_the_quick_decode_inverts_scipys_convolution():
    patterns, cube = designed(2, noise_share=1e-4, psf=None), scene()
    values = np.zeros((2, 48, 60))
    for snapshot, band in np.ndindex(2, 4):
        shown = np.pad(patterns[snapshot], 1, "wrap")
        shown[0], shown[-1] = shown[24], shown[-25]
        shown[:, 0], shown[:, -1] = shown[:, 30], shown[:, -31]
        image = signal.convolve2d(shown, cube[..., band], "valid")
        # A band's pixel lies a quarter of a cell from the cell's middle.
        row, col = np.argwhere(LAYOUT.tile == band)[0]
        taps = [[0.25, 0.75, 0], [0, 0.75, 0.25]]
        seen = signal.correlate2d(image, np.outer(taps[row], taps[col]), "valid")
        values[snapshot, row::2, col::2] = seen
    given = recon.Measurements(values, LAYOUT, patterns=patterns, bin_px=2, noise_std=0.01)
    assert psnr_db(recon.preview(given, np.eye(4)), cube) > 45


@pytest.mark.parametrize(
    ("sites", "alignment"),
    [
        (FIELD, None),
        ((40, 31), recon.Alignment(shift_px=(1.5, -2.2), roll_deg=1.5, scale_error=0.01)),
        (FIELD, recon.Alignment(flip_rows=True, inverted=True)),
    ],
)
def test_the_quick_decode_is_as_good_as_the_general_solver(sites, alignment):
    given = measured(designed(2, sites), 12.0, alignment=alignment)
    valid = np.random.default_rng(0).random(given.values.shape) > 0.003
    given = replace(given, values=np.where(valid, given.values, 1e4), valid=valid)
    problem = Problem.of(given, None, (0, np.inf), True)
    assert periodic.is_periodic(problem)
    quick, general = (
        periodic.periodic_estimate(problem),
        problem.to_cube(gaussian_estimate(problem)),
    )
    assert psnr_db(quick, scene()) > psnr_db(general, scene()) - 0.5 > 24


def test_only_whole_periods_on_a_binned_sensor_are_decoded_quickly():
    spoilt = designed()
    spoilt[0, -1, -1] *= -1
    for patterns in (spoilt, designed(sites=(20, 30))):
        assert not periodic.is_periodic(Problem.of(measured(patterns, 1.0), None, (0, 9), True))


def test_a_warm_start_takes_under_half_the_iterations_and_the_same_operator():
    patterns, warm = designed(2), WarmStart()
    recon.reconstruct(measured(patterns, 8.0), start=warm)
    operator, later = warm._operator[1], measured(patterns, 6.0)
    cold, resumed = recon.reconstruct(later), recon.reconstruct(later, start=warm)
    assert resumed.iterations < cold.iterations / 2 and warm._operator[1] is operator
    assert psnr_db(resumed.cube, scene()) > psnr_db(cold.cube, scene()) - 0.2
    other = measured(designed(2, seed=1), 6.0)
    assert psnr_db(recon.reconstruct(other, start=warm).cube, scene()) > 30
