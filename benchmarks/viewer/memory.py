"""Whether the viewer's memory stays level in continuous capture, with reconstruction."""

from __future__ import annotations

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil
from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from app.capture import open_capture
from app.viewer.application import Application
from app.viewer.window import Window
from benchmarks.report import Figure
from benchmarks.viewer.replay import replay_rig

# 2.2 GB of frames in ten minutes and the warm-up.
_SHAPE, _FRAMES_PER_S = (256, 256), 25.0
_WARM_UP_S = 30.0
_SAMPLE_S = 0.25
_STRETCHES = 10
_DEADLINE_S = 300.0


class _CubeCounter:
    """The acquisitions whose cube is shown after some iterations, and not just as a preview."""

    def __init__(self, window: Window) -> None:
        self.count = 0
        self._solver = window.solver
        self._last: object = None

    def look(self) -> None:
        shown = self._solver.shown
        if shown and shown.estimates[0].changes and shown.request is not self._last:
            self._last = shown.request
            self.count += 1


def figures(minutes: float = 10) -> list[Figure]:
    """A solve's arrays come and go, so each tenth of the time counts by its median."""
    rig = replay_rig(_SHAPE, frames_per_s=_FRAMES_PER_S)
    if QApplication.instance() is None:
        Application()
    with tempfile.TemporaryDirectory() as folder:
        settings = QSettings(str(Path(folder, "viewer.ini")), QSettings.Format.IniFormat)
        window = Window(settings, Path(folder))
        page, errors, cubes = window.capture, list[str](), _CubeCounter(window)
        window.workspace.failed.connect(errors.append)
        window.workspace.ticked.connect(cubes.look)
        try:
            window.show()
            window.workspace.rig.connect(lambda: rig)
            _until(page.start.isEnabled, errors)
            page.form.mode.setCurrentIndex(page.form.mode.findData("continuous"))
            page.start.click()
            _until(lambda: cubes.count > 0, errors)
            _sample_mb(_WARM_UP_S)
            cubes.count = 0
            levels_mb = [
                statistics.median(_sample_mb(60 * minutes / _STRETCHES)) for _ in range(_STRETCHES)
            ]
            page.finish.click()
            _until(lambda: page.job is None, errors)
        finally:
            window.close()
            window.wait_closed(_DEADLINE_S)
        if page.last_folder is None:
            raise RuntimeError("The capture saved nothing.")
        capture = open_capture(page.last_folder)
    drift = max(abs(level / levels_mb[0] - 1) for level in levels_mb)
    return [
        Figure(
            f"Memory's drift in {minutes:g} min of continuous capture", 100 * drift, "%", most=5
        ),
        Figure("Resident memory at first", levels_mb[0], "MB"),
        Figure("Resident memory at last", levels_mb[-1], "MB"),
        Figure("Frames saved", capture.frames / capture.records[-1].time_s, "a second"),
        Figure("Frames dropped", capture.manifest.dropped),
        Figure("Cubes reconstructed", cubes.count / minutes, "a minute", least=1),
    ]


def _sample_mb(seconds: float) -> list[float]:
    process, samples, end_s = psutil.Process(), [], time.monotonic() + seconds
    while time.monotonic() < end_s:
        _spin()
        samples.append(process.memory_info().rss / 1e6)
    return samples


def _until(is_so: Callable[[], bool], errors: list[str]) -> None:
    end_s = time.monotonic() + _DEADLINE_S
    while errors or not is_so():
        if errors or time.monotonic() > end_s:
            raise RuntimeError(errors[0] if errors else "The window did not get there in time.")
        _spin()


def _spin() -> None:
    """A real event loop, since only that deletes what `deleteLater` has marked."""
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * _SAMPLE_S), loop.quit)
    loop.exec()
