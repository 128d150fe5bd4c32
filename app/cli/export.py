"""`mosaicam export`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app import __version__
from app.cli import console, options
from app.cli.options import (
    Force,
    Json,
    Matrix,
    Wavelengths,
    parse_wavelengths,
    parse_whole_numbers,
    with_matrix,
)

if TYPE_CHECKING:
    from drivers import Roi


def export(
    cube: Annotated[Path, typer.Argument(help="A cube, or a folder of band images.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="File to write. Its ending chooses one of the formats below."
        ),
    ],
    layout: Annotated[
        Path | None,
        typer.Option(metavar="FILE.xml", help="Apply this sensor file's spectral correction."),
    ] = None,
    matrix: Matrix = None,
    wavelengths: Wavelengths = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y", help="For .csv: this pixel's spectrum. May be repeated."),
    ] = None,
    region: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y,WIDTH,HEIGHT",
            help="For .csv: this region's mean spectrum. May be repeated.  [default: the cube's]",
        ),
    ] = None,
    variable: options.Variable = None,
    band_axis: options.BandAxis = None,
    shape: options.Shape = None,
    dtype: options.Dtype = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Convert a cube to another format, a colour picture or CSV spectra, or correct its spectra."""
    from dataclasses import replace

    from app import files
    from app.cube.spectra import cube_spectrum
    from app.formats import format_of
    from app.formats.reading import existing, files_of
    from app.formats.spectra_csv import write_spectra
    from app.inputs.prepared import correct_cube
    from calibration.sensor.file import read_sensor_file

    if matrix is not None and layout is None:
        raise typer.BadParameter("Give the sensor's XML as --layout too.", param_hint="--matrix")
    places = _places(at or [], region or [])
    if places and output.suffix.lower() != ".csv":
        raise typer.BadParameter(
            "Spectra need an output ending in .csv.", param_hint="--at, --region"
        )
    raster = files.read_cube(cube, **options.file_hints(variable, band_axis, shape, dtype))
    if wavelengths is not None:
        raster = replace(raster, wavelengths_nm=parse_wavelengths(wavelengths))
    if not raster.provenance:
        history = {"source": cube.absolute().name, "version": __version__}
        raster = replace(raster, provenance=history)
    notes = raster.notes
    if layout is not None:
        sensor = read_sensor_file(existing(layout))
        (raster, warnings), _ = with_matrix(
            lambda name: correct_cube(raster, sensor.choose(name)), matrix
        )
        notes += warnings
    if (chosen := format_of(output)) and raster.wavelengths_nm and not chosen.keeps_wavelengths:
        notes += (f"A {output.suffix} file has no room for the wavelengths. ENVI keeps them.",)
    for note in notes:
        console.note(note)
    inputs = files_of(cube, layout)
    if places:
        spectra = [replace(cube_spectrum(raster, roi), name=name) for name, roi in places.items()]
        paths = [write_spectra(output, spectra, force=force, inputs=inputs)]
    else:
        # The picture is written only when asked for: the cube's own usually lies there already.
        paths = files.write_cube(output, raster, picture=False, force=force, inputs=inputs)
    steps = raster.corrections.steps
    facts = {
        "shape": raster.values.shape,
        "wavelengths_nm": raster.wavelengths_nm,
        "steps": steps,
        "notes": notes,
        "files": paths,
    }
    applied = f"Calibration: {', '.join(steps)}.\n" if steps else ""
    console.report(facts, applied + console.wrote(paths), as_json=as_json)


def _places(points: list[str], regions: list[str]) -> dict[str, Roi]:
    from drivers import Roi

    places = {}
    for number, text in enumerate(points, 1):
        x, y = parse_whole_numbers(text, "--at", "X,Y")
        places[f"point {number}"] = Roi(row=y, col=x, rows=1, cols=1)
    for number, text in enumerate(regions, 1):
        x, y, width, height = parse_whole_numbers(text, "--region", "X,Y,WIDTH,HEIGHT")
        places[f"region {number}"] = Roi(row=y, col=x, rows=height, cols=width)
    return places
