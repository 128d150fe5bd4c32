"""The strip under the live picture: levels, saturation and focus."""

import time

from PySide6.QtWidgets import QCheckBox, QProgressBar, QVBoxLayout, QWidget

from app.viewer.live.focus import RecentBest
from app.viewer.live.histogram import LevelsHistogram
from app.viewer.live.rendering import Rendered
from app.viewer.widgets import row

_WIDEST_TEXT = "Focus 100.0, best 100.0"


class Readouts(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.histogram, self._best = LevelsHistogram(), RecentBest()
        self.auto_levels = QCheckBox("Auto levels")
        self.auto_levels.setChecked(True)
        self.auto_levels.setToolTip("Let the black and the white level follow the light")
        self.saturation = QCheckBox()
        self.saturation.setToolTip(
            "The share of the frame's pixels that are clipped, in per cent. "
            "Tick it to mark them in pink"
        )
        self.focus = QProgressBar()
        self.focus.setToolTip(
            "Turn the lens until this is highest. It is the contrast between neighbouring pixels "
            "of one band, in per cent, in the part that you have zoomed into. On the coded path it "
            "is how well the decoded picture explains the frames.\n"
            "The bar is full at the best value of the last 20 s"
        )
        self.focus.setFixedSize(
            self.fontMetrics().horizontalAdvance(_WIDEST_TEXT) + 12, self.fontMetrics().height() + 4
        )
        side = QVBoxLayout()
        side.setSpacing(1)
        for widget in (self.auto_levels, self.saturation, self.focus):
            widget.setFixedWidth(self.focus.width())  # or each new figure would move the rest
            side.addWidget(widget)
        self.setLayout(row(self.histogram, side, stretch=self.histogram))
        self.clear()

    def show_figures(self, rendered: Rendered) -> None:
        self.histogram.show_histogram(rendered.histogram, rendered.levels, rendered.unit)
        percent = 100 * rendered.saturated_share
        share = "< 0.1" if 0 < percent < 0.1 else f"{percent:.1f}" if percent else "0"
        self.saturation.setText(f"Saturated {share} %")
        if rendered.focus is None:
            self._show_focus("Focus: too dark", 0)
        else:
            best = self._best.after(rendered.focus, time.monotonic(), rendered.focus_on)
            words = f"Focus {rendered.focus:.1f}, best {best:.1f}"
            self._show_focus(words, rendered.focus / best if best else 0)

    def clear(self) -> None:
        self.histogram.clear()
        self.saturation.setText("Saturated")
        self._show_focus("Focus", 0)

    def _show_focus(self, words: str, share_of_best: float) -> None:
        self.focus.setFormat(words)
        self.focus.setValue(round(100 * share_of_best))
