"""Carrying out a plan on a rig."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from enum import StrEnum

from app.acquisition.aperture import Aperture
from app.acquisition.forecast import Forecast, probe_steps, probed_forecast
from app.acquisition.plan import Plan, PlanError
from app.capture import Capture, open_capture
from app.capture.manifest import Manifest
from app.capture.writer import CaptureWriter, require_unused
from app.rig import Rig
from calibration.exposure import auto_expose, exposure_restored
from drivers import Frame

_PAUSE_POLL_S = 0.05


class RunState(StrEnum):
    READY = "ready"
    PREPARING = "preparing"
    RUNNING = "running"
    PAUSED = "paused"
    COMPLETE = "complete"
    CANCELLED = "cancelled"
    FAILED = "failed"


class Run:
    """One plan, recorded into one new or empty folder.

    `execute` blocks and calls the callbacks on its own thread. `pause`, `resume`, `cancel` and
    `state` are for any thread. Afterwards the camera has the exposure it had, and the rig stays
    on the scheme's light path.

    progress: called with the frames saved and the frames planned.
    on_frame: called with each frame once it is saved.
    on_state: called with each new state.
    on_warning: called before the first frame is recorded if the SNR will not be usable. It may
        `cancel`. To judge the scene, the run then takes up to 16 frames that it does not keep.
    cancel: an event to watch, as another way to call `cancel`.
    """

    def __init__(
        self,
        rig: Rig,
        plan: Plan,
        folder: str | os.PathLike[str],
        *,
        progress: Callable[[int, int], None] | None = None,
        on_frame: Callable[[Frame], None] | None = None,
        on_state: Callable[[RunState], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self._rig, self._plan, self._folder = rig, plan, folder
        self._progress, self._on_frame, self._on_state = progress, on_frame, on_state
        self._on_warning = on_warning
        self._forecast: Forecast | None = None
        self._cancel = cancel or threading.Event()
        self._pause = threading.Event()
        self._state = RunState.READY

    @property
    def state(self) -> RunState:
        return self._state

    @property
    def forecast(self) -> Forecast | None:
        """For the light that the run found, once the exposure is set. Needs `on_warning`."""
        return self._forecast

    def pause(self) -> None:
        """Wait after the group of frames under way, so that drift still cancels within it."""
        self._pause.set()

    def resume(self) -> None:
        self._pause.clear()

    def cancel(self) -> None:
        """Stop after the frame under way. What was saved is kept."""
        self._cancel.set()

    def execute(self) -> Capture:
        """Record, and return the capture: incomplete if cancelled. An error keeps it on disk."""
        if self._state is not RunState.READY:
            raise RuntimeError("A run is executed once. Make a new one.")
        outcome = RunState.FAILED
        try:
            self._enter(RunState.PREPARING)
            with exposure_restored(self._rig.camera):
                writer, aperture = self._prepare()
                with writer:
                    self._record(writer, aperture)
            outcome = RunState.COMPLETE if writer.complete else RunState.CANCELLED
        except KeyboardInterrupt:
            outcome = RunState.CANCELLED
            raise
        finally:
            self._enter(outcome)
        return open_capture(self._folder)

    def _prepare(self) -> tuple[CaptureWriter, Aperture | None]:
        rig, plan, camera = self._rig, self._plan, self._rig.camera
        require_unused(self._folder)
        calibration = rig.current_calibration()
        aperture = Aperture(rig, plan) if plan.scheme == "msrc" else None
        bin_px = rig.bin_px if aperture else plan.bin_px
        self._check_bin(bin_px)

        rig.arrange(plan.path)
        if plan.exposure_ms is not None:
            camera.configure(exposure_ms=plan.exposure_ms)
        elif rig.auto_exposure and aperture:
            self._expose_for_brightest(aperture)
        elif rig.auto_exposure:
            auto_expose(camera)
        if self._on_warning:
            self._probe(aperture, self._on_warning)
            conditions = camera.settings.exposure_ms, camera.temperature_c()
            for doubt in calibration.doubts(*conditions) if calibration else ():
                self._on_warning(doubt)

        manifest = Manifest(
            scheme=plan.scheme,
            acquisitions=plan.count,
            snapshots=plan.snapshots,
            average=plan.average,
            signs=plan.signs,
            seed=plan.seed,
            bin_px=bin_px,
            planned_frames=plan.frames,
            notes=plan.notes,
            camera=camera.info,
            settings=camera.settings,
            slm=rig.require_slm().info if aperture else None,
        )
        writer = CaptureWriter(
            self._folder,
            manifest,
            layout=camera.layout,
            patterns=aperture.patterns if aperture else None,
            psf=rig.psf if aperture else None,
            calibration=calibration,
            sensor_file=rig.sensor_file,
        )
        return writer, aperture

    def _expose_for_brightest(self, aperture: Aperture) -> None:
        first, *others = dict.fromkeys(step for group in self._plan.groups() for step in group)
        aperture.show(first)
        exposure_ms = auto_expose(self._rig.camera)
        if first.role == "open":  # no mask is brighter
            return
        for step in others:
            if self._cancel.is_set():
                return
            aperture.show(step)
            exposure_ms = auto_expose(self._rig.camera, longest_ms=exposure_ms)

    def _probe(self, aperture: Aperture | None, warn: Callable[[str], None]) -> None:
        frames = []
        for step in probe_steps(self._plan):
            if self._cancel.is_set():
                return
            if aperture:
                aperture.show(step)
            frames.append(self._rig.camera.grab())
        self._forecast = probed_forecast(self._rig, self._plan, frames)
        if self._forecast.warning:
            warn(self._forecast.warning)

    def _check_bin(self, bin_px: int) -> None:
        layout = self._rig.camera.layout
        if bin_px > min(self._rig.camera.settings.roi.shape):
            raise PlanError(f"A bin of {bin_px} px is larger than the frame.")
        if bin_px > 1 and layout and any(bin_px % side for side in layout.tile.shape):
            rows, cols = layout.tile.shape
            raise PlanError(f"A bin of {bin_px} px is not a whole number of {rows}×{cols} tiles.")

    def _record(self, writer: CaptureWriter, aperture: Aperture | None) -> None:
        planned = self._plan.frames
        for acquisition in range(self._plan.count):
            for group in self._plan.groups():
                self._wait_while_paused()
                for step in group:
                    if self._cancel.is_set():
                        return
                    # `show` returns after the mask has settled and `grab` exposes after it is
                    # called, so the frame is of this mask.
                    if aperture:
                        aperture.show(step)
                    frame = self._rig.camera.grab()
                    writer.add(frame, acquisition, step.role, step.snapshot)
                    if self._on_frame:
                        self._on_frame(frame)
                    if self._progress:
                        self._progress(writer.frames, planned)

    def _wait_while_paused(self) -> None:
        while self._pause.is_set() and not self._cancel.is_set():
            self._enter(RunState.PAUSED)
            self._cancel.wait(_PAUSE_POLL_S)
        if not self._cancel.is_set():
            self._enter(RunState.RUNNING)

    def _enter(self, state: RunState) -> None:
        if state is not self._state:
            self._state = state
            if self._on_state:
                self._on_state(state)
