import numpy as np
import pytest

from app.cube.colour import rgb_mixing
from benchmarks.faithful import edge_errors
from drivers.sim import Bench
from recon import Layout, Measurements, preview, reconstruct, simulate
from recon.methods.live.edge_classes import learn_edges
from recon.methods.live.edge_filter import filter_edges
from recon.methods.live.estimate import plain_filter
from recon.methods.problem import Problem
from recon.metrics import psnr_db
from tests.recon.scenes import patchwork


@pytest.mark.parametrize("layout", [Layout.imec4x4(), Layout.mosaic(5)])
def test_the_charts_edges_are_much_cleaner_than_through_one_filter(layout):
    bench = Bench(layout=layout)
    ours, plain = edge_errors(bench.truth((260, 260)), bench.camera.layout)
    assert ours < 0.7 * plain


def test_the_charts_lettering_is_white():
    bench = Bench()
    layout, scene = bench.camera.layout, bench.truth((384, 384))
    mixing = rgb_mixing(layout.bands, layout.wavelengths_nm)
    is_letter = scene[:72, :, 0] > 0.5
    letters = preview(simulate(scene, layout, snr_db=40), mixing)[:72][is_letter]
    assert np.sqrt(letters.var(axis=1).mean()) < 0.06 * letters.mean()


@pytest.mark.parametrize(("side", "channels"), [(2, 1), (4, 3), (5, 25)])
def test_each_tile_is_its_window_times_the_filter_of_its_nearest_class(side, channels):
    layout, rng = Layout.mosaic(side), np.random.default_rng(0)
    frame = simulate(patchwork(9 * side, 37 * side, side**2), layout, snr_db=30).values[0]
    levels, mixing = rng.uniform(0.5, 2, layout.bands), rng.random((channels, layout.bands))
    plain = plain_filter(Problem.unbounded(Measurements(frame, layout)), layout.tile.shape, 3)
    picture = filter_edges(frame, layout, plain, levels, mixing, 0)
    classifier, filters = learn_edges(layout)
    balanced, agreeing = frame / levels[layout.band_map(frame.shape)], []
    for row in range(2 * side, 7 * side, side):
        for col in range(2 * side, 35 * side, side):
            window = balanced[row - 3 : row + side + 3, col - 3 : col + side + 3].ravel()
            squares = np.square(window[classifier.terms] @ [1, -1, -1, 1])
            features = np.log2(squares.reshape(-1, side**2).mean(axis=1))
            best_two = np.argsort(classifier.weights @ np.r_[features, 1])[-2:]
            expected = np.tensordot(filters[best_two], window, (1, 0)) * levels @ mixing.T
            found = picture[row : row + side, col : col + side].reshape(-1, channels)
            agreeing.append([np.allclose(found, each, atol=2e-3) for each in expected])
    # The kernel's logarithm is rough, so a near tie may go the other way.
    assert np.any(agreeing, axis=1).mean() > 0.98 and np.mean(agreeing, axis=0)[1] > 0.9


def test_an_even_field_of_any_spectrum_shows_no_grid():
    spectrum = np.random.default_rng(0).uniform(0.1, 1, 16)
    scene = np.tile(spectrum, (64, 64, 1))
    scene[:, 48:] = spectrum[::-1]
    picture = preview(simulate(scene, Layout.imec4x4(), snr_db=60), np.eye(16))
    np.testing.assert_allclose(picture[:, :40], scene[:, :40], atol=0.01)


@pytest.mark.parametrize("tile", [[[0]], [[0, 1]], [[0, 1], [1, 2]], [[0, 1, 2], [3, 4, 5]]])
@pytest.mark.parametrize("shape", [(2, 3), (101, 99)])
def test_unusual_tiles_and_sizes_give_the_picture_and_the_cube(tile, shape):
    layout = Layout(np.array(tile))
    scene = patchwork(101, 99, layout.bands)[: shape[0], : shape[1]]
    measured = simulate(scene, layout, snr_db=50)
    for cube in (preview(measured, np.eye(layout.bands)), reconstruct(measured).cube):
        assert psnr_db(cube, scene) > 25
