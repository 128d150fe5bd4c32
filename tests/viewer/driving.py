"""What the viewer's tests share."""

from app.rig import simulated_rig
from drivers import VirtualClock
from drivers.sim import Bench, BenchSettings

DEADLINE_MS = 120_000  # the first solve may compile kernels
SMALL = BenchSettings(sensor={"shape": (96, 96)}, optics={"field_cells": (24, 24)})


def small_rig():
    return simulated_rig(Bench(SMALL, clock=VirtualClock()))


def type_into(qtbot, box, text):
    """As an operator does: select all, type, Enter."""
    qtbot.waitUntil(box.isEnabled, timeout=DEADLINE_MS)
    box.selectAll()
    qtbot.keyClicks(box, text + "\r")


def choose(qtbot, combo, text):
    qtbot.waitUntil(combo.isEnabled, timeout=DEADLINE_MS)
    index = next(i for i in range(combo.count()) if combo.itemText(i).startswith(text))
    combo.setCurrentIndex(index)
    combo.activated.emit(index)
    combo.textActivated.emit(combo.itemText(index))
