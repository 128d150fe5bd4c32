"""The bytes on the wire, as docs/serial-protocol.md specifies them."""

import hashlib
import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

import numpy as np

VERSION = 1
MAX_CHUNK_BYTES = 4096
REPLY = 0x80  # set in the code of every reply, so that an echo of a request is never one

IDENTITY = struct.Struct("<BHHHH")  # version, rows, cols, slots, chunk bytes; then text
UPLOAD = struct.Struct("<HI")  # slot, offset; then data
SELECT = struct.Struct("<HI")  # slot, the pattern's CRC

_HEADER = struct.Struct("<HIB")  # payload length, sequence number, code
_CRC = struct.Struct("<I")
_END, _ESC, _ESCAPED_END, _ESCAPED_ESC = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"

MAX_WIRE_BYTES = 2 + 2 * (_HEADER.size + UPLOAD.size + MAX_CHUNK_BYTES + _CRC.size)


class Command(IntEnum):
    IDENTIFY = 1
    UPLOAD = 2
    SELECT = 3


class Status(IntEnum):
    OK = REPLY
    BAD_REQUEST = REPLY | 1
    RESTARTED = REPLY | 2
    WRONG_PATTERN = REPLY | 3
    PANEL_FAILED = REPLY | 4


class Packet(NamedTuple):
    sequence: int
    code: int
    payload: bytes = b""

    def encode(self) -> bytes:
        body = _HEADER.pack(len(self.payload), self.sequence, self.code) + self.payload
        body += _CRC.pack(zlib.crc32(body))
        return _END + body.replace(_ESC, _ESCAPED_ESC).replace(_END, _ESCAPED_END) + _END


class Decoder:
    """Finds the whole packets in a stream. Damage costs only the packets that it touches."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[Packet]:
        *pieces, rest = (self._pending + data).split(_END)
        self._pending = rest[:MAX_WIRE_BYTES]
        return [packet for piece in pieces if (packet := _decode(piece)) is not None]


def pack(mask: np.ndarray) -> bytes:
    return np.packbits(mask).tobytes()


def digest(pattern: bytes) -> str:
    return hashlib.sha256(pattern).hexdigest()


def unpack(pattern: bytes | bytearray, shape: tuple[int, int]) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(pattern, np.uint8), count=shape[0] * shape[1])
    return bits.reshape(shape).astype(bool)


def _decode(piece: bytes) -> Packet | None:
    whole = piece.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESC, _ESC)
    body, crc = whole[: -_CRC.size], whole[-_CRC.size :]
    if len(body) < _HEADER.size or crc != _CRC.pack(zlib.crc32(body)):
        return None
    length, sequence, code = _HEADER.unpack_from(body)
    payload = body[_HEADER.size :]
    return Packet(sequence, code, payload) if len(payload) == length else None
