"""`SerialSlm` through pyserial and a pseudo-terminal, against the device side."""

import os
import select
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest
from pydantic import ValidationError
from serial.tools.list_ports_common import ListPortInfo

from drivers import DeviceError, DeviceLostError, DeviceTimeoutError
from drivers.serial_slm import SerialSlm, line, list_ports
from drivers.serial_slm.device import Device
from drivers.serial_slm.protocol import Command, Decoder, Packet, Status
from tests.drivers.serial_link import Panel, Terminal, running, served

A, B, C = np.random.default_rng(0).random((3, 12, 17)) < 0.5


@pytest.fixture
def panel():
    return Panel()


@pytest.fixture
def link(panel):
    with served(panel, slots=2) as link:
        yield link


@pytest.fixture
def slm(link):
    with closing(SerialSlm(link.settings(retry_ms=500))) as slm:
        yield slm


@pytest.fixture
def firmware(tmp_path):
    """Starts a device that writes `answer(request)`'s packets, and gives settings for it."""
    with ExitStack() as stack:

        def start(answer, **changes):
            terminal = stack.enter_context(closing(Terminal(tmp_path / "port")))

            def run(stop):
                decoder = Decoder()
                while not stop.is_set():
                    if select.select([terminal.fd], [], [], 0.01)[0]:
                        for request in decoder.feed(os.read(terminal.fd, 65536)):
                            os.write(terminal.fd, b"".join(p.encode() for p in answer(request)))

            stack.enter_context(running(run))
            return SerialSlm.Settings(port=terminal.port, settle_ms=0, **changes)

        yield start


def test_it_learns_the_device(slm, link):
    assert (slm.info.shape, slm.info.serial) == ((12, 17), "P1")
    assert link.port in slm.info.name


def test_a_kept_mask_is_not_sent_again_and_the_stalest_gives_way(slm, link, panel):
    uploaded = []
    for mask in (A, B, A, C, A, B):
        before = link.sent_bytes
        slm.show(mask)
        assert np.array_equal(panel.shown, mask)
        uploaded.append(link.sent_bytes - before > 40)
    assert uploaded == [True, True, False, True, False, True]


@pytest.mark.parametrize("seed", range(2))
def test_faults_never_show_the_wrong_mask(panel, seed):
    random = np.random.default_rng(seed)
    masks = random.random((8, 12, 17)) < 0.5
    with served(panel, 0.004, 0.004, seed, slots=3) as link:
        with closing(SerialSlm(link.settings(chunk_bytes=10))) as slm:
            for mask in masks[random.integers(8, size=120)]:
                slm.show(mask)
                assert np.array_equal(panel.shown, mask)
        assert min(link.corrupted_bytes, link.lost_bytes) > 20
    assert panel.count == 120


def test_a_full_size_mask_arrives():
    panel, mask = Panel((511, 511)), np.random.default_rng(1).random((511, 511)) < 0.5
    with served(panel) as link, closing(SerialSlm(link.settings(chunk_bytes=4096))) as slm:
        slm.show(mask)
    assert np.array_equal(panel.shown, mask)


def test_echoes_and_old_replies_acknowledge_nothing(firmware, panel):
    device, old, seen = Device(panel, 2), [], set()

    def answer(request):
        if request in seen:
            old.append(device.answer(request))
        seen.add(request)
        return [request, *old]

    with closing(SerialSlm(firmware(answer, retry_ms=20))) as slm:
        for mask in (A, B, A, B, C, A):
            slm.show(mask)
            assert np.array_equal(panel.shown, mask)


def test_a_select_that_timed_out_does_not_acknowledge_the_next(link, panel, monkeypatch):
    with closing(SerialSlm(link.settings(retry_ms=20))) as slm:
        slm.show(A)
        slm.show(B)
        monkeypatch.setattr(panel, "_send", lambda mask, timeout_s: time.sleep(0.2))
        with pytest.raises(DeviceTimeoutError):
            slm.show(A, timeout_s=0.05)
        slm.show(B)
        assert np.array_equal(panel.shown, B)


def test_a_restart_is_reported_and_then_the_mask_is_sent_again(slm, link, panel):
    slm.show(A)
    slm.show(B)
    link.restart()
    with pytest.raises(DeviceLostError, match="restarted"):
        slm.show(A)
    for mask in (A, B):
        slm.show(mask)
        assert np.array_equal(panel.shown, mask)


def test_deadlines_allow_for_the_baud_rate(firmware, panel):
    device, requests = Device(panel, 2), []

    def answer(request):
        requests.append(request)
        time.sleep(0.4 * (request.code == Command.UPLOAD))  # 45 bytes take 1.5 s at 300 baud
        return [device.answer(request)]

    with closing(SerialSlm(firmware(answer, baud=300, timeout_s=0.05, retry_ms=10))) as slm:
        slm.show(A)
    assert [request.code for request in requests] == list(Command)


def test_silence_ends_by_the_deadline_and_can_pass(slm, link, panel):
    link.silent, started_s = True, time.monotonic()
    with pytest.raises(DeviceTimeoutError, match=link.port):
        slm.show(A, timeout_s=0.2)
    assert time.monotonic() - started_s < 2
    assert slm.shown is None
    link.silent = False
    slm.show(B)
    assert np.array_equal(panel.shown, B)


def test_a_device_that_never_reads_cannot_block_a_write(tmp_path):
    with closing(Terminal(tmp_path / "port")) as terminal:
        port = line.Line("it", terminal.port, 4_000_000, poll_s=0.01, longest_write_bytes=1)
        with closing(port):
            port.open()
            started_s = time.monotonic()
            port.write(bytes(1_000_000))
    assert time.monotonic() - started_s < 3


def test_unplugging_names_the_device_and_plugging_in_mends_it(slm, link, panel):
    slm.show(A)
    link.unplug()
    for attempt in (lambda: slm.show(B), lambda: slm.show(B), lambda: SerialSlm(link.settings())):
        with pytest.raises(DeviceLostError, match=link.port):
            attempt()
    link.plug()
    slm.show(B)
    assert np.array_equal(panel.shown, B)


def test_a_failed_panel_is_reported(slm, panel, monkeypatch):
    def fail(mask, timeout_s):
        raise DeviceLostError("HDMI-1", "the screen went away.")

    monkeypatch.setattr(panel, "_send", fail)
    with pytest.raises(DeviceError, match="HDMI-1: the screen went away"):
        slm.show(A)


@pytest.mark.parametrize("identity", [b"", b"\2" + b"\1" * 8, b"\1" + bytes(8)])
def test_an_unknown_identity_is_refused(firmware, identity):
    with pytest.raises(DeviceError, match="protocol version 1"):
        SerialSlm(firmware(lambda request: [Packet(request.sequence, Status.OK, identity)]))


def test_a_busy_port_and_a_closed_driver_say_so(slm, link):
    with pytest.raises(DeviceError, match="in use"):
        SerialSlm(link.settings())
    slm.close()
    with pytest.raises(DeviceLostError, match="closed"):
        slm.show(A)


def test_a_url_is_no_port():
    with pytest.raises(ValidationError, match="device name"):
        SerialSlm.Settings(port="loop://")


def test_connecting_leaks_nothing_even_when_it_fails(link):
    before = threading.active_count(), psutil.Process().num_fds()
    kept = []  # so that the garbage collector closes nothing for us
    for _ in range(20):
        kept.append(SerialSlm(link.settings()))
        kept[-1].show(A)
        kept[-1].close()
    link.silent = True
    with pytest.raises(DeviceTimeoutError) as failure:
        SerialSlm(link.settings(timeout_s=0.05))
    assert (threading.active_count(), psutil.Process().num_fds()) == before
    assert link.port in str(failure.value)


def test_ports_are_listed_in_natural_order(monkeypatch):
    found = [ListPortInfo(name, skip_link_detection=True) for name in ("COM10", "COM9")]
    found[1].description = "Panel"
    monkeypatch.setattr(line, "comports", lambda: found)
    listed = [(each.port, each.description) for each in list_ports()]
    assert listed == [("COM9", "Panel"), ("COM10", "n/a")]
