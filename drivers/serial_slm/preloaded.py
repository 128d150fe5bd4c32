"""The driver for a controller that already holds its patterns, and selects one on command."""

import itertools
import re
from pathlib import Path

import numpy as np
from pydantic import Field, field_validator

from drivers.clock import SystemClock
from drivers.errors import DeviceLostError, DeviceTimeoutError, SettingError
from drivers.serial_slm.line import Line, LineSettings
from drivers.serial_slm.patterns import read_design, read_index
from drivers.serial_slm.protocol import digest, pack
from drivers.slm import Slm, SlmInfo

_POLL_S = 0.02
_KEPT_BYTES = 4096  # bounds the memory that a talkative controller can take
_SILENCE_S = 0.2  # ends a banner
_AFTERWORDS_S = 0.05
_QUOTED_BYTES = 80  # of an unexpected reply, in the error message


class PreloadedSlm(Slm):
    """An SLM whose controller already holds the masks, loaded from `export_patterns`' folder.

    Replies carry no sequence number, so a late one could pass for the next. No command is
    therefore repeated, and none is sent while the reply to another is missing.
    """

    is_preloaded = True

    class Settings(LineSettings):
        """In the templates `{slot}` is the slot's number, and each character is one byte.

        talks: the controller sends lines unasked, so those are no sign of a restart.
        """

        start_s: float = Field(default=2.5, ge=0, le=120)
        talks: bool = False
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
        self._heard = b""  # since the last command, or since its reply
        self._before_reply = b""
        self._has_started = False
        self._banner: set[bytes] = set()
        self._afterwords: set[bytes] | None = (
            None  # the lines that follow a reply, such as a prompt
        )
        longest = max(len(command) for command, _ in self._exchanges.values())
        self._line = Line(
            name,
            settings.port,
            settings.baud,
            poll_s=_POLL_S,
            longest_write_bytes=longest,
            dtr=settings.dtr,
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
        if not self._line.is_open:
            self._line.open()
            self._has_started = False
        if not self._has_started:
            self._let_start()
        deadline_s = self.clock.now_s() + timeout_s + self._line.transfer_s(len(command + reply))
        if not self._await_reply(deadline_s):
            raise DeviceTimeoutError(
                self.info.name,
                "an earlier command is still unanswered. Check the controller, and connect again.",
            )
        unasked = _lines(self._heard + self._line.waiting()) - (self._afterwords or set())
        if self._afterwords is not None:
            self._refuse_a_restart(unasked & self._banner if self._settings.talks else unasked)
        self._owed, self._heard = reply, b""
        self._line.write(command)
        if not self._await_reply(deadline_s):
            heard = repr(self._heard[:_QUOTED_BYTES]) if self._heard else "nothing"
            raise DeviceTimeoutError(
                self.info.name,
                f"it answered {command!r} with {heard} in {timeout_s:.3g} s, not {reply!r}. "
                "Check its power, the baud rate, the templates and `start_s`, and connect again.",
            )
        if self._afterwords is None:
            self._afterwords = _lines(self._heard + self._listen(_AFTERWORDS_S, 0) + b"\n")
            self._banner -= self._afterwords | _lines(self._before_reply)
            self._heard = b""
        self._refuse_a_restart(_lines(self._before_reply) & self._banner)

    def _let_start(self) -> None:
        """Opening the port restarts many controllers. They are deaf a while, and then may talk."""
        left_s = self._line.opened_s + self._settings.start_s - self.clock.now_s()
        banner = self._line.waiting() + self._listen(left_s, 0)
        if banner:
            banner += self._listen(
                _SILENCE_S, self._settings.timeout_s * (not self._settings.talks)
            )
        self._banner, self._afterwords = _lines(banner), None
        self._owed, self._heard, self._has_started = b"", b"", True

    def _listen(self, for_s: float, longer_s: float) -> bytes:
        """What comes in this time. While the controller talks, up to `longer_s` is added."""
        heard, until_s = b"", self.clock.now_s() + for_s
        deadline_s = until_s + longer_s
        while self.clock.now_s() < until_s:
            if more := self._line.read():
                heard = (heard + more)[-_KEPT_BYTES:]
                until_s = min(max(until_s, self.clock.now_s() + for_s), deadline_s)
        if longer_s and until_s == deadline_s:
            raise DeviceTimeoutError(
                self.info.name,
                f"it is still talking after {longer_s:g} s: {heard[-_QUOTED_BYTES:]!r}. Check the "
                "baud rate. Raise `start_s` for a long banner, or set talks = true.",
            )
        return heard

    def _refuse_a_restart(self, lines: set[bytes]) -> None:
        if lines:
            self._has_started = False
            raise DeviceLostError(
                self.info.name,
                f"it said {max(lines, key=len)[:_QUOTED_BYTES]!r} unasked, so it has probably "
                "restarted, and the last pattern may have vanished early. Check its power and its "
                "patterns, and capture again. If it often talks unasked, set talks = true.",
            )

    def _await_reply(self, deadline_s: float) -> bool:
        """The reply must start a line: an echo may come before it, but "NOT OK" is not "OK"."""
        while self._owed and self.clock.now_s() < deadline_s:
            heard = self._heard + self._line.read()
            if found := re.search(rb"(\A|[\r\n])" + re.escape(self._owed), heard):
                self._before_reply, self._owed = heard[: found.end(1)], b""
                self._heard = heard[found.end() :]
            else:  # the mark keeps a line that has lost its start from passing for the reply
                self._heard = heard if len(heard) <= _KEPT_BYTES else b"~" + heard[-_KEPT_BYTES:]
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


def _lines(text: bytes) -> set[bytes]:
    """Those that are whole and hold a word, with their numbers left out."""
    whole = re.split(rb"[\r\n]", text)[:-1]
    words = (re.sub(rb"\d+", b"#", re.sub(rb"^\W+", b"", line)).strip() for line in whole)
    return {line for line in words if re.search(rb"[A-Za-z]{2}", line)}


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
