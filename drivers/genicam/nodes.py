"""A camera's GenICam nodes, as plain values. A node read after closing would crash the process."""

import difflib
from typing import Any

from genicam import genapi

from drivers.errors import SettingError
from drivers.genicam.settings import NodeValue

_REFUSALS = (
    genapi.AccessException,
    genapi.InvalidArgumentException,
    genapi.OutOfRangeException,
    TypeError,
    ValueError,
    OverflowError,
)


class Nodes:
    def __init__(self, node_map: Any, camera_name: str) -> None:
        self._map = node_map
        self._camera_name = camera_name

    def find(self, *names: str) -> str | None:
        """The first of these that the camera has."""
        for name in names:
            node = getattr(self._map, name, None)
            if node is not None and genapi.is_available(node):
                return name
        return None

    def writable(self, name: str) -> bool:
        return self.find(name) is not None and genapi.is_writable(self._node(name))

    def get(self, name: str) -> Any:
        return self._node(name).value

    def unit(self, name: str) -> str:
        return str(self._node(name).unit)

    def choices(self, name: str) -> tuple[str, ...]:
        return tuple(getattr(self._node(name), "symbolics", ())) if self.find(name) else ()

    def limits(self, name: str) -> tuple[Any, Any]:
        node = self._node(name)
        return node.min, node.max

    def step(self, name: str) -> Any:
        """0 for a continuous value."""
        node = self._node(name)
        return node.inc if isinstance(node, genapi.IInteger) or node.has_inc() else 0

    def execute(self, name: str) -> None:
        self._node(name).execute()

    def set_nearest(self, name: str, value: float) -> None:
        (least, most), step = self.limits(name), self.step(name)
        value = min(max(value, least), most)
        if step:
            value = least + min(round((value - least) / step), (most - least) // step) * step
        self.set(name, value)

    def offer(self, name: str, value: NodeValue) -> None:
        """Set an optional node, if the camera has it and it has this choice."""
        if self.writable(name) and (not isinstance(value, str) or value in self.choices(name)):
            self.set(name, value)

    def set(self, name: str, value: NodeValue) -> None:
        """Set a node, or run a command given `true`."""
        node = self._node(name)
        try:
            if isinstance(node, genapi.ICommand):
                if value is True:
                    node.execute()
            elif isinstance(value, bool):
                node.from_string(str(int(value)))
            elif isinstance(node, genapi.IFloat):
                node.value = float(value)
            else:
                node.from_string(str(value))
        except _REFUSALS:
            raise SettingError(
                self._camera_name, f"{name} cannot be {value!r}. {self._allowed(name)}"
            ) from None

    def _allowed(self, name: str) -> str:
        node = self._node(name)
        if not self.writable(name):
            return "It is read-only, or locked by another setting."
        if choices := self.choices(name):
            return f"Choose from {', '.join(choices)}."
        if isinstance(node, genapi.IInteger | genapi.IFloat):
            steps = f" in steps of {step:g}" if (step := self.step(name)) else ""
            return f"Choose {node.min:g} to {node.max:g}{steps}."
        return "See the camera's manual."

    def _node(self, name: str) -> Any:
        node = getattr(self._map, name, None)
        if not isinstance(node, genapi.IValue):
            near = difflib.get_close_matches(name, [n.node.name for n in self._map.nodes], 1)
            hint = f"Did you mean {near[0]}?" if near else "See the camera's manual."
            raise SettingError(self._camera_name, f"it has no node {name}. {hint}")
        return node
