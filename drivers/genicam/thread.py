"""The thread on which every call to a producer runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class DriverThread(threading.Thread):
    """Runs jobs in order. Unlike an executor's thread, one that hangs lets the program end."""

    def __init__(self) -> None:
        super().__init__(name="genicam", daemon=True)
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self.start()

    def submit(self, job: Callable[[], _Result]) -> Future[_Result]:
        future: Future[_Result] = Future()
        self._jobs.put((future, job))
        return future

    def finish(self, timeout_s: float) -> bool:
        """End after the jobs submitted so far. Returns whether that was in time."""
        self._jobs.put(None)
        self.join(timeout_s)
        return not self.is_alive()

    def run(self) -> None:
        for future, job in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except BaseException as error:  # noqa: BLE001 - the caller gets it
                    future.set_exception(error)
