"""Opening the rig that `--rig` names, and asking its operator to arrange it."""

import sys
from pathlib import Path

from app.cli import console
from app.rig import Rig, RigError, open_rig
from app.rig.instructions import instruction
from drivers import LightPath, Target, VirtualClock


def open_named_rig(name: str, cti: Path | None = None, serial: str | None = None) -> Rig:
    """Nobody watches a command's simulated bench, so it need not keep to real time."""
    return open_rig(name, clock=VirtualClock(), cti=cti, serial=serial)


def ask_operator(path: LightPath, target: Target) -> None:
    console.note(f"{instruction(path, target)} Then press Enter.")
    if not sys.stdin.readline():
        raise RigError("Calibrating a real rig needs an operator, but standard input has ended.")
