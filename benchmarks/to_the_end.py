"""`python -m benchmarks to-the-end`: is `paper` at the optimum of the paper's own solver?"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Annotated

import numpy as np
import typer

import recon
from benchmarks import RESULTS, SCENES, cave, report, textbook
from benchmarks.methods import solve_scene
from recon.metrics import psnr_db

_LEAST_STEP = 5e-5  # the paper's rule to stop


def to_the_end(
    folder: report.Scenes = SCENES,
    scene: Annotated[str, typer.Option(help="The scene's name.")] = "chart_and_stuffed_toy",
    snr_db: int = 20,
    most_iterations: Annotated[int, typer.Option(min=1)] = 2000,
    results: report.Results = RESULTS,
) -> None:
    """Solve one MSRC snapshot by `paper`, and by the textbook solver. It takes a quarter hour."""
    truth = cave.load_scene(cave.find_scenes(folder, [scene])[scene])
    measured = cave.Cell("msrc", snr_db=snr_db).measure(truth)
    ours = solve_scene("paper", measured, len(truth))
    count, before = 0, np.zeros(truth.shape)
    for count, cube in enumerate(islice(iterates(measured, truth.shape[:2]), most_iterations), 1):
        step, before = np.linalg.norm(cube - before) / np.linalg.norm(cube), cube
        if count % 50 == 0:
            report.say(f"Iteration {count}: step {step:.1e}, {psnr_db(cube, truth):.2f} dB")
        if step < _LEAST_STEP:
            break
    rows = [
        ("`paper`", ours.iterations, f"{psnr_db(ours.cube, truth):.2f}"),
        ("The textbook solver", count, f"{psnr_db(before, truth):.2f}"),
    ]
    table = report.markdown(("Solver", "Iterations", "PSNR dB"), rows)
    report.publish(results / "to-the-end.md", table, f"Scene: {scene}, at {snr_db} dB.")


def iterates(measured: recon.Measurements, size: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The textbook solver's cubes for these measurements."""
    band_map, y = measured.layout.band_map(measured.values.shape[1:]), measured.values.astype(float)
    tau = 1.01 * np.linalg.norm(np.broadcast_to(np.asarray(measured.noise_std), y.shape))
    if measured.patterns is None:
        return textbook.iterates(textbook.Msvi(band_map, size), y[0], tau)
    return textbook.iterates(textbook.Msrc(band_map, measured.patterns, measured.psf), y, tau)
