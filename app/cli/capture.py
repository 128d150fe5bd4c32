"""`mosaicam capture`"""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import console
from app.cli.options import Cti, Json, RigName, Scheme, Seed, Serial, Signs
from app.cli.rigs import open_named_rig

if TYPE_CHECKING:
    from app.acquisition import Run

_ALLOWED_WITH_RESUME = ("resume", "rig_name", "cti", "serial", "as_json")


def capture(
    context: typer.Context,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A new or empty folder.")
    ] = None,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Go on with an interrupted capture, in place of -o."),
    ] = None,
    scheme: Annotated[
        Scheme, typer.Option(help="One mosaic frame, or snapshots through coded apertures.")
    ] = Scheme.msvi,
    rig_name: RigName = "sim",
    cti: Cti = None,
    serial: Serial = None,
    count: Annotated[
        int | None, typer.Option(min=1, help="Acquisitions; each gives one cube.  [default: 1]")
    ] = None,
    continuous: Annotated[
        bool, typer.Option("--continuous", help="Go on until Ctrl-C, in place of --count.")
    ] = False,
    interval_s: Annotated[
        float | None, typer.Option(help="Time-lapse: from one acquisition's start to the next.")
    ] = None,
    snapshots: Annotated[int | None, typer.Option(min=1, help="MSRC: how many patterns.")] = None,
    average: Annotated[int | None, typer.Option(min=1, help="Frames of each pattern.")] = None,
    signs: Annotated[
        Signs, typer.Option(help="MSRC: subtract each pattern's complement, or the open aperture.")
    ] = Signs.pair,
    exposure_ms: Annotated[float | None, typer.Option(help="[default: automatic]")] = None,
    bin_px: Annotated[
        int, typer.Option(min=1, help="MSVI: side of a same-band bin, a whole number of tiles.")
    ] = 1,
    calibration: Annotated[
        Path | None,
        typer.Option(help="From `calibrate`. Without it the simulated bench calibrates itself."),
    ] = None,
    name: Annotated[str, typer.Option(help="Kept with the capture.")] = "",
    notes: Annotated[str, typer.Option(help="Kept with the capture.")] = "",
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Record acquisitions into a folder, as their frames arrive."""
    from app.acquisition import Plan, PlanError, Run, calibrate, resumed_run, usual_steps
    from app.capture import open_capture
    from app.capture.folder import locked
    from app.capture.writer import require_unused
    from calibration import Calibration

    if resume is not None:
        _refuse_a_plan(context)
        earlier = open_capture(resume)
        folder = earlier.folder
        locked(folder).release()  # before the rig, whose camera the other run would be holding
        with open_named_rig(rig_name, cti, serial) as rig, console.progress() as show:
            recorded = _record(partial(resumed_run, rig, folder), folder, show)
        _report(*recorded, folder, as_json=as_json, before=earlier.frames)
        return
    if output is None:
        raise PlanError("Give a new folder as -o DIR, or an interrupted capture as --resume DIR.")
    if continuous and count is not None:
        raise PlanError("--continuous goes on until Ctrl-C. Leave out either it or --count.")
    if interval_s is not None and not continuous and count is None:
        raise PlanError("--interval-s needs several acquisitions. Give --count or --continuous.")
    plan = Plan(
        scheme.value,
        count=None if continuous else count or 1,
        interval_s=interval_s,
        snapshots=snapshots,
        average=average,
        signs=signs.value,
        seed=seed,
        exposure_ms=exposure_ms,
        bin_px=bin_px,
        name=name,
        notes=notes,
    )
    require_unused(output)
    with open_named_rig(rig_name, cti, serial) as rig, console.progress() as show:
        if calibration is not None:
            rig.calibration = Calibration.load(calibration)
        elif rig.bench and rig.calibration is None:
            calibrate(rig, usual_steps(rig, plan.scheme), progress=partial(show, "Calibrating"))
        recorded = _record(partial(Run, rig, plan, output), output, show)
    _report(*recorded, output, as_json=as_json)


def _refuse_a_plan(context: typer.Context) -> None:
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name not in _ALLOWED_WITH_RESUME and source and source.name != "DEFAULT":
            raise typer.BadParameter(
                f"it keeps the capture's folder, plan and calibration. Leave out {option.opts[0]}.",
                param_hint="--resume",
            )


def _record(
    make_run: Callable[..., Run], folder: Path, show: console.ShowProgress
) -> tuple[Run, list[str]]:
    from drivers import DeviceError

    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        console.note(f"Warning: {text}")

    run = make_run(
        progress=lambda saved, planned: show("Capturing", saved, planned or saved), on_warning=warn
    )
    try:
        with _first_ctrl_c(run.finish) if run.plan.count is None else nullcontext():
            run.record()
    except (KeyboardInterrupt, DeviceError):
        if run.saved:
            console.note(f"The frames taken so far are kept in {folder}. --resume goes on with it.")
        raise
    if run.dropped:
        warn(f"{run.dropped} acquisition(s) were dropped, because the disk was too slow.")
    return run, warnings


def _report(run: Run, warnings: list[str], folder: Path, *, as_json: bool, before: int = 0) -> None:
    from app import files
    from app.acquisition import RunState

    if run.state is RunState.CANCELLED and not run.saved:
        raise typer.Abort
    facts: dict[str, Any] = {
        "folder": folder,
        **files.describe(folder),
        "expected_snr_db": round(run.forecast.snr_db, 1) if run.forecast else None,
        "warnings": warnings,
    }
    where = " on the simulated bench" if facts["simulated"] else ""
    added = facts["frames"] - before
    text = f"Recorded {added} {run.plan.scheme.upper()} frame(s){where} into {folder}"
    if before:
        text += f", which had {before}" if added else ": it lacks none"
    console.report(facts, text, as_json=as_json)


@contextmanager
def _first_ctrl_c(finish: Callable[[], None]) -> Iterator[None]:
    """Call `finish` at the first Ctrl-C. A second one interrupts as usual."""

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        finish()

    console.note("Ctrl-C ends the run after the acquisition under way.")
    usual = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
