"""What every camera and SLM promises. MOSAICAM_TEST_RIG adds the devices of that rig file."""

import os
import re
from contextlib import ExitStack, closing
from pathlib import Path

import genicam
import numpy as np
import pytest

from app.rig import open_rig
from app.rig.file import read_rig_file
from app.rig.opening import open_slm
from drivers import DeviceLostError, Mosaic, Roi, SettingError
from drivers.display import DisplaySlm
from drivers.genicam import GenicamCamera, list_cameras
from drivers.serial_slm import PreloadedSlm, SerialSlm, export_patterns
from recon import Layout
from tests.drivers.benches import small_bench
from tests.drivers.serial_link import Controller, Panel, served
from tests.drivers.xvfb import Xvfb
from tests.producer import running_producer
from tests.producer.emva import fetch_tlsimu

RIG = os.environ.get("MOSAICAM_TEST_RIG")
CAMERAS = ["sim", "sim-free", "genicam", "genicam-free", "viky", "tlsimu", "tlsimu-free"]
CAMERAS += ["physical"] * bool(RIG)
SLMS = ["sim", "display", "serial", "preloaded"]
SLMS += ["physical"] * bool(RIG and read_rig_file(Path(RIG), {}).slm)
SHAPE = (12, 17)


def masks(shape):
    return [np.ones(shape, bool), np.zeros(shape, bool), np.indices(shape).sum(0) % 3 == 0]


@pytest.fixture(scope="module")
def tlsimu(pytestconfig):
    if (cti := fetch_tlsimu(pytestconfig.cache.mkdir("tlsimu"))) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pip cannot get genicam 1.4.0")
    return cti


@pytest.fixture(params=CAMERAS)
def camera(request, tmp_path):
    kind, is_free = request.param.removesuffix("-free"), request.param.endswith("-free")
    with ExitStack() as stack:
        if kind == "sim":
            yield small_bench(sensor={"free_running": is_free}).camera
        elif kind == "physical":
            yield stack.enter_context(open_rig(RIG)).camera
        else:
            if kind == "viky":
                where = {
                    "cti": next(Path(genicam.__file__).parent.rglob("viky.cti")),
                    "serial": "0",
                }
            elif kind == "tlsimu":
                trigger = "free" if is_free else "software"
                where = {"cti": request.getfixturevalue("tlsimu"), "trigger": trigger}
                where["serial"] = list_cameras([where["cti"]])[0].serial
            else:
                producer = running_producer(tmp_path, small_bench().camera, free_running=is_free)
                where = {"cti": stack.enter_context(producer).cti}
            opened = GenicamCamera(GenicamCamera.Settings(**where), Mosaic(layout=Layout.imec4x4()))
            yield stack.enter_context(closing(opened))


@pytest.fixture(params=SLMS)
def slm(request, tmp_path, monkeypatch):
    with ExitStack() as stack:
        if request.param == "sim":
            opened = small_bench().slm
        elif request.param == "physical":
            opened = open_slm(RIG)
        elif request.param == "display":
            stack.enter_context(Xvfb(tmp_path)).use(monkeypatch)
            opened = DisplaySlm(DisplaySlm.Settings(screen=Xvfb.screen, shape=SHAPE, settle_ms=0))
        elif request.param == "serial":
            opened = SerialSlm(stack.enter_context(served(Panel(SHAPE))).settings())
        else:
            export_patterns(masks(SHAPE), tmp_path / "masks")
            controller = stack.enter_context(
                closing(Controller(tmp_path / "port", tmp_path / "masks"))
            )
            opened = PreloadedSlm(controller.settings())
        yield stack.enter_context(closing(opened))


def naming(device):
    return re.escape(device.info.name)


def test_settings_are_read_back_and_stamped_on_frames(camera):
    exposure_ms = float(np.clip(2, *camera.info.exposure_range_ms))
    settings = camera.configure(exposure_ms=exposure_ms, roi=Roi(1, 2, 9, 11))
    assert settings.exposure_ms == pytest.approx(exposure_ms, rel=0.05)
    frame = camera.grab()
    assert frame.settings == settings == camera.settings
    assert (frame.counts.shape, frame.counts.dtype) == ((9, 11), np.uint16)
    assert frame.counts.max() <= camera.info.saturation_counts


def test_the_layouts_phase_follows_the_roi(camera):
    camera.configure(roi=Roi(0, 0, 24, 32))
    whole = camera.layout and camera.layout.band_map((24, 32))[3:13, 6:19]
    camera.configure(roi=Roi(3, 6, 10, 13))
    assert np.array_equal(camera.layout and camera.layout.band_map((10, 13)), whole)


def test_a_bad_setting_names_the_camera_and_changes_nothing(camera):
    before = camera.settings
    for setting in [
        {"exposure_ms": 0},
        {"exposure_ms": float("nan")},
        {"gain_db": 999},
        {"roi": Roi(camera.info.sensor_shape[0] - 2, 0, 4, 4)},
        {"roi": Roi(0, -1, 4, 4)},
        {"roi": Roi(0, 0, 0, 4)},
    ]:
        with pytest.raises(SettingError, match=naming(camera)):
            camera.configure(**setting)
        assert camera.settings == before


def test_frames_are_new_and_the_callers_to_keep(camera):
    first = camera.grab()
    kept, last = first.counts.copy(), first
    for _ in range(6):
        camera.clock.sleep(0.02)
        asked_s = camera.clock.now_s()
        frame = camera.grab()
        assert frame.started_s >= asked_s
        assert frame.frame_id > last.frame_id
        last = frame
    np.testing.assert_array_equal(first.counts, kept)


@pytest.mark.parametrize("trigger", ["software", "free"])
def test_tlsimus_ramp_arrives_exactly_although_it_ignores_the_format(tlsimu, trigger):
    serial = list_cameras([tlsimu])[0].serial
    with closing(
        GenicamCamera(GenicamCamera.Settings(cti=tlsimu, serial=serial, trigger=trigger))
    ) as camera:
        for _ in range(8):
            counts = camera.grab().counts
            np.testing.assert_array_equal(
                counts[0], (counts[0, 0] + np.arange(counts.shape[1])) % 256
            )
        assert "sends Mono8" in camera.notes[0] and camera.info.saturation_counts == 255
        assert not camera.lost_frames


def test_a_closed_camera_says_so(camera):
    camera.close()
    camera.close()
    with pytest.raises(DeviceLostError, match=naming(camera)):
        camera.grab()


def test_masks_are_shown_and_a_wrong_one_is_refused(slm):
    for mask in masks(slm.info.shape) * 2:
        slm.show(mask)
        assert np.array_equal(slm.shown, mask)
    for wrong in (np.ones((3, 3), bool), -np.ones(slm.info.shape, np.int8)):
        with pytest.raises(SettingError, match=naming(slm)):
            slm.show(wrong)
    assert np.array_equal(slm.shown, mask)


def test_a_closed_slm_says_so(slm):
    first, second, _ = masks(slm.info.shape)
    slm.show(first)
    slm.close()
    slm.close()
    with pytest.raises(DeviceLostError, match=naming(slm)):
        slm.show(second)
    assert slm.shown is None
