from functools import partial

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QApplication, QFileDialog

import recon
from app import files
from app.capture import open_capture
from app.cli import main
from app.rig import RigError, simulated_rig
from app.viewer import dialogs, system
from app.viewer import window as window_module
from app.viewer.window import Window
from drivers import VirtualClock
from drivers.sim import Bench, BenchSettings

DEADLINE_MS = 120_000  # the first solve may compile kernels
SMALL = BenchSettings(sensor={"shape": (64, 64)}, optics={"field_cells": (16, 16)})


@pytest.fixture
def open_window(qtbot, tmp_path):
    windows = []

    def opened(open_rig=lambda: simulated_rig(Bench(SMALL, clock=VirtualClock()))):
        windows.append(Window(open_rig, tmp_path / "captures"))
        qtbot.addWidget(windows[-1])
        with qtbot.waitExposed(windows[-1]):
            windows[-1].show()
        return windows[-1]

    yield opened
    assert all(window.wait_closed(DEADLINE_MS / 1000) for window in windows)


@pytest.fixture
def press(qtbot):
    def when_enabled(button):
        qtbot.waitUntil(button.isEnabled, timeout=DEADLINE_MS)
        qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    return when_enabled


@pytest.fixture
def solving_window(open_window, press, qtbot, monkeypatch):
    """A window that shows an intermediate cube of a solve that does not end by itself."""
    solve = recon.reconstruct
    limits = {"tolerance": 1e-30, "max_iterations": 10**8}
    monkeypatch.setattr(recon, "reconstruct", lambda *args, **kw: solve(*args, **kw, **limits))
    window = open_window()
    press(window.toolbar.capture)
    qtbot.waitUntil(lambda: window.cube_view.cube is not None, timeout=DEADLINE_MS)
    assert "Reconstructing" in window.status.label.text()
    return window


@pytest.mark.parametrize(("scheme", "side"), [("msvi", 64), ("msrc", 16)])
def test_capture_reconstruct_and_save(
    open_window, press, qtbot, tmp_path, monkeypatch, scheme, side
):
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *_, **__: (str(tmp_path / "mine"), "ENVI (*.hdr)")
    )
    window = open_window()
    window.toolbar.scheme.setCurrentIndex(window.toolbar.scheme.findData(scheme))
    press(window.toolbar.capture)
    press(window.toolbar.save)
    qtbot.waitUntil(lambda: "Saved" in window.status.label.text())

    assert window.toolbar.simulated.isVisible()
    assert window.live.pixels.shape == (64, 64, 3)
    (folder,) = (tmp_path / "captures").iterdir()
    assert open_capture(folder).complete
    saved = files.read_cube(tmp_path / "mine.hdr").values
    assert saved.shape == (side, side, 16)
    assert main(["reconstruct", str(folder), "-o", str(tmp_path / "command.npy")]) == 0
    np.testing.assert_allclose(saved, np.load(tmp_path / "command.npy"), atol=1e-3)


def test_the_slider_picks_a_band_and_the_cursor_a_spectrum(open_window, qtbot, tmp_path):
    values = np.random.default_rng(0).random((6, 9, 4), np.float32)
    files.write_cube(tmp_path / "c.hdr", files.Raster(values, (480.0, 520.0, 560.0, 600.0)))
    window = open_window()
    window.open_file(tmp_path / "c.hdr")
    view = window.cube_view
    qtbot.waitUntil(lambda: view.cube is not None)

    qtbot.keyClick(view.slider, Qt.Key.Key_End)
    assert view.band_label.text() == "Band 3: 600.0 nm"
    qtbot.waitUntil(lambda: np.ndim(view.picture.pixels) == 2)
    assert view.picture.pixels.argmin() == values[..., 3].argmin()

    qtbot.wait(50)  # the picture is fitted when it is first painted
    canvas = view.picture.view
    point = QPointF(canvas.mapFromScene(view.picture.image.mapToScene(QPointF(7.5, 1.5))))
    none = Qt.MouseButton.NoButton
    move = QMouseEvent(
        QMouseEvent.Type.MouseMove,
        point,
        canvas.viewport().mapToGlobal(point),
        none,
        none,
        Qt.KeyboardModifier.NoModifier,
    )
    QApplication.sendEvent(canvas.viewport(), move)
    wavelengths_nm, spectrum = view.spectrum.curve.getData()
    assert wavelengths_nm.tolist() == [480, 520, 560, 600]
    np.testing.assert_array_equal(spectrum, values[1, 7])


def test_a_bare_frame_asks_for_its_layout(open_window, qtbot, tmp_path, monkeypatch):
    Image.fromarray(np.full((24, 32), 90, np.uint8)).save(tmp_path / "frame.png")
    monkeypatch.setattr(dialogs, "layout_of", lambda *_: "imec4x4")
    window = open_window()
    window.open_file(tmp_path / "frame.png")
    qtbot.waitUntil(window.toolbar.save.isEnabled, timeout=DEADLINE_MS)
    np.testing.assert_allclose(window.cube_view.cube.values, 90, rtol=0.02)


def test_a_sensor_file_with_two_filters_asks_which(
    open_window, qtbot, tmp_path, monkeypatch, shared_data
):
    xml = shared_data / "imec_xml" / "CMV2K-SSM5x5-600_1000-5.6.6.11.xml"
    asked = []
    monkeypatch.setattr(
        dialogs, "matrix_of", lambda _, choices: asked.append(choices) or choices[1]
    )
    monkeypatch.setattr(window_module, "Job", partial(window_module.Job, method="live"))
    window = open_window()
    window.open_file(shared_data / "imec_frames" / "ximea_5x5_orchard.png", layout=str(xml))
    qtbot.waitUntil(window.toolbar.save.isEnabled, timeout=DEADLINE_MS)
    assert asked == [["hsi_600-875", "hsi_675-975"]]
    assert window.cube_view.cube.values.shape == (1080, 2045, 25)
    assert "spectral correction (hsi_675-975)\nWarning" in window.status.news


def test_stop_keeps_the_cube_so_far(solving_window, press, qtbot):
    press(solving_window.toolbar.stop)
    qtbot.waitUntil(solving_window.toolbar.save.isEnabled)
    assert "cancelled" in solving_window.status.label.text()


def test_closing_during_a_reconstruction_ends_the_threads(solving_window):
    solving_window.close()
    assert solving_window.wait_closed(10)


def test_errors_are_sentences_and_the_window_lives_on(open_window, qtbot, tmp_path):
    def no_rig():
        raise RigError("The rig is <b>absent</b>.")

    window = open_window(no_rig)
    qtbot.waitUntil(window.banner.isVisible)
    assert window.banner.label.text() == "The rig is <b>absent</b>."
    assert not window.toolbar.capture.isEnabled()
    window.open_file(tmp_path / "absent.hdr")
    qtbot.waitUntil(lambda: "absent.hdr does not exist" in window.banner.label.text())


def test_a_missing_library_names_its_package(monkeypatch, capsys):
    monkeypatch.setattr(system.sys, "platform", "linux")
    monkeypatch.setattr(system, "_loads", lambda library: "cursor" not in library)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.delenv("QT_QPA_PLATFORM", raising=False)
    assert main(["view"]) == 2
    assert "apt-get install libxcb-cursor0" in capsys.readouterr().err
