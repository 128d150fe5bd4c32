"""A private X server, whose screen is read back without Qt. Import the fixture `xvfb` to use it."""

import os
import select
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

_TIMEOUT_S = 20


def require(tool):
    if not shutil.which(tool):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")


class Xvfb:
    """`variables` point Qt at it, and `environment` is a whole one for a subprocess."""

    screen = "screen"

    def __init__(self, folder, shape=(241, 322)):
        require("Xvfb")
        self.shape = shape
        self._framebuffer = Path(folder) / "Xvfb_screen0"
        command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"]
        command += ["-screen", "0", f"{shape[1]}x{shape[0]}x24"]
        self.process = subprocess.Popen(
            [*command, "-fbdir", str(folder)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        ready, _, _ = select.select([self.process.stdout], [], [], _TIMEOUT_S)
        number = self.process.stdout.readline().strip() if ready else b""
        if not number:
            self.close()
            raise RuntimeError("Xvfb did not start")
        self.variables = {"DISPLAY": f":{int(number)}", "QT_QPA_PLATFORM": "xcb"}

    @property
    def environment(self):
        return os.environ | self.variables

    def use(self, monkeypatch):
        """Make this the display of the SLMs and subprocesses that the test opens."""
        for name, value in self.variables.items():
            monkeypatch.setenv(name, value)

    def read(self):
        """The screen as uint8 `[rows, cols, RGB]`, from the XWD file that the server draws in."""
        data = self._framebuffer.read_bytes()
        header = struct.unpack(">25I", data[:100])
        cols, rows, big_endian, line_bytes, colours = (header[i] for i in (4, 5, 7, 12, 19))
        words = np.frombuffer(
            data, ">u4" if big_endian else "<u4", rows * line_bytes // 4, header[0] + 12 * colours
        ).reshape(rows, -1)[:, :cols]
        return np.stack([words >> 16, words >> 8, words], axis=-1).astype(np.uint8)

    def run(self, tool, *arguments, text=None):
        """Run an X client, such as xrandr, on this server. Returns what it printed."""
        require(tool)
        return subprocess.run(
            [tool, *map(str, arguments)],
            input=text,
            env=self.environment,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            timeout=_TIMEOUT_S,
            check=True,
        ).stdout

    def close(self):
        self.process.terminate()
        self.process.wait(_TIMEOUT_S)
        self.process.stdout.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


@pytest.fixture
def xvfb(tmp_path_factory, monkeypatch):
    """A running `Xvfb` that is the test's display."""
    with Xvfb(tmp_path_factory.mktemp("xvfb")) as server:
        server.use(monkeypatch)
        yield server
