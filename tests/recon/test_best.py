import numpy as np
import pytest
from scipy import fft, ndimage

from benchmarks import cave
from drivers.sim import Bench
from recon import Layout, random_patterns, reconstruct, simulate
from recon.methods.best import denoiser
from recon.metrics import psnr_db
from tests.recon.scenes import patchwork


def noise_part(planes, taps, step, noise, shares, coarse_noise_part):
    """One level, periodic, with SciPy's filters and a general solve at every coefficient."""
    bank = fft.dct(np.eye(taps), axis=0, norm="ortho") / np.sqrt(taps)
    shifts = [(step * i, step * j) for i in range(taps) for j in range(taps)]
    transform = np.kron(bank, bank)
    windows = np.stack([np.roll(planes, (-i, -j), (1, 2)) for i, j in shifts])
    bands = np.einsum("sw,wkrc->srck", transform, windows)
    details, leading = bands[1:], bands[1:, ..., :4]

    def local(array, first_axis):
        for axis in (first_axis, first_axis + 1):
            array = ndimage.convolve1d(array, np.array([1, 4, 6, 4, 1]) / 16, axis, mode="wrap")
        return array

    shape = np.zeros((*planes.shape[1:], len(planes), len(planes)))
    shape[..., :4, :4] = local(np.einsum("srck,srcl->rckl", leading, leading), 0)
    shape = shape / np.trace(shape, axis1=2, axis2=3)[..., None, None] + np.diag(shares)
    energy = local(np.sum(leading**2, axis=3), 1)
    energy = energy**2 / (energy + 1.2 * noise)
    system = energy[..., None, None] * shape + noise * np.eye(len(planes))
    bands[1:] = noise * np.linalg.solve(system, details[..., None])[..., 0]
    bands[0] = np.moveaxis(coarse_noise_part(np.moveaxis(bands[0], 2, 0)), 0, 2)
    windows = np.einsum("sw,srck->wkrc", transform, bands)
    return sum(
        np.roll(window, shift, (1, 2)) for window, shift in zip(windows, shifts, strict=True)
    )


@pytest.mark.parametrize("largest_block", [256, 17])
def test_the_denoiser_matches_its_equations_whatever_the_blocks(monkeypatch, largest_block):
    monkeypatch.setattr(denoiser, "_LARGEST_BLOCK", largest_block)
    rng = np.random.default_rng(0)
    planes = np.moveaxis(patchwork(37, 45, 6), 2, 0) + 0.05 * rng.standard_normal((6, 37, 45))
    shares, noise = 0.1 * 0.5 ** np.arange(6), 1e-3
    padded = np.pad(planes, ((0, 0), (20, 20), (20, 20)), "symmetric")
    expected = padded - noise_part(
        padded,
        4,
        1,
        noise,
        shares,
        lambda low: noise_part(low, 3, 4, 0.03 * noise, shares, np.zeros_like),
    )
    out = np.empty(planes.shape, np.float32)
    denoiser.Denoiser(planes.shape)(np.ascontiguousarray(planes, np.float32), noise, shares, out)
    np.testing.assert_allclose(out, expected[:, 20:-20, 20:-20], atol=1e-5)
    assert np.std(out - planes) > 0.02


@pytest.mark.parametrize("snr_db", [20, 40])
@pytest.mark.parametrize(
    "options", [{}, {"frame_shape": (96, 96)}, {"patterns": random_patterns(2, (95, 95))}]
)
def test_beats_paper(options, snr_db):
    scene = patchwork(48, 48, 16, seed=2)
    measured = simulate(scene, Layout.imec4x4(), snr_db=snr_db, **options)
    best, paper = (reconstruct(measured, m, size=(48, 48)).cube for m in ("best", "paper"))
    assert psnr_db(best, scene) > psnr_db(paper, scene) + 1


@pytest.mark.parametrize(("method", "gain_db"), [("live", 1.5), ("best", 5)])
def test_beats_the_published_figure(shared_data, method, gain_db):
    published = cave.load_published(shared_data / "published_psnr.csv")[cave.Cell()]
    gains = []
    for name in ("balloons", "chart_and_stuffed_toy"):
        scene = cave.load_scene(shared_data / "cave" / name)
        cube = reconstruct(cave.Cell().measure(scene), method, bounds=(0, 1)).cube
        gains.append(psnr_db(cube, scene) - published[name])
    assert np.mean(gains) > gain_db


def test_a_patch_with_a_rare_spectrum_keeps_its_light_between_the_samples():
    cube, line = Bench().truth((254, 255)).copy(), 0.05 + 0.55 * np.eye(16)[12]
    cube[128:172, 128:172] = line
    found = reconstruct(simulate(cube, Layout.imec4x4(), snr_db=40), max_iterations=30).cube
    np.testing.assert_allclose(found[134:166, 134:166].mean(axis=(0, 1)), line, atol=0.02 * 0.6)
