"""Opening the rig that `--rig` names."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from app.rig import Rig


def open_named_rig(name: str) -> Rig:
    """Nobody watches a command's simulated bench, so it need not keep to real time."""
    from app.rig import open_rig
    from drivers import VirtualClock

    return open_rig(name, clock=VirtualClock() if name == "sim" else None)
