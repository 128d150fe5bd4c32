"""The list of steps, with each one's state and the time at which it was taken."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QBrush, QColor
from PySide6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from app.viewer import theme
from calibration.steps import STEPS


class StepState(StrEnum):
    """Each value is the word that the window shows."""

    NOT_DONE = "not done"
    WAITING = "waiting"
    RUNNING = "running"
    CHECKING = "checking"
    PASSED = "pass"
    QUICK = "quick"
    FAILED = "FAIL"
    FAULT = "fault"
    UNFIT = "does not fit"

    @classmethod
    def of(cls, passed: bool) -> StepState:
        return cls.PASSED if passed else cls.FAILED


GROUNDS = {
    StepState.PASSED: theme.GOOD,
    StepState.QUICK: theme.DOUBTFUL,
    StepState.FAILED: theme.BAD,
    StepState.FAULT: theme.BAD,
}


class StepList(QTreeWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setHeaderLabels(["Step", "State", "Taken"])
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for column, widest in ((1, StepState.UNFIT), (2, "30 May")):
            self.setColumnWidth(column, self.fontMetrics().horizontalAdvance(widest) + 14)
        self._items = {
            name: QTreeWidgetItem(self, [step.title + " (extra)" * (not step.is_usual)])
            for name, step in STEPS.items()
        }
        for name, item in self._items.items():
            item.setToolTip(0, STEPS[name].purpose)
            item.setSizeHint(0, QSize(0, self.fontMetrics().lineSpacing() + 7))
        self._states: Mapping[str, StepState] = {}
        self.select("dark")
        rows_px = len(self._items) * self.sizeHintForRow(0)
        self.setFixedHeight(rows_px + self.header().sizeHint().height() + 2 * self.frameWidth() + 4)

    @property
    def selected(self) -> str:
        return list(self._items)[self.currentIndex().row()]

    def select(self, name: str) -> None:
        self.setCurrentItem(self._items[name])

    def state_of(self, name: str) -> StepState:
        return self._states.get(name, StepState.NOT_DONE)

    def set(self, states: Mapping[str, StepState], times: Mapping[str, str]) -> None:
        """Only the steps in `states` are shown. `times` are ISO 8601."""
        self._states = states
        for name, item in self._items.items():
            state = self.state_of(name)
            ground = GROUNDS.get(state)
            item.setHidden(name not in states)
            item.setText(1, state)
            item.setBackground(1, QColor(ground) if ground else QBrush())
            item.setData(1, Qt.ItemDataRole.ForegroundRole, QColor("white") if ground else None)
            item.setText(2, _short_time(times.get(name, "")))
        if self.selected not in states:
            self.select("dark")


def _short_time(iso: str) -> str:
    try:
        when = datetime.fromisoformat(iso).astimezone()
    except (ValueError, TypeError):
        return ""
    is_today = when.date() == datetime.now().astimezone().date()
    return f"{when:%H:%M}" if is_today else f"{when:%d %b}"
