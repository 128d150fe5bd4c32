"""The real device side of the serial protocol, behind a cable that can misbehave.

with served(panel, corrupt=0.001, lose=0.001) as link:
    slm = SerialSlm(link.settings())
"""

import os
import random
import re
import select
import tempfile
import threading
import time
import tty
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from PIL import Image

from drivers import Slm, SlmInfo, SystemClock
from drivers.serial_slm import PreloadedSlm, SerialSlm, serve


class Panel(Slm):
    """An SLM that only remembers: `shown`, and `count`, how often it was set."""

    def __init__(self, shape=(12, 17)):
        super().__init__(
            SlmInfo(name="Panel", serial="P1", shape=shape, settle_ms=0), SystemClock()
        )
        self.count = 0

    def close(self):
        pass

    def _send(self, mask, timeout_s):
        self.count += 1


class Terminal:
    """A pseudo-terminal that pyserial opens as `port`. Its far end is `fd`."""

    def __init__(self, port):
        self.port = str(port)
        self.fd, self._near = os.openpty()
        tty.setraw(self._near)
        os.set_blocking(self.fd, False)
        Path(port).symlink_to(os.ttyname(self._near))

    def close(self):
        Path(self.port).unlink()
        os.close(self.fd)
        os.close(self._near)


class Cable:
    """Joins `port` to `device_port`. Each byte is lost or corrupted with the given chance.

    silent: while true, nothing passes either way.
    sent_bytes: what the host has written.
    corrupted_bytes, lost_bytes: the faults so far.
    """

    def __init__(self, folder, corrupt=0.0, lose=0.0, seed=0):
        self.port, self.device_port = str(Path(folder, "host")), str(Path(folder, "device"))
        self.corrupt, self.lose, self.silent = corrupt, lose, False
        self.sent_bytes = self.corrupted_bytes = self.lost_bytes = 0
        self._randoms = random.Random(2 * seed), random.Random(2 * seed + 1)
        self._plugged = None
        self.plug()

    def settings(self, **changes):
        """Settings for `SerialSlm` that waste no time on this cable."""
        quick = {"baud": 4_000_000, "settle_ms": 0, "retry_ms": 3, "chunk_bytes": 128}
        return SerialSlm.Settings(port=self.port, **quick | changes)

    def plug(self):
        if self._plugged:
            return
        self._plugged = stack = ExitStack()
        host, device = Terminal(self.port), Terminal(self.device_port)
        stack.callback(host.close)
        stack.callback(device.close)
        stack.enter_context(running(lambda stop: self._carry(host.fd, device.fd, stop)))

    def unplug(self):
        """Both ports vanish, as those of a USB cable do."""
        if self._plugged:
            self._plugged.close()
            self._plugged = None

    def _carry(self, host, device, stop):
        routes = {host: (device, self._randoms[0]), device: (host, self._randoms[1])}
        while not stop.is_set():
            for source in select.select(list(routes), [], [], 0.01)[0]:
                with suppress(BlockingIOError):  # a full buffer overruns, like a UART's
                    data = os.read(source, 65536)
                    self.sent_bytes += len(data) * (source == host)
                    target, chance = routes[source]
                    if not self.silent:
                        os.write(target, self._damage(data, chance))

    def _damage(self, data, chance):
        if not (self.corrupt or self.lose):
            return data
        kept = bytearray()
        for byte in data:
            draw = chance.random()
            if draw < self.lose:
                self.lost_bytes += 1
            elif draw < self.lose + self.corrupt:
                self.corrupted_bytes += 1
                kept.append(byte ^ chance.randrange(1, 256))
            else:
                kept.append(byte)
        return kept


class Link(Cable):
    """A cable with a device at its far end."""

    def __init__(self, folder, panel, slots, **faults):
        super().__init__(folder, **faults)
        self._panel, self._slots, self._power = panel, slots, ExitStack()

    def restart(self):
        """Start the device afresh, with empty slots."""
        self._power.close()
        ready = threading.Event()

        def run(stop):
            options = {"slots": self._slots, "stop": stop, "on_event": lambda text: ready.set()}
            serve(self._panel, self.device_port, **options)

        self._power.enter_context(running(run))
        assert ready.wait(10), "the device side did not start"

    def close(self):
        self._power.close()
        self.unplug()


class Controller:
    """A vendor's controller on `port`, loaded with the images in `folder`. It sets `shown`."""

    def __init__(self, port, folder):
        self.port, self._folder, self.shown = str(port), Path(folder), None
        self.command, self.number = rb"SEL (\d+)\r", int
        self.answer, self.delay_s = lambda slot: b"OK %d\r\n" % slot, 0
        self._power = ExitStack()
        self.deaf_until_s, terminal = 0, Terminal(port)
        self.say = lambda text: os.write(terminal.fd, text)
        self._power.callback(terminal.close)
        self._power.enter_context(running(lambda stop: self._run(terminal.fd, stop)))

    def settings(self, **changes):
        usual = {"select": "SEL {slot}\r", "reply": "OK {slot}\r\n", "patterns": self._folder}
        usual["start_s"] = 0
        return PreloadedSlm.Settings(port=self.port, settle_ms=0, **usual | changes)

    def close(self):
        self._power.close()

    def _run(self, fd, stop):
        heard = b""
        while not stop.is_set():
            if select.select([fd], [], [], 0.01)[0]:
                heard += os.read(fd, 4096) * (time.monotonic() > self.deaf_until_s)
            if match := re.match(self.command, heard):
                heard, slot = heard[match.end() :], self.number(match[1])
                time.sleep(self.delay_s)
                with Image.open(self._folder / f"slot-{slot:04d}.bmp") as image:
                    self.shown = np.array(image)
                os.write(fd, self.answer(slot))


@contextmanager
def running(work):
    """Runs `work(stop)` on a thread, which has ended afterwards."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(15)
        assert not thread.is_alive()


@contextmanager
def served(slm, corrupt=0.0, lose=0.0, seed=0, slots=64):
    """Serves `slm` as the panel, and yields the `Link`."""
    with tempfile.TemporaryDirectory() as folder:
        link = Link(folder, slm, slots, corrupt=corrupt, lose=lose, seed=seed)
        try:
            link.restart()
            yield link
        finally:
            link.close()
