"""`mosaicam info`"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from app.cli import console, options
from app.text import counted


def info(
    file: Path,
    matrix: options.Matrix = None,
    variable: options.Variable = None,
    band_axis: options.BandAxis = None,
    shape: options.Shape = None,
    dtype: options.Dtype = None,
    check: Annotated[bool, typer.Option("--check")] = False,
    as_json: options.Json = False,
) -> None:
    """Describe what a file holds.

    file: A frame, a cube, a capture, a calibration or a sensor's XML file.
    check: Test every file of a capture against its checksum.
    """
    from app import files

    if check:
        _check_capture(file, as_json=as_json)
        return
    facts = files.describe(
        file, matrix=matrix, **options.file_hints(variable, band_axis, shape, dtype)
    )
    console.report(facts, console.table(facts), as_json=as_json)


def _check_capture(folder: Path, *, as_json: bool) -> None:
    from app.capture import open_capture

    capture = open_capture(folder)
    with console.progress() as show:
        damaged = capture.check(progress=partial(show, "Checking"))
    facts = {"frames": capture.frames, "complete": capture.complete, "damaged": damaged}
    found = f"{counted(len(damaged), 'file')} failed the check" if damaged else "No file is damaged"
    state = "complete" if capture.complete else "incomplete"
    summary = f"{found}. The capture is {state}, with {counted(capture.frames, 'frame')}."
    console.report(facts, "\n".join([*damaged, summary]), as_json=as_json)
    if damaged:
        raise typer.Exit(console.EXIT_BAD_INPUT)
