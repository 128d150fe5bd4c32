"""The one way to cancel a long job: set an event, and the job's next checkpoint raises."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_events: ContextVar[tuple[threading.Event, ...]] = ContextVar("cancel", default=())


class CancelledError(Exception):
    """The job was cancelled. The part of it that was under way is not kept."""


@contextmanager
def cancelled_by(event: threading.Event | None) -> Iterator[None]:
    """Within this block, `checkpoint` raises once `event` is set, also on `for_each`'s threads."""
    token = _events.set((*_events.get(), event) if event else _events.get())
    try:
        yield
    finally:
        _events.reset(token)


def checkpoint() -> None:
    for event in _events.get():
        if event.is_set():
            raise CancelledError("The job was cancelled.")
