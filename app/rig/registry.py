"""Drivers by name: our own, and those that other packages register."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from app.errors import RigError

Kind = Literal["camera", "slm"]

_OURS = {
    "camera": {"genicam": "drivers.genicam:GenicamCamera"},
    "slm": {
        "display": "drivers.display:DisplaySlm",
        "serial": "drivers.serial_slm:SerialSlm",
        "preloaded": "drivers.serial_slm:PreloadedSlm",
    },
}


def drivers_of(kind: Kind) -> dict[str, EntryPoint]:
    """Nothing is imported until it is asked for, so one broken driver stops no other."""
    group = f"mosaicam.{kind}s"
    ours = {name: EntryPoint(name, value, group) for name, value in _OURS[kind].items()}
    return {entry.name: entry for entry in entry_points(group=group)} | ours


def load_driver(entry: EntryPoint) -> Any:
    try:
        driver = entry.load()
    except (ImportError, AttributeError, OSError) as error:
        raise RigError(
            f"The driver {entry.name!r} ({entry.value}) does not load: {error}"
        ) from error
    if not hasattr(driver, "Settings"):
        raise RigError(f"The driver {entry.name!r} ({entry.value}) has no Settings class.")
    return driver
