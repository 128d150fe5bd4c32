"""Giving up a computation in mid-step, for a caller that cannot wait for an iteration to end.

Nothing comes of abandoned work, so no one sees the planes that a broken iteration leaves.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_signal: ContextVar[threading.Event | None] = ContextVar("abandon", default=None)


class AbandonedError(Exception):
    """The caller no longer wants the result."""


@contextmanager
def abandoned_when(event: threading.Event) -> Iterator[None]:
    """Once `event` is set, this thread's next `checkpoint` raises, as do its helpers'."""
    token = _signal.set(event)
    try:
        yield
    finally:
        _signal.reset(token)


def checkpoint() -> None:
    event = _signal.get()
    if event is not None and event.is_set():
        raise AbandonedError
