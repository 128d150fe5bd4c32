"""`mosaicam calibrate`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import options

_DEFAULT_OUTPUT = Path("calibration.npz")


def calibrate(
    step: Annotated[
        str, typer.Argument(metavar="[STEP]", help="One of the steps listed below, all, or verify.")
    ] = "all",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The calibration, a .npz, to which one step is added. For psf and gains also a "
            f".npy of the array alone.  [default: {_DEFAULT_OUTPUT}]",
        ),
    ] = None,
    calibration: Annotated[
        Path | None,
        typer.Option(help="The one to verify or build on.  [default: the output, or the rig's]"),
    ] = None,
    rig_name: options.RigName = "sim",
    cti: options.Cti = None,
    serial: options.Serial = None,
    average: Annotated[
        int | None, typer.Option(min=2, help="Frames of each reference.  [default: the step's]")
    ] = None,
    panel_reflectance: Annotated[
        str, typer.Option(metavar="R[,R,...]", help="The white panel's: one, or one for each band.")
    ] = "1",
    places: Annotated[int, typer.Option(min=1, max=5, help="psf: places of the point.")] = 1,
    kernel: Annotated[
        int | None,
        typer.Option(min=1, help="psf: its side in cells, odd.  [default: from the data]"),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="alignment: show the corrections until Ctrl-C.")
    ] = False,
    readings: Annotated[int | None, typer.Option(min=1, help="--live: stop after so many.")] = None,
    frames: Annotated[
        list[Path] | None,
        typer.Option(
            help="Recorded frames in place of a rig: a capture, an image, a stack or a folder of "
            "images. Repeat it for each exposure or place."
        ),
    ] = None,
    exposure_ms: Annotated[
        list[float] | None, typer.Option(help="Of the --frames: once for each, or once for all.")
    ] = None,
    dark: Annotated[
        Path | None, typer.Option(help="Dark frames of the first exposure, to go with --frames.")
    ] = None,
    layout: options.LayoutName = None,
    matrix: options.Matrix = None,
    origin: Annotated[
        str | None, typer.Option(metavar="X,Y", help="Where on the sensor the --frames begin.")
    ] = None,
    saturation: Annotated[
        int | None, typer.Option(min=1, help="Counts at which the --frames clip.  [default: found]")
    ] = None,
    patterns: Annotated[
        Path | None, typer.Option(help="The ±1 apertures of differenced --frames.")
    ] = None,
    bin_px: Annotated[int, typer.Option(min=1, help="Pixels to a cell, with --patterns.")] = 1,
    interval_ms: Annotated[
        float | None, typer.Option(min=0, help="slm: between the --frames after a switch.")
    ] = None,
    variable: options.Variable = None,
    band_axis: options.BandAxis = None,
    shape: options.Shape = None,
    dtype: options.Dtype = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run all steps or one, on a rig or on recorded frames; or verify a calibration."""
    from app.cli import calibrate_rig
    from app.cli.calibrate_output import Output
    from app.cli.rigs import ask_operator, open_named_rig
    from calibration import Calibration
    from calibration.steps import step_named

    if step not in ("all", "verify"):
        step_named(step)
    of_frames = (exposure_ms, dark, layout, matrix, origin, saturation, patterns, interval_ms)
    hints = options.file_hints(variable, band_axis, shape, dtype)
    if not frames and (hints or any(option is not None for option in of_frames)):
        raise typer.BadParameter("these options describe recorded frames.", param_hint="--frames")
    if frames and (live or step in ("all", "verify")):
        raise typer.BadParameter("recorded frames serve one step. Name it.", param_hint="STEP")
    if live and step != "alignment":
        raise typer.BadParameter("it is for the alignment step.", param_hint="--live")
    tuning: dict[str, Any] = {
        "panel_reflectance": options.parse_reflectance(panel_reflectance),
        "kernel": kernel,
    }
    path = output or _DEFAULT_OUTPUT
    named = Calibration.load(calibration) if calibration else None

    if frames:
        from app.cli import console
        from app.recorded.frames import Recording
        from app.recorded.steps import calibrate_recorded

        x, y = options.parse_whole_numbers(origin, "--origin", "X,Y") if origin else (0, 0)
        about: dict[str, Any] = {"layout": layout, "matrix": matrix, "origin": origin and (x, y)}
        about |= {"saturation_counts": saturation, "patterns": patterns, "bin_px": bin_px}
        about["hints"] = hints
        exposures_ms = exposure_ms or []
        recordings = (
            {"dark": Recording([dark], exposures_ms=exposures_ms[:1], **about)} if dark else {}
        )
        recordings[step] = Recording(frames, exposures_ms=exposures_ms, **about)
        inputs = [*frames, dark, layout, patterns]
        out = Output(path, list(recordings), base=named, force=force, inputs=inputs)
        record = out.base
        with console.progress() as show:
            for name, recording in recordings.items():
                record = calibrate_recorded(
                    name, recording, record, interval_ms=interval_ms,
                    progress=lambda done, total: show("Calibrating", done, total), **tuning,
                )  # fmt: skip
        assert record is not None
        out.finish(record, recordings[step].frame_layout, as_json=as_json)
        return

    with open_named_rig(rig_name, cti, serial) as rig:
        rig.operator = rig.operator or ask_operator
        rig.calibration = named or rig.calibration
        if live:
            calibrate_rig.show_alignment(rig, readings, as_json=as_json)
        elif step == "verify":
            if named is None and (output or rig.calibration is None):
                rig.calibration = Calibration.load(path)
            calibrate_rig.verify(rig, as_json=as_json)
        else:
            one = None if step == "all" else step
            tuning |= {"frames": average, "places": places}
            calibrate_rig.run(rig, one, path, named, tuning, force=force, as_json=as_json)
