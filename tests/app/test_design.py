import json

import numpy as np
import pytest
from scipy.signal import convolve2d, fftconvolve

import recon
from app.cli import main
from app.design import DesignInputs, design, design_psf
from app.design.budget import modulation


def test_the_defaults_are_the_papers_example(capsys):
    assert main(["design"]) == 0
    text = capsys.readouterr().out
    assert all(figure in text for figure in ("41 mm", "58 mm", "620 µm", "112 px"))


@pytest.mark.parametrize(("pitch_um", "whole_px"), [(5.5, 112), (55, 11), (110, 5)])
def test_the_papers_psf_widths(pitch_um, whole_px, capsys):
    assert main(["design", "--pixel-pitch-um", str(pitch_um), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert int(facts["psf_width_px"]) == whole_px
    assert facts["distance_mm"] == pytest.approx(40 * 80 / pitch_um)
    assert facts["msrc_rate"] == 1 / 16


def test_every_input_has_an_option(capsys):
    wanted = DesignInputs(signs="open", bin_px=8, tile_px=2).model_dump()
    wanted |= {name: value + 1 for name, value in wanted.items() if isinstance(value, float)}
    wanted |= {"snapshots": 3, "average": 5, "cube_cols": 30, "sensor_rows_px": 40}
    sizes = ["--size", "256x30", "--sensor", "40x256"]
    flags = [
        f"--{name.replace('_', '-')}={value}"
        for name, value in wanted.items()
        if not name.startswith(("cube", "sensor"))
    ]
    assert main(["design", "--json", *sizes, *flags]) == 0
    assert json.loads(capsys.readouterr().out)["inputs"] == wanted


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--focal-length-mm 0", "--focal-length-mm"),
        ("--cell-pitch-um nan", "--cell-pitch-um"),
        ("--size 999999", "--size"),
        ("--bin-px 6", "whole number"),
        ("--longest-nm 400", "shortest"),
    ],
)
def test_bad_input_is_named(options, named, capsys):
    assert main(["design", *options.split()]) == 2
    assert named in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "prefer", "why"),
    [
        ({}, "msrc", "only"),
        ({"pixel_pitch_um": 5.5, "longest_s": 1e6}, "msvi", "Diffraction"),
        ({"sensor_rows_px": 512, "sensor_cols_px": 512}, "msvi", "inpaint"),
        ({"target_snr_db": 20}, "msvi", "no advantage"),
        ({"longest_s": 5}, "msvi", "takes"),
    ],
)
def test_the_scheme_to_prefer(changes, prefer, why):
    result = design(DesignInputs(**{"pixel_pitch_um": 55, "longest_s": 3600} | changes))
    assert result.prefer == prefer
    assert why in result.reason


def test_the_frames_to_average_just_reach_the_target():
    average = design().msrc_average
    snrs = [design(DesignInputs(average=n)).msrc_snr_db for n in (average - 1, average)]
    assert snrs[0] < 30 <= snrs[1]


def test_too_fast_a_lens_is_warned_of():
    assert "29 mm" in design(DesignInputs(focal_length_mm=25)).warnings[0]


def test_the_psf_has_its_zeros_where_the_design_says():
    psf = design_psf(DesignInputs(pixel_pitch_um=31))  # 20 px wide
    assert np.argmin(psf[len(psf) // 2, len(psf) // 2 :][:15]) == 10


def test_the_modulation_of_a_uniform_scene_is_the_models():
    patterns = recon.random_patterns(60, (30, 35))
    psf = np.outer([0.6, 0.3, 0.1], [0.1, 0.1, 0.8])
    field = np.full((12, 16), 1 / (12 * 16))
    images = [fftconvolve(convolve2d(s, psf, "same"), field, "valid") for s in patterns]
    rms = np.sqrt(np.mean(np.square(images)))
    assert modulation((12, 16), psf[None], 0, patterns) == pytest.approx(rms, rel=1e-4)
    assert modulation((12, 16), psf[None], 0) == pytest.approx(rms, rel=0.1)
