"""`mosaicam export`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from app.cli import console
from app.cli.options import Force, Json, Wavelengths, parse_wavelengths


def export(
    cube: Annotated[Path, typer.Argument(help="An ENVI or .npy cube.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Ends in .hdr (ENVI), .npy or .png.")
    ],
    wavelengths: Wavelengths = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Convert a cube to another format, or to a colour picture."""
    from dataclasses import replace

    from app import files

    raster = files.read_cube(cube)
    if wavelengths is not None:
        raster = replace(raster, wavelengths_nm=parse_wavelengths(wavelengths))
    # The picture is written only when asked for: the cube's own usually lies there already.
    paths = files.write_cube(
        output, raster, picture=False, force=force, inputs=files.files_of(cube)
    )
    facts = {"shape": raster.values.shape, "files": paths}
    console.report(facts, console.wrote(paths), as_json=as_json)
