"""The SLM's present pattern, test patterns, and the light path."""

from __future__ import annotations

import numpy as np
from PySide6.QtWidgets import QComboBox, QVBoxLayout, QWidget

from app.rig import Rig
from app.viewer.devices.patterns import TEST_PATTERNS
from app.viewer.picture import Picture
from app.viewer.rig_state import Task
from app.viewer.widgets import form, plain_label
from app.viewer.workspace import Workspace


class SlmControls(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._mask: np.ndarray | None = None
        self.path = QComboBox()
        self.path.addItem("Imaging lens (MSVI)", "direct")
        self.path.addItem("Coded aperture (MSRC)", "coded")
        self.path.setToolTip("Patterns reach the camera only through the coded aperture")
        self.path.activated.connect(self._switch_path)
        self.pattern = QComboBox(placeholderText="Choose one to show")
        self.pattern.addItems(list(TEST_PATTERNS))
        self.pattern.setToolTip("Its shadow is sharp with a point source in the field")
        self.pattern.textActivated.connect(self._send)
        self.picture, self._facts = (
            Picture("No pattern has been shown yet."),
            plain_label(wrap=True),
        )
        self.picture.setToolTip("The pattern on the SLM now. White is told to open")
        choices = form()
        choices.addRow("Light path", self.path)
        choices.addRow("Test pattern", self.pattern)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 10, 0, 0)
        column.addLayout(choices)
        column.addWidget(self.picture, stretch=1)
        column.addWidget(self._facts)
        workspace.ticked.connect(self._refresh)

    def _switch_path(self) -> None:
        path = self.path.currentData()
        self._workspace.rig.submit(lambda rig, _: rig.arrange(path), "Switching the light path")

    def _send(self, name: str) -> None:
        def send(rig: Rig, _task: Task) -> None:
            slm = rig.require_slm()
            slm.show(TEST_PATTERNS[name](slm.info.shape))

        self._workspace.rig.submit(send, "Showing the pattern")

    def _refresh(self) -> None:
        rig = self._workspace.rig
        slm = rig.state.rig.slm if rig.state else None
        if slm is None or not self.isVisible():
            return
        rows, cols = slm.info.shape
        self._facts.setText(
            f"{slm.info.name}: {rows}×{cols} cells, waits {slm.info.settle_ms:g} ms"
        )
        if rig.live and rig.is_ready and not self.path.view().isVisible():
            self.path.setCurrentIndex(self.path.findData(rig.live.path))
        if (mask := slm.shown) is not None and mask is not self._mask:
            self._mask = mask
            self.picture.show_pixels(mask * np.uint8(255))
