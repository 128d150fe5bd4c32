"""The GenICam camera. Each call runs on a thread of the driver's own, under a deadline."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import TYPE_CHECKING, TypeVar

from drivers.camera import Camera, CameraSettings, Frame
from drivers.clock import SystemClock
from drivers.errors import DeviceLostError, DeviceTimeoutError
from drivers.genicam.counters import Counters
from drivers.genicam.discovery import OPEN_S, UNOPENED
from drivers.genicam.settings import GenicamSettings, Trigger
from drivers.genicam.thread import DriverThread
from drivers.settings import Mosaic

if TYPE_CHECKING:
    from drivers.genicam.link import Link
    from drivers.genicam.session import Session

_Result = TypeVar("_Result")
_OVERRUN_S = 1.0  # lets a job report its own timeout before the caller gives up on it
_POLL_S = 0.1  # on Windows, Ctrl-C does not interrupt a wait
_FRAME_TIMES = 4  # enough for the frame under way and for retakes


class GenicamCamera(Camera):
    """A monochrome GenICam camera. With a `mosaic`, only the area under the filters is read."""

    Settings = GenicamSettings

    def __init__(
        self, settings: GenicamSettings | None = None, mosaic: Mosaic | None = None
    ) -> None:
        self.counters = Counters()
        self._options = settings or GenicamSettings()
        self._name = UNOPENED
        self._link: Link | None = None
        self._was_linked = False
        self._closed = False
        self._abandoned = threading.Event()
        self._thread = DriverThread()
        try:
            self._session = self._call(lambda: self._open(mosaic), OPEN_S)
        except BaseException:
            self.close()
            raise
        super().__init__(self._session.info, mosaic.layout if mosaic else None, SystemClock())

    @property
    def settings(self) -> CameraSettings:
        return self._session.settings

    @property
    def trigger(self) -> Trigger:
        """How exposures are started: "software", "hardware" or "free" (free-running)."""
        return self._session.trigger

    @property
    def pixel_format(self) -> str:
        """The GenICam name of the pixel format in use, such as "Mono10"."""
        return self._session.pixel_format

    @property
    def frame_rate_hz(self) -> float | None:
        """The frame rate that the camera reports. None if it has none, or triggers set the pace."""
        return self._session.frame_rate_hz

    @property
    def lost_frames(self) -> int:
        return self.counters.dropped + self.counters.incomplete

    def temperature_c(self) -> float | None:
        return self._call(self._session.temperature_c, self._options.timeout_s)

    def grab(self, *, timeout_s: float | None = None) -> Frame:
        if timeout_s is None:
            timeout_s = self._options.timeout_s + _FRAME_TIMES * self._session.frame_time_s
        try:
            return super().grab(timeout_s=timeout_s)
        except DeviceTimeoutError as error:
            if not self.lost_frames or sys.platform != "linux":
                raise
            hint = "If it is on USB and often loses frames, raise usbfs_memory_mb."
            raise DeviceTimeoutError(error.device, f"{error.problem} {hint}") from None

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._abandoned.set()
        link = self._link
        self._thread.submit(self._release)
        if not self._thread.finish(self._options.timeout_s + _OVERRUN_S) and link is not None:
            link.leave_at_exit()

    def _apply(self, settings: CameraSettings) -> None:
        self._call(lambda: self._session.apply(settings), self._options.timeout_s)

    def _next_frame(self, timeout_s: float) -> Frame | None:
        started_s = self.clock.now_s()
        counts = self._call(lambda: self._session.take(timeout_s), timeout_s)
        if counts is None:
            return None
        # The camera's own ids may wrap, or start again with the stream.
        tally = self.counters
        frame_id = tally.delivered + tally.dropped + tally.incomplete + tally.stale
        tally.delivered += 1
        return Frame(counts=counts, frame_id=frame_id, started_s=started_s, settings=self.settings)

    def _open(self, mosaic: Mosaic | None) -> Session:
        from drivers.genicam.link import Link
        from drivers.genicam.session import Session

        self._link = Link(self._options)
        self._name, self._was_linked = str(self._link.camera), True
        return Session(self._link, self._options, mosaic, self.counters, self._abandoned)

    def _release(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def _call(self, job: Callable[[], _Result], timeout_s: float) -> _Result:
        if self._closed:
            raise DeviceLostError(self._name, "it is closed. Open the rig again.")
        deadline_s = time.perf_counter() + timeout_s + _OVERRUN_S
        future = None
        try:
            future = self._thread.submit(lambda: self._run(job))
            while not wait([future], _POLL_S).done:
                if time.perf_counter() > deadline_s:
                    raise DeviceTimeoutError(
                        self._name, "it does not answer. Plug it in again, and reopen the rig."
                    )
        except BaseException:  # Ctrl-C too: end the job, and leave the camera fit for the next
            self._abandoned.set()
            if future is not None:
                future.cancel()
            self._thread.submit(self._abandoned.clear)
            raise
        return future.result()

    def _run(self, job: Callable[[], _Result]) -> _Result:
        from drivers.genicam.link import LINK_ERRORS

        if self._link is None and self._was_linked:
            raise DeviceLostError(self._name, "it was lost. Plug it in, and open the rig again.")
        try:
            return job()
        except LINK_ERRORS as error:
            cause = " ".join(str(error).split())
        self._release()
        raise DeviceLostError(
            self._name, f"the link to it failed. Plug it in, and open the rig again. ({cause})"
        )
