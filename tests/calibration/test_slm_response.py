import math
from unittest.mock import Mock

import numpy as np
import pytest

from calibration import CalibrationError
from calibration.steps.dark import estimate_dark
from calibration.steps.slm import Switch, estimate_slm, measure_slm
from drivers import SettingError
from drivers.sim import Imperfections
from recon import Layout
from tests.calibration.sensors import dark_of, failures, frames_planned, stack_of
from tests.drivers.benches import small_bench

LAYOUT = Layout.mosaic(2)
CONTRAST = np.array([5, 20, 50, 200])


def response_of(bench, path="coded", target="white", **options):
    dark = dark_of(bench)
    bench.arrange(path, target)
    return measure_slm(bench.camera, bench.slm, dark, **options)


def recorded(switches=(), flicker=0.0):
    """`switches` are (value, time constant in ms), each seen every 5 ms for 300 ms."""
    rng = np.random.default_rng(0)
    leak = 1 / CONTRAST[LAYOUT.band_map((64, 64))]

    def frame(openness):
        return rng.normal(20 + 800 * rng.normal(1, flicker) * (leak + openness * (1 - leak)), 2)

    timed = []
    for value, tau_ms in switches:
        timed.append(Switch(value))
        for at_ms in range(0, 300, 5):
            timed[-1].add(at_ms, frame(abs(value - math.exp(-at_ms / tau_ms))))
    dark = estimate_dark([stack_of(rng.normal(20, 2, (8, 64, 64)))], 1023)
    opened, closed = (stack_of(frame(openness) for _ in range(8)) for openness in (1, 0))
    return estimate_slm(opened, closed, dark, LAYOUT, 1023, switches=timed)


@pytest.mark.parametrize(
    ("tau_ms", "delay_ms", "free_running", "inverted"),
    [(6, 0, False, False), (6, 300, True, True), (40, 120, False, True), (0, 45, True, False)],
)
def test_settling_and_contrast_are_measured(tau_ms, delay_ms, free_running, inverted):
    flaws = Imperfections(slm_response_ms=tau_ms, slm_leak=0.02, inverted=inverted)
    bench = small_bench(flaws, sensor={"free_running": free_running}, optics={"settle_ms": 40})
    bench.slm.delay_ms = delay_ms
    before, on_frame = bench.camera.settings, Mock()
    found = response_of(bench, on_frame=on_frame)

    true_ms = delay_ms + tau_ms * math.log(100)
    # A free-running camera's frames begin only every 5 ms.
    assert found.settle_ms == pytest.approx(true_ms, abs=2 + 5 * free_running + 0.03 * true_ms)
    assert found.contrast == pytest.approx([50] * 16, rel=0.04)
    assert found.inverted == inverted and (bench.slm.shown != inverted).all()
    assert on_frame.call_count == frames_planned("slm") and bench.camera.settings == before
    failed = failures(found, bench.camera.layout)
    assert list(failed) == ["Driver's wait"] * (true_ms > 40)
    assert all(f"settle_ms to {found.advised_settle_ms:g}" in advice for advice in failed.values())
    assert found.advised_settle_ms >= true_ms


def test_an_slm_slower_than_the_watch_fails_a_check():
    assert "Settling time" in failures(response_of(small_bench(Imperfections(slm_response_ms=300))))


@pytest.mark.parametrize(
    ("path", "target", "cause"), [("direct", "white", "shows nothing"), ("coded", "dark", "dark")]
)
def test_an_slm_that_shows_nothing_is_told_from_no_light(path, target, cause):
    with pytest.raises(CalibrationError, match=cause):
        response_of(small_bench(), path, target)


def test_two_stacks_give_each_bands_contrast_and_no_settling_time():
    found = recorded()
    assert found.contrast == pytest.approx(CONTRAST, rel=0.03)
    assert found.settle_ms is None and list(failures(found, LAYOUT)) == ["Lowest contrast"]


@pytest.mark.parametrize("slow", [True, False])
def test_the_slower_direction_counts(slow):
    found = recorded([(slow, 20), (not slow, 3)])
    assert found.settle_ms == 95  # the first frame after 20 ms × ln 100


def test_flicker_is_not_taken_for_settling():
    found = recorded([(True, 10)], flicker=0.02)
    assert found.settle_ms < 50 and "Smallest change seen" in failures(found, LAYOUT)


def test_the_wait_can_be_replaced_for_one_mask():
    slm = small_bench().slm
    mask = np.ones(slm.info.shape, bool)
    slm.show(mask, settle_ms=5)
    slm.show(mask)
    assert slm.clock.now_s() == pytest.approx(0.065)
    with pytest.raises(SettingError, match="wait"):
        slm.show(mask, settle_ms=math.inf)
