"""The badge in the header that says whether the calibration fits the present settings."""

from app.viewer import theme
from app.viewer.calibrate.review import Review
from app.viewer.widgets import Badge, plain_tip
from app.viewer.workspace import Workspace

_GROUNDS = {"good": theme.GOOD, "doubtful": theme.DOUBTFUL, "bad": theme.BAD}


class CalibrationBadge(Badge):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._review = Review.of(workspace)
        self._review.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        fit = self._review.fit
        self.set(fit.text, _GROUNDS.get(fit.level, theme.UNKNOWN))
        self.setToolTip(plain_tip(fit.reason))
