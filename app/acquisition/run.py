"""Carrying out a plan on a rig."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path

from app.acquisition.aperture import Aperture
from app.acquisition.following import Follower
from app.acquisition.forecast import Forecast
from app.acquisition.plan import Plan, PlannedFrame
from app.acquisition.setting_up import Start, set_up_run
from app.acquisition.so_far import SoFar
from app.capture import Acquisition, Capture, open_capture
from app.capture.manifest import FrameRecord
from app.capture.takes import can_be_measured
from app.capture.writer import CaptureWriter
from app.rig import Rig
from calibration.frames.exposure import exposure_restored
from drivers import Frame
from recon import Message
from recon.runtime.cancelling import CancelledError, cancelled_by

_POLL_S = 0.05  # how often a waiting run looks for a cancel, a pause or saved frames
# A start that is late by less than this share of the interval does not shift the later ones.
_LATE_SHARE = 0.1


class RunState(StrEnum):
    """What a run is doing. The last three are the ways in which it can end."""

    READY = "ready"
    PREPARING = "preparing"
    RUNNING = "running"
    WAITING = "waiting"
    PAUSED = "paused"
    COMPLETE = "complete"
    CANCELLED = "cancelled"
    FAILED = "failed"


class Run:
    """Records one plan into a new or empty folder.

    `execute` blocks and calls the callbacks on its own thread. The other methods and the
    properties are for any thread. Afterwards the camera has the exposure it had, and the rig stays
    on the scheme's light path.

    Another thread writes the frames. When its queue is full the run waits, except that an
    open-ended run of single MSVI frames drops them.

    progress: called with the frames on disk and the frames planned, which are 0 if open-ended.
    on_frame: called with each frame to be kept, as soon as it is taken. Do not change its counts.
    on_acquisition: called with each acquisition once it is on disk. However the run ends, it is
        also called with a last, partial one that can be reconstructed.
    on_partial: for MSRC, called with a `SoFar` after the first pair and after each group. Decode
        it on another thread, or the run waits for that.
    on_wait: called often between acquisitions with the seconds left, infinite during a pause.
    on_state: called with each new state.
    on_warning: called before the first frame is recorded if the run will not fit on the disk, or
        the SNR will not be usable. It may `cancel`. To judge the scene, the run then takes up to
        16 frames that it does not keep. It is also called if an MSRC scene or its light changes.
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
        on_acquisition: Callable[[Acquisition], None] | None = None,
        on_partial: Callable[[SoFar], None] | None = None,
        on_wait: Callable[[float], None] | None = None,
        on_state: Callable[[RunState], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self._rig, self.plan, self._folder = rig, plan, Path(folder)
        self._progress, self._on_frame, self._on_state = progress, on_frame, on_state
        self._on_acquisition, self._on_wait, self._on_warning = on_acquisition, on_wait, on_warning
        self._on_partial = on_partial
        self._forecast: Forecast | None = None
        self._follower: Follower | None = None
        self._cancel = cancel or threading.Event()
        self._pause, self._finish = threading.Event(), threading.Event()
        self._writer: CaptureWriter | None = None
        self._attached: Capture | None = None  # with no records: it caches the attachments
        self._gathered: list[FrameRecord] = []
        self._saved = 0
        self._state = RunState.READY

    @property
    def state(self) -> RunState:
        """What the run is doing now."""
        return self._state

    @property
    def forecast(self) -> Forecast | None:
        """The expected SNR and duration, once the exposure is set. None without `on_warning`."""
        return self._forecast

    @property
    def snr_db(self) -> float | None:
        """The measured SNR of the latest MSRC acquisition. None until a pattern is repeated."""
        return self._follower.snr_db if self._follower else None

    @property
    def saved(self) -> int:
        """The number of frames that are on disk."""
        return self._saved

    @property
    def backlog(self) -> int:
        """The number of frames that wait to be written."""
        return self._writer.spool.backlog if self._writer else 0

    @property
    def dropped(self) -> int:
        """The number of acquisitions that were not kept, because the disk was too slow."""
        return self._writer.dropped if self._writer else 0

    def pause(self) -> None:
        """Wait after the group of frames under way, so that drift still cancels within it."""
        self._pause.set()

    def resume(self) -> None:
        """Continue after `pause`."""
        self._pause.clear()

    def finish(self) -> None:
        """Stop after the acquisition under way. An open-ended run is then complete."""
        self._finish.set()

    def cancel(self) -> None:
        """Stop after the current frame. Frames are kept. If there are none, no capture is made."""
        self._cancel.set()

    def execute(self) -> Capture:
        """Record, and return the capture. After a cancel or an error, its frames stay on disk.

        Raises `CancelledError` if it was cancelled while preparing, when there is no capture yet.
        """
        self.record()
        if self._writer is None and self._state is RunState.CANCELLED:
            raise CancelledError("The run was cancelled before its first frame.")
        return open_capture(self._folder)

    def record(self) -> None:
        """Record as `execute` does, but do not open the capture, which is slow for a long run."""
        if self._state is not RunState.READY:
            raise RuntimeError("A run is executed once. Make a new one.")
        outcome = RunState.FAILED
        try:
            self._enter(RunState.PREPARING)
            with exposure_restored(self._rig.camera), ExitStack() as afterwards:
                with cancelled_by(self._cancel):
                    start = self._set_up(afterwards)
                outcome = self._record_from(start) if start else RunState.COMPLETE
        except (KeyboardInterrupt, CancelledError) as error:
            is_complete = self._writer and self._writer.manifest.status == "complete"
            outcome = RunState.COMPLETE if is_complete else RunState.CANCELLED
            if isinstance(error, KeyboardInterrupt) or not self._cancel.is_set():
                raise
        finally:
            self._enter(outcome)

    def _set_up(self, afterwards: ExitStack) -> Start | None:
        """Where recording starts, or None if the capture is complete already."""
        return set_up_run(
            self._rig, self.plan, self._folder, self._on_warning, bool(self._on_partial)
        )

    def _record_from(self, start: Start) -> RunState:
        writer = start.writer
        try:
            with writer:
                self._writer, self._forecast = writer, start.forecast
                self._saved, self._gathered = writer.frames, list(start.kept)
                self._attached = Capture(self._folder, writer.manifest, [])
                self._take_all(start)
        finally:
            self._report_saved(writer)
            self._hand_over()
        return RunState(writer.manifest.status)

    def _take_all(self, start: Start) -> None:
        writer, clock, follower = start.writer, self._rig.camera.clock, start.follower
        interval_s, due_s = self.plan.interval_s or 0.0, clock.now_s()
        while writer.frames < (writer.manifest.planned_frames or math.inf):
            self._wait(writer, due_s, self._is_ending)
            if self._is_ending():
                return
            if clock.now_s() - due_s > _LATE_SHARE * interval_s:
                due_s = clock.now_s()  # rather than catch up
            due_s += interval_s
            if start.new_follower:
                self._follower, follower = follower or start.new_follower(), None
            self._take_one(writer, start.aperture)

    def _take_one(self, writer: CaptureWriter, aperture: Aperture | None) -> None:
        plan, follower = self.plan, self._follower
        acquisition, kept = divmod(writer.frames, plan.frames_each)
        for number, group in enumerate(plan.groups(after=kept)):
            if follower and self._has_reached_snr(writer, follower):
                writer.end_early()
                break
            if number:
                self._wait(writer, -math.inf, self._cancel.is_set)
            for planned_frame in group:
                if not self._take_frame(writer, aperture, planned_frame, acquisition):
                    return
            if follower:
                is_first_change = not follower.watch.causes
                if (change := follower.end_group()) and is_first_change:
                    self._warn(f"{change}. The frames that disagree will be left out of the cube.")
                self._show(follower)
        if follower:
            self._conclude(follower)

    def _take_frame(
        self, writer: CaptureWriter, aperture: Aperture | None, planned: PlannedFrame, number: int
    ) -> bool:
        """Into the acquisition of this number. False if the run was cancelled first."""
        may_drop = self.plan.count is None and self.plan.frames_each == 1
        while not (may_drop or self._cancel.is_set() or writer.spool.has_room(_POLL_S)):
            self._follow_disk(writer)
        if self._cancel.is_set():
            return False
        # `show` returns after the mask has settled and `grab` exposes after it is called, so the
        # frame is of this mask.
        if aperture:
            aperture.show(planned)
        frame = self._rig.camera.grab()
        if may_drop and not writer.spool.has_room():
            writer.dropped += 1
        else:
            writer.add(frame, number, *planned)
            if self._on_frame:
                self._on_frame(frame)
            if follower := self._follower:
                follower.add(planned, frame.counts)
                if follower.frames == 2 < self.plan.frames_each:
                    self._show(follower)
        self._follow_disk(writer)
        return True

    def _has_reached_snr(self, writer: CaptureWriter, follower: Follower) -> bool:
        """Only at the end of a round, when all patterns have had the same light."""
        plan = self.plan
        if plan.until_snr_db is None or follower.snr_db is None:
            return False
        is_whole_round = writer.frames % (plan.frames_each // plan.average * plan.turn) == 0
        return is_whole_round and follower.snr_db >= plan.until_snr_db

    def _show(self, follower: Follower) -> None:
        if self._on_partial and (so_far := follower.so_far()):
            self._on_partial(so_far)

    def _conclude(self, follower: Follower) -> None:
        if report := follower.watch.report():
            self._warn(Message(report.cause, report.cure))
        wanted, reached = self.plan.until_snr_db, follower.snr_db
        if wanted is not None and (reached is None or reached < wanted):
            got = "no SNR could be measured" if reached is None else f"it reached {reached:.1f} dB"
            cause = (
                f"The capture ended short of {wanted:g} dB: {got} in {follower.frames:,} frames."
            )
            self._warn(Message(cause, "Add light, or raise {average}."))

    def _warn(self, text: str) -> None:
        if self._on_warning:
            self._on_warning(text)

    def _is_ending(self) -> bool:
        return self._cancel.is_set() or self._finish.is_set()

    def _wait(self, writer: CaptureWriter, due_s: float, is_over: Callable[[], bool]) -> None:
        """Until that time on the camera's clock, and for as long as the run is paused."""
        clock = self._rig.camera.clock
        while not is_over():
            is_paused = self._pause.is_set()
            left_s = math.inf if is_paused else due_s - clock.now_s()
            if left_s <= 0:
                self._enter(RunState.RUNNING)
                return
            self._enter(RunState.PAUSED if is_paused else RunState.WAITING)
            self._follow_disk(writer)
            if self._on_wait:
                self._on_wait(left_s)
            if is_paused:
                self._cancel.wait(_POLL_S)
            else:
                clock.sleep(min(due_s - clock.now_s(), _POLL_S))

    def _follow_disk(self, writer: CaptureWriter) -> None:
        self._report_saved(writer)
        writer.spool.check()

    def _report_saved(self, writer: CaptureWriter) -> None:
        while record := writer.spool.take_saved():
            self._saved += 1
            self._gathered.append(record)
            if len(self._gathered) == self.plan.frames_each:
                self._hand_over()
            if self._progress:
                self._progress(self._saved, self.plan.frames or 0)

    def _hand_over(self) -> None:
        records, self._gathered = self._gathered, []
        if self._on_acquisition and self._attached and can_be_measured(records):
            if self._writer:  # a run that reaches its SNR has lowered its plan
                self._attached.manifest = self._writer.manifest
            self._on_acquisition(Acquisition(self._attached, records))

    def _enter(self, state: RunState) -> None:
        if state is not self._state:
            self._state = state
            if self._on_state:
                self._on_state(state)
