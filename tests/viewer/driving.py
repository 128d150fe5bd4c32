"""What the viewer's tests share."""

from app.rig import simulated_rig
from drivers import VirtualClock
from drivers.sim import Bench, BenchSettings

DEADLINE_MS = 120_000  # the first solve may compile kernels
SMALL = BenchSettings(sensor={"shape": (96, 96)}, optics={"field_cells": (24, 24)})


def small_rig():
    return simulated_rig(Bench(SMALL, clock=VirtualClock()))
