"""The window's habits."""

from collections import Counter
from dataclasses import replace

import pytest
from PySide6.QtCore import QMimeData, QPointF, QSettings, Qt, QUrl
from PySide6.QtGui import QAction, QDropEvent
from PySide6.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QMainWindow,
    QScrollBar,
    QSplitter,
    QWidget,
)

from app.cli import main
from app.rig import RigError
from app.viewer import system
from app.viewer.fields import for_window
from app.viewer.widgets import Fold
from app.viewer.workspace import Workspace
from drivers import DeviceError
from recon.errors import Message
from tests.viewer.driving import DEADLINE_MS, cut_off, small_rig


def entry(window, text):
    return next(action for action in window.findChildren(QAction) if action.text() == text)


def test_every_page_fits_a_small_screen_and_explains_its_controls(open_window, qtbot):
    window = open_window()
    for fold in window.findChildren(Fold):
        fold.toggle.setChecked(True)
    for page in window.pages:
        window.go_to(page)
        with qtbot.waitSignal(window.workspace.ticked):
            pass
        assert not cut_off(window), page.TITLE
        assert (window.width(), window.height()) == (1366, 700), page.TITLE
        for control in window.findChildren(QWidget):
            is_input = isinstance(control, QAbstractSpinBox | QComboBox | QAbstractSlider)
            if is_input and control.isVisible() and not isinstance(control, QScrollBar):
                assert control.toolTip(), (page.TITLE, control)


def test_no_two_entries_share_a_shortcut(open_window):
    actions = open_window(None).findChildren(QAction)
    keys = Counter(key.toString() for action in actions for key in action.shortcuts())
    assert keys["F5"] == max(keys.values()) == 1


def test_the_theme_and_the_layout_are_remembered(open_window, qtbot):
    window = open_window(None)
    entry(window, "Light theme").trigger()
    side = next(s for s in window.findChildren(QSplitter) if s.parent() is window.centralWidget())
    side.setSizes([420, 940])
    width = side.sizes()[0]
    window.close()

    again = open_window(None)
    assert entry(again, "Light theme").isChecked()
    assert QApplication.palette().window().color().lightness() > 200
    assert again.capture.parent().parent().width() == pytest.approx(width, abs=12)


def test_errors_are_sentences_and_the_window_lives_on(open_window, until, tmp_path, caplog):
    def no_rig():
        raise RigError("The rig is <b>absent</b>.")

    window = open_window(None)
    shown = window.banners.error.label
    window.workspace.rig.connect(no_rig)
    until(lambda: shown.text() == "The rig is <b>absent</b>.")
    assert not window.capture.start.isEnabled()

    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(str(tmp_path / "absent é.hdr"))])
    button, keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, dropped, button, keys))
    until(lambda: "absent é.hdr does not exist" in shown.text())

    window.workspace.in_background(lambda: 1 / 0)
    until(lambda: "Log" in shown.text())
    assert "Traceback" in caplog.text and "Traceback" not in shown.text()


def test_a_rig_that_opens_at_the_second_try_inherits_nothing(open_window, press, until):
    plugged_in = []

    def other_rig():
        if not plugged_in:
            raise DeviceError("Camera", "it does not answer.")
        return replace(small_rig(), bench=None)

    window = open_window()
    rig = window.workspace.rig
    assert rig.state.calibration
    rig.connect(other_rig)
    until(window.banners.error.isVisible)
    plugged_in.append(True)
    press(window.banners.reconnect)
    until(lambda: rig.is_ready)
    assert rig.state.rig.calibration is None


def test_a_file_that_fails_after_closing_is_reported(qapp, tmp_path, caplog):
    window = QMainWindow()
    workspace = Workspace(
        window, QSettings(str(tmp_path / "v.ini"), QSettings.Format.IniFormat), tmp_path
    )
    workspace.in_background((tmp_path / "absent" / "cube").touch, "Saving the cube")
    assert not workspace.close(DEADLINE_MS / 1000)
    assert "Saving the cube failed" in caplog.text


def test_a_missing_library_names_its_package(monkeypatch, capsys):
    monkeypatch.setattr(system.sys, "platform", "linux")
    monkeypatch.setattr(system, "_loads", lambda library: "cursor" not in library)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.delenv("QT_QPA_PLATFORM", raising=False)
    assert main(["view"]) == 2
    assert "apt-get install libxcb-cursor0" in capsys.readouterr().err


def test_a_cure_names_a_control_or_else_a_flag():
    cure = Message("", "Give {roi}, {saturation:None} or {force:True}.")
    wanted = "Give “Region”, “Saturation: none” or --force (command line only)."
    assert for_window(cure) == wanted
