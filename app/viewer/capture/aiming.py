"""The controls of the coded live view, for aiming and focusing with nothing recorded."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QSlider, QWidget

import recon
from app.acquisition import CancelledError, Plan, SoFar, coded_view
from app.rig import Rig
from app.viewer.capture.decoding import Decoder
from app.viewer.capture.job import without_calibration
from app.viewer.rig_state import Task
from app.viewer.rig_thread import loses_rig
from app.viewer.widgets import button, column_in, form, row, spin_box
from app.viewer.workspace import Workspace
from calibration.frames.exposure import exposure_restored
from recon.model.waves import waves_of
from recon.runtime.cancelling import cancelled_by

_FOCUS_STEP = 0.01  # of the logarithm of z
_FOCUS_STEPS = 69  # to half and to twice the calibrated z


class AimControls(QWidget):
    """task: the live view's job on the rig, while it runs."""

    def __init__(
        self, workspace: Workspace, decoder: Decoder, on_toggle: Callable[[], None]
    ) -> None:
        super().__init__()
        self._workspace, self._decoder = workspace, decoder
        self.task: Task | None = None
        self._search: Task | None = None
        self._newest: deque[SoFar] = deque(maxlen=1)
        self._pairs = 4  # the window, for the rig's thread to read
        tip = "Decode pairs as they come, and record nothing. Use it to aim and to focus (F3)"
        self.toggle = button("Aim  (F3)", tip, on_toggle)
        tip = "Pairs of frames to average. More give less noise, and fewer follow the scene sooner"
        self.pairs = spin_box(tip, 1, self._pairs, 256, " pairs")
        self.pairs.valueChanged.connect(partial(setattr, self, "_pairs"))
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(-_FOCUS_STEPS, _FOCUS_STEPS)
        self.slider.setToolTip(
            "Scan z, the PSF's first zero, for an object that is nearer or further than the point "
            "of the calibration. The Focus figure under the live picture peaks at the right z. "
            "The next capture keeps it"
        )
        self.slider.valueChanged.connect(self._show_focus)
        self.find_focus = button("Find", "Find the focus from the frames on show", self._find)
        self.factor = QLabel()
        self._rows = form(
            ("Focus", row(self.slider, self.factor, self.find_focus, stretch=self.slider))
        )
        top = row(self.toggle, self.pairs, stretch=self.toggle)
        column_in(self, top, self._rows).setSpacing(3)
        workspace.ticked.connect(self._collect)
        workspace.rig_changed.connect(self._fit)
        self._rig: Rig | None = None
        self._show_state()

    @property
    def focus(self) -> float:
        return round(math.exp(_FOCUS_STEP * self.slider.value()), 3)

    def start(self, plan: Plan, *, calibrated: bool) -> None:
        job = partial(self._look, plan, calibrated)
        self.task = self._workspace.rig.submit(job, "Aiming", failed=self._ended)
        self._show_state()

    def stop(self) -> None:
        for task in filter(None, (self.task, self._search)):
            task.cancel.set()

    def _look(self, plan: Plan, calibrated: bool, rig: Rig, task: Task) -> None:
        used = rig if calibrated else without_calibration(rig)
        try:
            with exposure_restored(rig.camera), cancelled_by(task.cancel):
                self._newest.extend(coded_view(used, plan, lambda: self._pairs))
        finally:
            if rig.bench:  # a real rig's operator is asked only when another path is needed
                rig.arrange("direct")

    def _ended(self, error: Exception) -> None:
        self.stop()
        self.task = None
        self._newest.clear()
        self._decoder.stop()
        if not loses_rig(error) and not isinstance(error, CancelledError):
            self._workspace.fail(error)
        self._show_state()

    def _collect(self) -> None:
        if self._newest and self.task:
            self._decoder.ask(self._newest.pop().refocused(self.focus), "coded live view")

    def _fit(self) -> None:
        """A focus belongs to one rig, and only a PSF from wave optics has one."""
        state = self._workspace.rig.state
        rig = state.rig if state else None
        can_focus = bool(rig and waves_of(rig.current_psf()))
        if rig is not self._rig or not can_focus:
            self._rig = rig
            self.slider.setValue(0)
        self._rows.setRowVisible(0, can_focus)

    def _find(self) -> None:
        if (shown := self._decoder.shown) is None:
            return
        task = self._search = Task("Finding the focus")

        def search() -> float:
            with cancelled_by(task.cancel):
                measured = shown.so_far.prepared().measurements
                return recon.autofocus(measured, progress=task.report)[1]

        self._workspace.tasks.append(task)
        found = partial(self._found, shown.so_far.setup.manifest.focus)
        self._workspace.in_background(search, then=found, failed=found)
        self._show_state()

    def _found(self, before: float, factor: float | Exception) -> None:
        if self._search:
            self._workspace.tasks.remove(self._search)
        self._search = None
        if factor == 1:
            self._workspace.said.emit("No better focus was found. More pairs may show one.")
        elif not isinstance(factor, Exception):
            self.slider.setValue(round(math.log(before * factor) / _FOCUS_STEP))
        elif not isinstance(factor, CancelledError):
            self._workspace.fail(factor)
        self._show_state()

    def _show_state(self) -> None:
        self.toggle.setText("Stop aiming  (F3)" if self.task else "Aim  (F3)")
        self.find_focus.setEnabled(self.task is not None and self._search is None)
        self._show_focus()

    def _show_focus(self) -> None:
        self.factor.setText(f"× {self.focus:.2f}")
