"""Switching off whatever would change a camera's counts by itself, mix bands or move the mosaic."""

from drivers.genicam.nodes import Nodes
from drivers.genicam.settings import NodeValue

_UNSTEADY = "the counts may change by themselves"
_BENT = "the counts may not be proportional to the light"
_SCRAMBLED = "the bands may be mixed or in the wrong places"
_DRAWN = "the camera may draw over the image"
_MISCOUNTED = "a trigger may give more or fewer frames than one"
# Each node's plain value, and what follows if it cannot have it.
PLAIN: dict[str, tuple[NodeValue, str]] = {
    "AcquisitionMode": ("Continuous", _MISCOUNTED),
    "ExposureMode": ("Timed", _UNSTEADY),
    "ExposureAuto": ("Off", _UNSTEADY),
    "GainAuto": ("Off", _UNSTEADY),
    "BlackLevelAuto": ("Off", _UNSTEADY),
    "AcquisitionFrameRateAuto": ("Off", _UNSTEADY),
    "BinningHorizontal": (1, _SCRAMBLED),
    "BinningVertical": (1, _SCRAMBLED),
    "DecimationHorizontal": (1, _SCRAMBLED),
    "DecimationVertical": (1, _SCRAMBLED),
    "ReverseX": (False, _SCRAMBLED),
    "ReverseY": (False, _SCRAMBLED),
    "TestPattern": ("Off", _DRAWN),
    # Photonfocus's own.
    "Multislope_Mode": (False, _BENT),
    "EnStatusLine": (False, _DRAWN),
    "Crosshairs_Enable": (False, _DRAWN),
    "Trigger_EnBurstTrigger": (False, _MISCOUNTED),
}
# A second table has a switch of its own, such as LUT_EnLUT1, or else shares LUTEnable.
_TABLE_SWITCHES = r"(?i)LUT\d?_?En(able|LUT)\d?|En(able)?LUT\d?"


def make_plain(nodes: Nodes) -> list[str]:
    """Returns a note on each node that stays otherwise. None of them stops the camera."""
    stuck: dict[str, str] = {}

    def offer(name: str, value: NodeValue, consequence: str) -> None:
        if not nodes.offer(name, value):
            stuck[name] = f"{name} stays at {nodes.peek(name)}, so {consequence}."

    for name, (value, consequence) in PLAIN.items():
        offer(name, value, consequence)
    switches = {"LUTEnable", *nodes.matching(_TABLE_SWITCHES)}
    for table in nodes.choices("LUTSelector") or [""]:
        nodes.offer("LUTSelector", table)
        for switch in sorted(switches):
            offer(switch, False, _BENT)
    nodes.offer("GammaEnable", False)
    if nodes.peek("GammaEnable") not in (False, "Off"):
        offer("Gamma", 1, _BENT)
    offer("DigitalGain", _no_gain(nodes, "DigitalGain"), "the counts may skip values or clip early")
    return list(stuck.values())


def _no_gain(nodes: Nodes, name: str) -> int:
    """A gain is a factor, unless it is in dB or in whole bits from 0."""
    if not nodes.find_number(name):
        return 1
    in_bits = isinstance(nodes.get(name), int) and nodes.limits(name)[0] == 0
    return 0 if in_bits or nodes.unit(name).lower() == "db" else 1
