"""`mosaicam reconstruct`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app import DEFAULT_METHOD
from app.cli import console, options
from app.cli.reconstruct_output import Tally

if TYPE_CHECKING:
    from app.batch import Outcome


def reconstruct(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT",
            help="Captures, camera files (.hdr, .raw, .png, .tif), or .npy or .mat measurements.",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="Ends in .hdr (ENVI), .ome.tif, .mat, .npy, .csv or .png. "
            "A colour PNG goes beside it.",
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
        typer.Option(help="A frame's exposure.  [default: its file's, or the references']"),
    ] = None,
    dark: options.Dark = None,
    white: options.White = None,
    white_dark: options.WhiteDark = None,
    white_exposure_ms: options.WhiteExposure = None,
    panel_reflectance: options.PanelReflectance = None,
    variable: options.Variable = None,
    band_axis: options.BandAxis = None,
    shape: options.Shape = None,
    dtype: options.Dtype = None,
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
    skip_damaged: Annotated[
        bool, typer.Option("--skip-damaged", help="Use a capture without its damaged frames.")
    ] = False,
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
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, which shares the files."),
    ] = None,
    scheduler_timeout_s: Annotated[
        float,
        typer.Option(
            min=0.1, callback=options.finite, help="How long to wait for the scheduler or a worker."
        ),
    ] = 30.0,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Turn measurements into cubes.

    Several inputs add their names to the output's, and several acquisitions their numbers.
    Such a batch skips finished cubes, and carries on past a bad input.
    """
    from app.batch import ClusterError, reconstruct_batch
    from drivers import Roi

    reading: dict[str, Any] = {
        "layout": layout,
        "spectral_correction": spectral_correction,
        "wavelengths_nm": options.parse_wavelengths(wavelengths),
        "skip_damaged": skip_damaged,
        "patterns": patterns,
        "psf": psf,
        "calibration": calibration,
        "exposure_ms": exposure_ms,
        "dark": dark,
        "white": white,
        "white_dark": white_dark,
        "white_exposure_ms": white_exposure_ms,
        "panel_reflectance": options.parse_reflectance(panel_reflectance),
        **options.file_hints(variable, band_axis, shape, dtype),
    }
    if roi is not None:
        x, y, width, height = options.parse_whole_numbers(roi, "--roi", "X,Y,WIDTH,HEIGHT")
        reading["roi"] = Roi(row=y, col=x, rows=height, cols=width)
    if saturation is not None:
        reading["saturation"] = options.parse_saturation(saturation)
    if origin is not None:
        reading["origin"] = tuple(options.parse_whole_numbers(origin, "--origin", "X,Y"))
    solving: dict[str, Any] = {
        "size": options.parse_size(size, "--size"),
        "bounds": options.parse_bounds(bounds),
        "balance": balance,
        "wavelet": wavelet,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
    }
    tally = Tally()

    def run(matrix: str | None) -> list[Outcome]:
        tally.outcomes.clear()
        with console.progress() as show:
            return reconstruct_batch(
                inputs,
                output,
                method=method,
                reading=reading | {"matrix": matrix},
                solving=solving,
                snr_db=snr,
                force=force,
                scheduler=scheduler,
                timeout_s=scheduler_timeout_s,
                single_raises=True,
                on_outcome=tally.add,
                progress=show,
            )

    try:
        options.with_matrix(run, matrix)
    except KeyboardInterrupt:
        if not tally.outcomes:
            raise
        raise tally.interrupted(force=force) from None
    except ClusterError as error:
        raise console.Stopped(console.EXIT_FAILED, str(error), tally.facts()) from error
    tally.report(as_json=as_json)
