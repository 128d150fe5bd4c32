"""The frame that every part of the window has: a heading, a caption and the content."""

from __future__ import annotations

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QLabel, QSizePolicy, QVBoxLayout, QWidget


def plain_label(text: str = "") -> QLabel:
    """A label that shows file names as they are, and that long ones cannot widen."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


class Panel(QWidget):
    def __init__(self, heading: str, content: QWidget) -> None:
        super().__init__()
        self.caption = plain_label()
        title = QLabel(heading)
        title.setStyleSheet("font-weight: bold;")
        top = QHBoxLayout()
        top.setSpacing(10)
        top.addWidget(title)
        top.addWidget(self.caption, stretch=1)
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(6, 6, 6, 2)
        self.column.addLayout(top)
        self.column.addWidget(content, stretch=1)
