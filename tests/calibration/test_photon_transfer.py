from unittest.mock import Mock

import numpy as np
import pytest

from calibration import CalibrationError
from calibration.steps.dark import estimate_dark
from calibration.steps.photon import (
    estimate_photon_transfer,
    measure_photon_transfer,
)
from drivers.sim import FlatField, Imperfections
from tests.calibration.sensors import dark_of, failures, frames_planned, stack_of
from tests.drivers.benches import small_bench

EXPOSURES_MS = (0.2, 1, 2, 3, 4, 5, 6, 7)


class Sensor:
    """Poisson light at 4 electrons a count, with no code of the bench's."""

    def __init__(self, *, flicker=0.0, well_electrons=np.inf, gamma=1.0):
        self._rng = np.random.default_rng(2)
        self._flicker, self._well_electrons, self._gamma = flicker, well_electrons, gamma
        self.dark = estimate_dark([stack_of(self.frames(0, 16))], 1023)

    def frames(self, electrons, count=4):
        for _ in range(count):
            light = electrons * self._rng.normal(1, self._flicker)
            charge = np.minimum(self._rng.poisson(light, (80, 80)), self._well_electrons)
            counts = 1000 * (charge / 4000) ** self._gamma + self._rng.normal(20, 2, (80, 80))
            yield np.minimum(counts.round(), 1023)

    def sweep(self, *, known=True):
        rate = self._rng.uniform(400, 700, (80, 80))
        stacks = (stack_of(self.frames(rate * at), at if known else None) for at in EXPOSURES_MS)
        return estimate_photon_transfer(stacks, self.dark, None, 1023)


@pytest.mark.parametrize(("seed", "bits", "gain"), [(0, 10, 0.23), (1, 8, 0.05), (2, 12, 1.1)])
def test_the_sweep_finds_the_benchs_gain_under_a_drifting_lamp(seed, bits, gain):
    sensor = {"shape": (64, 64), "bits": bits, "counts_per_electron": gain}
    flaws = Imperfections(lamp_drift=0.05, black_level_counts=70 * gain)
    bench = small_bench(flaws, seed=seed, sensor=sensor)
    dark, before, on_frame = dark_of(bench), bench.camera.settings, Mock()
    bench.arrange("direct", "white")
    found = measure_photon_transfer(bench.camera, dark, on_frame=on_frame)
    assert found.electrons_per_count == pytest.approx(1 / gain, rel=0.025)
    assert found.read_noise_counts == pytest.approx(np.hypot(13 * gain, 12**-0.5), rel=0.05)
    assert found.full_well_electrons == pytest.approx((2**bits - 1) / gain - 70, rel=0.025)
    assert found.band_electrons_per_count == pytest.approx([1 / gain] * 16, rel=0.1)
    assert not failures(found)
    assert on_frame.call_count == frames_planned("photon") and bench.camera.settings == before


@pytest.mark.parametrize("known", [True, False])
def test_flicker_is_not_taken_for_shot_noise(known):
    found = Sensor(flicker=0.05).sweep(known=known)
    assert found.electrons_per_count == pytest.approx(4, rel=0.03)
    assert found.flicker > 0.01 and (found.nonlinearity is not None) == known
    assert not failures(found)


@pytest.mark.parametrize("least", [0, 2000, 2990])
def test_one_stack_of_two_frames_is_enough(least):
    sensor = Sensor(flicker=0.02)
    stack = stack_of(sensor.frames(np.linspace(least, 3000, 80), 2))
    found = estimate_photon_transfer([stack], sensor.dark, None, 1023)
    assert found.electrons_per_count == pytest.approx(4, rel=3 * found.relative_error)
    assert found.relative_error < 0.04


def test_a_well_that_fills_before_the_converter_clips_is_found():
    found = Sensor(well_electrons=2800).sweep()
    assert found.electrons_per_count == pytest.approx(4, rel=0.03)
    assert found.full_well_electrons == pytest.approx(2800, rel=0.1)


def test_gamma_fails_the_linearity():
    assert "gamma" in failures(Sensor(gamma=0.8).sweep())["Nonlinearity"]


def test_frames_with_no_noise_to_read_are_refused():
    sensor = Sensor()
    frame = next(sensor.frames(np.linspace(0, 3000, 80)))
    for cause, stacks in {
        "no frames": [],
        "two or more": [stack_of([frame])],
        "does not grow": [stack_of([frame, frame])],
        "dark": [stack_of(sensor.frames(0))],
        "saturated": [stack_of(sensor.frames(9000))],
    }.items():
        with pytest.raises(CalibrationError, match=cause):
            estimate_photon_transfer(stacks, sensor.dark, None, 1023)


@pytest.mark.parametrize(("level", "cause"), [(0, "is dark"), (1e4, "saturated")])
def test_a_useless_panel_is_named(level, cause):
    bench = small_bench(scene=FlatField(level))
    dark = dark_of(bench)
    bench.arrange("direct", "scene")
    with pytest.raises(CalibrationError, match=cause):
        measure_photon_transfer(bench.camera, dark)
