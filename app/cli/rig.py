"""`mosaicam rig`"""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.cli import console
from app.cli.options import Json


class Example(StrEnum):
    sim = "sim"
    ximea = "ximea"
    photonfocus = "photonfocus"


def rig(
    example: Annotated[Example, typer.Argument(help="The rig to start from.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A new file.")] = Path("rig.toml"),
    as_json: Json = False,
) -> None:
    """Write a commented rig file to edit, for `--rig`."""
    from app.rig.file import EXAMPLES

    if output.exists():
        raise typer.BadParameter(f"{output} already exists. Give another name.", param_hint="-o")
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("xb") as file:
        file.write((EXAMPLES / f"{example.value}.toml").read_bytes())
    console.report({"files": [output]}, console.wrote([output]), as_json=as_json)
