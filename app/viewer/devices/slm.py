"""The SLM's present pattern, test patterns, and the light path."""

import numpy as np
from PySide6.QtWidgets import QComboBox, QWidget

from app.rig import Rig
from app.viewer.devices.patterns import TEST_PATTERNS
from app.viewer.picture import Picture
from app.viewer.rig_state import Task
from app.viewer.widgets import PlainLabel, column_in, combo, form
from app.viewer.workspace import Workspace


class SlmControls(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._mask: np.ndarray | None = None
        paths = {"direct": "Imaging lens (MSVI)", "coded": "Coded aperture (MSRC)"}
        self.path = combo("Patterns reach the camera only through the coded aperture", paths)
        self.path.activated.connect(self._switch_path)
        self.pattern = QComboBox(placeholderText="Choose a pattern to show")
        self.pattern.addItems(list(TEST_PATTERNS))
        self.pattern.setToolTip("With a point source in the field, a pattern casts a sharp shadow")
        self.pattern.activated.connect(self._send)
        self.picture = Picture("No pattern has been shown yet.")
        self.picture.setToolTip("The pattern on the SLM now. White cells are set to open")
        self._facts = PlainLabel(wrap=True)
        choices = form(("Light path", self.path), ("Test pattern", self.pattern))
        column_in(self, choices, self.picture, self._facts, stretch=self.picture, top_px=10)
        workspace.ticked.connect(self._refresh)

    def _switch_path(self) -> None:
        path = self.path.currentData()
        self._workspace.rig.submit(lambda rig, _: rig.arrange(path), "Switching the light path")

    def _send(self, index: int) -> None:
        def send(rig: Rig, _task: Task) -> None:
            slm = rig.require_slm()
            slm.show(list(TEST_PATTERNS.values())[index](slm.info.shape))

        self._workspace.rig.submit(send, "Showing the pattern")

    def _refresh(self) -> None:
        rig = self._workspace.rig
        slm = rig.state.rig.slm if rig.state else None
        if slm is None or not self.isVisible():
            return
        rows, cols = slm.info.shape
        self._facts.setText(
            f"{slm.info.name}: {rows}×{cols} cells, settles in {slm.info.settle_ms:g} ms"
        )
        if rig.live and rig.is_ready and not self.path.view().isVisible():
            self.path.setCurrentIndex(self.path.findData(rig.live.path))
        if (mask := slm.shown) is not None and mask is not self._mask:
            self._mask = mask
            self.picture.show_pixels(mask * np.uint8(255))
