"""Work off the window's thread, of which only the newest request matters."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from PySide6.QtCore import QObject

from app.viewer.workspace import Workspace

T = TypeVar("T")

_IDLE_S = 1.0


class LatestRunner(QObject):
    """A new request replaces the waiting one. Work under way still ends, and is delivered."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        super().__init__(workspace)
        self._fail = workspace.fail
        self._waiting: deque[Callable[[], object]] = deque(maxlen=1)
        self._done: deque[Callable[[], object]] = deque(maxlen=1)
        self._asked, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        workspace.ticked.connect(self._deliver)
        workspace.closing.connect(self._close)

    def ask(
        self,
        work: Callable[[], T],
        then: Callable[[T], None],
        failed: Callable[[Exception], None] | None = None,
    ) -> None:
        """`then` and `failed` run on the window's thread. By default an error is shown."""

        def attempt() -> None:
            try:
                self._done.append(partial(then, work()))
            except Exception as error:  # noqa: BLE001 - the window shows it
                self._done.append(partial(failed or self._fail, error))

        self._waiting.append(attempt)
        self._asked.set()
        if self._thread.ident is None:
            self._thread.start()

    def _serve(self) -> None:
        while not self._closed.is_set():
            self._asked.wait(_IDLE_S)
            self._asked.clear()
            if self._waiting:
                self._waiting.pop()()

    def _deliver(self) -> None:
        if self._done:
            self._done.pop()()

    def _close(self) -> None:
        self._closed.set()
        self._asked.set()
