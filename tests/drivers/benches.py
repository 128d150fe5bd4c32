"""Small benches in virtual time, for the tests of every package."""

import numpy as np

from app.rig import simulated_rig
from drivers import VirtualClock
from drivers.sim import (
    Bench,
    BenchSettings,
    CubeScene,
    Imperfections,
    OpticsSettings,
    SensorSettings,
)

FINE_ADC = {"bits": 16, "counts_per_electron": 15.0}


def small_bench(flaws=None, *, seed=0, sensor=None, optics=None, motion="direct", **parts):
    """A 32×48 sensor and a 6×5 field; `flaws` left out means all of them."""
    settings = BenchSettings(
        seed=seed,
        motion=motion,
        sensor=SensorSettings(**{"shape": (32, 48)} | (sensor or {})),
        optics=OpticsSettings(**{"field_cells": (6, 5)} | (optics or {})),
        imperfections=flaws or Imperfections(),
    )
    return Bench(settings, clock=VirtualClock(), **parts)


def small_rig(*args, **options):
    return simulated_rig(small_bench(*args, **options))


def random_scene(shape=(6, 5), bands=16):
    return CubeScene(np.random.default_rng(5).uniform(0.1, 0.9, (*shape, bands)))
