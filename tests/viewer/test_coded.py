"""Aiming, focusing and capturing through the coded path, as an operator does."""

import threading

import numpy as np
import pytest

from app.capture import open_capture
from app.rig import simulated_rig
from app.viewer.live.shown_values import DIFFERENCE
from drivers import VirtualClock
from drivers.sim import Bench, BenchSettings, Chart, CubeScene
from recon.metrics import psnr_db
from tests.viewer.driving import choose, click, type_into


@pytest.fixture
def coded(open_window, qtbot):
    def opened(first_zero_px=2.8757, distance_error=0.02):
        settings = BenchSettings(
            sensor={"shape": (128, 128)},
            optics={"field_cells": (32, 32), "first_zero_px": first_zero_px},
            imperfections={"distance_error": distance_error},
        )
        bench = Bench(settings, clock=VirtualClock())
        window = open_window(lambda: simulated_rig(bench))
        assert not window.capture.aiming.isVisible()
        choose(qtbot, window.capture.form.scheme, "MSRC")
        return window, bench

    return opened


def shifted(bench, cells):
    return CubeScene(np.roll(Chart().render((128, 128), bench.filters, 0.0), 4 * cells, axis=1))


def score(window, bench):
    shown = window.cubes.shown
    return psnr_db(shown[0].cube.values, bench.truth((32, 32))) if shown else 0


def step_by_picture(window, bench):
    """The virtual clock's camera would outrun the window, so each group waits for its picture."""
    decoder, grab, seen = window.capture.decoder, bench.camera.grab, threading.Semaphore(0)
    decoder.decoded.connect(seen.release)

    def paced(**options):
        job = window.capture.job
        follower = job and job.run and job.run.state == "running" and job.run._follower
        if follower and (follower.frames == 2 or (follower.frames and follower.frames % 4 == 0)):
            seen.acquire(timeout=20)
        return grab(**options)

    bench.camera.grab = paced


def test_aiming_follows_the_scene_and_records_nothing(coded, press, until, qtbot, tmp_path):
    window, bench = coded()
    aiming, exposure_ms = window.capture.aiming, bench.camera.settings.exposure_ms
    type_into(qtbot, aiming.pairs, "6")
    press(aiming.toggle)
    until(lambda: window.cubes.shown and "12 frames, SNR" in window.cubes.titles[0].text())
    assert score(window, bench) > 26
    until(lambda: window.live.shown.unit == DIFFERENCE)
    until(lambda: "best" in window.live.readouts.focus.format())
    assert "difference of a pair" in window.live.caption.text()
    choose(qtbot, window.live.mode, "Raw")
    until(lambda: window.live.shown.unit == "counts")
    click(qtbot, window.cubes.pictures[0], 12, 12)
    until(lambda: window.spectra.plot.getPlotItem().listDataItems())

    bench.scene = shifted(bench, 8)
    assert score(window, bench) < 22
    until(lambda: score(window, bench) > 26)
    window.go_to(window.devices)
    until(lambda: window.workspace.rig.is_ready and window.workspace.rig.live.path == "direct")
    assert bench.camera.settings.exposure_ms == exposure_ms and aiming.task is None
    assert not list(tmp_path.glob("captures/*"))


def test_the_focus_is_scanned_found_and_kept_by_the_capture(coded, press, until, qtbot):
    window, bench = coded(first_zero_px=14, distance_error=0.2)
    aiming, decoder, seen = window.capture.aiming, window.capture.decoder, {}
    type_into(qtbot, aiming.pairs, "16")
    press(aiming.toggle)
    until(lambda: decoder.shown and decoder.shown.so_far.frames > 32)
    for step in (-25, 18, 55, 0):
        aiming.slider.setValue(step)
        until(lambda: decoder.shown.so_far.setup.manifest.focus == aiming.focus)
        seen[step] = score(window, bench), decoder.shown.coded.focus
    assert np.array(list(seen))[np.argmax(list(seen.values()), axis=0)].tolist() == [18, 18]
    press(aiming.find_focus)
    until(aiming.find_focus.isEnabled)
    assert aiming.focus == pytest.approx(1.2, abs=0.06)
    window.solver.method.setCurrentText("live")
    with qtbot.waitSignal(window.solver.finished):
        press(window.capture.start)
    assert open_capture(window.capture.last_folder).manifest.focus == aiming.focus
    assert aiming.task is None


def test_a_capture_sharpens_until_its_snr_and_ends_with_a_warm_solve(coded, press, until, qtbot):
    window, bench = coded()
    form, pictures = window.capture.form, []
    choose(qtbot, form.scheme, "MSVI")
    with qtbot.waitSignal(window.solver.finished):
        press(window.capture.start)
    choose(qtbot, form.scheme, "MSRC")
    choose(qtbot, form.mode, "Until")
    type_into(qtbot, form.until_snr_db, "22")
    step_by_picture(window, bench)
    window.capture.decoder.decoded.connect(
        lambda: pictures.append((window.cubes.shown[0], score(window, bench)))
    )
    press(window.capture.start)
    assert not window.cubes.shown and not window.solver.export.isEnabled()
    until(lambda: "dB of 22" in window.capture.doing.text())
    until(lambda: window.capture.job is None and not window.solver.is_busy)

    assert pictures[0][0].title == "so far: 2 frames" and "SNR" in pictures[-1][0].title
    assert pictures[0][1] + 1 < pictures[-1][1] < score(window, bench)
    capture, cube = open_capture(window.capture.last_folder), window.cubes.shown[0].cube
    assert capture.complete and capture.frames < 512 and capture.manifest.until_snr_db == 22
    assert cube.provenance["method"] == "best" and "earlier frames" in cube.provenance["start"]


def test_a_scene_that_moves_is_reported_and_left_out(coded, press, until):
    window, bench = coded()
    warnings, decoder = [], window.capture.decoder
    window.workspace.warned.connect(warnings.append)
    step_by_picture(window, bench)

    def move():
        if decoder.shown.so_far.frames == 12:
            bench.scene = shifted(bench, 4)

    decoder.decoded.connect(move)
    press(window.capture.start)
    until(lambda: window.capture.job is None and not window.solver.is_busy)
    assert any("The scene moved. The frames" in each for each in warnings)
    assert "leaves out" in window.solver.report.toPlainText() and score(window, bench) > 30
