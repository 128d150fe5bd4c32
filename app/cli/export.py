"""`mosaicam export`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from app.cli import console
from app.cli.options import Force, Json, Matrix, Wavelengths, parse_wavelengths, with_matrix


def export(
    cube: Annotated[Path, typer.Argument(help="An ENVI or .npy cube.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Ends in .hdr (ENVI), .npy or .png.")
    ],
    layout: Annotated[
        Path | None,
        typer.Option(metavar="FILE.xml", help="Apply this sensor file's spectral correction."),
    ] = None,
    matrix: Matrix = None,
    wavelengths: Wavelengths = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Convert a cube to another format or to a colour picture, or correct its spectra."""
    from dataclasses import replace

    from app import files
    from app.files.prepared import steps_of
    from app.files.reading import existing
    from calibration.sensor_file import read_sensor_file

    if matrix is not None and layout is None:
        raise typer.BadParameter("Give the sensor's XML as --layout too.", param_hint="--matrix")
    raster = files.read_cube(cube)
    if wavelengths is not None:
        raster = replace(raster, wavelengths_nm=parse_wavelengths(wavelengths))
    notes: tuple[str, ...] = ()
    if layout is not None:
        sensor = read_sensor_file(existing(layout))
        (raster, notes), _ = with_matrix(
            lambda name: files.correct_cube(raster, sensor.choose(name)), matrix
        )
    for note in notes:
        console.note(note)
    # The picture is written only when asked for: the cube's own usually lies there already.
    paths = files.write_cube(
        output, raster, picture=False, force=force, inputs=files.files_of(cube, layout)
    )
    steps = steps_of(raster)
    facts = {
        "shape": raster.values.shape,
        "wavelengths_nm": raster.wavelengths_nm,
        "steps": steps,
        "notes": notes,
        "files": paths,
    }
    applied = f"Calibration: {', '.join(steps)}.\n" if steps else ""
    console.report(facts, applied + console.wrote(paths), as_json=as_json)
