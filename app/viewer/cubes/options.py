"""A drop-down list whose entries may not apply for now."""

from __future__ import annotations

from collections.abc import Sequence

from PySide6.QtCore import Signal
from PySide6.QtGui import QStandardItem, QStandardItemModel
from PySide6.QtWidgets import QComboBox


class Options(QComboBox):
    """It shows the entry that was `wanted` whenever that applies, and else the first that does."""

    chosen = Signal()

    def __init__(self, texts: Sequence[str], tip: str) -> None:
        super().__init__()
        self.wanted = 0
        self._is_offering = False
        self._entries = QStandardItemModel(self)
        for text in texts:
            self._entries.appendRow(QStandardItem(text))
        self.setModel(self._entries)
        self.setToolTip(tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.currentIndexChanged.connect(self._choose)
        self.activated.connect(self._choose)  # also when it is the entry that stood in

    def offer(self, tips: Sequence[str], refusals: Sequence[str | None]) -> None:
        """An entry with a refusal is disabled, and has that as its tooltip."""
        for index, (tip, refusal) in enumerate(zip(tips, refusals, strict=True)):
            self._entries.item(index).setEnabled(refusal is None)
            self._entries.item(index).setToolTip(refusal or tip)
        possible = [index for index, refusal in enumerate(refusals) if refusal is None] or [0]
        self._is_offering = True
        self.setCurrentIndex(self.wanted if self.wanted in possible else possible[0])
        self._is_offering = False

    def _choose(self, index: int) -> None:
        if not self._is_offering:
            self.wanted = index
            self.chosen.emit()
