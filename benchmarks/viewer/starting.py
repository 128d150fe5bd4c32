"""How long `mosaicam view` takes to show its first picture, and to end."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from statistics import median

import platformdirs

from benchmarks.report import Figure

_RUNS = 5
_DEADLINE_S = 120
_SETTLING_S = 1.0


def figures() -> list[Figure]:
    _run({})  # fills the caches
    shown_s, ended_s = zip(*(_run({}) for _ in range(_RUNS)), strict=True)
    with tempfile.TemporaryDirectory() as empty:
        cold_shown_s, cold_ended_s = _run({"NUMBA_CACHE_DIR": empty})
    return [
        Figure("Start to first picture, median", median(shown_s), "s", most=3),
        Figure("The same with no kernel cached", cold_shown_s, "s", most=3),
        Figure("Closing during a capture or its solve, worst", max(ended_s), "s", most=0.5),
        Figure("Closing with no kernel cached", cold_ended_s, "s", most=0.5),
    ]


def _run(environment: dict[str, str]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        fresh = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its byte code
        command = [sys.executable, "-m", __name__, folder]
        began_s = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, env=os.environ | fresh | environment
        ) as child:
            deadline = threading.Timer(_DEADLINE_S, child.kill)
            deadline.start()
            times_s = [time.perf_counter() for _ in child.stdout or ()]
            child.wait()
            deadline.cancel()
        shown_s, closing_s = times_s
        return shown_s - began_s, time.perf_counter() - closing_s


def _watched(folder: Path) -> None:
    """The real command, which prints a line at its first picture and another as it is closed."""
    from app.cli import main
    from app.viewer import application
    from app.viewer.window import Window

    class Watched(Window):
        def show(self) -> None:
            self._stage, self._due_s = 0, 0.0
            self.workspace.ticked.connect(self._advance)
            super().show()

        def _advance(self) -> None:
            if self._stage == 0 and self.live.picture.pixels is not None:
                self._stage = 1
                self.repaint()
                print("shown", flush=True)
            elif self._stage == 1 and self.capture.start.isEnabled():
                self._stage, self._due_s = 2, time.monotonic() + _SETTLING_S
                self.capture.start.click()
            elif self._stage == 2 and time.monotonic() > self._due_s:
                print("closing", flush=True)
                self.close()

    # The user's own settings and log stay untouched. Windows has no variable that moves them.
    platformdirs.user_config_path = lambda *_, **__: folder
    platformdirs.user_log_path = lambda *_, **__: folder
    application.Window = Watched  # type: ignore[misc]
    main(["view", "--rig", "sim", "--captures", str(folder / "captures")])


if __name__ == "__main__":
    _watched(Path(sys.argv[1]))
