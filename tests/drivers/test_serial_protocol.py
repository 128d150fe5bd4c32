"""The framing and the device's replies, against docs/serial-protocol.md."""

import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.serial_slm.device import Device
from drivers.serial_slm.protocol import MAX_WIRE_BYTES, Command, Decoder, Packet, Status
from tests.drivers.serial_link import Panel

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)
awkward = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00a"), max_size=24).map(bytes)
data = st.binary(max_size=60) | awkward
packets = st.builds(Packet, st.integers(0, 2**32 - 1), st.integers(0, 255), data)


def as_firmware_encodes(packet):
    body = struct.pack("<HIB", len(packet.payload), packet.sequence, packet.code) + packet.payload
    crc = 0xFFFFFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xEDB88320 * (crc & 1)
    wire = [0xC0]
    for byte in body + (crc ^ 0xFFFFFFFF).to_bytes(4, "little"):
        wire += {0xC0: [0xDB, 0xDC], 0xDB: [0xDB, 0xDD]}.get(byte, [byte])
    return bytes([*wire, 0xC0])


@seeded
@given(st.lists(packets, max_size=4), st.integers(1, 40))
def test_packets_survive_any_split(sent, step):
    wire = b"".join(map(as_firmware_encodes, sent))
    assert wire == b"".join(packet.encode() for packet in sent)
    decoder = Decoder()
    pieces = [wire[start : start + step] for start in range(0, len(wire), step)]
    assert [packet for piece in pieces for packet in decoder.feed(piece)] == sent


@seeded
@given(packets, packets, st.integers(0, 200), st.integers(0, 8), data)
def test_damage_never_makes_a_packet_and_spares_the_next(first, second, at, cut, noise):
    wire = first.encode()
    at %= len(wire)
    received = Decoder().feed(wire[:at] + noise + wire[at + cut :] + second.encode())
    assert received in ([second], [first, second])


def test_every_single_bit_error_is_caught():
    wire = Packet(7, 2, b"\xc0\xdbpattern").encode()
    for bit in range(8 * len(wire)):
        damaged = bytearray(wire)
        damaged[bit // 8] ^= 1 << bit % 8
        assert Decoder().feed(bytes(damaged)) == []


def test_endless_noise_is_not_kept():
    decoder = Decoder()
    for _ in range(50):
        decoder.feed(b"x" * 4096)
    assert len(decoder._pending) <= MAX_WIRE_BYTES
    assert decoder.feed(Packet(1, 1).encode()) == [Packet(1, 1)]


def test_the_documented_exchange():
    page = (Path(__file__).parents[2] / "docs" / "serial-protocol.md").read_text(encoding="utf-8")
    requests, replies = (re.findall(rf"^{side} +(c0 .* c0)$", page, re.M) for side in "><")
    panel = Panel((3, 4))
    device = Device(panel, 2)
    for request, reply in zip(requests, replies, strict=True):
        (packet,) = Decoder().feed(bytes.fromhex(request))
        assert device.answer(packet).encode().hex(" ") == reply
    assert np.array_equal(panel.shown, [[1, 1, 0, 0], [0, 0, 0, 0], [1, 0, 1, 0]])


@pytest.mark.parametrize(
    ("code", "payload", "status"),
    [
        (9, b"", Status.BAD_REQUEST),
        (Command.UPLOAD, b"\0", Status.BAD_REQUEST),
        (Command.UPLOAD, struct.pack("<HI", 2, 0) + b"a", Status.BAD_REQUEST),
        (Command.UPLOAD, struct.pack("<HI", 0, 1) + b"ab", Status.BAD_REQUEST),
        (Command.SELECT, b"\0", Status.BAD_REQUEST),
        (Command.SELECT, struct.pack("<HI", 2, 0), Status.BAD_REQUEST),
        (Command.SELECT, struct.pack("<HI", 1, zlib.crc32(b"ab")), Status.WRONG_PATTERN),
        (Command.SELECT, struct.pack("<HI", 0, zlib.crc32(b"ac")), Status.WRONG_PATTERN),
    ],
)
def test_a_refused_request_leaves_the_panel_alone(code, payload, status):
    panel = Panel((4, 4))
    device = Device(panel, 2)
    device.answer(Packet(1, Command.IDENTIFY))
    device.answer(Packet(2, Command.UPLOAD, struct.pack("<HI", 0, 0) + b"ab"))
    assert device.answer(Packet(3, code, payload))[:2] == (3, status)
    assert panel.count == 0
