"""`mosaicam capture`"""

from __future__ import annotations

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
    count: Annotated[int, typer.Option(min=1, help="Acquisitions; each gives one cube.")] = 1,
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
    notes: Annotated[str, typer.Option(help="Kept with the capture.")] = "",
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Record acquisitions into a folder, as their frames arrive."""
    from app import files
    from app.acquisition import Plan, Run, calibrate, usual_steps
    from app.capture import is_capture
    from app.capture.writer import require_unused
    from calibration import Calibration
    from drivers import DeviceError

    plan = Plan(
        scheme.value,
        count=count,
        snapshots=snapshots,
        average=average,
        signs=signs.value,
        seed=seed,
        exposure_ms=exposure_ms,
        bin_px=bin_px,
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
            run = Run(rig, plan, output, progress=partial(show, "Capturing"), on_warning=warn)
            recorded = run.execute()
    except (KeyboardInterrupt, DeviceError):
        if is_capture(output):
            console.note(f"The frames taken so far are kept in {output}.")
        raise
    where = " on the simulated bench" if recorded.manifest.camera.simulated else ""
    console.report(
        {
            "folder": output,
            **files.describe(output),
            "expected_snr_db": round(run.forecast.snr_db, 1) if run.forecast else None,
            "warnings": warnings,
        },
        f"Recorded {recorded.frames} {scheme.upper()} frame(s){where} into {output}",
        as_json=as_json,
    )
