"""A picture that can be zoomed and panned, and that says which pixel the cursor is on."""

from __future__ import annotations

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt, Signal
from PySide6.QtWidgets import QLabel, QStackedLayout, QWidget

from app.viewer.theme import BACKDROP, ON_BACKDROP


class Picture(QWidget):
    hovered = Signal(int, int)  # row, column

    def __init__(self, placeholder: str) -> None:
        super().__init__()
        self.pixels: np.ndarray | None = None
        self.image = pg.ImageItem(axisOrder="row-major")
        self.box = pg.ViewBox(lockAspect=True, invertY=True, enableMenu=False, defaultPadding=0)
        self.box.addItem(self.image)
        self.view = pg.GraphicsView(background=BACKDROP)
        self.view.setCentralItem(self.box)
        self.view.setCursor(Qt.CursorShape.CrossCursor)
        self.view.scene().sigMouseMoved.connect(self._on_mouse_moved)
        self.view.scene().sigMouseClicked.connect(self._on_click)

        notice = QLabel(placeholder, wordWrap=True)
        notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        notice.setStyleSheet(f"background: {BACKDROP}; color: {ON_BACKDROP};")
        self._stack = QStackedLayout(self)
        self._stack.addWidget(notice)
        self._stack.addWidget(self.view)
        self.setMinimumSize(240, 200)

    def show_pixels(self, pixels: np.ndarray) -> None:
        """Show 8-bit grey or RGB. The zoom stays unless the size changes."""
        resized = self.pixels is None or self.pixels.shape[:2] != pixels.shape[:2]
        self.pixels = pixels
        self.image.setImage(pixels, autoLevels=False)
        self._stack.setCurrentWidget(self.view)
        if resized:
            self.box.enableAutoRange()

    def _on_mouse_moved(self, scene_point: QPointF) -> None:
        if self.pixels is None:
            return
        point = self.image.mapFromScene(scene_point)
        row, col = math.floor(point.y()), math.floor(point.x())
        if 0 <= row < self.pixels.shape[0] and 0 <= col < self.pixels.shape[1]:
            self.hovered.emit(row, col)

    def _on_click(self, click: pg.GraphicsScene.mouseEvents.MouseClickEvent) -> None:
        if click.double():
            self.box.enableAutoRange()
