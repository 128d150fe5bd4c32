"""An image of one quantity, with its axes and its colour bar."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QApplication

from app.viewer import theme


class MapPlot(theme.Plot):
    def __init__(self, x_label: str, y_label: str) -> None:
        super().__init__(x_label, y_label)
        self.showGrid(x=False, y=False)
        self.setAspectLocked(True)
        self.invertY(True)
        self.image = pg.ImageItem(axisOrder="row-major")
        self._rings = pg.ScatterPlotItem(size=12, pen=pg.mkPen("#ff5050", width=2), brush=None)
        self.addItem(self.image)
        self.addItem(self._rings)
        self._bar = pg.ColorBarItem(
            colorMap="viridis", width=14, interactive=False, colorMapMenu=False
        )
        self._bar.setImageItem(self.image, insert_in=self.getPlotItem())
        self._bar.axis.setWidth(None)
        self._follow_theme()

    def draw(
        self,
        values: np.ndarray,
        levels: tuple[float, float],
        unit: str,
        *,
        step: float = 1,
        first: float = 0,
        marks: np.ndarray | None = None,
    ) -> None:
        """On both axes the values lie `step` apart, from `first`. `marks` are rows and columns."""
        self.image.setImage(values, levels=levels)
        rows, cols = values.shape
        edge = first - step / 2
        self.image.setRect(QRectF(edge, edge, cols * step, rows * step))
        self._rings.setData(pos=np.empty((0, 2)) if marks is None else marks[:, ::-1])
        self._bar.setLevels(levels)
        self._bar.axis.enableAutoSIPrefix(False)
        self._bar.axis.setLabel(unit)
        self.autoRange(padding=0.01, items=[self.image])

    def _follow_theme(self) -> None:
        super()._follow_theme()
        if bar := vars(self).get("_bar"):
            bar.axis.setPen(QApplication.palette().placeholderText().color())
            bar.axis.setTextPen(QApplication.palette().text().color())
