"""`mosaicam simulate`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import console, options
from app.cli.options import Force, Json, Matrix, Scheme, Seed, finite, parse_size

if TYPE_CHECKING:
    from recon import Layout


def simulate(
    cube: Annotated[Path, typer.Argument(help="The scene: a cube, in any format.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The measurements, a .npy.")],
    layout: Annotated[
        str,
        typer.Option(help="imec4x4, mosaic, random, tiled, a sensor XML, or a .npy tile or map."),
    ] = "imec4x4",
    matrix: Matrix = None,
    scheme: Annotated[
        Scheme | None, typer.Option(help="[default: msrc with any MSRC option, else msvi]")
    ] = None,
    frame: Annotated[
        str | None, typer.Option(metavar="ROWSxCOLS", help="[default: the cube's size]")
    ] = None,
    snapshots: Annotated[
        int | None, typer.Option(min=1, help="MSRC: how many random patterns.  [default: 1]")
    ] = None,
    patterns: Annotated[Path | None, typer.Option(help="MSRC: your own ±1 patterns.")] = None,
    psf: Annotated[Path | None, typer.Option(help="MSRC: the PSF, [bands, k, k].")] = None,
    snr: Annotated[
        float | None, typer.Option(metavar="DB", callback=finite, help="[default: no noise]")
    ] = None,
    seed: Seed = 0,
    variable: options.Variable = None,
    band_axis: options.BandAxis = None,
    shape: options.Shape = None,
    dtype: options.Dtype = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Measure a cube with the paper's ideal model.

    Beside the measurements go their layout and patterns, ready for `reconstruct`.
    """
    import recon
    from app import files
    from app.formats.reading import files_of, read_stack
    from app.formats.writing import write_arrays

    if output.suffix.lower() != ".npy":
        raise recon.InputError(f"Measurements are a NumPy array. End {output} in .npy.")
    has_msrc_option = any(option is not None for option in (snapshots, patterns, psf))
    if scheme == Scheme.msvi and has_msrc_option:
        raise recon.InputError("--snapshots, --patterns and --psf need --scheme msrc.")
    if snapshots is not None and patterns is not None:
        raise recon.InputError("--patterns sets the number of snapshots. Leave --snapshots out.")

    raster = files.read_cube(cube, **options.file_hints(variable, band_axis, shape, dtype))
    for note in raster.notes:
        console.note(note)
    scene = raster.values
    rows, cols, bands = scene.shape
    frame_shape = parse_size(frame, "--frame")
    sensor_shape = frame_shape or (rows, cols)
    apertures = None
    if patterns is not None:
        apertures = read_stack(patterns)
    elif scheme == Scheme.msrc or has_msrc_option:
        aperture_shape = (rows + sensor_shape[0] - 1, cols + sensor_shape[1] - 1)
        apertures = recon.random_patterns(snapshots or 1, aperture_shape, seed)
    measured = recon.simulate(
        scene,
        _layout(layout, matrix, sensor_shape, bands, seed),
        frame_shape=frame_shape,
        patterns=apertures,
        psf=None if psf is None else read_stack(psf),
        snr_db=snr,
        seed=seed,
    )

    values = measured.values[0] if measured.patterns is None else measured.values
    arrays = {output: values, output.with_stem(f"{output.stem}_layout"): measured.layout.tile}
    if patterns is None and measured.patterns is not None:
        arrays[output.with_stem(f"{output.stem}_patterns")] = measured.patterns
    paths = write_arrays(arrays, force=force, inputs=files_of(cube, layout, patterns, psf))
    facts = {"scheme": measured.scheme, "shape": values.shape, "files": paths}
    console.report(facts, console.wrote(paths), as_json=as_json)


def _layout(name: str, matrix: str | None, shape: tuple[int, int], bands: int, seed: int) -> Layout:
    import math

    import numpy as np

    from app.inputs.mosaics import read_layout
    from recon import Layout

    # The squarest grid that holds every band once.
    down = max(n for n in range(1, math.isqrt(bands) + 1) if bands % n == 0)
    if name == "mosaic":
        return Layout(np.arange(bands).reshape(down, -1))
    if name == "random":
        return Layout.random(shape, bands, seed)
    if name == "tiled":
        return Layout.tiled(shape, (down, bands // down))
    return read_layout(name, matrix=matrix).layout
