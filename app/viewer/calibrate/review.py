"""What is known of the rig's calibration. The page and the badge share one review."""

from __future__ import annotations

import logging
import math
from functools import partial

from PySide6.QtCore import QObject, Signal

from app.viewer.calibrate.findings import Findings, step_findings
from app.viewer.calibrate.fit import CHANGING, NO_RIG, fit_of
from app.viewer.fields import error_text
from app.viewer.latest import LatestRunner
from app.viewer.rig_state import RigState
from app.viewer.workspace import Workspace
from calibration import Calibration, Check, Report
from calibration.steps import STEPS

_log = logging.getLogger(__name__)


class Review(QObject):
    """record: the rig's whole calibration, whether or not it fits.

    findings: each step's report and plots, which are made in the background, one after another.
    """

    changed = Signal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.state: RigState | None = None
        self.record: Calibration | None = None
        self.findings: dict[str, Findings] = {}
        self.fit = NO_RIG
        self._workspace, self._thread = workspace, LatestRunner(workspace, "calibration review")
        self._asked: object = None  # the step whose findings are on their way
        self._is_state_behind = False
        workspace.ticked.connect(self._follow)

    @classmethod
    def of(cls, workspace: Workspace) -> Review:
        return workspace.findChild(cls) or cls(workspace)

    def _follow(self) -> None:
        state = self._workspace.rig.state
        record = state.rig.calibration if state else None
        if state is not self.state or record is not self.record:
            self._is_state_behind = state is self.state  # a job is still adding steps
            self.findings = {
                name: found
                for name, found in self.findings.items()
                if record and self.record and record.result(name) is self.record.result(name)
            }
            self.state, self.record = state, record
            self._announce()
        if state and record:
            self._work_on_next(state, record)

    def _work_on_next(self, state: RigState, record: Calibration) -> None:
        name = next((name for name in record.steps if name not in self.findings), None)
        if name is None or record.result(name) is self._asked:
            return
        camera = state.rig.camera
        is_own = record.camera_serial in (None, camera.info.serial)
        self._asked = record.result(name)
        self._thread.ask(
            partial(step_findings, record, name, camera.sensor_layout if is_own else None),
            then=partial(self._take, record, name),
            failed=partial(self._give_up, record, name),
        )

    def _take(self, record: Calibration, name: str, found: Findings) -> None:
        self._asked = None
        if self.record and self.record.result(name) is record.result(name):
            self.findings[name] = found
            self._announce()

    def _give_up(self, record: Calibration, name: str, error: Exception) -> None:
        _log.error("No report of the %s step", name, exc_info=error)
        advice = f"The step's figures cannot be computed. {error_text(error)} Run the step again."
        check = Check("Report", math.nan, advice=advice)
        self._take(record, name, Findings.of(Report(title=STEPS[name].title, checks=(check,))))

    def _announce(self) -> None:
        if self.state is None:
            self.fit = NO_RIG
        elif self._is_state_behind:
            self.fit = CHANGING
        else:
            reports = {name: found.report for name, found in self.findings.items()}
            self.fit = fit_of(self.state, reports)
        self.changed.emit()
