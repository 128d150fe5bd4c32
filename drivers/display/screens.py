"""The screens of this desktop."""

from contextlib import closing
from dataclasses import dataclass, replace

from drivers.display.process import START_TIMEOUT_S, WindowProcess
from drivers.errors import DeviceError


@dataclass(frozen=True, kw_only=True)
class Screen:
    """A screen: its `shape` as (rows, cols) of physical pixels, and its display `scale`."""

    name: str
    shape: tuple[int, int]
    scale: float
    primary: bool


def list_screens() -> list[Screen]:
    """List the screens that could be an SLM. The list is empty if there is no display."""
    # Qt tells either the scaling or the exact size, so ask both ways.
    try:
        with (
            closing(WindowProcess("screens")) as exact,
            closing(WindowProcess("screens", scaled=True)) as scaled,
        ):
            screens = screens_of(exact)
            scales = {screen.name: screen.scale for screen in screens_of(scaled)}
    except DeviceError:
        return []
    return [replace(screen, scale=scales.get(screen.name, screen.scale)) for screen in screens]


def screens_of(window: WindowProcess) -> list[Screen]:
    found = window.ask("screens", START_TIMEOUT_S)["screens"]
    return [Screen(**screen | {"shape": tuple(screen["shape"])}) for screen in found]
