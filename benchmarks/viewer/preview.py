"""How many colour pictures of full, calibrated frames reach the screen each second."""

from __future__ import annotations

import tempfile
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication

from app.viewer.application import Application
from app.viewer.live import LivePanel
from app.viewer.window import Window
from benchmarks.report import Figure
from benchmarks.viewer.painting import DEADLINE_S, Paints, run_for, until
from benchmarks.viewer.replay import replay_rig

_TARGET_PER_S = 30
_TIMED_S, _SETTLING_S = 4.0, 1.0


def figures() -> list[Figure]:
    application = QApplication.instance() or Application()
    rig, measured = replay_rig(), []
    with tempfile.TemporaryDirectory() as folder:
        settings = QSettings(str(Path(folder, "viewer.ini")), QSettings.Format.IniFormat)
        window = Window(settings, Path(folder))
        live, paints = window.live, Paints(window.live, window.live.picture)
        window.show()
        window.workspace.rig.connect(lambda: rig)
        for size, page, is_fitted in (
            ((1366, 700), window.capture, True),
            ((1920, 1050), window.devices, True),
            ((1366, 700), window.capture, False),
            ((1920, 1050), window.devices, False),
        ):
            window.resize(*size)
            window.go_to(page)
            _settle(live)
            if not is_fitted:
                live.actual_size.click()
                _settle(live)
            per_s = paints.per_s(_TIMED_S)
            how = "fitted into" if is_fitted else "at 1:1 in"
            area = f"{live.picture.width()}×{live.picture.height()} px"
            name = f"Colour preview of 1088×2048 frames, {how} {area}"
            measured.append(Figure(name, per_s, "a second", least=_TARGET_PER_S))
        window.close()
        window.wait_closed(DEADLINE_S)
        application.processEvents()
    return measured


def _settle(live: LivePanel) -> None:
    """Until the picture is as fine as it will get, since the coarse one is quicker."""
    run_for(_SETTLING_S)
    until(lambda: live.shown and not live.shown.is_provisional)
