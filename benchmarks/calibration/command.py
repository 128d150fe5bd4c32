"""`python -m benchmarks calibration`"""

from __future__ import annotations

import importlib
from typing import Annotated

import typer

from benchmarks import RESULTS, report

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
        report.publish(results / f"calibration-{part}.md", report.figure_table(figures))
