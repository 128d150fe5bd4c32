import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import integrate, ndimage, signal

from benchmarks.textbook import lanczos_matrix
from recon import Layout, Measurements, diffraction_psf, random_patterns, simulate
from recon.model.samples import Frames, Samples
from recon.operators import adjoint, forward, sensing_operator
from recon.operators.resampling import lanczos

LAYOUTS = {
    "3x3": lambda shape: Layout.mosaic(3).crop(1, 2),
    "4x4": lambda shape: Layout.imec4x4().crop(3, 1),
    "5x5": lambda shape: Layout.mosaic(5),
    "2x3": lambda shape: Layout([[0, 3, 1], [4, 2, 5]]),
    "repeats": lambda shape: Layout([[0, 1], [1, 2]]),
    "random": lambda shape: Layout.random(shape, 5),
    "tiled": lambda shape: Layout.tiled(shape, (2, 2)),
}


def build(layout, frames_shape, size, **options):
    measurements = Measurements(np.ones(frames_shape), layout, **options)
    frames = Frames.of(measurements)
    samples = Samples.of(layout, frames.values.shape, frames.valid)
    return sensing_operator(measurements, samples, size)


def measure(operator, cube):
    planes = np.ascontiguousarray(np.moveaxis(cube, 2, 0), np.float32)
    return operator.samples.scatter(operator.gain * forward(operator, planes))


def keep_own_band(images, layout):
    bands = layout.band_map(images.shape[-3:-1])
    return images[..., *np.indices(bands.shape), bands]


def random_psf(bands, side):
    psf = np.random.default_rng(5).random((bands, side, side))
    return psf / psf.sum(axis=(1, 2), keepdims=True)


def convolved(patterns, cube, psf):
    """`[snapshots, rows, cols, bands]`, as the command line's documentation defines it."""
    images = [
        [
            signal.convolve2d(signal.convolve2d(pattern, kernel, "same"), plane, "valid")
            for kernel, plane in zip(psf, np.moveaxis(cube, 2, 0), strict=True)
        ]
        for pattern in patterns
    ]
    return np.moveaxis(images, 1, -1)


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("size", [(19, 22), (10, 11), (7, 15), (5, 6)])
def test_msvi_matches_its_dense_matrix(kind, size):
    layout = LAYOUTS[kind]((19, 22))
    up = np.kron(lanczos_matrix(size[0], 19), lanczos_matrix(size[1], 22))
    bands = layout.band_map((19, 22)).ravel()
    dense = np.hstack([up * (bands == band)[:, None] for band in range(layout.bands)])
    operator = build(layout, (1, 19, 22), size)
    rng = np.random.default_rng(0)
    planes, frame = rng.random(operator.shape, np.float32), rng.random((1, 19, 22))
    seen = operator.samples.scatter(forward(operator, planes))
    np.testing.assert_allclose(seen.ravel(), dense @ planes.ravel(), atol=1e-5)
    back = adjoint(operator, operator.samples.gather(frame))
    np.testing.assert_allclose(back.ravel(), dense.T @ frame.ravel(), atol=1e-5)


@pytest.mark.parametrize("frame_px", [64, 47, 20])
def test_lanczos_matches_pillow_away_from_the_ends(frame_px):
    line = np.random.default_rng(0).random(32, np.float32)
    expected = Image.fromarray(line[None]).resize((frame_px, 1), Image.Resampling.LANCZOS)
    np.testing.assert_allclose(
        (lanczos(32, frame_px) @ line)[6:-6], np.array(expected)[0, 6:-6], atol=1e-5
    )


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("psf_side", [0, 5, 31])
def test_msrc_matches_scipys_convolution(kind, psf_side):
    layout = LAYOUTS[kind]((17, 18))
    cube = np.random.default_rng(0).random((9, 14, layout.bands))
    patterns = random_patterns(2, (25, 31))
    psf = random_psf(layout.bands, psf_side or 1)
    expected = keep_own_band(convolved(patterns, cube, psf), layout)
    seen = simulate(cube, layout, patterns=patterns, psf=psf if psf_side else None)
    np.testing.assert_allclose(seen.values, expected, atol=1e-4)


@pytest.mark.parametrize("bin_px", [4, 12])
def test_binned_msvi_is_the_mean_of_each_bands_pixels(bin_px):
    layout, cube = Layout.imec4x4(), np.random.default_rng(0).random((7, 9, 16))
    frame = simulate(cube, layout, frame_shape=(24, 36)).values[0]
    expected = np.zeros((24 // bin_px * 4, 36 // bin_px * 4))
    for row, col in np.ndindex(frame.shape):
        expected[row // bin_px * 4 + row % 4, col // bin_px * 4 + col % 4] += frame[row, col]
    expected /= (bin_px / 4) ** 2
    binned = Frames.of(Measurements(frame, layout, noise_std=3.0, bin_px=bin_px))
    np.testing.assert_allclose(binned.values[0], expected, atol=1e-5)
    np.testing.assert_allclose(binned.noise_std, 3.0 / (bin_px / 4), rtol=1e-6)
    operator = build(layout, (1, 24, 36), (7, 9), bin_px=bin_px)
    np.testing.assert_allclose(measure(operator, cube)[0], expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["4x4", "repeats"])
def test_binned_msrc_matches_an_image_drawn_on_the_sensors_pixels(kind):
    layout = LAYOUTS[kind]((64, 72))
    cube = np.random.default_rng(0).random((6, 7, layout.bands))
    patterns, psf = random_patterns(1, (13, 15)), random_psf(layout.bands, 3)
    fine = ndimage.zoom(
        convolved(patterns, cube, psf), (1, 8, 8, 1), order=1, grid_mode=True, mode="nearest"
    )
    options = {"patterns": patterns, "psf": psf, "bin_px": 8}
    expected = Frames.of(Measurements(keep_own_band(fine, layout), layout, **options)).values
    seen = measure(build(layout, (1, 64, 72), (6, 7), **options), cube)
    np.testing.assert_allclose(seen[:, 4:-4, 4:-4], expected[:, 4:-4, 4:-4], atol=1e-4)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.tuples(st.integers(10, 30), st.integers(10, 30)),
    st.tuples(st.integers(1, 24), st.integers(1, 24)),
    st.integers(0, 3),
)
def test_adjoints(kind, frame, size, snapshots):
    rng = np.random.default_rng(0)
    layout, shape = LAYOUTS[kind](frame), (max(1, snapshots), *frame)
    options = {"valid": rng.random(shape) < 0.9}
    if snapshots:
        options["patterns"] = random_patterns(snapshots, np.add(frame, size) - 1)
        options["psf"] = random_psf(layout.bands, 3)
    operator = build(layout, shape, size, **options)
    planes = rng.standard_normal(operator.shape, np.float32)
    seen = forward(operator, planes)
    values = rng.standard_normal(seen.size, np.float32)
    assert seen.size == options["valid"].sum()
    assert seen @ values == pytest.approx(np.vdot(planes, adjoint(operator, values)), abs=1e-3)


def test_the_psf_is_sinc_squared_integrated_over_each_pixel():
    psf = diffraction_psf([310, 620], 5.0, 21)
    for kernel, zero in zip(psf, [2.5, 5.0], strict=True):
        cells = [
            integrate.quad(lambda u, z=zero: np.sinc(u / z) ** 2, i - 0.5, i + 0.5)[0]
            for i in range(-10, 11)
        ]
        np.testing.assert_allclose(kernel, np.outer(cells, cells) / sum(cells) ** 2, atol=1e-7)


def test_simulated_noise_has_the_stated_snr():
    cube, layout = np.random.default_rng(0).random((20, 20, 16)), Layout.imec4x4()
    clean, noisy = simulate(cube, layout).values, simulate(cube, layout, snr_db=20).values
    assert np.linalg.norm(clean) / np.linalg.norm(noisy - clean) == pytest.approx(10, rel=1e-4)
