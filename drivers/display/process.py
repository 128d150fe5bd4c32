"""Starts `window.py` and talks to it, with a deadline on every wait."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from pathlib import Path
from typing import IO, Any

from drivers.errors import DeviceLostError, DeviceTimeoutError

START_TIMEOUT_S = 20.0
_END_TIMEOUT_S = 5.0
# Windows delivers Ctrl-C only between waits.
_SLICE_S = 0.1
_SCALING_VARIABLES = ("QT_SCALE_FACTOR", "QT_SCREEN_SCALE_FACTORS", "QT_USE_PHYSICAL_DPI")

if sys.platform == "win32":
    _CREATION_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
else:
    _CREATION_FLAGS = 0


class WindowProcess:
    """Unless `scaled`, Qt's own scaling is off in it: that rounds sizes and places."""

    def __init__(self, device: str, *, scaled: bool = False) -> None:
        self._device = device
        environment = dict(os.environ)
        if not scaled:
            environment["QT_ENABLE_HIGHDPI_SCALING"] = "0"
            for name in _SCALING_VARIABLES:
                environment.pop(name, None)
        with contextlib.ExitStack() as resources:
            self._log = resources.enter_context(tempfile.TemporaryFile())
            self._process = subprocess.Popen(
                # By path, so that it loads Qt and nothing else.
                [sys.executable, "-P", str(Path(__file__).with_name("window.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=environment,
                # Ctrl-C is the caller's to handle.
                start_new_session=True,
                creationflags=_CREATION_FLAGS,
            )
            self._pending: list[_Exchange] = []
            resources.callback(_end, self._process, self._pending)
            self._release = weakref.finalize(self, resources.pop_all().close)
        self._lost = "it is closed. Open the rig again."

    def ask(
        self, command: str, timeout_s: float, pixels: bytes = b"", **arguments: Any
    ) -> dict[str, Any]:
        """The window's reply to a command."""
        if not self._release.alive:
            raise DeviceLostError(self._device, self._lost)
        deadline_s = time.monotonic() + timeout_s
        # The late reply to a call that timed out or was interrupted must not answer this one.
        if self._pending:
            self._reply(deadline_s, timeout_s)
        header = json.dumps({"command": command, "bytes": len(pixels), "arguments": arguments})
        exchange = _Exchange(self._process, header.encode("ascii") + b"\n" + pixels)
        self._pending.append(exchange)
        exchange.start()
        return self._reply(deadline_s, timeout_s)

    def close(self) -> None:
        self._release()

    def _reply(self, deadline_s: float, timeout_s: float) -> dict[str, Any]:
        exchange = self._pending[0]
        while not exchange.done.wait(min(_SLICE_S, deadline_s - time.monotonic())):
            if time.monotonic() >= deadline_s:
                raise DeviceTimeoutError(
                    self._device,
                    f"its window did not answer within {timeout_s:.3g} s. "
                    "Check that the desktop responds, and open the rig again.",
                )
        exchange.join(_END_TIMEOUT_S)
        self._pending.clear()
        reply = exchange.reply or {"lost": self._why_it_ended()}
        if "lost" in reply:
            self._lost = reply["lost"]
            self.close()
            raise DeviceLostError(self._device, self._lost)
        return reply

    def _why_it_ended(self) -> str:
        self._log.seek(0)
        lines = self._log.read().decode("utf-8", "replace").strip().splitlines()
        cause = f" ({lines[-1].strip()})" if lines else ""
        return f"its window has ended{cause}. Check the display, and open the rig again."


class _Exchange(threading.Thread):
    """One request and its reply. Pipes have no timeout on Windows, so a thread waits on them."""

    def __init__(self, process: subprocess.Popen[bytes], request: bytes) -> None:
        super().__init__(name="display-slm", daemon=True)
        self._pipes = _pipes(process)
        self._request = request
        self.reply: dict[str, Any] | None = None
        self.done = threading.Event()

    def run(self) -> None:
        requests, replies = self._pipes
        # A window that has ended may have left its reason in the other pipe.
        with contextlib.suppress(OSError, ValueError):
            requests.write(self._request)
            requests.flush()
        with contextlib.suppress(OSError, ValueError):
            # Libraries and start-up hooks may print too.
            line = next((line for line in replies if line.startswith(b'{"')), b"null")
            self.reply = json.loads(line)
        self.done.set()


def _pipes(process: subprocess.Popen[bytes]) -> tuple[IO[bytes], IO[bytes]]:
    assert process.stdin and process.stdout
    return process.stdin, process.stdout


def _end(process: subprocess.Popen[bytes], pending: list[_Exchange]) -> None:
    # The window has nothing to save, and this also ends one that hangs.
    process.kill()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_END_TIMEOUT_S)
    for exchange in pending:
        if exchange.is_alive():
            exchange.join(_END_TIMEOUT_S)
            if exchange.is_alive():
                return  # Closing a pipe waits for the thread that uses it.
    for pipe in _pipes(process):
        with contextlib.suppress(OSError):
            pipe.close()
