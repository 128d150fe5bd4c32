"""`python -m benchmarks calibration`"""

from __future__ import annotations

import importlib
from typing import Annotated

import typer

from benchmarks import RESULTS, report

# Each part's module, and the function in that which gives its figures.
_PARTS = {
    "sensor": ("sensor", "figures"),
    "alignment": ("alignment", "figures"),
    "psf": ("psf", "figures"),
    "wave_arrays": ("waves", "array_figures"),
    "wave_bench": ("waves", "bench_figures"),
    "whole_sensor": ("waves", "sensor_figures"),
    "snapshots": ("waves", "snapshot_figures"),
    "blind_gains": ("blind_gains", "figures"),
    "whole": ("whole", "figures"),
    "budget": ("budget", "figures"),
}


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
        module, name = _PARTS[part]
        measure = getattr(importlib.import_module(f"benchmarks.calibration.{module}"), name)
        figures = measure(range(seeds))
        report.publish(results / f"calibration-{part}.md", report.figure_table(figures))
