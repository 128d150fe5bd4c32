"""Sentences across the top of the window: errors, warnings, and requests to the operator."""

from __future__ import annotations

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QPushButton, QVBoxLayout, QWidget

from app.viewer import theme
from app.viewer.desk import Desk
from app.viewer.widgets import button, plain_label, row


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
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.reconnect = button("Reconnect", "Open the rig again, as it was", self._reconnect)
        self.done = button("Done", "The rig is arranged so. Go on", desk.rig.answer)
        self.error = Banner(
            theme.BAD, self.reconnect, button("Dismiss", "", lambda: self.error.hide())
        )
        self.warning = Banner(theme.DOUBTFUL, button("Dismiss", "", lambda: self.warning.hide()))
        self.request = Banner("#2468ae", self.done, button("Cancel", "", desk.rig.cancel))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(1)
        for banner in (self.error, self.warning, self.request):
            column.addWidget(banner)
        desk.failed.connect(self.error.say)
        desk.mended.connect(self._withdraw)
        desk.warned.connect(self.warning.say)
        desk.ticked.connect(self._refresh)

    def _withdraw(self, text: str) -> None:
        if text == self.error.label.text():
            self.error.hide()

    def _reconnect(self) -> None:
        self.error.hide()
        self._desk.rig.reconnect()

    def _refresh(self) -> None:
        self.reconnect.setVisible(self._desk.rig.is_lost)
        self.request.say(self._desk.rig.question or "")
