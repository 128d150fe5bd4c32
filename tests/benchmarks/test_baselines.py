import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from benchmarks.baselines import BASELINES, ppid, weighted_bilinear
from benchmarks.holdout import hide, prediction_errors
from benchmarks.methods import ALL_METHODS, solve
from recon import InputError, Layout, Measurements, simulate
from recon.metrics import psnr_db
from tests.recon.scenes import patchwork

each_tile = pytest.mark.parametrize("layout", [Layout.imec4x4(), Layout.mosaic(5)], ids=str)


@each_tile
@pytest.mark.parametrize("separable", [True, False])
def test_bilinear_matches_scipys_interpolator(layout, separable):
    frame, side = np.random.default_rng(0).random((22, 27)), len(layout.tile)
    cube = weighted_bilinear(Measurements(frame, layout), separable=separable)
    assert cube.dtype == np.float32
    for (row, col), band in np.ndenumerate(layout.tile):
        grid = np.arange(row, 22, side), np.arange(col, 27, side)
        places = [i.clip(g[0], g[-1]) for i, g in zip(np.indices(frame.shape), grid, strict=True)]
        expected = RegularGridInterpolator(grid, frame[np.ix_(*grid)])(tuple(places))
        np.testing.assert_allclose(cube[..., band], expected, atol=1e-5)


@each_tile
def test_ppid_keeps_the_samples_and_a_flat_colour(layout):
    measured = Measurements(np.random.default_rng(0).random((22, 27)), layout)
    everywhere = np.ones((22, 27), bool)
    np.testing.assert_allclose(
        prediction_errors(ppid(measured), measured, everywhere), 0, atol=1e-5
    )
    flat = np.broadcast_to(np.linspace(0, 1, layout.bands), (22, 27, layout.bands))
    np.testing.assert_allclose(ppid(simulate(flat, layout)), flat, atol=1e-4)


@each_tile
def test_ppid_beats_bilinear_on_edges_that_the_bands_share(layout):
    scene = patchwork(60, 60, 1) * np.linspace(0.4, 1, layout.bands)
    measured = simulate(scene, layout)
    assert psnr_db(ppid(measured), scene) > psnr_db(weighted_bilinear(measured), scene) + 3


@pytest.mark.parametrize("baseline", BASELINES.values())
def test_other_layouts_are_refused(baseline):
    with pytest.raises(InputError, match="mosaic"):
        baseline(Measurements(np.ones((20, 20)), Layout.random((20, 20), 4)))


@pytest.mark.parametrize("method", ALL_METHODS)
def test_hidden_pixels_are_predicted_without_being_seen(method):
    scene = patchwork(32, 32, 16)
    measured = simulate(scene, Layout.imec4x4(), snr_db=40)
    shown, hidden = hide(measured, 0.05, seed=0)
    assert np.isnan(shown.values[0, hidden]).all()
    np.testing.assert_array_equal(shown.valid[0], ~hidden)
    errors = prediction_errors(solve(method, shown).cube, measured, hidden)
    assert 0 < np.abs(errors).mean() < 0.8 * np.abs(scene - scene.mean()).mean()
