"""Letting the window run, and counting the pictures that it paints on the screen."""

import time
from collections.abc import Callable

from PySide6.QtCore import QEvent, QEventLoop, QObject, QTimer

from app.viewer.cubes import CubePanel
from app.viewer.live import LivePanel
from app.viewer.picture import Picture

DEADLINE_S = 120.0


class Paints(QObject):
    def __init__(self, panel: LivePanel | CubePanel, picture: Picture) -> None:
        super().__init__(panel)
        self._panel, self._painted = panel, set[int]()
        picture.view.viewport().installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Paint:
            self._painted.add(self._panel.pictures_shown)
        return False

    def per_s(self, duration_s: float) -> float:
        self._painted.clear()
        began_s = time.perf_counter()
        run_for(duration_s)
        return len(self._painted) / (time.perf_counter() - began_s)


def run_for(duration_s: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * duration_s), loop.quit)
    loop.exec()


def until(is_done: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + DEADLINE_S
    while not is_done():
        if time.monotonic() > deadline_s:
            raise TimeoutError("The viewer did not get that far.")
        run_for(0.02)
