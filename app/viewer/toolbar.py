"""The window's controls."""

from __future__ import annotations

from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QLabel, QPushButton, QWidget


class Toolbar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.scheme = QComboBox()
        self.scheme.addItem("MSVI: one mosaic frame", "msvi")
        self.scheme.addItem("MSRC: coded snapshots", "msrc")
        self.scheme.setToolTip("How the next capture measures the scene")
        self.capture = _button("Capture", "F5", "Record into a new folder, then reconstruct")
        self.capture.setStyleSheet("font-weight: bold; padding: 4px 24px;")
        self.stop = _button("Stop", "Esc", "End the capture or reconstruction, and keep its work")
        self.open = _button("Open…", "Ctrl+O", "Show a cube, or reconstruct a frame or a capture")
        self.save = _button("Save cube…", "Ctrl+S", "As ENVI or NumPy, with a colour picture")
        self.simulated = QLabel("SIMULATED BENCH")
        self.simulated.setToolTip("No physical camera or SLM is connected")
        self.simulated.setStyleSheet(
            "QLabel { background: #ffb454; color: black; font-weight: bold;"
            " padding: 3px 10px; border-radius: 3px; }"
        )

        row = QHBoxLayout(self)
        row.setContentsMargins(6, 6, 6, 2)
        for widget in (self.scheme, self.capture, self.stop):
            row.addWidget(widget)
        row.addSpacing(24)
        row.addWidget(self.open)
        row.addWidget(self.save)
        row.addStretch()
        row.addWidget(self.simulated)


def _button(text: str, shortcut: str, tip: str) -> QPushButton:
    button = QPushButton(text)
    button.setShortcut(QKeySequence(shortcut))
    button.setToolTip(f"{tip} ({shortcut})")
    return button
