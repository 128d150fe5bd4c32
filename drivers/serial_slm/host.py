"""The driver for a device that speaks our protocol."""

import secrets
import zlib
from typing import NamedTuple

import numpy as np
from pydantic import Field

from drivers.clock import SystemClock
from drivers.errors import DeviceError, DeviceLostError, DeviceTimeoutError
from drivers.serial_slm import protocol
from drivers.serial_slm.line import Line, LineSettings
from drivers.serial_slm.protocol import Command, Packet, Status
from drivers.slm import Slm, SlmInfo

_LONGEST_POLL_S = 0.02
_USUAL_REPLY_BYTES = 32


class _Identity(NamedTuple):
    shape: tuple[int, int]
    slots: int
    chunk_bytes: int
    name: str
    serial: str


class SerialSlm(Slm):
    """An SLM that speaks mosaicam's serial protocol. Each mask is uploaded once, then selected.

    The timeout applies to each reply, and adds to the time that its bytes need at the baud rate. So
    a long upload succeeds, and silence is noticed soon. After an error, `show` connects again.
    """

    class Settings(LineSettings):
        """An unanswered request is repeated after `retry_ms`. Small chunks suit a noisy line."""

        retry_ms: float = Field(default=200.0, gt=0)
        chunk_bytes: int = Field(default=512, ge=1, le=protocol.MAX_CHUNK_BYTES)

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.clock = SystemClock()
        self._line = Line(
            f"Serial SLM on {settings.port}",
            settings.port,
            settings.baud,
            poll_s=min(settings.retry_ms / 1000, _LONGEST_POLL_S),
            longest_write_bytes=2 * (settings.chunk_bytes + _USUAL_REPLY_BYTES),
            dtr=settings.dtr,
        )
        self._decoder = protocol.Decoder()
        # A random start keeps an earlier connection's late replies from matching.
        self._sequence = secrets.randbits(32)
        self._slot_of: dict[str, int] = {}  # by the pattern's digest, most recently shown last
        self._line.open()
        try:
            self._identity = self._identify(settings.timeout_s)
        except BaseException:
            self._line.close()
            raise
        self._in_step = True
        info = SlmInfo(
            name=self._line.device,
            serial=self._identity.serial,
            shape=self._identity.shape,
            settle_ms=settings.settle_ms,
        )
        super().__init__(info, self.clock)

    def close(self) -> None:
        self._line.close()

    def _send(self, mask: np.ndarray, timeout_s: float) -> None:
        self._line.open()
        timeout_s = min(timeout_s, self._settings.timeout_s)
        if not self._in_step and self._identify(timeout_s) != self._identity:
            raise DeviceLostError(self.info.name, "another device answers now. Connect again.")
        self._in_step = False
        self._show(protocol.pack(mask), timeout_s)
        self._in_step = True

    def _show(self, pattern: bytes, timeout_s: float) -> None:
        digest = protocol.digest(pattern)
        slot = self._slot_of.pop(digest, None)
        if slot is None or not self._select(slot, pattern, timeout_s):
            slot = self._free_slot()
            self._upload(slot, pattern, timeout_s)
            if not self._select(slot, pattern, timeout_s):
                raise DeviceError(
                    self.info.name, "it did not keep the pattern it was sent. Restart it."
                )
        self._slot_of[digest] = slot

    def _free_slot(self) -> int:
        if len(self._slot_of) == self._identity.slots:
            return self._slot_of.pop(next(iter(self._slot_of)))
        used = set(self._slot_of.values())
        return next(slot for slot in range(self._identity.slots) if slot not in used)

    def _identify(self, timeout_s: float) -> _Identity:
        self.clock.sleep(max(self._line.opened_s + self._settings.start_s - self.clock.now_s(), 0))
        payload = self._ask(Command.IDENTIFY, b"", timeout_s).payload
        if len(payload) >= protocol.IDENTITY.size:
            version, rows, cols, slots, chunk_bytes = protocol.IDENTITY.unpack_from(payload)
            text = payload[protocol.IDENTITY.size :].decode("utf-8", "replace")
            name, serial, *_ = (text + "\0").split("\0")
            if version == protocol.VERSION and min(rows, cols, slots, chunk_bytes) > 0:
                return _Identity((rows, cols), slots, chunk_bytes, name, serial)
        raise DeviceError(
            self._line.device,
            f"it does not identify itself with protocol version {protocol.VERSION}. "
            "Update its firmware or mosaicam.",
        )

    def _upload(self, slot: int, pattern: bytes, timeout_s: float) -> None:
        step = min(self._settings.chunk_bytes, self._identity.chunk_bytes)
        for offset in range(0, len(pattern), step):
            chunk = protocol.UPLOAD.pack(slot, offset) + pattern[offset : offset + step]
            self._ask(Command.UPLOAD, chunk, timeout_s)

    def _select(self, slot: int, pattern: bytes, timeout_s: float) -> bool:
        """Whether the slot holds the pattern, which is then shown."""
        wanted = protocol.SELECT.pack(slot, zlib.crc32(pattern))
        reply = self._ask(Command.SELECT, wanted, timeout_s)
        return reply.code == Status.OK and reply.payload == wanted

    def _ask(self, command: Command, payload: bytes, timeout_s: float) -> Packet:
        self._sequence = (self._sequence + 1) % 2**32
        reply = self._exchange(Packet(self._sequence, command, payload), timeout_s)
        if reply.code in (Status.OK, Status.WRONG_PATTERN):
            return reply
        if reply.code == Status.RESTARTED:
            raise DeviceLostError(
                self._line.device,
                "it restarted, so the last pattern may have vanished early. "
                "Check its power, and capture again.",
            )
        problem = "its panel failed" if reply.code == Status.PANEL_FAILED else "it refused"
        reason = reply.payload.decode("utf-8", "replace") or "no reason given"
        raise DeviceError(self._line.device, f"{problem} at {command.name}: {reason}")

    def _exchange(self, request: Packet, timeout_s: float) -> Packet:
        wire = request.encode()
        transfer_s = self._line.transfer_s(len(wire) + _USUAL_REPLY_BYTES)
        resend_s = self.clock.now_s()
        deadline_s = resend_s + transfer_s + timeout_s
        while (now_s := self.clock.now_s()) < deadline_s:
            if now_s >= resend_s:
                self._line.write(wire)
                resend_s = now_s + transfer_s + self._settings.retry_ms / 1000
            for reply in self._decoder.feed(self._line.read()):
                if reply.sequence == request.sequence and reply.code & protocol.REPLY:
                    return reply
        raise DeviceTimeoutError(
            self._line.device,
            f"no reply within {timeout_s:.3g} s. Check its power and cable, and that it speaks "
            f"mosaicam's protocol at {self._settings.baud} baud. Or raise `start_s`.",
        )
