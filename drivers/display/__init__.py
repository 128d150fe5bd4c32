"""An SLM that takes its picture as a monitor. Qt runs in a process of its own, never in yours."""

from drivers.display.screens import Screen, list_screens
from drivers.display.slm import DisplaySlm

__all__ = ["DisplaySlm", "Screen", "list_screens"]
