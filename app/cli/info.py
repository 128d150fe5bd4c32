"""`mosaicam info`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from app.cli import console
from app.cli.options import Json, Matrix


def info(
    file: Annotated[
        Path, typer.Argument(help="A frame, cube, capture, calibration or sensor XML.")
    ],
    matrix: Matrix = None,
    as_json: Json = False,
) -> None:
    """Say what a file holds."""
    from app import files

    facts = files.describe(file, matrix=matrix)
    console.report(facts, console.table(facts), as_json=as_json)
