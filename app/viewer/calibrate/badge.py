"""The header's word on whether the calibration fits the present settings."""

from __future__ import annotations

from app.viewer import theme
from app.viewer.calibrate.review import Review
from app.viewer.desk import Desk
from app.viewer.widgets import Badge, plain_tip

GROUNDS = {"unknown": "#5f6670", "good": theme.GOOD, "doubtful": theme.DOUBTFUL, "bad": theme.BAD}


class CalibrationBadge(Badge):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._review = Review.of(desk)
        self._review.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        fit = self._review.fit
        self.set(fit.text, GROUNDS[fit.level])
        self.setToolTip(plain_tip(fit.reason))
