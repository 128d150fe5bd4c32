"""The Devices page."""

from PySide6.QtWidgets import QSizePolicy, QTabWidget

from app.viewer.devices.bench import BenchControls
from app.viewer.devices.camera import CameraControls
from app.viewer.devices.rig_choice import RigChoice
from app.viewer.devices.slm import SlmControls
from app.viewer.widgets import Page
from app.viewer.workspace import Workspace


class DevicesPage(Page):
    TITLE = "Devices"
    SHOWS = ("live", "spectra")

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.rigs = RigChoice(workspace)
        self.camera, self.slm = CameraControls(workspace), SlmControls(workspace)
        self.bench = BenchControls(workspace)
        self.tabs = QTabWidget(documentMode=True)
        # It takes the height that is left, and so never makes the page scroll.
        self.tabs.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.tabs.setMinimumHeight(360)
        for title, part in (("Camera", self.camera), ("SLM", self.slm), ("Bench", self.bench)):
            self.tabs.addTab(part, title)
        self.column.addWidget(self.rigs)
        self.column.addSpacing(6)
        self.column.addWidget(self.tabs, stretch=1)
        workspace.rig_changed.connect(self._show_rig)
        workspace.ticked.connect(self._refresh)
        self._show_rig()

    def open(self, rig_name: str | None) -> None:
        """Connect a rig file, or "sim". None means the last rig used."""
        self.rigs.open(rig_name)

    def _show_rig(self) -> None:
        state = self._workspace.rig.state
        if state is not None:
            self.tabs.setTabVisible(1, state.rig.slm is not None)
            self.tabs.setTabVisible(2, state.rig.bench is not None)

    def _refresh(self) -> None:
        for part in (self.camera, self.slm):
            part.setEnabled(self._workspace.rig.is_ready)
        # The point may be moved, and the scene changed, while a job runs.
        self.bench.setEnabled(self._workspace.rig.state is not None)
