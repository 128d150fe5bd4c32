"""What the window says of a reconstruction."""

from __future__ import annotations

import re

import numpy as np

from app.files.prepared import steps_of
from app.text import counted
from app.viewer.solving.judging import Verdict
from app.worker import Activity, Estimate, Update
from recon import InputError

# The library's messages name the command line's flags. The first match wins.
_CONTROLS = {
    r"give --no-spectral-correction": "set Spectral correction to Off under Browse ▸ Advanced",
    r"[Gg]ive --matrix \S+ to apply": "Set Spectral correction to On to apply",
    r"--matrix \S+ to apply": "set Spectral correction to On to apply",
    r"--band-axis": "Band axis",
    r"--variable": "Variable, under Advanced",
    r"--shape": "Raw shape",
    r"--dtype": "Raw type",
    r"--dark": "Dark",
    r"--white": "White",
    r"--white-dark": "White's dark",
    r"--white-exposure-ms": "White's exposure",
    r"--panel-reflectance": "Panel's reflectance",
    r"--calibration": "Calibration file",
    r"--exposure-ms": "Exposure",
    r"--layout": "Layout",
    r"--matrix": "the matrix",
    r"--method": "the method",
    r"--origin": "Frame's corner",
    r"--roi": "Region",
    r"--saturation": "Saturation",
    r"--size": "Cube size",
}


def for_window(message: str) -> str:
    for flag, control in _CONTROLS.items():
        message = re.sub(rf"(?<!\S){flag}(?=[ .,:]|$)", control, message)
    return message


def reworded(error: Exception) -> Exception:
    if not isinstance(error, InputError):
        return error
    plain = InputError(for_window(str(error)))
    plain.__cause__ = error
    return plain


def doing(activity: Activity, name: str) -> str:
    return {
        "reading": f"Reading {name}",
        "compiling": "Compiling the solver, which is needed only once",
        "preparing": f"Preparing to reconstruct {name}",
        "refining": f"Reconstructing {name} by {activity.method}"
        + ("" if activity.total else f", iteration {activity.done}"),
    }[activity.stage]


def title(estimate: Estimate, update: Update, verdict: Verdict | None) -> str:
    if update.prepared is None:
        return update.job.name
    name = estimate.method if estimate.is_finished or estimate.changes else "live preview"
    score = verdict and verdict.scores.get(estimate.method)
    return f"{name}: {score}" if score else name


def outcome(estimate: Estimate, is_busy: bool) -> str:
    count = len(estimate.changes)
    if not count:
        state = f"{estimate.seconds:.2f} s" if estimate.is_finished else "only the preview"
    else:
        state = f"{counted(count, 'iteration')}, {estimate.seconds:.1f} s"
    if not estimate.is_finished:
        state += "…" if is_busy else ", cancelled"
    elif (ending := estimate.cube.provenance.get("ending")) != "converged":
        state += f", {ending}"
    return f"{estimate.method}: {state}"


def report(update: Update, verdict: Verdict | None, is_busy: bool) -> list[str]:
    """A line for each method, then what was done to the data, and what to know about them."""
    cube, prepared = update.estimates[0].cube, update.prepared
    lines = [] if prepared else ["A finished cube, shown as it was saved."]
    for estimate in update.estimates if prepared else ():
        lines.append(outcome(estimate, is_busy))
        if verdict and (score := verdict.scores.get(estimate.method)):
            lines.append(f"   PSNR {score.psnr_db:.1f} dB, angle {score.angle_deg:.1f}°")
    if verdict and verdict.obstacle:
        lines.append(f"No PSNR or angle: {verdict.obstacle}.")
    if "calibration" in cube.provenance:
        lines.append(f"Calibration: {', '.join(steps_of(cube)) or 'none'}")
    if "units" in cube.provenance:
        lines.append(f"Units: {cube.provenance['units']}")
    if prepared is None:
        return lines
    valid = prepared.measurements.valid
    if valid is not None and (count := valid.size - np.count_nonzero(valid)):
        share = 100 * count / valid.size
        lines.append(f"Left out {counted(int(count), 'saturated or faulty pixel')}, {share:.2g} %")
    return lines + [for_window(note) for note in prepared.notes]
