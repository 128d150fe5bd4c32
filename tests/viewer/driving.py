"""What the viewer's tests share."""

from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QAbstractScrollArea, QApplication, QComboBox, QLabel

from app.rig import simulated_rig
from drivers import VirtualClock
from drivers.sim import Bench, BenchSettings

DEADLINE_MS = 120_000  # the first solve may compile kernels
SMALL = BenchSettings(sensor={"shape": (96, 96)}, optics={"field_cells": (24, 24)})


def small_rig():
    return simulated_rig(Bench(SMALL, clock=VirtualClock()))


def type_into(qtbot, box, text):
    """As an operator does: select all, type, Enter."""
    qtbot.waitUntil(box.isEnabled)
    box.selectAll()
    qtbot.keyClicks(box, text + "\r")


def choose(qtbot, combo, text):
    qtbot.waitUntil(combo.isEnabled)
    index = next(i for i in range(combo.count()) if combo.itemText(i).startswith(text))
    combo.setCurrentIndex(index)
    combo.activated.emit(index)
    combo.textActivated.emit(combo.itemText(index))


def lay_out():
    """Each pass of the event loop carries a change of layout only one widget further."""
    for _ in range(8):
        QApplication.processEvents()
    for _ in range(8):  # with no timers, since one may have changed a text in the last pass
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)


def point(picture, row, col):
    return picture.view.mapFromScene(picture.box.mapViewToScene(QPointF(col + 0.5, row + 0.5)))


def move(qtbot, picture, row, col, held=Qt.MouseButton.NoButton):
    lay_out()
    qtbot.wait(15)  # pyqtgraph drops moves that come faster
    at, viewport = QPointF(point(picture, row, col)), picture.view.viewport()
    kind, keys = QMouseEvent.Type.MouseMove, Qt.KeyboardModifier.NoModifier
    event = QMouseEvent(kind, at, viewport.mapToGlobal(at), Qt.MouseButton.NoButton, held, keys)
    QApplication.sendEvent(viewport, event)


def click(qtbot, picture, row, col):
    lay_out()
    qtbot.mouseClick(
        picture.view.viewport(), Qt.MouseButton.LeftButton, pos=point(picture, row, col)
    )


def cut_off(window):
    """The texts that do not fit their widgets, and the areas that need scrolling sideways."""
    lay_out()

    def shown(kind):
        return [each for each in window.findChildren(kind) if each.isVisible()]

    def fits(label):
        if label.wordWrap():
            return label.heightForWidth(label.width()) <= label.height() + 1
        return label.sizeHint().width() <= label.width() + 1

    measure = window.fontMetrics().horizontalAdvance
    return [
        *(each.text() for each in shown(QLabel) if each.text() and not fits(each)),
        *(c.currentText() for c in shown(QComboBox) if measure(c.currentText()) > c.width() - 26),
        *(each for each in shown(QAbstractScrollArea) if each.horizontalScrollBar().isVisible()),
    ]
