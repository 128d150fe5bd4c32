"""A picture that can be zoomed and panned, and that says which pixel the cursor is on."""

from __future__ import annotations

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import QImage, QPainter, QResizeEvent
from PySide6.QtWidgets import QLabel, QStackedLayout, QWidget

from app.viewer.theme import BACKDROP, ON_BACKDROP
from drivers import Roi

_FEWEST_PIXELS_ACROSS = 4
# Past this many screen pixels each, the pixels are what the user has come to see.
_CRISP_FROM_ZOOM = 2.0


class _Image(pg.ImageItem):
    """Smooth while it is small on the screen, as dropping rows and columns would draw moiré."""

    def __init__(self) -> None:
        super().__init__(axisOrder="row-major")
        self.covered = QRectF()  # by a finer image, in the box's coordinates

    def render(self) -> None:
        super().render()
        if self.qimage is not None:  # the format that Qt scales quickly
            self.qimage: QImage | None = self.qimage.convertToFormat(QImage.Format.Format_RGB32)

    def paint(self, painter: QPainter, *options: object) -> None:
        seen = self.mapRectToView(self.boundingRect()) & self.getViewBox().viewRect()
        if self.covered.contains(seen):
            return
        zoom = painter.deviceTransform().m11() / self.transform().m11()
        is_crisp = zoom >= _CRISP_FROM_ZOOM or abs(painter.deviceTransform().m11() - 1) < 0.01
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, not is_crisp)
        super().paint(painter, *options)


class Picture(QWidget):
    """The wheel zooms, dragging pans, and a double click fits.

    box: its coordinates are the pixels of `shape`, whatever the resolution of what is drawn.
        Add marks to it with `ignoreBounds=True`.
    shape: the rows and columns of the frame or cube; None while there is no picture.
    pixels, detail: the images last given for the whole and for a part.
    is_addressable: whether a place in the picture is that place of the frame. If not, `hovered`
        and `clicked` are silent.
    """

    hovered = Signal(int, int)  # row, column
    clicked = Signal(int, int)
    addressable_changed = Signal(bool)

    def __init__(self, placeholder: str) -> None:
        super().__init__()
        self.shape: tuple[int, int] | None = None
        self.pixels: np.ndarray | None = None
        self.detail: np.ndarray | None = None
        self.is_addressable = self.is_fitted = True
        self.image, self._detail_image = _Image(), _Image()
        self.box = pg.ViewBox(lockAspect=True, invertY=True, enableMenu=False, defaultPadding=0)
        self.box.disableAutoRange()
        self.box.addItem(self.image)
        self.box.addItem(self._detail_image, ignoreBounds=True)
        self.box.sigRangeChangedManually.connect(self._on_moved)
        self.box.sigResized.connect(self._keep_fitted)
        self.view = pg.GraphicsView(background=BACKDROP)
        self.view.setCentralItem(self.box)
        self.view.setCursor(Qt.CursorShape.CrossCursor)
        self.view.scene().sigMouseMoved.connect(self._on_mouse_moved)
        self.view.scene().sigMouseClicked.connect(self._on_click)

        self.notice = QLabel(placeholder, wordWrap=True, margin=12)
        self.notice.setTextFormat(Qt.TextFormat.PlainText)
        self.notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.notice.setStyleSheet(f"background: {BACKDROP}; color: {ON_BACKDROP};")
        self._stack = QStackedLayout(self)
        self._stack.addWidget(self.notice)
        self._stack.addWidget(self.view)
        self.setMinimumSize(120, 120)

    @property
    def zoom(self) -> float:
        """The screen's physical pixels for each pixel of `shape`."""
        return self.box.width() * self.devicePixelRatioF() / self.box.viewRect().width()

    @property
    def seen(self) -> tuple[Roi, tuple[int, int]] | None:
        """Once it is zoomed, the part of the picture that is in view, and the picture's shape."""
        if self.is_fitted or self.shape is None:
            return None
        part = self.box.viewRect().toAlignedRect() & QRect(0, 0, self.shape[1], self.shape[0])
        return (
            None
            if part.isEmpty()
            else (Roi(part.y(), part.x(), part.height(), part.width()), self.shape)
        )

    def show_pixels(
        self,
        pixels: np.ndarray,
        *,
        shape: tuple[int, int] | None = None,
        place: QRectF | None = None,
    ) -> None:
        """Show 8-bit grey or RGB. The zoom stays unless `shape` changes.

        shape: what the pixels stand for; by default their own rows and columns.
        place: where they lie in it; by default all over it.
        """
        shape = shape or (pixels.shape[0], pixels.shape[1])
        is_resized = shape != self.shape
        self.pixels, self.shape = pixels, shape
        self.image.setImage(pixels, autoLevels=False)
        self.image.setRect(place or QRectF(0, 0, shape[1], shape[0]))
        self._stack.setCurrentWidget(self.view)
        if is_resized:
            self.hide_detail()
            self.fit()

    def show_detail(self, pixels: np.ndarray, place: QRectF) -> None:
        """Lay a finer image over a part of the picture."""
        self.detail = pixels
        self._detail_image.setImage(pixels, autoLevels=False)
        self._detail_image.setRect(place)
        self.image.covered = place

    def hide_detail(self) -> None:
        if self.detail is not None:
            self.detail, self.image.covered = None, QRectF()
            self._detail_image.clear()

    def clear(self, notice: str | None = None) -> None:
        """Show words in place of the picture: these, or those shown before."""
        self.pixels = self.shape = None
        self.image.clear()
        self.hide_detail()
        if notice is not None:
            self.notice.setText(notice)
        self._stack.setCurrentWidget(self.notice)

    def set_addressable(self, is_addressable: bool) -> None:
        if is_addressable != self.is_addressable:
            self.is_addressable = is_addressable
            self.addressable_changed.emit(is_addressable)

    def fit(self) -> None:
        """Show the whole picture, also after the window changes size."""
        self.is_fitted = True
        self._keep_fitted()

    def zoom_to(self, zoom: float) -> None:
        """Zoom about the middle of the view. At 1, each pixel takes one screen pixel."""
        if self.shape:
            self.is_fitted = False
            self.box.scaleBy((self.zoom / zoom,) * 2)
            self._on_moved()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.view.resize(event.size())  # the stack does not size what it hides

    def _keep_fitted(self) -> None:
        if self.is_fitted and self.shape:
            self.box.setRange(QRectF(0, 0, self.shape[1], self.shape[0]), padding=0)

    def _on_moved(self) -> None:
        """Limit the zoom and the pan, so that the picture always stays in view."""
        self.is_fitted = False
        if self.shape is None:
            return
        (rows, cols), seen = self.shape, self.box.viewRect()
        if min(seen.width() / cols, seen.height() / rows) > 8:
            self.fit()
            return
        if (across := max(seen.width(), seen.height())) < _FEWEST_PIXELS_ACROSS:
            self.box.scaleBy((_FEWEST_PIXELS_ACROSS / across,) * 2)
        x, y = seen.center().x(), seen.center().y()
        if not (0 <= x <= cols and 0 <= y <= rows):
            self.box.translateBy(x=min(max(x, 0), cols) - x, y=min(max(y, 0), rows) - y)

    def _pixel_at(self, scene_point: QPointF) -> tuple[int, int] | None:
        if self.shape is None or not self.is_addressable:
            return None
        point = self.box.mapSceneToView(scene_point)
        row, col = math.floor(point.y()), math.floor(point.x())
        return (row, col) if 0 <= row < self.shape[0] and 0 <= col < self.shape[1] else None

    def _on_mouse_moved(self, scene_point: QPointF) -> None:
        if pixel := self._pixel_at(scene_point):
            self.hovered.emit(*pixel)

    def _on_click(self, click: pg.GraphicsScene.mouseEvents.MouseClickEvent) -> None:
        if click.button() != Qt.MouseButton.LeftButton or click.isAccepted():
            return
        if click.double():
            self.fit()
        elif pixel := self._pixel_at(click.scenePos()):
            self.clicked.emit(*pixel)
