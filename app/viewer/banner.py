"""Sentences across the top of the window: errors, warnings, and requests to the operator."""

from __future__ import annotations

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QPushButton, QVBoxLayout, QWidget

from app.viewer import theme
from app.viewer.widgets import button, plain_label, row
from app.viewer.workspace import Workspace


class Banner(QFrame):
    def __init__(self, ground: str, *buttons: QPushButton) -> None:
        super().__init__()
        self.setStyleSheet(f"Banner {{ background: {ground}; }} QLabel {{ color: white; }}")
        self.label = plain_label(wrap=True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        line = row(self.label, *buttons)
        line.setContentsMargins(10, 4, 6, 4)
        line.setStretch(0, 1)
        self.setLayout(line)
        self.hide()

    def say(self, text: str) -> None:
        """An empty text hides it."""
        self.label.setText(text)
        self.setVisible(bool(text))


class Banners(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.reconnect = button("Reconnect", "Open the rig again, as it was", self._reconnect)
        self.done = button("Done", "The rig is arranged so. Go on", workspace.rig.answer)
        self.error = Banner(
            theme.BAD, self.reconnect, button("Dismiss", "", lambda: self.error.hide())
        )
        self.warning = Banner(theme.DOUBTFUL, button("Dismiss", "", lambda: self.warning.hide()))
        self.request = Banner("#2468ae", self.done, button("Cancel", "", workspace.rig.cancel))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(1)
        for banner in (self.error, self.warning, self.request):
            column.addWidget(banner)
        workspace.failed.connect(self.error.say)
        workspace.mended.connect(self._withdraw)
        workspace.warned.connect(self.warning.say)
        workspace.ticked.connect(self._refresh)

    def _withdraw(self, text: str) -> None:
        if text == self.error.label.text():
            self.error.hide()

    def _reconnect(self) -> None:
        self.error.hide()
        self._workspace.rig.reconnect()

    def _refresh(self) -> None:
        self.reconnect.setVisible(self._workspace.rig.is_lost)
        self.request.say(self._workspace.rig.question or "")
