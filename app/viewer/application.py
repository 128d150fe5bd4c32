"""Starting and ending the viewer's process."""

from __future__ import annotations

import signal
from functools import partial
from pathlib import Path

import platformdirs
from PySide6.QtWidgets import QApplication

from app.rig import open_rig
from app.viewer.window import Window

# A kernel that is being compiled cannot be cancelled. The window is gone by then.
_CLOSING_DEADLINE_S = 30.0


def run(
    rig_name: str,
    captures_folder: Path | None = None,
    file: Path | None = None,
    *,
    layout: str | None = None,
    matrix: str | None = None,
) -> int:
    """Show the window until it is closed, and return the exit code."""
    application = QApplication(["mosaicam"])
    application.setStyle("Fusion")
    folder = captures_folder or platformdirs.user_documents_path() / "mosaicam"
    window = Window(partial(open_rig, rig_name), folder)
    # Python runs the handler at the window's next poll.
    previous = signal.signal(signal.SIGINT, lambda *_: application.exit(128 + signal.SIGINT))
    try:
        window.show()
        if file is not None:
            window.open_file(file, layout=layout, matrix=matrix)
        return application.exec()
    finally:
        signal.signal(signal.SIGINT, previous)
        window.close()
        application.processEvents()
        window.wait_closed(_CLOSING_DEADLINE_S)
