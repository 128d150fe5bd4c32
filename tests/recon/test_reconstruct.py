"""What every method owes its caller."""

from dataclasses import replace

import numpy as np
import pytest

from recon import (
    METHODS,
    InputError,
    Layout,
    Measurements,
    preview,
    random_patterns,
    reconstruct,
    simulate,
)
from recon.metrics import grid_figure, psnr_db
from recon.model.noise import with_estimated_noise
from recon.model.samples import Frames
from tests.recon.scenes import patchwork

every_method = pytest.mark.parametrize("method", METHODS)


def flat_guess_db(scene):
    return psnr_db(np.broadcast_to(scene.mean((0, 1)), scene.shape), scene)


@every_method
@pytest.mark.parametrize(
    ("layout", "frame", "size"),
    [
        (Layout.mosaic(3).crop(1, 2), (47, 58), (47, 58)),
        (Layout.imec4x4().crop(2, 3), (70, 81), (45, 50)),
        (Layout.imec4x4(), (96, 128), (24, 32)),
        (Layout.mosaic(5), (63, 52), (63, 52)),
        (Layout.random((49, 56), 7), (49, 56), (49, 56)),
        (Layout.random((90, 99), 7), (90, 99), (40, 50)),
    ],
)
def test_msvi_at_any_layout_and_size(method, layout, frame, size):
    scene = patchwork(*size, layout.bands)
    cube = reconstruct(
        simulate(scene, layout, frame_shape=frame, snr_db=40), method, size=size
    ).cube
    assert cube.dtype == np.float32 and cube.flags.c_contiguous
    assert psnr_db(cube, scene) > flat_guess_db(scene) + 7


@every_method
@pytest.mark.parametrize("kind", ["mosaic", "random", "tiled"])
def test_msrc_at_any_layout(method, kind):
    frame = (37, 42)
    layout = {
        "mosaic": Layout.mosaic(3),
        "random": Layout.random(frame, 9),
        "tiled": Layout.tiled(frame, (3, 3)),
    }[kind]
    scene = patchwork(31, 36, 9)
    measurements = simulate(scene, layout, patterns=random_patterns(3, (67, 77)), snr_db=40)
    assert psnr_db(reconstruct(measurements, method).cube, scene) > flat_guess_db(scene) + (
        4 if method == "live" else 12
    )


@every_method
@pytest.mark.parametrize("scale", [1e-9, 4095, 1e12])
@pytest.mark.parametrize("coded", [False, True])
def test_the_datas_scale_does_not_matter(method, scale, coded):
    patterns = random_patterns(2, (63, 63)) if coded else None
    values = simulate(patchwork(32, 32, 4), Layout.mosaic(2), patterns=patterns, snr_db=35).values
    plain, scaled = (
        reconstruct(Measurements(values * factor, Layout.mosaic(2), patterns=patterns), method).cube
        for factor in (1, scale)
    )
    np.testing.assert_allclose(scaled / scale, plain, atol=3e-3)


@every_method
def test_unequal_band_gains_leave_no_grid(method):
    gains = np.random.default_rng(1).uniform(0.4, 1.6, 16)
    scene = patchwork(96, 96, 16) * gains
    cube = reconstruct(simulate(scene, Layout.imec4x4(), snr_db=40), method, balance=True).cube
    assert grid_figure(cube, (4, 4)) < grid_figure(scene, (4, 4)) + 0.003
    np.testing.assert_allclose(cube.mean((0, 1)), scene.mean((0, 1)), rtol=0.02)


@every_method
def test_pixels_that_are_not_valid_are_left_out(method):
    scene = patchwork(48, 48, 16)
    clean = simulate(scene, Layout.imec4x4(), snr_db=40)
    valid = np.random.default_rng(0).random((48, 48)) > 0.02
    cubes = [
        reconstruct(
            replace(clean, values=np.where(valid, clean.values, junk), valid=valid), method
        ).cube
        for junk in (np.nan, 1000)
    ]
    np.testing.assert_array_equal(*cubes)
    assert psnr_db(cubes[0], scene) > psnr_db(reconstruct(clean, method).cube, scene) - 1


@every_method
def test_binning_trades_resolution_for_noise(method):
    scene = patchwork(24, 24, 16)
    noisy = simulate(scene, Layout.imec4x4(), frame_shape=(192, 192), snr_db=15)
    result = reconstruct(replace(noisy, bin_px=8), method)
    assert result.noise_std == pytest.approx(noisy.noise_std / 2, rel=1e-3)
    assert psnr_db(result.cube, scene) > -20 * np.log10(result.noise_std) + 1


@every_method
def test_a_flat_field_stays_flat(method):
    cube = reconstruct(
        Measurements(np.full((21, 30), 700, np.uint16), Layout.imec4x4()), method
    ).cube
    np.testing.assert_allclose(cube, 700, rtol=2e-3)


@pytest.mark.parametrize(
    "layout", [Layout.imec4x4(), Layout.mosaic(5), Layout.random((200, 200), 16)]
)
@pytest.mark.parametrize("snr_db", [20, 35])
def test_noise_is_estimated_from_the_frame(layout, snr_db):
    given = simulate(patchwork(200, 200, layout.bands), layout, snr_db=snr_db)
    result = reconstruct(replace(given, noise_std=None), "live")
    assert result.noise_std == pytest.approx(given.noise_std, rel=0.2 if layout.is_mosaic else 0.5)


def test_shot_noise_is_estimated_as_growing_with_the_signal():
    clean = simulate(1000 * patchwork(256, 256, 16) ** 2, Layout.imec4x4()).values
    noisy = clean + np.sqrt(4 + 0.25 * clean) * np.random.default_rng(0).standard_normal(
        clean.shape
    )
    frames = with_estimated_noise(Frames.of(Measurements(noisy, Layout.imec4x4())), "msvi")
    ratio = frames.pixel_noise() / np.sqrt(4 + 0.25 * clean)
    assert 0.7 < np.quantile(ratio, 0.05) < np.quantile(ratio, 0.95) < 1.3


@pytest.mark.parametrize("side", [3, 4, 5])
def test_the_preview_is_nearly_as_good_as_the_live_cube(side):
    layout, scene = Layout.mosaic(side), patchwork(61, 70, side * side)
    measurements = simulate(scene, layout, snr_db=60)
    mixing = np.random.default_rng(0).dirichlet(np.ones(layout.bands), 3)
    live_db = psnr_db(reconstruct(measurements, "live").cube @ mixing.T, scene @ mixing.T)
    assert psnr_db(preview(measurements, mixing), scene @ mixing.T) > live_db - 1.5


def test_live_follows_the_noise():
    scene = patchwork(64, 64, 16)
    noisy = simulate(scene, Layout.imec4x4(), snr_db=15)
    told, misled = (
        reconstruct(replace(noisy, noise_std=s), "live").cube for s in (noisy.noise_std, 1e-3)
    )
    assert psnr_db(told, scene) > psnr_db(misled, scene) + 2


def test_live_follows_the_wavelengths():
    wavelengths = [470, 472, 474, 476, 560, 562, 564, 700, 702]
    scene = patchwork(60, 60, 3)[..., [0, 0, 0, 0, 1, 1, 1, 2, 2]]
    tile = [[0, 4, 1], [7, 2, 5], [3, 6, 8]]
    known, unknown = (
        reconstruct(simulate(scene, Layout(tile, nm), snr_db=40), "live").cube
        for nm in (wavelengths, None)
    )
    assert psnr_db(known, scene) > psnr_db(unknown, scene) + 0.5


@pytest.mark.parametrize("method", ["paper", "best"])
def test_a_warm_start_saves_iterations_and_survives_a_new_scene(method):
    scene = patchwork(64, 64, 16)
    measured = simulate(scene, Layout.imec4x4(), snr_db=40)
    before = reconstruct(simulate(0.99 * scene, Layout.imec4x4(), snr_db=40, seed=1), method).cube
    cold, warm = reconstruct(measured, method), reconstruct(measured, method, start=before)
    assert 2 * warm.iterations <= cold.iterations
    assert psnr_db(warm.cube, scene) > psnr_db(cold.cube, scene) - 0.2
    surprised = reconstruct(measured, method, start=patchwork(64, 64, 16, seed=9))
    assert psnr_db(surprised.cube, scene) > psnr_db(cold.cube, scene) - 3


FRAME = np.ones((16, 16))
PATTERNS = random_patterns(1, (31, 31))


@pytest.mark.parametrize(
    ("fields", "options", "cause"),
    [
        ({"values": 0 * FRAME}, {}, "all zero"),
        ({"values": np.where(np.eye(16), np.nan, 1)}, {}, "16 NaN"),
        ({"values": np.ones(16)}, {}, "shape"),
        ({"values": np.ones((2, 2))}, {}, "smaller than one 4×4 tile"),
        ({"values": np.ones((2, 16, 16))}, {}, "no patterns"),
        ({"layout": Layout.random((20, 20), 4)}, {}, "20×20 but the frame's is 16×16"),
        ({"patterns": random_patterns(2, (31, 31))}, {}, "1 snapshot.* 2 pattern"),
        ({"patterns": random_patterns(1, (9, 31))}, {}, "smaller than the frame"),
        ({"patterns": (PATTERNS + 1) // 2}, {}, r"only \+1 and -1"),
        ({"patterns": PATTERNS, "psf": np.ones((16, 2, 2)) / 4}, {}, "odd"),
        ({"patterns": PATTERNS, "psf": np.ones((16, 3, 3))}, {}, "sums to 9"),
        ({"patterns": PATTERNS}, {"size": (20, 20)}, "imply a cube of 16×16"),
        ({"values": -FRAME}, {}, "below the range"),
        ({"noise_std": -1}, {}, "negative"),
        ({"valid": np.zeros((16, 16))}, {}, "No pixel is valid"),
        ({"bin_px": 6}, {}, "whole number of 4×4 tiles"),
        ({}, {"size": (0, 4)}, "positive"),
        ({}, {"bounds": (1, 0)}, "empty"),
        ({}, {"method": "fastest"}, "no method 'fastest'"),
        ({}, {"start": np.ones((4, 4, 16))}, "starting cube"),
    ],
)
def test_bad_input_names_its_cause(fields, options, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(
            Measurements(**{"values": FRAME, "layout": Layout.imec4x4()} | fields), **options
        )
