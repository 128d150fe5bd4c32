"""`PreloadedSlm` against a pretend controller that is loaded from the exported images."""

import hashlib
import json
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from PIL import Image
from pydantic import ValidationError

from drivers import DeviceLostError, DeviceTimeoutError, SettingError
from drivers.serial_slm import PreloadedSlm, export_patterns
from tests.drivers.serial_link import Controller

MASKS = np.random.default_rng(0).random((12, 5, 11)) < 0.5


@pytest.fixture
def controller(tmp_path):
    export_patterns(MASKS, tmp_path / "patterns", first_slot=1)
    with closing(Controller(tmp_path / "port", tmp_path / "patterns")) as controller:
        yield controller


def connect(controller, **changes):
    return closing(PreloadedSlm(controller.settings(**changes)))


@pytest.mark.parametrize("answer", [b"OK %d\r\n", b"\r\nselecting\r\nOK %d\r\n> "])
def test_each_mask_selects_its_slot(controller, answer):
    controller.answer = lambda slot: answer % slot
    with connect(controller) as slm:
        assert slm.info.shape == (5, 11)
        for mask in MASKS[::-1]:
            slm.show(mask)
            assert np.array_equal(controller.shown, mask)


def test_binary_templates(controller):
    controller.command, controller.answer = rb"(?s)\xf0(.)", lambda slot: b"\x06"
    controller.number = ord
    with connect(controller, select="\xf0{slot:c}", reply="\x06") as slm:
        slm.show(MASKS[9])
    assert np.array_equal(controller.shown, MASKS[9])


def test_an_unknown_mask_is_refused_with_the_cure(controller):
    with connect(controller) as slm, pytest.raises(SettingError, match="mosaicam slm export"):
        slm.show(~MASKS[0])
    assert controller.shown is None


@pytest.mark.parametrize("answer", [b"", b"OK 2\r\n", b"NOT OK 1\r\n"])
def test_another_answer_is_quoted_and_nothing_more_is_sent(controller, answer):
    controller.answer = lambda slot: answer
    with connect(controller, timeout_s=0.2) as slm:
        with pytest.raises(DeviceTimeoutError, match=controller.port) as failure:
            slm.show(MASKS[0])
        assert (repr(answer) if answer else "nothing") in str(failure.value)
        with pytest.raises(DeviceTimeoutError, match="still unanswered"):
            slm.show(MASKS[1])
    assert np.array_equal(controller.shown, MASKS[0])


def test_a_late_reply_does_not_acknowledge_the_next_command(controller):
    controller.answer, controller.delay_s = lambda slot: b"OK\r\n", 0.2
    with connect(controller, reply="OK\r\n") as slm:
        with pytest.raises(DeviceTimeoutError):
            slm.show(MASKS[0], timeout_s=0.03)
        slm.show(MASKS[1])
        assert np.array_equal(controller.shown, MASKS[1])


def test_unplugging_and_plugging_in(controller, tmp_path):
    with connect(controller) as slm:
        controller.close()
        with pytest.raises(DeviceLostError, match=controller.port):
            slm.show(MASKS[0])
        with closing(Controller(controller.port, tmp_path / "patterns")) as again:
            slm.show(MASKS[1])
            assert np.array_equal(again.shown, MASKS[1])


@pytest.mark.parametrize("template", ["SEL\r", "{index}", "{}", "{slot", "{slot:q}", "€{slot}"])
def test_a_bad_template_is_refused(controller, template):
    with pytest.raises(ValidationError, match="select"):
        controller.settings(select=template)


def test_a_reply_that_begins_another_is_refused(controller):
    with pytest.raises(SettingError, match="line ending"):
        connect(controller, reply="OK {slot}")


@pytest.mark.parametrize("text", [None, "", "[]", '{"format_version": 2}'])
def test_a_folder_without_a_good_index_is_refused(controller, tmp_path, text):
    if text is not None:
        (tmp_path / "patterns.json").write_text(text, encoding="utf-8")
    with pytest.raises(SettingError, match=r"patterns\.json.*slm export"):
        connect(controller, patterns=tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_index_of_version_1_opens(controller, tmp_path, encoding):
    sha256 = hashlib.sha256(b"\x90").hexdigest()
    slots = [{"slot": 3, "file": "slot-0003.bmp", "sha256": sha256}]
    text = json.dumps({"format_version": 1, "shape": [2, 2], "slots": slots})
    (tmp_path / "patterns.json").write_text(text, encoding=encoding)
    with connect(controller, patterns=tmp_path) as slm:
        slm.show(np.eye(2, dtype=bool))
    assert np.array_equal(controller.shown, MASKS[2])


@pytest.mark.parametrize("ending", ["bmp", "png"])
def test_each_distinct_mask_is_one_1_bit_image(tmp_path, ending):
    paths = export_patterns([*MASKS, MASKS[0]], tmp_path, image_format=ending)
    for path, mask in zip(paths, MASKS, strict=True):
        with Image.open(path) as image:
            assert (image.mode, image.format) == ("1", ending.upper())
            assert np.array_equal(image, mask)
    with pytest.raises(FileExistsError):
        export_patterns(~MASKS, tmp_path)


BANNER = b"".join(b"Panel controller 2.1, self-test %d passed\r\n" % n for n in range(40))


def start_up(controller, deaf_s):
    """As after a restart: deaf at first, and then a banner that is longer than the driver keeps."""
    controller.deaf_until_s = time.monotonic() + deaf_s + 0.15
    for part in range(4):
        threading.Timer(deaf_s + 0.05 * part, controller.say, [BANNER]).start()


def test_a_controller_that_restarts_when_the_port_opens_gets_time(controller):
    assert PreloadedSlm.Settings.model_fields["start_s"].default > 2
    with connect(controller, start_s=0.5, dtr=False) as slm:
        start_up(controller, 0.4)
        assert not slm._line._serial.dtr
        for mask in MASKS[:3]:
            slm.show(mask)
            assert np.array_equal(controller.shown, mask)


@pytest.mark.parametrize("has_banner_at_first", [False, True])
def test_a_restart_is_noticed_and_the_next_mask_is_shown(controller, has_banner_at_first):
    controller.answer = lambda slot: b"OK %d\r\nready for %d\r\n> " % (slot, slot + 1)
    with connect(controller, start_s=0.05) as slm:
        controller.say(BANNER * has_banner_at_first)
        slm.show(MASKS[0]), slm.show(MASKS[1]), slm.show(MASKS[10])
        controller.say(BANNER)
        time.sleep(0.05)
        with pytest.raises(DeviceLostError, match=r"self-test.*restarted"):
            slm.show(MASKS[2])
        slm.show(MASKS[3])
        assert np.array_equal(controller.shown, MASKS[3])


def test_a_controller_that_talks_unasked_can_be_allowed_to(controller):
    with connect(controller, talks=True) as slm:
        for mask in MASKS[:3]:
            slm.show(mask)
            controller.say(b"temperature 31 C\r\n")
            time.sleep(0.02)
    assert np.array_equal(controller.shown, mask)
