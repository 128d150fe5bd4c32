"""The light and the dark theme, and plots that follow them."""

import pyqtgraph as pg
from PySide6.QtCore import QEvent
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

THEMES = ("dark", "light")
# Pictures keep one backdrop, since its lightness changes how they look.
BACKDROP, ON_BACKDROP = "#1b1d21", "#c9ccd1"
# Backgrounds for white text, in either theme.
GOOD, DOUBTFUL, BAD, UNKNOWN = "#23774a", "#946200", "#a83434", "#5f6670"
# Curve colours that can be told apart in either theme, and with common kinds of colour blindness.

_Role = QPalette.ColorRole
# Window, fields, buttons, text, faint text.
_COLOURS = {
    "dark": ("#2a2d33", "#1e2024", "#3a3e46", "#e4e6ea", "#868b94"),
    "light": ("#f0f1f3", "#ffffff", "#f7f8fa", "#1c1e22", "#8a8f98"),
}


def apply_theme(name: str) -> None:
    window, field, button, text, faint = map(QColor, _COLOURS[name])
    palette = QPalette(button, window)
    for colour, roles in (
        (field, (_Role.Base, _Role.ToolTipBase)),
        (window, (_Role.AlternateBase,)),
        (text, (_Role.WindowText, _Role.Text, _Role.ButtonText, _Role.ToolTipText)),
        (faint, (_Role.PlaceholderText,)),
        (QColor("#2f7fd0"), (_Role.Highlight, _Role.Link, _Role.Accent)),
        (QColor("white"), (_Role.HighlightedText,)),
    ):
        for role in roles:
            palette.setColor(role, colour)
    for role in (_Role.WindowText, _Role.Text, _Role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, role, faint)
    QApplication.setPalette(palette)


class Plot(pg.PlotWidget):
    """A still graph in the theme's colours."""

    def __init__(self, x_label: str = "", y_label: str = "") -> None:
        super().__init__(enableMenu=False)
        self.setMinimumSize(160, 110)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        self.showGrid(x=True, y=True, alpha=0.15)
        self.getPlotItem().setContentsMargins(4, 8, 12, 2)
        for side, label in (("bottom", x_label), ("left", y_label)):
            self.getAxis(side).enableAutoSIPrefix(False)
            if label:
                self.setLabel(side, label)
        self._follow_theme()

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.PaletteChange and vars(self).get("plotItem"):
            self._follow_theme()

    def _follow_theme(self) -> None:
        palette, item = QApplication.palette(), self.getPlotItem()
        self.setBackground(palette.base().color())
        for side in ("left", "bottom"):
            item.getAxis(side).setPen(palette.placeholderText().color())
            item.getAxis(side).setTextPen(palette.text().color())
        if item.legend:
            item.legend.setLabelTextColor(palette.text().color())
            for _, label in item.legend.items:
                label.setText(label.text)  # only then does it take the colour
