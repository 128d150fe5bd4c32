"""A camera's GenICam nodes, as plain values. A node read after closing would crash the process."""

import difflib
import logging
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from drivers.errors import SettingError
from drivers.genicam.library import PRODUCER_ERRORS, genapi, in_words, optional, tried
from drivers.genicam.settings import NodeValue

_REFUSALS = (*PRODUCER_ERRORS, TypeError, ValueError, OverflowError)
# How cameras spell a switch or the factor 1 as a choice.
_ON_OFF = {False: r"(?i)off|false|disabled?|none|linear", True: r"(?i)on|true|enabled?"}
_ONE = r"(?i)[a-z_]*1([._p]0+)?x?|off|none|disabled?"
_log = logging.getLogger(__name__)


class Nodes:
    """A producer's error passes through only if the camera is gone, or a value cannot be read."""

    def __init__(self, node_map: Any, camera_name: str) -> None:
        self._map = node_map
        self._camera_name = camera_name

    def answers(self) -> bool:
        """Whether the camera is still there."""
        return optional(self.require_answer, False) is None

    def require_answer(self) -> None:
        verify, ignore_cache = False, True
        tried(lambda: self._node("Width").get_value(verify, ignore_cache))

    def find(self, *names: str) -> str | None:
        """The first of these that the camera has."""
        for name in names:
            node = optional(partial(getattr, self._map, name, None))
            if isinstance(node, genapi.IValue) and self._unless_refused(
                partial(genapi.is_available, node)
            ):
                return name
        return None

    def find_number(self, *names: str) -> str | None:
        """The first of these that holds a number which can be read."""
        for name in filter(self.find, names):
            is_number = isinstance(self._node(name), genapi.IInteger | genapi.IFloat)
            if is_number and self.peek(name) is not None:
                return name
        return None

    def matching(self, pattern: str) -> list[str]:
        return [
            each.node.name for each in self._features() if re.fullmatch(pattern, each.node.name)
        ]

    def writable(self, name: str) -> bool:
        return bool(
            self.find(name) and self._unless_refused(lambda: genapi.is_writable(self._node(name)))
        )

    def get(self, name: str) -> Any:
        return tried(lambda: self._node(name).value)

    def peek(self, name: str) -> Any:
        """None if the camera has no such node, or will not tell."""
        return self._unless_refused(lambda: self._node(name).value) if self.find(name) else None

    def unit(self, name: str) -> str:
        return str(optional(lambda: getattr(self._node(name), "unit", ""), ""))

    def choices(self, name: str) -> tuple[str, ...]:
        if not self.find(name):
            return ()
        return tuple(self._unless_refused(lambda: getattr(self._node(name), "symbolics", ())) or ())

    def limits(self, name: str) -> tuple[Any, Any]:
        node = self._node(name)
        return tried(lambda: (node.min, node.max))

    def step(self, name: str) -> Any:
        """0 for a continuous value."""
        node = self._node(name)
        return tried(lambda: node.inc if isinstance(node, genapi.IInteger) or node.has_inc() else 0)

    def execute(self, name: str) -> None:
        """A producer's error is told which command it came from."""
        try:
            self._node(name).execute()
        except PRODUCER_ERRORS as error:
            error.add_note(name)
            raise

    def dump(self) -> dict[str, str]:
        """Every value that can be read, as text."""
        kinds = (
            genapi.IInteger | genapi.IFloat | genapi.IBoolean | genapi.IEnumeration | genapi.IString
        )
        texts = {
            each.node.name: optional(each.to_string)
            for each in self._features()
            if isinstance(each, kinds)
        }
        return {name: text for name, text in sorted(texts.items()) if text is not None}

    def set_nearest(self, name: str, value: float) -> None:
        (least, most), step = self.limits(name), self.step(name)
        value = min(max(value, least), most)
        if step:
            value = least + min(round((value - least) / step), (most - least) // step) * step
        self.set(name, value)

    def offer(self, name: str, value: NodeValue) -> bool:
        """Set an optional node, however it spells the value.

        Returns False only if the camera has the node, and it is known to hold something else.
        """
        if not self.find(name):
            return True
        if (choices := self.choices(name)) and not isinstance(value, str):
            spelling = _ONE if value == 1 and value is not True else _ON_OFF[bool(value)]
            value = next((each for each in choices if re.fullmatch(spelling, each)), value)
        elif not choices and value in ("Off", "On"):
            value = value == "On"
        if self.peek(name) == value:
            return True
        try:
            if not choices or value in choices:
                self.set(name, value)
        except SettingError as error:
            _log.info("%s", error)
        return self.peek(name) in (None, value)

    def set(self, name: str, value: NodeValue) -> None:
        """Set a node, or run a command given `true`. Raises `SettingError` if that is refused."""
        node = self._node(name)
        try:
            if isinstance(node, genapi.ICommand):
                if value is True:
                    node.execute()
            elif isinstance(node, genapi.IFloat):
                tried(lambda: node.set_value(float(value)))
            else:
                tried(
                    lambda: node.from_string(str(int(value) if isinstance(value, bool) else value))
                )
        except _REFUSALS as error:
            if not self.answers():
                raise
            problem = f"{name} cannot be {value!r}. {self._why_not(name, value, error)}"
            raise SettingError(self._camera_name, problem) from None
        _log.debug("%s = %r", name, value)

    def _why_not(self, name: str, value: NodeValue, error: Exception) -> str:
        node, choices = self._node(name), self.choices(name)
        if not self.writable(name):
            return "It is read-only, or locked by another setting."
        if choices and value not in choices:
            return f"Choose from {', '.join(choices)}."
        if isinstance(node, genapi.IInteger | genapi.IFloat):
            least, most, step = optional(lambda: (*self.limits(name), self.step(name)), (0, 0, 0))
            is_allowed = not isinstance(value, str) and least <= value <= most
            if least < most and (not is_allowed or (step and (value - least) % step)):
                return f"Choose {least:g} to {most:g}" + (
                    f" in steps of {step:g}." if step else "."
                )
        return f"The camera refused it ({in_words(error)}). See the camera's manual."

    def _unless_refused(self, ask: Callable[[], Any]) -> Any:
        try:
            return tried(ask)
        except PRODUCER_ERRORS:
            if not self.answers():
                raise
            return None

    def _features(self) -> list[Any]:
        """Not the registers behind them, some of which change when they are read."""
        return [each for each in self._map.nodes if each.node.is_feature()]

    def _node(self, name: str) -> Any:
        node = getattr(self._map, name, None)
        if not isinstance(node, genapi.IValue):
            near = difflib.get_close_matches(name, [n.node.name for n in self._map.nodes], 1)
            hint = f"Did you mean {near[0]}?" if near else "See the camera's manual."
            raise SettingError(self._camera_name, f"it has no node {name}. {hint}")
        return node
