"""`python -m benchmarks faithful`: colour at edges, spectra of even regions, and a poor lens."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean
from typing import Annotated

import numpy as np
import typer
from scipy import ndimage

import recon
from app.cube.colour import rgb_mixing
from benchmarks import RESULTS, SCENES, cave, report
from benchmarks.report import Figure
from drivers.sim import Bench, Imperfections
from drivers.sim.lens import through_lens
from recon.methods.live.edge_classes import MARGIN_PX
from recon.methods.live.estimate import plain_filter
from recon.methods.live.mosaic_filter import apply_filter
from recon.methods.problem import Problem
from recon.metrics import psnr_db

_LAYOUT = recon.Layout.imec4x4(cave.WAVELENGTHS_NM)
_WHITE_ELECTRONS, _READ_NOISE_ELECTRONS = 3500, 13
_LINES = np.eye(16, dtype=np.float32)
# Two lines on black, a line on grey, and a step.
SPECTRA = (0.3 * _LINES[7], 0.5 * _LINES[0], 0.05 + 0.55 * _LINES[12], 0.4 * _LINES[:8].sum(axis=0))
_PATCH_PX, _JUDGED_PX = 44, 32
_LENSES = {
    "a shift of 1.5 px": Imperfections.only(band_shift_px=(0.9, 1.2)),
    "2.6 px outwards in the corners": Imperfections.only(band_spread_px=2.6),
    "a shift of 1.5 px and a blur of 0.8 px": Imperfections.only(
        band_shift_px=(0.9, 1.2), band_blur_px=0.8
    ),
}
_Scenes = dict[str, np.ndarray]


def faithful(
    folder: report.Scenes = SCENES,
    parts: Annotated[list[str] | None, typer.Option("--part", metavar="edges|regions|lens")] = None,
    results: report.Results = RESULTS,
) -> None:
    """Measure the errors that a PSNR hides, on the CAVE scenes and the bench's chart."""
    scenes = {name: cave.load_scene(source) for name, source in cave.find_scenes(folder).items()}
    scenes["the bench's chart"] = Bench().truth((cave.SIDE, cave.SIDE))
    every = {"edges": _edges, "regions": _regions, "lens": _lens}
    for part in report.chosen(parts, every, "part"):
        report.publish(results / f"faithful-{part}.md", report.figure_table(every[part](scenes)))


def edge_error(picture: np.ndarray, truth: np.ndarray) -> float:
    """The RMS error of linear RGB within 3 px of a step of over 5 % of white for each pixel."""
    slopes = [ndimage.sobel(truth[..., k], axis) / 8 for k in range(3) for axis in (0, 1)]
    is_edge = np.linalg.norm(slopes, axis=0) > 0.05 * np.percentile(truth, 99.5)
    return float(
        np.sqrt(np.mean(np.square(picture - truth)[ndimage.binary_dilation(is_edge, None, 3)]))
    )


def edge_errors(scene: np.ndarray, layout: recon.Layout) -> tuple[float, float]:
    """Of the preview, and of one linear filter of the same window."""
    measured = recon.simulate(scene, layout, snr_db=40)
    mixing = rgb_mixing(layout.bands, layout.wavelengths_nm)
    problem = Problem.unbounded(measured)
    design = plain_filter(problem, layout.tile.shape, MARGIN_PX)
    plain = apply_filter(measured.values[0], layout, design, problem.levels, mixing, problem.bounds)
    truth = scene @ mixing.T
    return edge_error(recon.preview(measured, mixing), truth), edge_error(plain, truth)


def _edges(scenes: _Scenes) -> Iterator[Figure]:
    for name, scene in scenes.items():
        ours, plain = edge_errors(scene, _LAYOUT)
        yield Figure(
            f"The preview's error at edges over one filter's, {name}", ours / plain, most=0.5
        )


def with_camera_noise(measured: recon.Measurements) -> recon.Measurements:
    rng, light = np.random.default_rng(0), np.maximum(measured.values, 0) * _WHITE_ELECTRONS
    electrons = rng.poisson(light) + rng.normal(0, _READ_NOISE_ELECTRONS, light.shape)
    return replace(measured, values=electrons / _WHITE_ELECTRONS, noise_std=None)


def _regions(scenes: _Scenes) -> Iterator[Figure]:
    cases = {
        "MSVI at 40 dB": cave.Cell().measure,
        "MSVI with a camera's noise": lambda scene: with_camera_noise(
            recon.simulate(scene, _LAYOUT)
        ),
        "MSVI at 20 dB": cave.Cell(snr_db=20).measure,
        "MSRC, one snapshot": cave.Cell("msrc").measure,
        "MSRC, four snapshots": cave.Cell("msrc", snapshots=4).measure,
    }
    corners, inset = (
        [(row, col) for row in (9, 130) for col in (9, 130)],
        (_PATCH_PX - _JUDGED_PX) // 2,
    )
    for case, measure in cases.items():
        errors: dict[str, list[float]] = {"best": [], "live": []}
        for scene in map(np.copy, scenes.values()):
            for (row, col), spectrum in zip(corners, SPECTRA, strict=True):
                scene[row : row + _PATCH_PX, col : col + _PATCH_PX] = spectrum
            for method, found in errors.items():
                cube = recon.reconstruct(measure(scene), method).cube[inset:, inset:]
                for (row, col), spectrum in zip(corners, SPECTRA, strict=True):
                    mean = cube[row : row + _JUDGED_PX, col : col + _JUDGED_PX].mean(axis=(0, 1))
                    found.append(100 * np.abs(mean - spectrum).max() / spectrum.max())
        for method, found in errors.items():
            yield Figure(f"Worst even region, {case}, `{method}`", max(found), "%", most=2)


def _lens(scenes: _Scenes) -> Iterator[Figure]:
    def quality(scene: np.ndarray, flaws: Imperfections, register: bool) -> float:
        image = through_lens(scene, cave.WAVELENGTHS_NM, flaws)
        measured = with_camera_noise(recon.simulate(image, _LAYOUT))
        return psnr_db(recon.reconstruct(measured, register=register).cube, scene)

    ideal = np.array([quality(each, Imperfections.only(), True) for each in scenes.values()])
    for name, flaws in _LENSES.items():
        lost, left = (
            ideal - [quality(each, flaws, register) for each in scenes.values()]
            for register in (False, True)
        )
        report.say(f"{name}: lost {lost.round(1)} dB, and {left.round(1)} dB when registered")
        yield Figure(f"Mean loss to {name}", fmean(lost), "dB")
        yield Figure("The share that is won back", 1 - left.sum() / lost.sum(), least=0.5)
