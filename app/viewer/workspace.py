"""What every part of the window shares."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from PySide6.QtCore import QObject, QSettings, QTimer, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMainWindow

from app.errors import explain
from app.rig import RigError
from app.viewer.fields import for_window
from app.viewer.rig_state import RigState, Task
from app.viewer.rig_thread import RigThread

T = TypeVar("T")

_log = logging.getLogger(__name__)
_TICK_MS = 15
_MOST_CHORES = 16
_MENUS = ("&File", "&Rig", "&Capture", "&View", "&Help")


class _Chore(NamedTuple):
    future: Future[Any]
    task: Task
    then: Callable[[Any], None] | None
    failed: Callable[[Exception], None]


class Workspace(QObject):
    """No thread touches a widget: the parts poll theirs on `ticked`.

    tasks: the work under way off the rig, for the status bar and for Stop. Its owner adds and
        removes each.
    dropped, backlog: the frames that the present run has lost, and has yet to write.
    """

    ticked = Signal()
    rig_changed = Signal()  # `rig.state` is another, or None
    said = Signal(str)  # for the status bar
    warned = Signal(str)  # for the banner
    failed = Signal(str)
    mended = Signal(str)  # a failure that no longer holds
    page_wanted = Signal(object)
    closing = Signal()  # each part ends its threads, without waiting for them

    def __init__(self, window: QMainWindow, settings: QSettings, captures_folder: Path) -> None:
        super().__init__(window)
        self.menus = {name.replace("&", ""): window.menuBar().addMenu(name) for name in _MENUS}
        self.settings = settings
        self.captures_folder = captures_folder
        self.rig = RigThread(self.fail)
        self.tasks: list[Task] = []
        self.dropped = self.backlog = 0
        self._announced: RigState | None = None
        self._chores: list[_Chore] = []
        self._pool = ThreadPoolExecutor(2, "chore")
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    def action(
        self, menu: str, text: str, on_trigger: Callable[[], object], shortcut: str = ""
    ) -> QAction:
        """Add an entry to the menu File, Rig, Capture, View or Help."""
        action = self.menus[menu].addAction(text)
        action.setShortcut(shortcut)
        action.triggered.connect(lambda: on_trigger())
        return action

    def fail(self, error: BaseException) -> None:
        """Show the error as a sentence, and log its details."""
        _log.error("%s", error, exc_info=error)
        message = for_window(explain(error) or "")
        self.failed.emit(
            message or f"Something unexpected went wrong ({error!r}). Help ▸ Log has the details."
        )

    def in_background(
        self,
        chore: Callable[[], T],
        label: str = "",
        *,
        then: Callable[[T], None] | None = None,
        failed: Callable[[Exception], None] | None = None,
    ) -> None:
        """For short work that would stall the window, such as writing a file.

        `then` and `failed` run on the window's thread. Closing waits for a chore with a label.
        """
        if len(self._chores) >= _MOST_CHORES:
            (failed or self.fail)(RigError("Too much work is waiting. Try again in a moment."))
            return
        self._chores.append(
            _Chore(self._pool.submit(chore), Task(label), then, failed or self.fail)
        )
        if label:
            self.tasks.append(self._chores[-1].task)

    def stop(self) -> None:
        self.rig.cancel()
        for task in self.tasks:
            task.cancel.set()

    def close(self, timeout_s: float = 0.0) -> bool:
        """Returns whether the rig is closed and every file written, within the time."""
        if self._timer.isActive():
            self._timer.stop()
            self.closing.emit()
        self.stop()
        self._pool.shutdown(wait=False)
        writing = {each.future: each.task.label for each in self._chores if each.task.label}
        ended, unended = wait(writing, timeout_s)
        failed = [future for future in ended if future.exception()]
        for future in failed:  # no window is left to show it
            _log.error("%s failed", writing[future], exc_info=future.exception())
        return self.rig.close(timeout_s) and not (unended or failed)

    def _tick(self) -> None:
        if self.rig.state is not self._announced:
            self._announced = self.rig.state
            self.rig_changed.emit()
        self.rig.deliver()
        for chore in [each for each in self._chores if each.future.done()]:
            self._chores.remove(chore)
            if chore.task.label:
                self.tasks.remove(chore.task)
            if isinstance(error := chore.future.exception(), Exception):
                chore.failed(error)
            elif chore.then:
                chore.then(chore.future.result())
        self.ticked.emit()
