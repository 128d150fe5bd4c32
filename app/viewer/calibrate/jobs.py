"""The page's work on the rig's thread. The window reads each job's attributes as it goes."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from app.acquisition import calibrate, verify, watch_alignment
from app.rig import Rig
from app.viewer.calibrate.autosave import Autosave
from app.viewer.calibrate.findings import Findings
from app.viewer.rig_state import Task
from calibration import Calibration, CalibrationError
from calibration.steps import STEPS
from calibration.steps.base import StepOptions

_BETWEEN_READINGS_S = 0.05


@dataclass(eq=False)
class StepRun:
    """Steps in turn, each kept and saved as it ends.

    left: the steps that have not ended. The first is running, or else stopped the run.
    saved: the newest calibration on disk, and where.
    unsaved: why the newest one is not on disk.
    """

    left: tuple[str, ...]
    options: StepOptions
    autosave: Autosave
    folder: Path
    saved: tuple[Calibration, Path] | None = field(default=None, init=False)
    unsaved: OSError | None = field(default=None, init=False)

    def __call__(self, rig: Rig, task: Task) -> None:
        calibrate(
            rig,
            self.left,
            **vars(self.options),
            progress=task.report,
            on_step=lambda name: _label(task, "Calibrating", name),
            on_kept=self._keep,
            replace_unfit=True,
            cancel=task.cancel,
        )

    def _keep(self, record: Calibration) -> None:
        try:
            self.saved, self.unsaved = (record, self.autosave.save(record, self.folder)), None
        except OSError as error:  # the step is still good, and can be saved elsewhere
            self.unsaved = error
        self.left = self.left[1:]


class Reading(NamedTuple):
    """What to do, and the figures behind that. One that failed has no findings."""

    advice: str
    figures: str
    findings: Findings | None


class AlignmentWatch:
    """Readings until the task is cancelled."""

    def __init__(self) -> None:
        self.reading: Reading | None = None

    def __call__(self, rig: Rig, task: Task) -> None:
        with closing(watch_alignment(rig, cancel=task.cancel)) as readings:
            for found in readings:
                if isinstance(found, CalibrationError):
                    self.reading = Reading("No reading", str(found), None)
                else:
                    down, right = found.shift_px
                    self.reading = Reading(
                        "\n".join(found.corrections()) or "In line",
                        f"Shift {down:+.2f} px down, {right:+.2f} px right   ·   roll "
                        f"{found.roll_deg:+.2f}°   ·   scale {100 * found.scale_error:+.2f} %",
                        Findings.of(found.report(None)),
                    )
                if task.cancel.wait(_BETWEEN_READINGS_S):
                    return


def verification(rig: Rig, task: Task) -> Findings:
    return Findings.of(
        verify(
            rig,
            progress=task.report,
            on_step=lambda name: _label(task, "Verifying", name),
            cancel=task.cancel,
        )
    )


def load_into(path: Path, rig: Rig, _: Task) -> Calibration:
    """Another gain or ROI can be set afterwards, so only another camera's is refused."""
    record, serial = Calibration.load(path), rig.camera.info.serial
    if record.camera_serial not in (None, serial):
        raise CalibrationError(
            f"{path.name} is of camera {record.camera_serial}, not of {serial}. "
            "Load one of this camera, or calibrate it."
        )
    rig.calibration = record
    return record


def _label(task: Task, doing: str, step: str) -> None:
    task.label = f"{doing} ({STEPS[step].title})"
