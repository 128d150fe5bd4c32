"""The one thread that uses the rig: it shows the live picture, and captures when asked."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import Empty, Queue

import numpy as np

import recon
from app import colour
from app.acquisition import CancelledError, Plan, Run, calibrate, live_measurements
from app.capture import Capture
from app.rig import Rig, RigError
from calibration import auto_expose
from drivers import Frame

_LIVE_PERIOD_S = 1 / 15
# While a reconstruction wants the processor.
_QUIET_LIVE_PERIOD_S = 1 / 3


@dataclass(frozen=True)
class LivePicture:
    pixels: np.ndarray
    caption: str


@dataclass(frozen=True)
class Activity:
    label: str
    done: int = 0
    total: int = 0


class RigThread:
    """The window reads the attributes and polls `take_outcome`, and so never waits for a device.

    picture: the latest one.
    activity: what keeps the rig from capturing, if anything.
    quiet: set it to slow the live picture.
    """

    def __init__(self, open_rig: Callable[[], Rig]) -> None:
        self.picture: LivePicture | None = None
        self.activity: Activity | None = Activity("Connecting")
        self.is_simulated = False
        self.quiet = False
        self._open_rig = open_rig
        self._requests: Queue[tuple[Plan, Path] | None] = Queue(maxsize=2)
        self._outcomes: Queue[Capture | Exception] = Queue(maxsize=2)
        self._cancel = threading.Event()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="rig", daemon=True)
        self._thread.start()

    @property
    def is_ready(self) -> bool:
        return self.activity is None and self._outcomes.empty() and self._thread.is_alive()

    def capture(self, plan: Plan, folder: Path) -> None:
        """Start a capture. Call it only while `is_ready`."""
        self.activity = Activity("Setting the exposure")
        self._cancel.clear()
        self._requests.put_nowait((plan, folder))

    def cancel(self) -> None:
        self._cancel.set()

    def take_outcome(self) -> Capture | Exception | None:
        """A capture that has ended, or what went wrong."""
        try:
            return self._outcomes.get_nowait()
        except Empty:
            return None

    def close(self, timeout_s: float = 0.0) -> bool:
        """Stop after the frame under way and close the rig. Returns whether that was in time."""
        if not self._closed.is_set():
            self._closed.set()
            self._cancel.set()
            self._requests.put_nowait(None)  # wakes the thread
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _serve(self) -> None:
        try:
            with self._open_rig() as rig:
                self.is_simulated = rig.camera.info.simulated
                rig.arrange("direct")
                if rig.auto_exposure:
                    auto_expose(rig.camera)
                self._show_live(rig)
                if self.is_simulated and rig.calibration is None:
                    progress = partial(self._report, "Calibrating")
                    steps = ("dark", "flat", "coded_flat")
                    calibrate(rig, steps, frames=16, progress=progress, cancel=self._closed)
                self.activity = None
                self._watch(rig)
        except CancelledError:
            pass  # the window has closed
        except Exception as error:  # noqa: BLE001 - the window shows it
            self._outcomes.put_nowait(error)
        finally:
            self.activity = None

    def _watch(self, rig: Rig) -> None:
        while not self._closed.is_set():
            due = time.monotonic() + (_QUIET_LIVE_PERIOD_S if self.quiet else _LIVE_PERIOD_S)
            self._show_live(rig)
            try:
                request = self._requests.get(timeout=max(due - time.monotonic(), 0))
            except Empty:
                continue
            if request is not None:
                self._outcomes.put_nowait(self._capture(rig, *request))
                self.activity = None

    def _capture(self, rig: Rig, plan: Plan, folder: Path) -> Capture | Exception:
        exposure_ms = rig.camera.settings.exposure_ms
        run = Run(
            rig,
            plan,
            folder,
            progress=partial(self._report, "Capturing"),
            on_frame=partial(self._show_raw, rig),
            cancel=self._cancel,
        )
        try:
            return run.execute()
        except Exception as error:  # noqa: BLE001 - the window shows it, and the picture goes on
            return error
        finally:
            rig.arrange("direct")
            rig.camera.configure(exposure_ms=exposure_ms)

    def _show_live(self, rig: Rig) -> None:
        frame = rig.camera.grab()
        try:
            measured = live_measurements(rig, frame)
        except (recon.InputError, RigError):  # all dark, all saturated, or no layout
            self._show_raw(rig, frame)
            return
        mixing = colour.rgb_mixing(measured.layout.bands, measured.layout.wavelengths_nm)
        self._show(colour.to_srgb(recon.preview(measured, mixing)), frame, "colour preview")

    def _show_raw(self, rig: Rig, frame: Frame) -> None:
        pixels = colour.to_srgb(frame.counts, white=rig.camera.info.saturation_counts)
        self._show(pixels, frame, "raw frame")

    def _show(self, pixels: np.ndarray, frame: Frame, kind: str) -> None:
        rows, cols = frame.counts.shape
        caption = f"{rows}×{cols}, {kind}, {frame.settings.exposure_ms:.3g} ms"
        self.picture = LivePicture(pixels, caption)

    def _report(self, label: str, done: int, total: int) -> None:
        self.activity = Activity(label, done, total)
