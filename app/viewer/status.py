"""How the window tells the operator what is going on, and what went wrong."""

from __future__ import annotations

import logging

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QProgressBar, QPushButton, QStatusBar

from app.errors import explain
from app.viewer.panel import plain_label
from app.viewer.rig_thread import Activity

_log = logging.getLogger(__name__)


class StatusBar(QStatusBar):
    """The work under way, and otherwise `news`: how the last work ended."""

    def __init__(self) -> None:
        super().__init__()
        self.news = ""
        self.label = plain_label()
        self._bar = QProgressBar(textVisible=False)
        self._bar.setFixedSize(180, 14)
        self.setContentsMargins(6, 0, 0, 2)
        self.addWidget(self.label, 1)
        self.addPermanentWidget(self._bar)

    def show_activity(self, activity: Activity | None) -> None:
        self._bar.setVisible(activity is not None)
        if activity is None:
            self.label.setText(self.news)
            return
        count = f": frame {activity.done} of {activity.total}" if activity.total else "…"
        self.label.setText(activity.label + count)
        self._bar.setMaximum(activity.total)
        self._bar.setValue(activity.done)


class ErrorBanner(QFrame):
    """A sentence across the top of the window, until it is dismissed."""

    def __init__(self) -> None:
        super().__init__()
        self.setStyleSheet("QFrame { background: #8c2f2f; color: white; }")
        self.label = plain_label()
        self.label.setWordWrap(True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        dismiss = QPushButton("Dismiss")
        dismiss.clicked.connect(self.hide)
        row = QHBoxLayout(self)
        row.addWidget(self.label, stretch=1)
        row.addWidget(dismiss)
        self.hide()

    def show_error(self, error: Exception) -> None:
        message = explain(error)
        if message is None:
            _log.error("Unexpected error", exc_info=error)
            message = f"An unexpected error, whose details are in the terminal: {error!r}"
        self.label.setText(message)
        self.show()
