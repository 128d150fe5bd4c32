"""`python -m benchmarks viewer`"""

from __future__ import annotations

import importlib
from typing import Annotated

import typer

from benchmarks import RESULTS, report
from benchmarks.timing import in_own_process

_PARTS = ("preview", "answers", "coded", "responsiveness", "starting", "memory")


def viewer(
    parts: Annotated[
        list[str] | None, typer.Option("--part", help=f"Repeatable: {', '.join(_PARTS)}.")
    ] = None,
    results: report.Results = RESULTS,
) -> None:
    """The real window, on ready-made frames. It needs a screen, or Xvfb."""
    for part in report.chosen(parts, _PARTS, "part"):
        report.say(part)
        table = report.figure_table(in_own_process(_figures, part))
        report.publish(results / f"viewer-{part}.md", table)


def _figures(part: str) -> list[report.Figure]:
    return importlib.import_module(f"benchmarks.viewer.{part}").figures()
