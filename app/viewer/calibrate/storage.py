"""Loading and saving the calibration, and offering a camera's last one again."""

from datetime import datetime
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from app.viewer.calibrate.jobs import load_into
from app.viewer.calibrate.review import Review
from app.viewer.dialogs import ask_file, file_to_save
from app.viewer.widgets import button, column_in, plain_tip, row
from app.viewer.workspace import Workspace
from calibration import Calibration

_KIND = "Calibrations"


def file_to_load(parent: QWidget, folder: Path) -> Path | None:
    return ask_file(parent, "Load a calibration", folder, f"{_KIND} (*.npz)")


def where_to_save(parent: QWidget, folder: Path) -> Path | None:
    return file_to_save(parent, "Save the calibration", folder / "calibration.npz", _KIND)


class Storage(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._review = workspace, Review.of(workspace)
        self._on_disk: Calibration | None = None
        self._offered: Path | None = None
        self._serial: str | None = None
        self.use_last = button("", "", self._use_last)
        self.load = button("Load…", "Use a calibration from a file", self._ask_and_load)
        self.save = button(
            "Save as…",
            "Write a copy. Each step is also saved in the captures' folder as it ends",
            self._ask_and_save,
        )
        self._load_action = workspace.action("Rig", "&Load a calibration…", self._ask_and_load)
        self._save_action = workspace.action("Rig", "&Save the calibration as…", self._ask_and_save)
        column_in(self, row(self.load, self.save), self.use_last)
        self.use_last.hide()
        self._review.changed.connect(self._offer)

    def enable(self, is_ready: bool) -> None:
        for control in (self.load, self.use_last, self._load_action):
            control.setEnabled(is_ready)
        for saver in (self.save, self._save_action):
            saver.setEnabled(self._review.record is not None)

    def open(self, path: Path) -> None:
        self._workspace.rig.submit(
            partial(load_into, path), "Loading the calibration", then=partial(self._loaded, path)
        )

    def remember(self, record: Calibration, path: Path) -> None:
        """`path` holds `record`, and is the one to offer when its camera is next connected."""
        self._on_disk = record
        if serial := record.camera_serial or self._serial:
            self._workspace.settings.setValue(_key(serial), str(path.absolute()))
        self._offered = None
        self.use_last.hide()

    def _loaded(self, path: Path, record: Calibration) -> None:
        self.remember(record, path)
        self._workspace.said.emit(f"Loaded {path}")
        if (state := self._workspace.rig.state) and state.refusal:
            self._workspace.warned.emit(state.refusal)

    def _offer(self) -> None:
        state, record = self._review.state, self._review.record
        serial = state.rig.camera.info.serial if state else None
        if state is None or (record is not None and record is self._on_disk):
            self._serial, self._offered = serial, None
            self.use_last.hide()
        elif serial != self._serial:
            self._serial = serial
            self._look_for_last(is_needed=record is None and not state.rig.bench)

    def _look_for_last(self, *, is_needed: bool) -> None:
        path = Path(str(self._workspace.settings.value(_key(self._serial or ""), "")))
        try:
            when = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
            self._offered = path if path.is_file() else None
        except (OSError, ValueError):
            self._offered = None
        self.use_last.setVisible(self._offered is not None)
        if self._offered:
            self.use_last.setText(f"Load last calibration ({when:%d %b %H:%M})")
            self.use_last.setToolTip(plain_tip(f"Load this camera's last calibration: {path}"))
            if is_needed:
                self._workspace.warned.emit(
                    f"This camera has a calibration from {when:%d %b %Y, %H:%M}. To use it, "
                    "press “Load last calibration” under Calibrate."
                )

    def _use_last(self) -> None:
        if self._offered:
            self.open(self._offered)

    def _ask_and_load(self) -> None:
        if path := file_to_load(self, self._workspace.captures_folder):
            self.open(path)

    def _ask_and_save(self) -> None:
        record = self._review.record
        if record and (path := where_to_save(self, self._workspace.captures_folder)):

            def saved(_: None) -> None:
                self.remember(record, path)
                self._workspace.said.emit(f"Saved {path}")

            self._workspace.in_background(
                partial(record.save, path), "Saving the calibration", then=saved
            )


def _key(serial: str) -> str:
    """The serial is in hexadecimal, because a slash in a settings key starts a group."""
    return f"calibrate/last/{serial.encode().hex()}"
