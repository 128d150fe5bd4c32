"""What every camera and SLM promises."""

import numpy as np
import pytest

from drivers import DeviceLostError, DeviceTimeoutError, Roi, SettingError
from drivers.sim import Imperfections
from tests.drivers.benches import small_bench


@pytest.fixture(params=[False, True], ids=["triggered", "free-running"])
def bench(request):
    return small_bench(Imperfections.only(), sensor={"free_running": request.param})


def test_settings_are_read_back_and_stamped_on_frames(bench):
    settings = bench.camera.configure(exposure_ms=2, gain_db=3, roi=Roi(1, 2, 9, 11))
    assert settings.exposure_ms != 2
    assert settings.exposure_ms == pytest.approx(2, abs=0.01)
    frame = bench.camera.grab()
    assert frame.settings == settings == bench.camera.settings
    assert (frame.counts.shape, frame.counts.dtype) == ((9, 11), np.uint16)


def test_the_layouts_phase_follows_the_roi(bench):
    whole = bench.camera.layout.band_map((32, 48))
    bench.camera.configure(roi=Roi(3, 6, 10, 13))
    assert np.array_equal(bench.camera.layout.band_map((10, 13)), whole[3:13, 6:19])


@pytest.mark.parametrize(
    "setting",
    [
        {"exposure_ms": 0},
        {"exposure_ms": float("nan")},
        {"gain_db": 99},
        {"roi": Roi(30, 0, 4, 4)},
        {"roi": Roi(0, -1, 4, 4)},
        {"roi": Roi(0, 0, 0, 4)},
    ],
)
def test_a_bad_setting_names_the_camera_and_changes_nothing(bench, setting):
    before = bench.camera.settings
    with pytest.raises(SettingError, match="Simulated camera"):
        bench.camera.configure(**setting)
    assert bench.camera.settings == before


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


def test_a_wrong_mask_is_refused(bench):
    for mask in (np.ones((3, 3), bool), -np.ones(bench.slm.info.shape, np.int8)):
        with pytest.raises(SettingError, match="Simulated SLM"):
            bench.slm.show(mask)


def test_closed_devices_say_so(bench):
    bench.slm.show(np.ones(bench.slm.info.shape, bool))
    for device in (bench.camera, bench.slm) * 2:
        device.close()
    with pytest.raises(DeviceLostError, match="Simulated camera"):
        bench.camera.grab()
    with pytest.raises(DeviceLostError, match="Simulated SLM"):
        bench.slm.show(np.zeros(bench.slm.info.shape, bool))
    assert bench.slm.shown is None
