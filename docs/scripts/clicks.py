"""The tutorials' steps in the viewer. Controls are found by their text, as a reader finds them."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QComboBox, QWidget

from app.viewer.window import Window

_DEADLINE_S = 120.0


def first_capture(window: Window) -> Iterator[str]:
    """On the simulated bench. It yields the name of each picture when that is on the screen."""
    live, cubes = window.live, window.cubes
    wait(lambda: live.shown and not live.shown.is_provisional)
    yield "first_screen"
    choose(live, "Raw mosaic")
    live.picture.zoom_to(8)
    live.picture.box.translateBy(x=-120, y=-75)
    wait(lambda: live.shown and live.shown.mode == "raw")
    yield "raw_mosaic"
    press(live, "Fit")
    choose(live, "Colour")
    press(window.capture, "Capture")
    wait(lambda: cubes.pictures_shown and _is_reconstructed(window))
    click_cube(window, 42, 105)
    click_cube(window, 222, 105)
    yield "viewer"
    choose(cubes, "Classes")
    wait(lambda: cubes.answers.shown.answer)


def recording(window: Window, practice: Path) -> Iterator[str]:
    browse = window.browse
    browse.open(practice / "wilting.tif", layout=str(practice / "sensor.xml"))
    wait(lambda: _is_reconstructed(window))
    press(browse, "Advanced")
    for name in ("dark", "white"):
        browse.options.fields[name].setText(str(practice / f"{name}.tif"))
    press(browse, "Reconstruct again")
    wait(lambda: _is_reconstructed(window) and window.cubes.shown[0].cube.corrections.steps)
    press(browse, "Advanced")
    choose(window.cubes, "Index")
    press(browse, "Play")
    wait(lambda: not browse.player.is_playing and _is_reconstructed(window))
    click_cube(window, 290, 88)
    press(browse, "Plot over time")
    wait(lambda: browse.course.course)
    yield "recording"


def wait(condition: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + _DEADLINE_S
    while not condition():
        if time.monotonic() > deadline_s:
            raise TimeoutError("The viewer did not come to the tutorial's next step.")
        pause(0.02)


def pause(duration_s: float) -> None:
    """`QTest.qWait` would keep Python's lock from the viewer's threads."""
    end_s = time.monotonic() + duration_s
    while time.monotonic() < end_s:
        QTest.qWait(0)
        time.sleep(0.002)


def press(part: QWidget, text: str) -> None:
    def found() -> list[QAbstractButton]:
        named = (
            each for each in part.findChildren(QAbstractButton) if each.text().startswith(text)
        )
        return [each for each in named if each.isVisible() and each.isEnabled()]

    wait(found)
    found()[0].click()


def choose(part: QWidget, text: str) -> None:
    box = next(each for each in part.findChildren(QComboBox) if each.findText(text) >= 0)
    box.setCurrentText(text)


def click_cube(window: Window, x: int, y: int) -> None:
    picture, pins = window.cubes.pictures[0], len(window.spectra.places)
    pause(0.1)  # for the layout to settle
    at = picture.view.mapFromScene(picture.box.mapViewToScene(QPointF(x + 0.5, y + 0.5)))
    QTest.mouseClick(picture.view.viewport(), Qt.MouseButton.LeftButton, pos=at)
    wait(lambda: len(window.spectra.places) > pins)


def _is_reconstructed(window: Window) -> bool:
    shown = window.cubes.shown
    is_busy = window.workspace.tasks or window.workspace.rig.task
    return bool(shown and not shown[0].stands_for and not is_busy)
