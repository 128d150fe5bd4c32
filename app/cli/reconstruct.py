"""`mosaicam reconstruct`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from app import DEFAULT_METHOD
from app.cli import console, options

if TYPE_CHECKING:
    from app.files import Prepared


class _Task(NamedTuple):
    source: Path
    acquisition: int
    output: Path


def reconstruct(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT",
            help="Captures, camera files (.hdr, .png, .tif) or .npy measurements.",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="Ends in .hdr (ENVI) or .npy. A colour PNG goes beside it."
        ),
    ],
    method: options.Method = DEFAULT_METHOD,
    layout: options.LayoutName = None,
    matrix: options.Matrix = None,
    spectral_correction: Annotated[
        bool | None,
        typer.Option(
            "--spectral-correction/--no-spectral-correction",
            help="Give the virtual bands of the sensor XML's matrix.  "
            "[default: if the data are what it fits, or --matrix names it]",
        ),
    ] = None,
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Apply this calibration, in place of a capture's own."),
    ] = None,
    exposure_ms: Annotated[
        float | None,
        typer.Option(help="A frame's exposure, for --calibration.  [default: the references']"),
    ] = None,
    wavelengths: options.Wavelengths = None,
    roi: Annotated[
        str | None,
        typer.Option(metavar="X,Y,WIDTH,HEIGHT", help="Only this part of the mosaic frame."),
    ] = None,
    origin: Annotated[
        str | None,
        typer.Option(metavar="X,Y", help="Where on the sensor a cropped frame's corner lies."),
    ] = None,
    saturation: Annotated[
        str | None,
        typer.Option(
            metavar="COUNTS|none",
            help="Leave out pixels this bright or brighter.  "
            "[default: found in a camera's file; none for .npy]",
        ),
    ] = None,
    patterns: Annotated[
        Path | None, typer.Option(help="±1 apertures, [snapshots, rows, cols]. Selects MSRC.")
    ] = None,
    psf: Annotated[Path | None, typer.Option(help="MSRC's PSF, [bands, k, k].")] = None,
    size: Annotated[
        str | None,
        typer.Option(
            metavar="ROWSxCOLS",
            help="The cube's size.  [default: the frame's, or what the patterns imply]",
        ),
    ] = None,
    snr: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            callback=options.finite,
            help="Signal to noise.  [default: from the calibration, else estimated]",
        ),
    ] = None,
    bounds: Annotated[
        str, typer.Option("--range", metavar="LOW:HIGH", help="Bounds on the cube's values.")
    ] = "0:inf",
    balance: Annotated[
        bool | None,
        typer.Option(
            "--balance/--no-balance",
            help="Even out the bands' levels for the solve.  [default: on; off for paper on .npy]",
        ),
    ] = None,
    wavelet: Annotated[
        str, typer.Option(metavar="db2|db4", help="The wavelet of the paper's prior.")
    ] = "db2",
    tolerance: Annotated[
        float | None,
        typer.Option(
            min=0, callback=options.finite, help="Stop when an iteration changes less than this."
        ),
    ] = None,
    max_iterations: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Turn measurements into cubes.

    Several inputs add their names to the output's, and several acquisitions their numbers.
    """
    from dataclasses import replace
    from functools import partial

    import recon
    from app import files
    from drivers import Roi

    reading: dict[str, Any] = {
        "layout": layout,
        "spectral_correction": spectral_correction,
        "wavelengths_nm": options.parse_wavelengths(wavelengths),
        "patterns": patterns,
        "psf": psf,
        "calibration": calibration,
        "exposure_ms": exposure_ms,
    }
    if roi is not None:
        x, y, width, height = options.parse_whole_numbers(roi, "--roi", "X,Y,WIDTH,HEIGHT")
        reading["roi"] = Roi(row=y, col=x, rows=height, cols=width)
    if saturation is not None:
        reading["saturation"] = options.parse_saturation(saturation)
    if origin is not None:
        reading["origin"] = tuple(options.parse_whole_numbers(origin, "--origin", "X,Y"))
    solving: dict[str, Any] = {
        "method": method,
        "size": options.parse_size(size, "--size"),
        "bounds": options.parse_bounds(bounds),
        "balance": balance,
        "wavelet": wavelet,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
    }
    protected = files.files_of(*inputs, layout, patterns, psf, calibration)
    tasks = _tasks(inputs, output)
    for task in tasks:
        paths = files.cube_paths(task.output, inputs=protected)
        files.check_outputs(paths, force=force, inputs=protected)

    def read(task: _Task, matrix: str | None) -> Prepared:
        return files.prepare(task.source, matrix=matrix, acquisition=task.acquisition, **reading)

    cubes: list[dict[str, Any]] = []
    for task in tasks:
        prepared, matrix = options.with_matrix(partial(read, task), matrix)
        for note in prepared.notes:
            if not any(note in cube["notes"] for cube in cubes):
                console.note(note)
        if snr is not None:
            noise_std = recon.noise_for_snr(prepared.measurements.values, snr)
            measured = replace(prepared.measurements, noise_std=noise_std)
            prepared = replace(prepared, measurements=measured)
        history = {"source": task.source.absolute().name} | ({"roi": roi} if roi else {})
        cubes.append(_solve_and_write(task, prepared, solving, history, force, protected))

    facts = {
        **(cubes[0] if len(cubes) == 1 else {}),
        "seconds": sum(cube["seconds"] for cube in cubes),
        "iterations": sum(cube["iterations"] for cube in cubes),
        "files": [path for cube in cubes for path in cube["files"]],
        "cubes": cubes,
    }
    console.report(facts, "\n".join(map(_summary, cubes)), as_json=as_json)


def _tasks(inputs: list[Path], output: Path) -> list[_Task]:
    from app import files
    from recon import InputError

    files.cube_paths(output)  # refuses a name with no format, before others are made from it
    tasks = []
    for source in inputs:
        stem = output.stem + (f"_{source.absolute().stem}" if len(inputs) > 1 else "")
        count = files.count_acquisitions(source)
        for acquisition in range(count):
            numbered = f"{stem}_{acquisition:03d}" if count > 1 else stem
            tasks.append(_Task(source, acquisition, output.with_name(numbered + output.suffix)))
    if len({task.output.name.casefold() for task in tasks}) < len(tasks):
        raise InputError("Two inputs share a name, and so would their cubes. Do each on its own.")
    return tasks


def _solve_and_write(
    task: _Task,
    prepared: Prepared,
    solving: dict[str, Any],
    history: dict[str, str],
    force: bool,
    protected: list[Path],
) -> dict[str, Any]:
    from app import files
    from app.solve import solve

    measured = prepared.measurements
    label = f"Reconstructing {task.output.name}"
    with console.progress() as show:
        cube, result = solve(
            prepared,
            provenance=history,
            progress=lambda now: show(label, now.iteration, now.max_iterations),
            **solving,
        )
    return {
        "input": task.source,
        "scheme": measured.scheme,
        "method": result.method,
        "shape": cube.values.shape,
        "wavelengths_nm": cube.wavelengths_nm,
        "steps": prepared.steps,
        "units": cube.provenance["units"],
        "notes": prepared.notes,
        "seconds": float(result.seconds),
        "iterations": int(result.iterations),
        "converged": bool(result.converged),
        "pixels_left_out": 0 if measured.valid is None else int((~measured.valid).sum()),
        "share_left_out": 0.0 if measured.valid is None else float(1 - measured.valid.mean()),
        "files": files.write_cube(task.output, cube, force=force, inputs=protected),
    }


def _summary(cube: dict[str, Any]) -> str:
    unfinished = "" if cube["converged"] else ", stopped at the limit before converging"
    count = cube["pixels_left_out"]
    left_out = (
        f"Left out {count:,} saturated or faulty pixel(s), {100 * cube['share_left_out']:.2g} %. "
        "Where they cover an area, the cube is a guess.\n"
        if count
        else ""
    )
    return (
        f"{cube['input']}: {console.by(cube['shape'])} cube by {cube['method']}, "
        f"{cube['iterations']} iteration(s) in {cube['seconds']:.2f} s{unfinished}\n"
        + f"Calibration: {', '.join(cube['steps']) or 'none'}. Units: {cube['units']}.\n"
        + left_out
        + console.wrote(cube["files"])
    )
