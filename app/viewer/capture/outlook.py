"""A plan's forecast in words, with the room that the disk has for it."""

from __future__ import annotations

import math
import shutil
from pathlib import Path
from typing import NamedTuple

from app.acquisition import Plan
from app.acquisition.forecast import forecast
from app.design.budget import duration
from app.rig import Rig
from app.text import counted


class Outlook(NamedTuple):
    snr: str = "–"
    time: str = "–"
    disk: str = "–"
    warning: str = ""


def outlook(rig: Rig, plan: Plan, folder: Path) -> Outlook:
    expected, free_bytes = forecast(rig, plan), _free_bytes(folder)
    warnings = [expected.warning or ""]
    seconds = expected.seconds
    length = duration(seconds) if seconds >= 1 else f"{math.ceil(1000 * seconds)} ms"
    time = f"{length}, {counted(expected.frames, 'frame')}"
    if plan.count is None:
        time += " for each cube"
        bytes_per_s = expected.disk_bytes / seconds
        disk = f"up to {in_units(60 * bytes_per_s)}/min"
        if free_bytes is not None:
            disk += f", full in {duration(free_bytes / bytes_per_s)}"
    else:
        disk = in_units(expected.disk_bytes)
        if free_bytes is not None:
            disk += f" of {in_units(free_bytes)} free"
            if expected.disk_bytes > free_bytes:
                warnings.append("The disk is too full for this. Choose another folder.")
    return Outlook(f"about {round(expected.snr_db)} dB", time, disk, " ".join(warnings).strip())


def in_units(size_bytes: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size_bytes >= length:
            return f"{size_bytes / length:,.{int(size_bytes < 10 * length)}f} {unit}"
    return f"{size_bytes / 1e3:.0f} kB"


def _free_bytes(folder: Path) -> int | None:
    """The folder need not exist yet."""
    for place in (folder, *folder.absolute().parents):
        try:
            return shutil.disk_usage(place).free
        except OSError:
            continue
    return None
