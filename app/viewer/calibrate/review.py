"""What is known of the rig's calibration. The page and the badge share one review."""

from __future__ import annotations

import logging
import math
from functools import partial

from PySide6.QtCore import QObject, Signal

from app.acquisition.procedures import PROCEDURES
from app.viewer.calibrate.findings import Findings, step_findings
from app.viewer.calibrate.fit import CHANGING, NO_RIG, fit_of
from app.viewer.desk import Desk
from app.viewer.latest import Latest
from app.viewer.rig_state import RigState
from calibration import Calibration, Check, Report

_log = logging.getLogger(__name__)


class Review(QObject):
    """record: the rig's whole calibration, whether or not it fits.

    findings: of its steps, which are worked out in the background, one after another.
    """

    changed = Signal()

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.state: RigState | None = None
        self.record: Calibration | None = None
        self.findings: dict[str, Findings] = {}
        self.fit = NO_RIG
        self._desk, self._thread = desk, Latest(desk, "calibration review")
        self._asked: object = None  # the step whose findings are on their way
        self._is_state_behind = False
        desk.ticked.connect(self._follow)

    @classmethod
    def of(cls, desk: Desk) -> Review:
        return desk.findChild(cls) or cls(desk)

    def _follow(self) -> None:
        state = self._desk.rig.state
        record = state.rig.calibration if state else None
        if state is not self.state or record is not self.record:
            self._is_state_behind = state is self.state  # a job is still adding steps
            self.findings = {
                name: found
                for name, found in self.findings.items()
                if getattr(record, name, None) is getattr(self.record, name)
            }
            self.state, self.record = state, record
            self._announce()
        if state and record:
            self._work_on_next(state, record)

    def _work_on_next(self, state: RigState, record: Calibration) -> None:
        name = next((name for name in record.steps if name not in self.findings), None)
        if name is None or getattr(record, name) is self._asked:
            return
        camera = state.rig.camera
        is_own = record.camera_serial in (None, camera.info.serial)
        self._asked = getattr(record, name)
        self._thread.ask(
            partial(step_findings, record, name, camera.sensor_layout if is_own else None),
            then=partial(self._take, record, name),
            failed=partial(self._give_up, record, name),
        )

    def _take(self, record: Calibration, name: str, found: Findings) -> None:
        self._asked = None
        if getattr(self.record, name, None) is getattr(record, name):
            self.findings[name] = found
            self._announce()

    def _give_up(self, record: Calibration, name: str, error: Exception) -> None:
        _log.error("No report of the %s step", name, exc_info=error)
        advice = f"Its figures cannot be worked out ({error}). Run the step again."
        check = Check("Report", math.nan, advice=advice)
        self._take(record, name, Findings.of(Report(title=PROCEDURES[name].title, checks=(check,))))

    def _announce(self) -> None:
        if self.state is None:
            self.fit = NO_RIG
        elif self._is_state_behind:
            self.fit = CHANGING
        else:
            reports = {name: found.report for name, found in self.findings.items()}
            self.fit = fit_of(self.state, reports)
        self.changed.emit()
