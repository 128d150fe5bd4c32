"""The driver for a controller that already holds its patterns, and selects one on command."""

import itertools
from pathlib import Path

import numpy as np
from pydantic import Field, field_validator

from drivers.clock import SystemClock
from drivers.errors import DeviceTimeoutError, SettingError
from drivers.serial_slm.line import Line, LineSettings
from drivers.serial_slm.patterns import read_design, read_index
from drivers.serial_slm.protocol import digest, pack
from drivers.slm import Slm, SlmInfo

_POLL_S = 0.02
_KEPT_BYTES = 4096  # bounds the memory that a talkative controller can take
_QUOTED_BYTES = 80  # of an unexpected reply, in the error message


class PreloadedSlm(Slm):
    """An SLM whose controller already holds the masks, loaded from `export_patterns`' folder.

    Replies carry no sequence number, so a late one could pass for the next. No command is
    therefore repeated, and none is sent while the reply to another is missing.
    """

    is_preloaded = True

    class Settings(LineSettings):
        """In the templates `{slot}` is the slot's number, and each character is one byte."""

        select: str
        reply: str = Field(min_length=1)
        patterns: Path

        @field_validator("select", "reply")
        @classmethod
        def _can_be_filled(cls, template: str) -> str:
            _filled(template, 0)
            return template

        @field_validator("select")
        @classmethod
        def _names_the_slot(cls, template: str) -> str:
            if _filled(template, 0) == _filled(template, 1):
                raise ValueError("must hold {slot}, where the slot's number goes")
            return template

    def __init__(self, settings: Settings) -> None:
        name = f"Preloaded SLM on {settings.port}"
        index = read_index(name, settings.patterns)
        super().__init__(
            SlmInfo(name=name, serial="", shape=index.shape, settle_ms=settings.settle_ms),
            SystemClock(),
        )
        self._settings = settings
        if index.is_designed:
            self.designed_patterns = read_design(name, settings.patterns)
        try:
            self._exchanges = {
                each.sha256: (
                    _filled(settings.select, each.slot),
                    _filled(settings.reply, each.slot),
                )
                for each in index.slots
            }
        except ValueError as error:
            raise SettingError(name, f"a template {error}.") from None
        self._require_distinct_replies()
        self._owed = b""  # the reply that has not come yet
        self._heard = b""
        longest = max(len(command) for command, _ in self._exchanges.values())
        self._line = Line(
            name, settings.port, settings.baud, poll_s=_POLL_S, longest_write_bytes=longest
        )
        self._line.open()

    def close(self) -> None:
        self._line.close()

    def _send(self, mask: np.ndarray, timeout_s: float) -> None:
        exchange = self._exchanges.get(digest(pack(mask)))
        if exchange is None:
            raise SettingError(
                self.info.name,
                f"this mask is not among those in {self._settings.patterns}. Run `mosaicam slm "
                "export` with this capture's rig, --snapshots, --signs, --codes and --seed, load "
                "its images into the controller, and set `patterns` to its folder.",
            )
        command, reply = exchange
        timeout_s = min(timeout_s, self._settings.timeout_s)
        deadline_s = self.clock.now_s() + timeout_s + self._line.transfer_s(len(command + reply))
        if not self._line.is_open:
            self._line.open()
            self._owed = b""
        if not self._await_reply(deadline_s):
            raise DeviceTimeoutError(
                self.info.name,
                "an earlier command is still unanswered. Check the controller, and connect again.",
            )
        self._line.discard_input()
        self._owed, self._heard = reply, b""
        self._line.write(command)
        if not self._await_reply(deadline_s):
            heard = repr(self._heard[:_QUOTED_BYTES]) if self._heard else "nothing"
            raise DeviceTimeoutError(
                self.info.name,
                f"it answered {command!r} with {heard} in {timeout_s:.3g} s, not {reply!r}. "
                "Check its power, the baud rate and the templates, and connect again.",
            )

    def _await_reply(self, deadline_s: float) -> bool:
        """The reply must start a line: an echo may come before it, but "NOT OK" is not "OK"."""
        while self._owed and self.clock.now_s() < deadline_s:
            self._heard = (self._heard + self._line.read())[:_KEPT_BYTES]
            if any(end + self._owed in b"\n" + self._heard for end in (b"\r", b"\n")):
                self._owed = b""
        return not self._owed

    def _require_distinct_replies(self) -> None:
        replies = sorted({reply for _, reply in self._exchanges.values()})
        for reply, longer in itertools.pairwise(replies):
            if longer.startswith(reply):
                raise SettingError(
                    self.info.name,
                    f"the reply {longer!r} would pass for {reply!r}. "
                    "End the `reply` template with the controller's line ending.",
                )


def _filled(template: str, slot: int) -> bytes:
    try:
        return template.format(slot=slot).encode("latin-1")
    except UnicodeEncodeError:
        raise ValueError(
            f"gives a character above \\u00ff for slot {slot}, so not a byte"
        ) from None
    except (ValueError, LookupError, AttributeError, TypeError, OverflowError):
        raise ValueError(
            "may hold only {slot} in braces, or a form such as {slot:03d}; write {{ for a brace"
        ) from None
