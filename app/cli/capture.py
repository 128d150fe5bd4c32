"""`mosaicam capture`"""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from app.cli import console
from app.cli.options import Cti, Json, RigName, Scheme, Seed, Serial
from app.cli.rigs import open_named_rig


class Signs(StrEnum):
    pair = "pair"
    open = "open"


def capture(
    output: Annotated[Path, typer.Option("--output", "-o", help="A new or empty folder.")],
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
    from app import files
    from app.acquisition import Plan, PlanError, Run, calibrate, usual_steps
    from app.capture import is_capture
    from app.capture.writer import require_unused
    from calibration import Calibration
    from drivers import DeviceError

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
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        console.note(f"Warning: {text}")

    try:
        with open_named_rig(rig_name, cti, serial) as rig, console.progress() as show:
            if calibration is not None:
                rig.calibration = Calibration.load(calibration)
            elif rig.bench and rig.calibration is None:
                steps = usual_steps(rig, plan.scheme)
                calibrate(rig, steps, progress=partial(show, "Calibrating"))
            run = Run(
                rig,
                plan,
                output,
                progress=lambda saved, planned: show("Capturing", saved, planned or saved),
                on_warning=warn,
            )
            with _first_ctrl_c(run.finish) if continuous else nullcontext():
                recorded = run.execute()
    except (KeyboardInterrupt, DeviceError):
        if is_capture(output):
            console.note(f"The frames taken so far are kept in {output}.")
        raise
    if run.dropped:
        warn(f"{run.dropped} acquisition(s) were dropped, because the disk was too slow.")
    where = " on the simulated bench" if recorded.manifest.camera.simulated else ""
    console.report(
        {
            "folder": output,
            **files.describe(output),
            "expected_snr_db": round(run.forecast.snr_db, 1) if run.forecast else None,
            "name": plan.name,
            "dropped": run.dropped,
            "warnings": warnings,
        },
        f"Recorded {recorded.frames} {scheme.upper()} frame(s){where} into {output}",
        as_json=as_json,
    )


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
