"""What the commands share at the terminal: options in, progress and Markdown out."""

from __future__ import annotations

import platform
import sys
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, NamedTuple

import psutil
import typer

from recon import InputError

Results = Annotated[Path, typer.Option(help="Where results are kept.", show_default=False)]
Scenes = Annotated[
    Path,
    typer.Argument(
        help="A folder of CAVE scenes.  [default: ../shared/data/cave]", show_default=False
    ),
]
PublishedFile = Annotated[
    Path, typer.Option(help="The paper's table.  [default: in ../shared/data]", show_default=False)
]
Methods = Annotated[list[str] | None, typer.Option("--method", help="Only this one. Repeatable.")]

Row = Sequence[object]


class Figure(NamedTuple):
    """One measured figure, with its target if it has one."""

    name: str
    value: float
    unit: str = ""
    most: float | None = None
    least: float | None = None


def chosen(names: Sequence[str] | None, choices: Iterable[str], kind: str) -> list[str]:
    """`names` in the order of `choices`, or all of those."""
    choices = list(choices)
    for name in names or ():
        if name not in choices:
            raise InputError(f"There is no {kind} {name!r}. Choose from {', '.join(choices)}.")
    return [name for name in choices if not names or name in names]


def say(progress: str) -> None:
    print(progress, file=sys.stderr, flush=True)


def verdict(met: bool) -> str:
    return "yes" if met else "**NO**"


def markdown(header: Row, rows: Iterable[Row]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def figure_table(figures: Iterable[Figure]) -> str:
    return markdown(("Figure", "Measured", "Target", "Met"), map(_row, figures))


def _row(figure: Figure) -> Row:
    measured = f"{figure.value:.3g} {figure.unit}".strip()
    if figure.most is not None:
        return (
            figure.name,
            measured,
            f"≤ {figure.most:g}",
            verdict(figure.value <= figure.most),
        )
    if figure.least is not None:
        met = verdict(figure.value >= figure.least)
        return figure.name, measured, f"≥ {figure.least:g}", met
    return figure.name, measured, "", ""


def publish(file: Path, *parts: str) -> None:
    """Print the report with the machine's description, and save it."""
    text = "\n\n".join([*filter(None, parts), _machine()])
    print(text)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text + "\n", encoding="utf-8")


def _machine() -> str:
    from recon.runtime.threads import CORES

    processor, listing = platform.processor(), Path("/proc/cpuinfo")
    if listing.is_file():
        lines = listing.read_text(encoding="utf-8").splitlines()
        names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
        processor = next(names, processor)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "Numba"))
    return (
        f"{processor or platform.machine()}, {CORES} core(s), "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )
