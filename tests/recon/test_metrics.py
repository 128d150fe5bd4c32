import numpy as np
import pytest
from scipy.spatial.distance import cosine
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from recon import InputError
from recon.metrics import psnr_db, spectral_angle_deg, ssim
from tests.recon.scenes import patchwork

TRUTH = patchwork(23, 31, 5).astype(float)
NOISY = TRUTH + np.random.default_rng(0).normal(0, 0.05, TRUTH.shape)


@pytest.mark.parametrize(("peak", "dtype"), [(1, float), (255, np.uint8), (60000, np.uint16)])
def test_psnr_and_ssim_match_scikit_image(peak, dtype):
    cube, truth = ((np.clip(each, 0, 1) * peak).astype(dtype) for each in (NOISY, TRUTH))
    expected = structural_similarity(
        cube,
        truth,
        data_range=peak,
        channel_axis=2,
        gaussian_weights=True,
        use_sample_covariance=False,
    )
    assert ssim(cube, truth, peak) == pytest.approx(expected, abs=1e-9)
    expected = peak_signal_noise_ratio(truth, cube, data_range=peak)
    assert psnr_db(cube, truth, peak) == pytest.approx(expected)


def test_the_spectral_angle_matches_scipy_and_ignores_brightness():
    pairs = zip(NOISY.reshape(-1, 5), TRUTH.reshape(-1, 5), strict=True)
    expected = np.mean([np.degrees(np.arccos(1 - cosine(*pair))) for pair in pairs])
    assert spectral_angle_deg(7 * NOISY, TRUTH) == pytest.approx(expected)


def test_black_pixels_are_skipped_in_the_truth_and_wrong_in_the_cube():
    truth = np.array([[[0, 0], [200, 0], [200, 0]]], np.uint8)
    cube = np.array([[[9, 1], [0, 0], [200, 200]]], np.uint8)
    assert spectral_angle_deg(cube, truth) == pytest.approx((90 + 45) / 2)


@pytest.mark.parametrize("metric", [psnr_db, spectral_angle_deg, ssim])
def test_shapes_must_agree(metric):
    with pytest.raises(InputError, match="shapes differ"):
        metric(NOISY[1:], TRUTH)


def test_cubes_that_have_no_figure_are_refused():
    with pytest.raises(InputError, match="11 px"):
        ssim(NOISY[:10], TRUTH[:10])
    with pytest.raises(InputError, match="all zero"):
        spectral_angle_deg(NOISY, 0 * TRUTH)
