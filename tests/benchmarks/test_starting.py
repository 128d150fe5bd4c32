import platformdirs

from app.viewer import application
from app.viewer.log import log_file
from benchmarks.viewer import starting


def test_the_timed_viewer_keeps_out_of_the_users_settings(tmp_path, monkeypatch):
    for name in ("user_config_path", "user_log_path"):  # so that they are put back
        monkeypatch.setattr(platformdirs, name, getattr(platformdirs, name))
    monkeypatch.setattr(application, "Window", application.Window)
    monkeypatch.setattr("app.cli.main", lambda _: 0)
    starting._watched(tmp_path)
    assert platformdirs.user_config_path("mosaicam") == log_file().parent == tmp_path
