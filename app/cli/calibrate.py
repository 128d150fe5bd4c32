"""`mosaicam calibrate`"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from app.cli import console
from app.cli.options import Cti, Force, Json, RigName, Serial
from app.cli.rigs import ask_operator, open_named_rig


def calibrate(
    output: Annotated[Path, typer.Option("--output", "-o", help="The calibration, a .npz.")] = Path(
        "calibration.npz"
    ),
    rig_name: RigName = "sim",
    cti: Cti = None,
    serial: Serial = None,
    average: Annotated[int, typer.Option(min=2, help="Frames of each reference.")] = 16,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Measure the dark and the flats, for `capture --calibration`."""
    from app import acquisition, files
    from recon import InputError

    if output.suffix.lower() != ".npz":
        raise InputError(f"A calibration is a NumPy archive. End {output} in .npz.")
    files.check_outputs([output], force=force)
    with open_named_rig(rig_name, cti, serial) as rig, console.progress() as show:
        rig.operator = rig.operator or ask_operator
        result = acquisition.calibrate(rig, frames=average, progress=partial(show, "Calibrating"))
    output.parent.mkdir(parents=True, exist_ok=True)
    result.save(output)
    facts = files.describe(output)
    text = f"{console.table(facts)}\n{console.wrote([output])}"
    console.report({**facts, "files": [output]}, text, as_json=as_json)
