import itertools
import threading
from dataclasses import replace

import cvxpy
import numpy as np
import pytest

from benchmarks import cave, textbook
from recon import Layout, random_patterns, reconstruct, simulate
from recon.metrics import psnr_db
from tests.recon.scenes import patchwork


def small_problem(scheme):
    layout = Layout([[0, 1, 2]]) if scheme != "random" else Layout.random((12, 13), 3)
    # Clipped, so that the box matters.
    cube = np.clip(3 * patchwork(8, 8, 3) - 0.9, 0, 1)
    options = {
        "mask": {},
        "random": {"frame_shape": (12, 13)},
        "msrc": {"patterns": random_patterns(1, (15, 16))},
    }[scheme]
    measurements = simulate(cube, layout, snr_db=30, **options)
    voxels = np.eye(cube.size).reshape(-1, *cube.shape)
    # Offset, because a single voxel can give an all-zero frame.
    offset = simulate(np.ones_like(cube), layout, **options).values
    sensing = np.array(
        [(simulate(v + 1, layout, **options).values - offset).ravel() for v in voxels]
    ).T
    weighted = textbook.WEIGHTS[:, None, None, None]
    analysis = np.array([(weighted * textbook.analyse(v)).ravel() for v in voxels]).T
    return measurements, sensing.astype(float), analysis


@pytest.mark.parametrize("scheme", ["mask", "random", "msrc"])
@pytest.mark.parametrize("uneven_noise", [False, True])
def test_reaches_the_optimum_of_an_interior_point_solver(scheme, uneven_noise):
    measurements, sensing, analysis = small_problem(scheme)
    y = measurements.values.ravel()
    noise = np.full(y.size, measurements.noise_std)
    if uneven_noise:
        noise *= np.random.default_rng(0).uniform(0.7, 3, y.size)
        measurements = replace(measurements, noise_std=noise.reshape(measurements.values.shape))
    radius = 1.01 * np.sqrt(y.size)
    x = cvxpy.Variable(sensing.shape[1])
    constraints = [cvxpy.norm((sensing @ x - y) / noise) <= radius, x >= 0, x <= 1]
    optimum = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(analysis @ x)), constraints).solve(
        "CLARABEL"
    )

    cube = reconstruct(measurements, "paper", size=(8, 8), bounds=(0, 1), tolerance=2e-4).cube
    assert 0 <= cube.min() <= cube.max() <= 1
    assert np.linalg.norm((sensing @ cube.ravel() - y) / noise) == pytest.approx(radius, rel=5e-3)
    assert np.abs(analysis @ cube.ravel()).sum() == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("scheme", ["msvi", "msrc"])
def test_agrees_with_the_textbook_solver(scheme):
    layout, cube = Layout.mosaic(2), patchwork(16, 16, 4)
    bands = layout.band_map((24, 24))
    patterns = random_patterns(1, (39, 39)) if scheme == "msrc" else None
    model = textbook.Msvi(bands, (16, 16)) if patterns is None else textbook.Msrc(bands, patterns)
    measurements = simulate(cube, layout, frame_shape=(24, 24), patterns=patterns, snr_db=30)
    y = measurements.values.reshape(model.observed[0].shape)
    steps = textbook.iterates(model, y, 1.01 * measurements.noise_std * 24)
    expected = next(itertools.islice(steps, 500, None))
    result = reconstruct(measurements, "paper", size=(16, 16), bounds=(0, 1))
    assert result.converged
    assert psnr_db(result.cube, expected) > psnr_db(expected, cube) + 20


@pytest.fixture(scope="module")
def frame():
    return simulate(patchwork(32, 32, 16), Layout.imec4x4(), snr_db=40)


def test_progress_offers_each_iterate_and_leaves_the_solve_alone(frame):
    seen = []
    result = reconstruct(frame, "paper", progress=lambda p: seen.append((p.iteration, p.cube())))
    assert [iteration for iteration, _ in seen] == list(range(1, result.iterations + 1))
    assert not np.array_equal(seen[0][1], seen[-1][1])
    np.testing.assert_array_equal(seen[-1][1], result.cube)
    np.testing.assert_array_equal(reconstruct(frame, "paper").cube, result.cube)


def test_cancel_returns_the_cube_so_far(frame):
    cancel = threading.Event()
    result = reconstruct(
        frame, "paper", cancel=cancel, progress=lambda p: p.iteration == 3 and cancel.set()
    )
    assert (result.iterations, result.cancelled, result.converged) == (3, True, False)
    np.testing.assert_array_equal(result.cube, reconstruct(frame, "paper", max_iterations=3).cube)


def test_a_tighter_tolerance_takes_longer(frame):
    loose, tight = (reconstruct(frame, "paper", tolerance=t) for t in (1e-2, 2e-3))
    assert loose.converged and tight.converged
    assert loose.iterations < tight.iterations


@pytest.mark.parametrize(
    "cell", [cave.Cell(), cave.Cell(layout="random"), cave.Cell("msrc")], ids=str
)
def test_reproduces_the_published_figure(shared_data, cell):
    published = cave.load_published(shared_data / "published_psnr.csv")[cell]
    gains = []
    for name in ("balloons", "chart_and_stuffed_toy"):
        scene = cave.load_scene(shared_data / "cave" / name)
        cube = reconstruct(cell.measure(scene), "paper", bounds=(0, 1)).cube
        gains.append(psnr_db(cube, scene) - published[name])
    assert np.mean(gains) > -0.5
