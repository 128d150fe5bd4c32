"""The Devices page."""

from __future__ import annotations

from PySide6.QtWidgets import QSizePolicy, QTabWidget

from app.viewer.desk import Desk
from app.viewer.devices.bench import BenchControls
from app.viewer.devices.camera import CameraControls
from app.viewer.devices.rig_choice import RigChoice
from app.viewer.devices.slm import SlmControls
from app.viewer.widgets import Page


class DevicesPage(Page):
    TITLE = "Devices"
    SHOWS = ("live", "spectra")

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.rigs = RigChoice(desk)
        self.camera, self.slm = CameraControls(desk), SlmControls(desk)
        self.bench = BenchControls(desk)
        self.tabs = QTabWidget(documentMode=True)
        # It takes the height that is left, and so never makes the page scroll.
        self.tabs.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.tabs.setMinimumHeight(360)
        for title, part in (("Camera", self.camera), ("SLM", self.slm), ("Bench", self.bench)):
            self.tabs.addTab(part, title)
        self.column.addWidget(self.rigs)
        self.column.addSpacing(6)
        self.column.addWidget(self.tabs, stretch=1)
        desk.rig_changed.connect(self._show_rig)
        desk.ticked.connect(self._refresh)
        self._show_rig()

    def open(self, rig_name: str | None) -> None:
        """Connect a rig file, or "sim". None is the last rig used."""
        self.rigs.open(rig_name)

    def _show_rig(self) -> None:
        state = self._desk.rig.state
        if state is not None:
            self.tabs.setTabVisible(1, state.rig.slm is not None)
            self.tabs.setTabVisible(2, state.rig.bench is not None)

    def _refresh(self) -> None:
        for part in (self.camera, self.slm):
            part.setEnabled(self._desk.rig.is_ready)
        # The point may be moved, and the scene changed, while a job runs.
        self.bench.setEnabled(self._desk.rig.state is not None)
