"""The status bar: the work under way or how the last work ended, and the frame rate."""

import time

from PySide6.QtWidgets import QLabel, QProgressBar, QStatusBar

from app.viewer.widgets import PlainLabel
from app.viewer.workspace import Workspace

_PACE_PERIOD_S = 0.5


class StatusBar(QStatusBar):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self.last_message, self._pace_due_s = workspace, "", 0.0
        self.label, self.pace = PlainLabel(), QLabel()
        self.pace.setToolTip(
            "The frames that the camera delivers each second, those lost since it was connected, "
            "and those waiting to be written"
        )
        self._bar = QProgressBar(textVisible=False)
        self._bar.setFixedSize(160, 14)
        self.setContentsMargins(6, 0, 8, 2)  # a maximised window has no size grip on the right
        self.addWidget(self.label, 1)
        self.addPermanentWidget(self._bar)
        self.addPermanentWidget(self.pace)
        workspace.said.connect(self._keep)
        workspace.ticked.connect(self._refresh)

    def _keep(self, last_message: str) -> None:
        self.last_message = last_message

    def _refresh(self) -> None:
        workspace = self._workspace
        tasks = [task for task in (workspace.rig.task, *workspace.tasks) if task]
        self._bar.setVisible(bool(tasks))
        doing = [f"{t.label}: {t.done} of {t.total}" if t.total else f"{t.label}…" for t in tasks]
        self.label.setText("   ·   ".join(doing) or self.last_message)
        if tasks:
            self._bar.setMaximum(tasks[0].total)
            self._bar.setValue(tasks[0].done)
        if time.monotonic() >= self._pace_due_s:
            self._pace_due_s = time.monotonic() + _PACE_PERIOD_S
            self.pace.setText(self._pace())

    def _pace(self) -> str:
        workspace, state = self._workspace, self._workspace.rig.state
        if state is None:
            return "No camera"
        dropped = state.rig.camera.lost_frames + workspace.dropped
        rate = workspace.rig.frames_per_s
        return f"{rate:.1f} frames/s   {dropped} dropped   backlog {workspace.backlog}"
