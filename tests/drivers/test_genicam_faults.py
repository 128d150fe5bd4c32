"""Frames that go missing or come late, and cameras that do."""

import gc
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest

from drivers import DeviceError, DeviceLostError, DeviceTimeoutError
from drivers.genicam import discovery, list_cameras
from drivers.genicam.link import Link
from tests.producer import Faults, running_producer
from tests.producer.connected import connected, open_camera

CLOCKS = {
    "latch": {},
    "old latch, stamped at the end": {"dialect": "old", "stamps": "end"},
    "no latch": {"without": ["TimestampLatch"]},
    "foreign stamps": {"stamps": "foreign"},
}
any_clock = pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    return tmp_path_factory.mktemp("producer")


class Display:
    """A scene that is one number."""

    number = 0

    def __call__(self):
        return np.full((4, 8), self.number, np.uint16)

    def check(self, camera, numbers):
        for self.number in numbers:
            assert (camera.grab(timeout_s=10).counts == self.number).all()


@contextmanager
def after(delay_s, action):
    timer = threading.Timer(delay_s, action)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


@any_clock
@pytest.mark.parametrize("trigger", ["software", "free"])
def test_no_frame_shows_an_earlier_scene(build, trigger, clock):
    display = Display()
    faults = Faults(drop=0.06, late=0.06, stale=0.1, incomplete=0.06, late_s=0.03, seed=2)
    settings = {"trigger": trigger, "retake_after_ms": 15}
    with connected(build, display, settings, faults=faults, **clock) as (producer, camera):
        camera.configure(exposure_ms=1)
        display.check(camera, range(60))
        assert len(producer.injected) == 4
        counters = camera.counters
        assert counters.delivered == 60
        assert min(counters.incomplete, counters.stale, counters.dropped) > 0


@pytest.mark.parametrize(
    ("fault", "counter"),
    [("drop", "dropped"), ("incomplete", "incomplete"), ("stale", "stale")],
)
def test_each_fault_is_counted_once_and_leaves_a_gap_in_the_ids(build, fault, counter):
    with connected(build) as (producer, camera):
        first = camera.grab()
        producer.script.append(fault)
        assert camera.grab().frame_id == first.frame_id + 2
        expected = {"delivered": 2, "dropped": 0, "incomplete": 0, "stale": 0, counter: 1}
        assert vars(camera.counters) == expected


@any_clock
@pytest.mark.parametrize("script", [["late"], ["late", "late"], ["late", "drop"]], ids=str)
def test_a_late_frame_that_outlives_the_restart_shifts_nothing(build, clock, script):
    display, faults = Display(), Faults(late_s=0.06, outlive_restart=True)
    settings = {"retake_after_ms": 40}
    with connected(build, display, settings, faults=faults, **clock) as (producer, camera):
        display.check(camera, range(3))
        producer.script.extend(script)
        display.check(camera, range(3, 8))


@any_clock
@pytest.mark.parametrize("then", [None, "drop"])
def test_the_frame_of_a_grab_that_timed_out_is_not_the_next_ones(build, clock, then):
    display, faults = Display(), Faults(late_s=0.15, outlive_restart=True)
    settings = {"retake_after_ms": 150}
    with connected(build, display, settings, faults=faults, **clock) as (producer, camera):
        display.check(camera, [1])
        producer.script.extend(["late", then])
        with pytest.raises(DeviceTimeoutError):
            camera.grab(timeout_s=0.05)
        display.check(camera, [2, 3])


@any_clock
def test_a_free_running_cameras_backlog_is_discarded(build, clock):
    display = Display()
    with connected(build, display, free_running=True, **clock) as (_, camera):
        for number in range(4):
            display.check(camera, [number])
            time.sleep(0.04)


def test_a_busy_computer_does_not_lose_its_trust_in_the_stamps(build, monkeypatch):
    start = Link.start
    monkeypatch.setattr(Link, "start", lambda link: (start(link), time.sleep(0.006)))
    display, faults = Display(), Faults(outlive_restart=True)
    with connected(build, display, free_running=True, faults=faults) as (_, camera):
        camera.configure(exposure_ms=1)
        display.check(camera, range(6))


@any_clock
def test_a_hardware_trigger_takes_the_first_pulse_after_the_call(build, clock):
    display, settings = Display(), {"trigger": "hardware", "trigger_source": "Line1"}
    with connected(build, display, settings, **clock) as (producer, camera):
        assert producer["TriggerSource"] == "Line1"
        for number in (1, 2):
            producer.pulse()
            with after(0.2, producer.pulse):
                display.check(camera, [number])


def test_endless_incomplete_frames_end_at_the_deadline(build):
    with connected(build, faults=Faults(incomplete=1)) as (_, camera):
        with pytest.raises(DeviceTimeoutError, match="T-1"):
            camera.grab(timeout_s=0.2)
        assert camera.counters.incomplete > 1


@pytest.mark.parametrize("trigger", ["software", "free"])
def test_a_silent_camera_times_out_and_recovers(build, trigger):
    display = Display()
    with connected(build, display, {"trigger": trigger}) as (producer, camera):
        producer.silent = True
        with pytest.raises(DeviceTimeoutError, match=r"T-1.*no new frame"):
            camera.grab(timeout_s=0.3)
        producer.silent = False
        display.check(camera, [5])


def test_a_producer_that_hangs_times_out(build):
    released = threading.Event()

    def stuck():
        released.wait(20)
        return np.zeros((4, 8), np.uint16)

    with connected(build, stuck, shape=(4, 8)) as (_, camera):
        with pytest.raises(DeviceTimeoutError, match=r"T-1.*does not answer"):
            camera.grab(timeout_s=0.05)
        released.set()
        assert camera.grab().counts.shape == (4, 8)


HANGING = """
import contextlib, pathlib, sys, threading
from drivers import DeviceTimeoutError
from tests.producer.connected import connected

link = connected(pathlib.Path(sys.argv[1]), threading.Event().wait, {"timeout_s": 1}, shape=(4, 8))
_, camera = link.__enter__()
with contextlib.suppress(DeviceTimeoutError):
    camera.grab(timeout_s=0.05)
camera.close()
"""


def test_a_producer_that_hangs_for_good_lets_the_program_end(build):
    command = [sys.executable, "-c", HANGING, build]
    subprocess.run(command, cwd=Path(__file__).parents[2], timeout=60, check=True)


def test_a_producer_that_hangs_while_it_lists_times_out(monkeypatch):
    monkeypatch.setattr(discovery, "OPEN_S", 0.05)
    monkeypatch.setattr(discovery, "Producer", lambda _: time.sleep(0.5))
    with pytest.raises(DeviceTimeoutError, match=r"slow\.cti"):
        list_cameras([Path("slow.cti")])


def test_a_busy_camera_is_named_and_opens_once_free(build):
    with running_producer(build) as producer:
        producer.busy = True
        assert not list_cameras([producer.cti])[0].available
        with pytest.raises(DeviceError, match=r"T-1.*busy"):
            open_camera(producer)
        producer.busy = False
        with open_camera(producer) as camera:
            with pytest.raises(DeviceError, match="busy"):
                open_camera(producer)
            assert camera.grab().counts.shape == (32, 48)


@pytest.mark.parametrize("moment", ["idle", "waiting", "configuring", "closing"])
@pytest.mark.parametrize("trigger", ["software", "free"])
def test_unplugging_is_named_and_reconnecting_works(build, trigger, moment):
    display = Display()
    with connected(build, display, {"trigger": trigger}) as (producer, camera):
        if moment == "configuring":
            producer.unplug()
            with pytest.raises(DeviceLostError, match="T-1"):
                camera.configure(exposure_ms=2)
        elif moment == "waiting":
            producer.silent = True
            with after(0.05, producer.unplug), pytest.raises(DeviceLostError, match="T-1"):
                camera.grab()
        else:
            camera.grab()
            producer.unplug()
        if moment == "closing":
            camera.close()
        with pytest.raises(DeviceLostError, match="T-1"):
            camera.grab()
        assert not producer.handles
        with pytest.raises(DeviceError, match="none was found"):
            open_camera(producer)
        producer.replug()
        producer.silent = False
        with open_camera(producer) as again:
            display.check(again, [7])


def test_ctrl_c_interrupts_a_grab_and_the_camera_goes_on(build):
    display, handler = Display(), signal.getsignal(signal.SIGINT)
    with connected(build, display) as (producer, camera):
        assert signal.getsignal(signal.SIGINT) is handler
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        producer.silent = True
        try:
            with (
                after(0.1, lambda: signal.raise_signal(signal.SIGINT)),
                pytest.raises(KeyboardInterrupt),
            ):
                camera.grab(timeout_s=20)
        finally:
            signal.signal(signal.SIGINT, handler)
        producer.silent = False
        display.check(camera, [3])


def test_connecting_again_and_again_leaks_nothing(build):
    def held():
        gc.collect()
        acquirers = sum(type(thing).__name__ == "ImageAcquirer" for thing in gc.get_objects())
        files = process.num_fds() if psutil.POSIX else process.num_handles()
        return np.array([threading.active_count(), files, acquirers])

    process = psutil.Process()
    with running_producer(build) as producer:
        for cycle in range(12):
            with open_camera(producer, trigger=("software", "free")[cycle % 2]) as camera:
                camera.grab()
            assert not producer.handles
            if cycle == 1:
                before = held()
        assert (held() <= before).all()
