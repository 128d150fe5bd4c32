"""`python -m benchmarks calibration`"""

from __future__ import annotations

import importlib
from typing import Annotated

import typer

from benchmarks import RESULTS, report
from benchmarks.calibration import Figure

_PARTS = ("sensor", "alignment", "psf", "blind_gains", "whole", "budget")


def calibration(
    parts: Annotated[
        list[str] | None, typer.Option("--part", help=f"Repeatable: {', '.join(_PARTS)}.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many benches.")] = 5,
    results: report.Results = RESULTS,
) -> None:
    """Each calibration step against the simulated bench's hidden parameters."""
    for part in report.chosen(parts, _PARTS, "part"):
        report.say(part)
        figures = importlib.import_module(f"benchmarks.calibration.{part}").figures(range(seeds))
        table = report.markdown(("Figure", "Measured", "Target", "Met"), map(_row, figures))
        report.publish(results / f"calibration-{part}.md", table)


def _row(figure: Figure) -> report.Row:
    measured = f"{figure.value:.3g} {figure.unit}".strip()
    if figure.most is not None:
        return (
            figure.name,
            measured,
            f"≤ {figure.most:g}",
            report.verdict(figure.value <= figure.most),
        )
    if figure.least is not None:
        met = report.verdict(figure.value >= figure.least)
        return figure.name, measured, f"≥ {figure.least:g}", met
    return figure.name, measured, "", ""
