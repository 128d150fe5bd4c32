"""The misaligned model, against the bench's own optics and against SciPy."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from drivers.sim import CubeScene, Imperfections
from recon import (
    Alignment,
    InputError,
    Layout,
    Measurements,
    random_patterns,
    reconstruct,
    simulate,
)
from recon.metrics import psnr_db
from recon.model.samples import Frames, Samples
from recon.operators import adjoint, forward, sensing_operator
from tests.drivers.benches import FINE_ADC, small_bench

ASKEW = Alignment(shift_px=(9.3, -6.6), roll_deg=4, scale_error=-0.03, flip_rows=True)
MIRRORED = Alignment(flip_cols=True, inverted=True)
CUBE = np.random.default_rng(0).uniform(0.1, 0.9, (6, 5, 16)).astype(np.float32)
PSF = np.random.default_rng(1).dirichlet(np.ones(15), 16).reshape(16, 5, 3)
MOSAIC = Layout.imec4x4()


@pytest.mark.parametrize(
    ("alignment", "bin_px", "layout"),
    [
        (ASKEW, 1, MOSAIC),
        (ASKEW, 1, Layout.random((34, 48), 16)),
        (ASKEW, 4, MOSAIC),
        (replace(ASKEW, shift_px=(-20, 30), inverted=True), 8, MOSAIC),
        (MIRRORED, 1, MOSAIC),
        (MIRRORED, 4, MOSAIC),
    ],
)
def test_the_model_gives_the_frames_of_the_bench(alignment, bin_px, layout):
    bench = small_bench(
        Imperfections.only(**asdict(alignment)),
        sensor=FINE_ADC | {"shape": (34, 48)},
        optics={"bin_px": bin_px},
        scene=CubeScene(CUBE),
        layout=layout,
        psf=PSF,
    )
    bench.arrange("coded")
    patterns = random_patterns(1, bench.slm.info.shape)
    halves = []
    for sign in (1, -1):
        bench.slm.show(patterns[0] == sign)
        halves.append(bench.camera.grab().counts / (15 * 800 * bench.camera.settings.exposure_ms))
    options = {"patterns": patterns, "psf": PSF, "bin_px": bin_px, "alignment": alignment}
    modelled = simulate(CUBE, layout, frame_shape=(34, 48), **options)
    assert modelled.values[0] / 30 == pytest.approx(halves[0] - halves[1], abs=2e-4)


@pytest.mark.parametrize("bin_px", [1, 4, 8])
def test_the_operator_averages_bins_skips_bad_pixels_and_has_its_adjoint(bin_px):
    rng = np.random.default_rng(2)
    patterns = random_patterns(3, (34 // bin_px + 5, 50 // bin_px + 4))
    options = {"patterns": patterns, "psf": PSF, "bin_px": bin_px, "alignment": ASKEW}
    measured = simulate(CUBE, MOSAIC, frame_shape=(34, 50), **options)
    bins = Frames.of(measured).values
    samples = Samples.of(MOSAIC, bins.shape, rng.random(bins.shape) < 0.8)
    operator = sensing_operator(measured, samples, (6, 5))
    planes = np.ascontiguousarray(CUBE.transpose(2, 0, 1))
    seen = forward(operator, planes)
    assert operator.gain * seen == pytest.approx(samples.gather(bins), abs=1e-4)
    probe = rng.standard_normal(seen.size, np.float32)
    assert np.vdot(adjoint(operator, probe), planes) == pytest.approx(seen @ probe, rel=1e-3)


def test_a_cropped_alignment_gives_the_cropped_frame():
    patterns = random_patterns(1, (16 + 5, 20 + 4))
    patterns_seen = patterns[:, ::-1][:, 2 : 12 + 5, 8 : 20 + 4][:, ::-1]
    window = np.s_[8:48, 32:]
    whole = simulate(CUBE, MOSAIC, patterns=patterns, bin_px=4, alignment=ASKEW)
    alignment = ASKEW.cropped((64, 80), window)
    part = simulate(CUBE, MOSAIC, patterns=patterns_seen, bin_px=4, alignment=alignment)
    inside = np.s_[14:-14, 14:-14]  # the rim also sees cells that were cropped away
    assert part.values[0][inside] == pytest.approx(whole.values[0][window][inside], abs=1e-4)


@pytest.mark.parametrize("method", ["live", "paper", "best"])
def test_every_method_uses_the_alignment(method):
    down, across = np.indices((16, 16))
    cube = (0.5 + 0.4 * np.sin(down / 2) * np.cos(across / 3))[..., None] * np.linspace(0.5, 1, 4)
    patterns = random_patterns(2, (39, 39))
    measured = simulate(
        cube, Layout.mosaic(2), patterns=patterns, bin_px=2, alignment=ASKEW, snr_db=40
    )
    knowing, ignoring = (
        psnr_db(reconstruct(given, method, max_iterations=40).cube, cube)
        for given in (measured, replace(measured, alignment=None))
    )
    assert knowing > 30
    assert ignoring < 15


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Alignment(shift_px=(1, np.nan)), "two finite numbers"),
        (lambda: Alignment(roll_deg=90), "roll"),
        (lambda: Alignment(scale_error=1.01), "give 0.01"),
        (lambda: Measurements(np.ones((8, 8)), MOSAIC, alignment=ASKEW), "used only for MSRC"),
        (
            lambda: Measurements(
                np.ones((8, 8)), MOSAIC, patterns=np.ones((9, 9)), alignment=ASKEW
            ),
            "off the frame",
        ),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
