"""The key to a map's colours."""

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QSizePolicy, QWidget

from app.viewer.maps import Scale, map_colours
from app.viewer.widgets import PlainLabel, row

_LABEL_PX = 170  # a long expression must not widen the window


class ColourBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.label, self.low, self.high = PlainLabel(), QLabel(), QLabel()
        self.label.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        self._strip, colours = QLabel(), map_colours()[::23].tolist()
        stops = (f"stop:{n / (len(colours) - 1):.3f} rgb{tuple(c)}" for n, c in enumerate(colours))
        self._strip.setStyleSheet(f"background: qlineargradient(x2:1, {', '.join(stops)})")
        self._strip.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        layout = row(self.label, self.low, self._strip, self.high, stretch=self._strip)
        layout.insertSpacing(1, 8)
        self.setLayout(layout)
        self.setToolTip(
            "The colour scale of all maps. The most extreme 1 % of pixels get the colour at its "
            "end, and pixels with no value are grey"
        )
        self.hide()

    def show_scale(self, scale: Scale | None) -> None:
        self.setVisible(scale is not None)
        if scale is None:
            return
        elided = self.fontMetrics().elidedText(scale.label, Qt.TextElideMode.ElideRight, _LABEL_PX)
        self.label.setText(elided)
        self.low.setText(short_number(scale.low))
        self.high.setText(short_number(scale.high))


def short_number(value: float) -> str:
    if not np.isfinite(value):
        return "no value"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
