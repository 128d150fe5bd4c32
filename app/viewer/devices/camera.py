"""The camera's exposure, gain and ROI."""

from typing import Any

from PySide6.QtWidgets import QCheckBox, QWidget

from app.rig import Rig
from app.viewer.rig_state import Task
from app.viewer.widgets import NumberBox, PlainLabel, button, column_in, form, heading, row
from app.viewer.workspace import Workspace
from calibration import auto_expose
from drivers import Roi

# Wide on purpose: the camera refuses a gain outside its own range, and names that range.
_GAIN_RANGE_DB = (-24, 48)


class CameraControls(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._is_showing = workspace, False
        self.exposure, self.gain = NumberBox("ms"), NumberBox("dB", decimals=1)
        self.exposure.setToolTip("Exposure time of each frame. The camera may round it")
        self.gain.setToolTip("Gain of the camera. A calibration holds at one gain only")
        self.gain.setRange(*_GAIN_RANGE_DB)
        self.expose_now = button("Auto", "Find the exposure now (F4)", self._expose)
        self.automatic = QCheckBox("Auto exposure for each capture")
        self.automatic.setToolTip("If this is off, captures use the exposure above")
        self.roi = {name: NumberBox("px", decimals=0) for name in Roi._fields}
        for box, tip in zip(self.roi.values(), ("top", "left", "height", "width"), strict=True):
            box.setToolTip(f"The region's {tip}, in pixels")
            box.valueChanged.connect(self._set_roi)
        self.whole = button("Whole sensor", "Read every pixel that has a filter", self._read_all)
        self._snapping = PlainLabel(wrap=True)
        self._lay_out()
        self.exposure.valueChanged.connect(lambda ms: self._change(False, exposure_ms=ms))
        self.gain.valueChanged.connect(lambda db: self._change(gain_db=db))
        self.automatic.toggled.connect(self._change)
        workspace.action("Rig", "Auto exposure", self._expose, "F4")
        workspace.rig_changed.connect(self._show_state)

    def _lay_out(self) -> None:
        exposure = row(self.exposure, self.expose_now, stretch=self.exposure)
        settings = form(("Exposure", exposure), ("", self.automatic), ("Gain", self.gain))
        region = form(
            ("Left, top", row(self.roi["col"], self.roi["row"])),
            ("Width, height", row(self.roi["cols"], self.roi["rows"])),
            ("", self.whole),
        )
        parts = settings, heading("Region of interest"), region, self._snapping
        column = column_in(self, *parts, top_px=10)
        column.insertSpacing(1, 8)
        column.addStretch()

    def _change(self, automatic: bool | None = None, **settings: Any) -> None:
        def change(rig: Rig, _task: Task) -> None:
            rig.camera.configure(**settings)
            if automatic is not None:
                rig.auto_exposure = automatic

        if not self._is_showing:
            self._workspace.rig.submit(change)

    def _expose(self) -> None:
        if self._workspace.rig.is_ready:
            self._workspace.rig.submit(
                lambda rig, _: auto_expose(rig.camera), "Finding the exposure"
            )

    def _set_roi(self) -> None:
        if state := self._workspace.rig.state:
            wanted = Roi(*(round(box.value()) for box in self.roi.values()))
            self._change(roi=state.rig.snapped(wanted))

    def _read_all(self) -> None:
        if state := self._workspace.rig.state:
            self._change(roi=Roi(0, 0, *state.rig.camera.info.sensor_shape))

    def _show_state(self) -> None:
        """Show the settings as read back, so that no refused or rounded value stays on show."""
        state = self._workspace.rig.state
        if state is None:
            return
        info, steps = state.rig.camera.info, state.rig.roi_steps_px
        self._is_showing = True
        self.exposure.setRange(*info.exposure_range_ms)
        self.exposure.setValue(state.settings.exposure_ms)
        self.gain.setValue(state.settings.gain_db)
        self.automatic.setChecked(state.rig.auto_exposure)
        for index, (box, value) in enumerate(
            zip(self.roi.values(), state.settings.roi, strict=True)
        ):
            box.setMaximum(info.sensor_shape[index % 2])
            box.setSingleStep(steps[index % 2])
            box.setValue(value)
        self._is_showing = False
        snaps = f"The region moves in steps of {steps[0]}×{steps[1]} px, to keep the tiles whole."
        self._snapping.setText(snaps if max(steps) > 1 else "")
