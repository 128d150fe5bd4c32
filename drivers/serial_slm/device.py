"""The device's side of the protocol, with any `Slm` as its panel."""

import math
import threading
import zlib
from collections.abc import Callable
from contextlib import closing

from drivers.errors import DeviceError, DeviceLostError, SettingError
from drivers.serial_slm import protocol
from drivers.serial_slm.line import Line
from drivers.serial_slm.protocol import Command, Packet, Status
from drivers.slm import Slm

_POLL_S = 0.02  # how soon `stop` is noticed
_REOPEN_S = 0.1
_TEXT_BYTES = 200  # longer names and errors are cut, which bounds the length of a reply


def serve(
    panel: Slm,
    port: str,
    *,
    baud: int = 115200,
    slots: int = 64,
    stop: threading.Event | None = None,
    on_event: Callable[[str], None] = lambda text: None,
) -> None:
    """Act as a serial SLM: show on `panel` the masks that a `SerialSlm` sends through `port`.

    It runs until `stop` is set or Ctrl-C is pressed. If the port disappears, it is opened again
    when it returns. `on_event` is called with a sentence at the start, and when the port goes or
    returns. The caller must close the panel.
    """
    stop = stop or threading.Event()
    device, decoder = Device(panel, slots), protocol.Decoder()
    line = Line(
        f"Serial port {port}", port, baud, poll_s=_POLL_S, longest_write_bytes=4 * _TEXT_BYTES
    )
    with closing(line):
        line.open()
        on_event(f"Serving {panel.info.name} on {port} at {baud} baud.")
        while not stop.is_set():
            try:
                for request in decoder.feed(line.read()):
                    if not request.code & protocol.REPLY:
                        line.write(device.answer(request).encode())
            except DeviceLostError:
                on_event(f"{port} went away. Waiting for it to return.")
                if _reopen(line, stop):
                    on_event(f"{port} is back.")


class Device:
    """The slots, and the reply to each request."""

    def __init__(self, panel: Slm, slots: int) -> None:
        if not all(0 < number < 2**16 for number in (slots, *panel.info.shape)):
            raise SettingError(panel.info.name, "slots, rows and columns must be 1 to 65535.")
        self._panel, self._slot_count = panel, slots
        self._pattern_bytes = math.ceil(math.prod(panel.info.shape) / 8)
        self._slots: dict[int, bytearray] = {}
        self._identified = False
        self._last: tuple[Packet, Packet] | None = None

    def answer(self, request: Packet) -> Packet:
        """A repeated request gets the same reply, and is not carried out again."""
        if self._last is None or self._last[0] != request:
            self._last = request, Packet(request.sequence, *self._carry_out(request))
        return self._last[1]

    def _carry_out(self, request: Packet) -> tuple[Status, bytes]:
        if request.code == Command.IDENTIFY:
            return self._identify()
        if not self._identified:
            return Status.RESTARTED, b""
        if request.code == Command.UPLOAD and len(request.payload) > protocol.UPLOAD.size:
            return self._upload(request.payload)
        if request.code == Command.SELECT and len(request.payload) == protocol.SELECT.size:
            return self._select(request.payload)
        return Status.BAD_REQUEST, b"unknown command, or wrong length"

    def _identify(self) -> tuple[Status, bytes]:
        self._identified = True
        info = self._panel.info
        numbers = protocol.IDENTITY.pack(
            protocol.VERSION, *info.shape, self._slot_count, protocol.MAX_CHUNK_BYTES
        )
        return Status.OK, numbers + _text(info.name) + b"\0" + _text(info.serial) + b"\0"

    def _upload(self, payload: bytes) -> tuple[Status, bytes]:
        slot, offset = protocol.UPLOAD.unpack_from(payload)
        data = payload[protocol.UPLOAD.size :]
        if slot >= self._slot_count or offset + len(data) > self._pattern_bytes:
            return Status.BAD_REQUEST, b"no such slot, or data past its end"
        if slot not in self._slots:
            self._slots[slot] = bytearray(self._pattern_bytes)
        self._slots[slot][offset : offset + len(data)] = data
        return Status.OK, b""

    def _select(self, payload: bytes) -> tuple[Status, bytes]:
        slot, crc = protocol.SELECT.unpack(payload)
        if slot >= self._slot_count:
            return Status.BAD_REQUEST, b"no such slot"
        if slot not in self._slots or zlib.crc32(self._slots[slot]) != crc:
            return Status.WRONG_PATTERN, b""
        try:
            self._panel.show(protocol.unpack(self._slots[slot], self._panel.info.shape))
        except DeviceError as error:
            return Status.PANEL_FAILED, _text(str(error))
        return Status.OK, payload


def _text(text: str) -> bytes:
    return text.encode("utf-8", "replace")[:_TEXT_BYTES]


def _reopen(line: Line, stop: threading.Event) -> bool:
    while not stop.wait(_REOPEN_S):
        try:
            line.open()
        except DeviceError:
            continue
        return True
    return False
