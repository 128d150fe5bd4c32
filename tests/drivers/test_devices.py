"""The simulated devices' timing. What they share with real ones is in the contract suite."""

import numpy as np
import pytest

from drivers import DeviceTimeoutError
from drivers.sim import Imperfections
from tests.drivers.benches import small_bench


@pytest.fixture(params=[False, True], ids=["triggered", "free-running"])
def bench(request):
    return small_bench(Imperfections.only(), sensor={"free_running": request.param})


def test_a_frame_always_shows_the_last_mask(bench):
    bench.arrange("coded", "white")
    rng = np.random.default_rng(0)
    last_id = -1
    for is_open in rng.random(60) < 0.5:
        bench.clock.sleep(rng.uniform(0, 0.05))
        bench.slm.show(np.full(bench.slm.info.shape, is_open))
        frame = bench.camera.grab()
        assert frame.counts.min() > 500 if is_open else frame.counts.max() == 0
        assert frame.frame_id > last_id
        last_id = frame.frame_id


def test_a_free_running_camera_does_hold_stale_frames():
    bench = small_bench(
        Imperfections.only(), sensor={"free_running": True}, optics={"settle_ms": 0}
    )
    bench.arrange("coded", "white")
    bench.clock.sleep(1)
    bench.slm.show(np.zeros(bench.slm.info.shape, bool))
    assert bench.camera._next_frame(1).counts.min() > 500
    assert bench.camera.grab().counts.max() == 0


def test_grab_keeps_its_deadline(bench):
    bench.camera.configure(exposure_ms=500)
    with pytest.raises(DeviceTimeoutError, match="Simulated camera"):
        bench.camera.grab(timeout_s=0.1)
    assert bench.clock.now_s() == pytest.approx(0.1)
