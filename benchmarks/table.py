"""`python -m benchmarks table`: the paper's table of PSNR, with our methods beside it."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import numpy as np
import typer

import recon
from benchmarks import PUBLISHED, RESULTS, SCENES, cave, report, store, targets
from benchmarks.baselines import BASELINES
from benchmarks.cave import Cell, Published
from benchmarks.methods import ALL_METHODS, solve_scene, warm_up
from benchmarks.store import Score, Scores
from recon import metrics


def table(
    folder: report.Scenes = SCENES,
    scene: Annotated[
        list[str] | None,
        typer.Option(help="A name, or all. Repeatable.  [default: those with a published figure]"),
    ] = None,
    method: report.Methods = None,
    scheme: Annotated[list[str] | None, typer.Option(metavar="msvi|msrc")] = None,
    layout: Annotated[list[str] | None, typer.Option(metavar="mosaic|random")] = None,
    psf: Annotated[list[int] | None, typer.Option(metavar="0|5|11")] = None,
    sensor: Annotated[list[int] | None, typer.Option(metavar="256|512|768|1024")] = None,
    snapshots: Annotated[list[int] | None, typer.Option(metavar="1|4|9|16")] = None,
    rate: Annotated[
        list[Fraction] | None, typer.Option(parser=Fraction, metavar="1/16|1/4|9/16|1")
    ] = None,
    snr: Annotated[list[int] | None, typer.Option(metavar="40|20")] = None,
    all_cells: Annotated[
        bool, typer.Option("--all-cells", help="Filter the whole table, not the standard cells.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="Of noise, patterns and random layouts.")] = 0,
    reuse_stale: Annotated[
        bool, typer.Option("--reuse-stale", help="Reuse results that other source code made.")
    ] = False,
    by_scene: Annotated[bool, typer.Option("--by-scene", help="Add each scene's PSNR.")] = False,
    published: report.PublishedFile = PUBLISHED,
    results: report.Results = RESULTS,
) -> None:
    """Run cells of the paper's table, and draw PSNR against rate.

    Each filter can be repeated. If no standard cell matches, the whole table is searched. Run the
    command again to resume it.
    """
    from benchmarks.figure import draw  # Matplotlib is slow to import

    figures = cave.load_published(published)
    filters: dict[str, Sequence[Any] | None] = {
        "scheme": scheme,
        "layout": layout,
        "psf_px": psf,
        "sensor_px": sensor,
        "snapshots": snapshots,
        "rate": rate,
        "snr_db": snr,
    }
    methods = report.chosen(method, ALL_METHODS, "method")
    jobs = [
        (cell, name)
        for cell in select_cells(figures, filters, all_cells)
        for name in methods
        if name not in BASELINES or cell == Cell(snr_db=cell.snr_db)
    ]
    if not jobs:
        raise recon.InputError("The baselines run only on the MSVI mosaic at rate 1/16.")
    scenes, source = _scenes(folder, scene or [], figures), store.source_digest()
    scores = _run(jobs, scenes, results / f"seed-{seed}", seed, source, reuse_stale)
    draw(scores, figures, results / "psnr_against_rate.png")
    report.publish(
        results / "table.md",
        _summary(scores, figures, source),
        _each_scene(scores, figures, list(scenes)) if by_scene else "",
        f"Means over {', '.join(scenes)}; gains over those with a published figure. "
        f"Seed {seed}, source {source}.",
    )
    report.say(f"Drew {results / 'psnr_against_rate.png'}")


def select_cells(
    published: Published, filters: dict[str, Sequence[Any] | None], all_cells: bool
) -> list[Cell]:
    """`filters` gives the allowed values of a cell's attributes."""
    cells = [
        cell
        for cell in published
        if all(not allowed or getattr(cell, key) in allowed for key, allowed in filters.items())
    ]
    if not cells:
        raise recon.InputError("No cell of the published table matches all these filters.")
    if not all_cells:
        cells = [cell for cell in cells if cell in targets.STANDARD_CELLS] or cells
    return sorted(cells, key=lambda c: (c.scheme != "msvi", c.layout, c.psf_px, -c.snr_db, c.rate))


def _scenes(folder: Path, names: list[str], published: Published) -> dict[str, np.ndarray]:
    sources = cave.find_scenes(folder, () if "all" in names else names)
    if not names:
        known = set().union(*published.values())
        sources = {name: path for name, path in sources.items() if name in known} or sources
    return {name: cave.load_scene(path) for name, path in sources.items()}


def _run(
    jobs: list[tuple[Cell, str]],
    scenes: dict[str, np.ndarray],
    folder: Path,
    seed: int,
    source: str,
    reuse_stale: bool,
) -> Scores:
    scores: Scores = {job: {} for job in jobs}
    tasks = [(cell, method, name) for cell, method in jobs for name in scenes]
    for number, (cell, method, name) in enumerate(tasks, 1):
        path = store.score_path(folder, name, scenes[name], cell, method)
        score, note = store.load(path), " (saved)"
        if score is None or not (reuse_stale or score.source == source):
            score, note = _score(scenes[name], cell, method, seed, source), ""
            store.save(path, score)
        scores[cell, method][name] = score
        report.say(
            f"[{number}/{len(tasks)}] {cell}; {method} on {name}: "
            f"{score.psnr_db:.2f} dB in {score.seconds:.2f} s{note}"
        )
    return scores


def _score(scene: np.ndarray, cell: Cell, method: str, seed: int, source: str) -> Score:
    warm_up(method, cell)
    solved = solve_scene(method, cell.measure(scene, seed), len(scene))
    return Score(
        psnr_db=metrics.psnr_db(solved.cube, scene),
        angle_deg=metrics.spectral_angle_deg(solved.cube, scene),
        ssim=metrics.ssim(solved.cube, scene),
        iterations=int(solved.iterations),
        seconds=solved.seconds,
        converged=bool(solved.converged),
        source=source,
    )


def _summary(scores: Scores, published: Published, source: str) -> str:
    rows, outcomes, notes, above = [], [], set(), None
    for (cell, method), of_scenes in scores.items():
        each = of_scenes.values()
        gain = targets.gain_db(scores, published, cell, method)
        checks = targets.checks(scores, published, cell, method)
        outcomes += list(checks.values())
        stale = any(score.source != source for score in each)
        unfinished = not all(score.converged for score in each)
        if stale:
            notes.add("† Made by other source code.")
        if unfinished:
            notes.add("‡ Stopped at the iteration limit.")
        rows.append(
            (
                "" if cell == above else str(cell),
                f"`{method}`" + " †" * stale,
                f"{fmean(score.psnr_db for score in each):.2f}",
                "" if gain is None else f"{gain:+.2f}",
                f"{fmean(score.angle_deg for score in each):.2f}",
                f"{fmean(score.ssim for score in each):.4f}",
                f"{fmean(score.iterations for score in each):.0f}" + " ‡" * unfinished,
                f"{fmean(score.seconds for score in each):.2f}",
                "; ".join(checks),
                "; ".join(map(report.verdict, checks.values())),
            )
        )
        above = cell
    header = ("Set-up, rate, SNR", "Method", "PSNR dB", "Gain dB", "Angle °", "SSIM", "Iterations")
    tally = " ".join([f"{sum(outcomes)} of {len(outcomes)} targets met.", *sorted(notes)])
    return report.markdown((*header, "Seconds", "Target", "Met"), rows) + "\n\n" + tally


def _each_scene(scores: Scores, published: Published, names: list[str]) -> str:
    def entry(cell: Cell, method: str, name: str) -> str:
        ours, theirs = scores[cell, method][name].psnr_db, published[cell].get(name)
        return f"{ours:.2f}" + ("" if theirs is None else f" ({ours - theirs:+.2f})")

    return report.markdown(
        ("Set-up, rate, SNR", "Method", *names),
        ((cell, f"`{m}`", *(entry(cell, m, name) for name in names)) for cell, m in scores),
    )
