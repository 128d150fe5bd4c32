"""Starts `window.py` and talks to it, with a deadline on every wait."""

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
from queue import Empty, SimpleQueue
from typing import Any

from drivers.errors import DeviceLostError, DeviceTimeoutError

START_TIMEOUT_S = 20.0  # a new process must load Python and Qt first
_END_TIMEOUT_S = 5.0
# Windows delivers Ctrl-C only between waits.
_SLICE_S = 0.1
_SCALING_VARIABLES = ("QT_SCALE_FACTOR", "QT_SCREEN_SCALE_FACTORS", "QT_USE_PHYSICAL_DPI")

Reply = dict[str, Any]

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
            process = subprocess.Popen(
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
            self._courier = _Courier(process)
            resources.callback(self._courier.end)
            self._courier.start()
            self._release = weakref.finalize(self, resources.pop_all().close)
        self._lost = "it is closed. Open the rig again."

    def ask(self, command: str, timeout_s: float, pixels: bytes = b"", **arguments: Any) -> Reply:
        """The window's reply to a command."""
        if not self._release.alive:
            raise DeviceLostError(self._device, self._lost)
        header = json.dumps({"command": command, "bytes": len(pixels), "arguments": arguments})
        mailbox = self._courier.post(header.encode("ascii") + b"\n" + pixels)
        reply = self._wait(mailbox, timeout_s) or {"lost": self._why_it_ended()}
        if "lost" in reply:
            self._lost = reply["lost"]
            self.close()
            raise DeviceLostError(self._device, self._lost)
        return reply

    def close(self) -> None:
        self._release()

    def _wait(self, mailbox: SimpleQueue[Reply], timeout_s: float) -> Reply:
        deadline_s = time.monotonic() + timeout_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            with contextlib.suppress(Empty):
                return mailbox.get(timeout=min(left_s, _SLICE_S))
        raise DeviceTimeoutError(
            self._device,
            f"its window did not answer within {timeout_s:.3g} s. "
            "Check that the desktop responds, and open the rig again.",
        )

    def _why_it_ended(self) -> str:
        self._log.seek(0)
        lines = self._log.read().decode("utf-8", "replace").strip().splitlines()
        cause = f" ({lines[-1].strip()})" if lines else ""
        if any(
            "ImportError" in line or "ModuleNotFound" in line or "plugin" in line for line in lines
        ):
            return f"Qt cannot start{cause}. `mosaicam view` names what must be installed."
        return f"its window has ended{cause}. Check the display, and open the rig again."


class _Courier(threading.Thread):
    """Waits on the pipes, which have no timeout on Windows.

    Each request has its own mailbox, so a late reply never answers a later request.
    """

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        super().__init__(name="display-slm", daemon=True)
        assert process.stdin and process.stdout
        self._process, self._requests, self._replies = process, process.stdin, process.stdout
        self._waiting: SimpleQueue[tuple[bytes, SimpleQueue[Reply]] | None] = SimpleQueue()

    def post(self, request: bytes) -> SimpleQueue[Reply]:
        """Replace any request that is still unsent. An empty reply means the window has ended."""
        with contextlib.suppress(Empty):
            self._waiting.get_nowait()
        mailbox: SimpleQueue[Reply] = SimpleQueue()
        self._waiting.put((request, mailbox))
        return mailbox

    def end(self) -> None:
        # The window has nothing to save, and this also ends one that hangs.
        self._process.kill()
        self._waiting.put(None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_END_TIMEOUT_S)
        # The garbage collector may call this on any thread.
        if self.is_alive() and self is not threading.current_thread():
            self.join(_END_TIMEOUT_S)

    def run(self) -> None:
        reply: Reply = {}
        while waiting := self._waiting.get():
            request, mailbox = waiting
            if "lost" not in reply:
                reply = self._exchange(request)
            mailbox.put(reply)
        for pipe in self._requests, self._replies:
            with contextlib.suppress(OSError):
                pipe.close()

    def _exchange(self, request: bytes) -> Reply:
        # A window that has ended may have left its reason in the other pipe.
        with contextlib.suppress(OSError):
            self._requests.write(request)
            self._requests.flush()
        try:
            # Libraries and start-up hooks may print too.
            return json.loads(next(line for line in self._replies if line.startswith(b'{"')))
        except (OSError, ValueError, StopIteration):
            return {}
