"""Counting the pictures that were painted on the screen, and not only computed."""

import time

from PySide6.QtCore import QEvent, QEventLoop, QObject, QTimer

from app.viewer.cubes import CubePanel
from app.viewer.live import LivePanel
from app.viewer.picture import Picture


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
