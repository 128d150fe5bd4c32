"""Reconstruction on a thread of its own, for a caller that must stay responsive."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import recon
from app import DEFAULT_METHOD
from app.files import Prepared, Raster
from app.solve import solve

_LEAST_INTERVAL_S = 0.2
_COPYING_SHARE = 0.1  # of the solver's time, at most, goes to intermediate cubes


@dataclass(frozen=True)
class Job:
    """A cube to get from a file or capture.

    `load` runs on the worker, since reading takes time. It gives measurements to reconstruct, or
    a cube that is finished already.
    """

    source: Path
    load: Callable[[], Prepared | Raster]
    method: str = DEFAULT_METHOD

    @property
    def name(self) -> str:
        return self.source.absolute().name


@dataclass(frozen=True)
class Update:
    """A job's cube so far, or its error. `result` and `notes` come with the finished cube."""

    job: Job
    cube: Raster | None = None
    iteration: int = 0
    result: recon.Result | None = None
    notes: tuple[str, ...] = ()
    error: Exception | None = None
    is_last: bool = True


class Worker:
    """Runs one job at a time, and the newest wins. No method but `close` waits.

    The caller polls `take_update`. Only the latest update is kept, so nothing piles up.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: Job | None = None
        self._update: Update | None = None
        self._cancel = threading.Event()
        self._closed = False
        self._thread = threading.Thread(target=self._serve, name="reconstruction", daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> None:
        """Start this job, and drop any before it."""
        with self._changed:
            self._cancel.set()
            self._waiting, self._update, self._cancel = job, None, threading.Event()
            self._changed.notify()

    def cancel(self) -> None:
        """End the job early. Its last update holds the cube so far."""
        self._cancel.set()

    def take_update(self) -> Update | None:
        with self._changed:
            update, self._update = self._update, None
        return update

    def close(self, timeout_s: float = 0.0) -> bool:
        """Cancel and end the thread. Returns whether it ended in time."""
        with self._changed:
            self._closed = True
            self._cancel.set()
            self._changed.notify()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._waiting is not None)
                job, cancel, self._waiting = self._waiting, self._cancel, None
            if self._closed or job is None:
                return
            try:
                self._run(job, cancel)
            except Exception as error:  # noqa: BLE001 - the caller is told, and the thread lives on
                self._publish(Update(job, error=error), cancel)

    def _run(self, job: Job, cancel: threading.Event) -> None:
        prepared = job.load()
        if isinstance(prepared, Raster):
            self._publish(Update(job, prepared), cancel)
            return
        due = 0.0

        def show(progress: recon.Progress) -> None:
            nonlocal due
            started = time.monotonic()
            if started < due:
                return
            cube = prepared.finished(progress.cube())
            self._publish(Update(job, cube, progress.iteration, is_last=False), cancel)
            due = started + max(_LEAST_INTERVAL_S, (time.monotonic() - started) / _COPYING_SHARE)

        cube, result = solve(
            prepared,
            job.method,
            provenance={"source": job.name},
            progress=show,
            cancel=cancel,
        )
        self._publish(Update(job, cube, result.iterations, result, prepared.notes), cancel)

    def _publish(self, update: Update, cancel: threading.Event) -> None:
        with self._changed:
            if cancel is self._cancel:  # else a newer job has taken over
                self._update = update
