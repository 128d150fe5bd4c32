"""A serial port whose every wait is short and whose every failure is a `DeviceError`."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import serial
from pydantic import Field, field_validator
from serial.tools.list_ports import comports

from drivers.clock import SystemClock
from drivers.errors import DeviceError, DeviceLostError, SettingError
from drivers.settings import DriverSettings

_BITS_PER_BYTE = 10  # with the start and stop bits
_WRITE_GRACE_S = 0.25


@dataclass(frozen=True, kw_only=True)
class PortInfo:
    """A serial port: its name, such as COM3, and the system's description of it."""

    port: str
    description: str


def list_ports() -> list[PortInfo]:
    """List the serial ports that the system knows of, without opening any."""
    return [PortInfo(port=each.device, description=each.description) for each in sorted(comports())]


class LineSettings(DriverSettings):
    """What both serial drivers take. `timeout_s` is the longest wait for any one reply.

    start_s: how long the device is left alone after the port opens, which may restart it.
    dtr: the level of the line that restarts many controllers.
    """

    port: str = Field(min_length=1)
    baud: int = Field(default=115200, gt=0, lt=2**31)
    settle_ms: float = Field(default=100.0, ge=0)
    timeout_s: float = Field(default=5.0, gt=0)
    start_s: float = Field(default=0.0, ge=0, le=120)
    dtr: bool = True

    @field_validator("port")
    @classmethod
    def _is_no_url(cls, port: str) -> str:
        if "://" in port:
            raise ValueError("must be a device name such as COM3 or /dev/ttyUSB0, not a URL")
        return port


class Line:
    """8 data bits, no parity, 1 stop bit, no flow control. A failure drops it until `open`.

    `close` is final. The timeouts are fixed, as changing one makes pyserial configure
    the port again.
    """

    def __init__(
        self,
        device: str,
        port: str,
        baud: int,
        *,
        poll_s: float,
        longest_write_bytes: int,
        dtr: bool = True,
    ) -> None:
        self.device = device
        self._baud = baud
        self._closed = False
        self._serial = serial.Serial(
            baudrate=baud,
            timeout=poll_s,
            write_timeout=_WRITE_GRACE_S + self.transfer_s(longest_write_bytes),
            exclusive=True,
        )
        self._serial.port, self._serial.dtr = port, dtr
        self.opened_s = 0.0  # on the system's clock

    @property
    def is_open(self) -> bool:
        return bool(self._serial.is_open)

    def transfer_s(self, size_bytes: int) -> float:
        return size_bytes * _BITS_PER_BYTE / self._baud

    def open(self) -> None:
        if self._closed:
            raise DeviceLostError(self.device, "it is closed. Connect again.")
        if self.is_open:
            return
        try:
            self._serial.open()
        except Exception as error:  # pyserial lets each platform's own errors through
            raise self._cannot_open(error) from error
        self.opened_s = SystemClock().now_s()

    def read(self) -> bytes:
        """What has arrived, after waiting up to `poll_s` for a first byte."""
        with self._watched():
            first = self._serial.read(1)
            return bytes(first + self._serial.read(self._serial.in_waiting))

    def waiting(self) -> bytes:
        """What has arrived, without waiting."""
        with self._watched():
            return bytes(self._serial.read(self._serial.in_waiting))

    def write(self, data: bytes) -> None:
        """Bytes that the port does not take in time are lost, which the missing reply shows."""
        with self._watched(), suppress(serial.SerialTimeoutException):
            self._serial.write(data)

    def close(self) -> None:
        self._closed = True
        self._drop()

    def _drop(self) -> None:
        with suppress(Exception):  # or closing waits for a stuck device to take the rest
            self._serial.reset_output_buffer()
        with suppress(OSError):
            self._serial.close()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._drop()
            raise DeviceLostError(
                self.device, f"the port went away ({error}). Check its cable and power."
            ) from error

    def _cannot_open(self, error: Exception) -> DeviceError:
        code = getattr(error, "errno", None)
        if isinstance(error, ValueError):
            return SettingError(self.device, f"{error}. Check the port's name and baud rate.")
        # On Windows pyserial gives the cause only as text, and a busy port denies access.
        if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
            return DeviceError(self.device, "the port is in use. Close the program that has it.")
        if code == errno.EACCES:
            return DeviceError(
                self.device,
                "no permission to open the port. Join the port's user group, often dialout.",
            )
        cause = "there is no such port" if code == errno.ENOENT else f"it does not open ({error})"
        return DeviceLostError(
            self.device, f"{cause}. Check the cable, and the name in `mosaicam devices`."
        )
