"""A report's plots, one at a time under a row of tabs."""

import html
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLabel, QStackedWidget, QTabBar, QWidget

from app.cube.colour import SERIES
from app.viewer import theme
from app.viewer.calibrate.findings import Thumbnail
from app.viewer.map_plot import MapPlot
from app.viewer.widgets import column_in
from calibration.report import Graph


class GraphPlot(theme.Plot):
    def draw(self, graph: Graph) -> None:
        self.clear()
        self.setLabel("bottom", graph.x_label)
        self.setLabel("left", graph.y_label)
        self.setAspectLocked(graph.like_image)
        self.invertY(graph.like_image)
        for number, line in enumerate(graph.lines):
            colour = _colour(number)
            dots = {"pen": None, "symbolSize": 7, "symbolBrush": colour, "symbolPen": None}
            joined = {"pen": pg.mkPen(colour, width=2), "connect": "finite"}
            x, y = np.asarray(line.x, float), np.asarray(line.y, float)
            self.plot(x, y, **(dots if line.dots else joined))
        self.enableAutoRange()


class Plots(QWidget):
    """`drawn` is the plot in view. Nothing is built or drawn while it is hidden."""

    def __init__(self) -> None:
        super().__init__()
        self.drawn: Thumbnail | Graph | None = None
        self.tabs = QTabBar(expanding=False, drawBase=False, elideMode=Qt.TextElideMode.ElideRight)
        self.tabs.setToolTip("The plots of this step")
        self.tabs.currentChanged.connect(self._draw)
        self._plots: Sequence[Thumbnail | Graph] = ()
        self._stack = QStackedWidget()
        self._blank = QWidget()
        # Under the plot, where it hides no data.
        self._legend = QLabel(wordWrap=True, alignment=Qt.AlignmentFlag.AlignHCenter)
        self._stack.addWidget(self._blank)
        column_in(self, self.tabs, self._stack, self._legend, stretch=self._stack).setSpacing(0)

    def set(self, plots: Sequence[Thumbnail | Graph]) -> None:
        titles = [plot.title for plot in plots]
        if titles != [plot.title for plot in self._plots]:
            self._plots = ()
            while self.tabs.count():
                self.tabs.removeTab(0)
            for title in titles:
                self.tabs.addTab(title)
        self._plots = plots
        self._draw()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._draw()

    @cached_property
    def _map(self) -> MapPlot:
        self._stack.addWidget(made := MapPlot("Column", "Row"))
        return made

    @cached_property
    def _graph(self) -> GraphPlot:
        self._stack.addWidget(made := GraphPlot())
        return made

    def _draw(self) -> None:
        plot = self._plots[self.tabs.currentIndex()] if self._plots else None
        if plot is self.drawn or not self.isVisible():
            return
        self.drawn = plot
        self._legend.setText(_legend(plot) if isinstance(plot, Graph) else "")
        if plot is None:
            self._stack.setCurrentWidget(self._blank)
        elif isinstance(plot, Graph):
            self._graph.draw(plot)
            self._stack.setCurrentWidget(self._graph)
        else:
            self._map.draw(plot.values, plot.levels, plot.unit, step=plot.stride, marks=plot.marks)
            self._stack.setCurrentWidget(self._map)


def _colour(number: int) -> str:
    return SERIES[number % len(SERIES)]


def _legend(graph: Graph) -> str:
    entries = [
        f"<font color='{_colour(number)}'>{'●' if line.dots else '▬'}</font> "
        + html.escape(line.label)
        for number, line in enumerate(graph.lines)
    ]
    return " &nbsp; &nbsp; ".join(entries) if len(entries) > 1 else ""
