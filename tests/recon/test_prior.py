import numpy as np
import pytest

from benchmarks import textbook
from recon.methods.paper.prior import WaveletPrior


def first_step(cube, wavelet, threshold):
    planes = np.ascontiguousarray(np.moveaxis(cube, 2, 0), np.float32)
    prior, out = WaveletPrior(planes.shape, wavelet), np.empty_like(planes)
    prior.step(planes, threshold, out)
    details = prior.details[:, ::-1].transpose(1, 3, 2, 4, 0).reshape(9, *cube.shape)
    coefficients = np.concatenate([np.moveaxis(prior.approximation, 0, 2)[None], details])
    return coefficients, np.moveaxis(out, 0, 2)


@pytest.mark.parametrize("wavelet", ["db2", "db4"])
def test_analysis_shrinkage_and_synthesis_match_pywavelets(wavelet):
    cube = np.random.default_rng(0).random((16, 40, 5))
    coefficients, reflected = first_step(cube, wavelet, 0.02)
    expected = textbook.analyse(cube, wavelet)
    np.testing.assert_allclose(coefficients, expected, atol=1e-5)
    limits = 0.02 * textbook.WEIGHTS[:, None, None, None]
    expected = textbook.synthesise(expected - 2 * np.clip(expected, -limits, limits), wavelet)
    np.testing.assert_allclose(reflected, expected, atol=1e-5)


@pytest.mark.parametrize("wavelet", ["db2", "db4"])
@pytest.mark.parametrize("shape", [(33, 47, 9), (5, 3, 25), (1, 1, 1), (64, 8, 16)])
def test_the_frame_is_tight_at_any_size(wavelet, shape):
    cube = np.random.default_rng(0).standard_normal(shape)
    coefficients, back = first_step(cube, wavelet, 1e-12)
    assert np.linalg.norm(coefficients) == pytest.approx(np.linalg.norm(cube), rel=1e-5)
    np.testing.assert_allclose(back, cube, atol=1e-5)
