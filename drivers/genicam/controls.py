"""The driver's settings in terms of a camera's nodes, under their standard or older names."""

import math
from typing import get_args

from drivers.camera import Roi
from drivers.errors import SettingError
from drivers.genicam.discovery import FoundCamera
from drivers.genicam.nodes import Nodes
from drivers.genicam.pixels import PixelFormat
from drivers.genicam.settings import GenicamSettings, NodeValue, Trigger

# Whatever would change counts by itself, mix bands or move the mosaic.
_PLAIN: dict[str, NodeValue] = {
    "AcquisitionMode": "Continuous",
    "ExposureMode": "Timed",
    "ExposureAuto": "Off",
    "GainAuto": "Off",
    "BlackLevelAuto": "Off",
    "AcquisitionFrameRateAuto": "Off",
    "GammaEnable": False,
    "LUTEnable": False,
    "BinningHorizontal": 1,
    "BinningVertical": 1,
    "DecimationHorizontal": 1,
    "DecimationVertical": 1,
    "ReverseX": False,
    "ReverseY": False,
}
_RATE_SWITCHES = (
    "AcquisitionFrameRateEnable",
    "AcquisitionFrameRateEnabled",
    "EnAcquisitionFrameRate",
)
_AXES = (("OffsetY", "Height"), ("OffsetX", "Width"))
# Nodes that the driver must know the state of, and the rig file's key for each.
_RESERVED = {"PixelFormat": "pixel_format", "TriggerMode": "trigger"} | {
    name: "roi" for axis in _AXES for name in axis
}


class Controls:
    """Puts the camera in a known state. Regions here are on the whole sensor."""

    def __init__(self, nodes: Nodes, settings: GenicamSettings, camera: FoundCamera) -> None:
        self._nodes, self._settings, self._name = nodes, settings, str(camera)
        self._is_photonfocus = "photonfocus" in f"{camera.vendor} {camera.model}".lower()
        for node, value in _PLAIN.items():
            nodes.offer(node, value)
        self.pixel_format = self._choose_pixel_format()
        self.sensor_shape = self._open_window()
        self.trigger = self._choose_trigger()
        self._exposure = nodes.find("ExposureTime", "ExposureTimeAbs")
        self._gain = nodes.find("Gain", "GainAbs", "GainRaw")
        if self._gain == "GainRaw" and settings.gain_db_per_step is None:
            nodes.offer("GainRaw", nodes.limits("GainRaw")[0])  # so that 0 dB is true
        self._set_frame_rate()
        self._set_further_nodes()

    @property
    def exposure_range_ms(self) -> tuple[float, float]:
        if self._exposure is None:
            return self.exposure_ms, self.exposure_ms
        least_us, most_us = self._nodes.limits(self._exposure)
        return least_us / 1000, most_us / 1000

    @property
    def exposure_ms(self) -> float:
        if self._exposure is None:
            return self._settings.fixed_exposure_ms
        return self._nodes.get(self._exposure) / 1000

    def set_exposure(self, exposure_ms: float) -> None:
        if self._exposure is not None:
            self._nodes.set_nearest(self._exposure, exposure_ms * 1000)

    @property
    def frame_rate_hz(self) -> float | None:
        if self.trigger != "free" and self._settings.frame_rate_hz is None:
            return None
        node = self._rate_node()
        return None if node is None else float(self._nodes.get(node))

    @property
    def gain_db(self) -> float:
        return 0.0 if self._gain is None else self._to_db(self._nodes.get(self._gain))

    def set_gain(self, gain_db: float) -> None:
        if self._gain is None:
            raise SettingError(self._name, "it has no gain to set. Leave the gain at 0 dB.")
        if self._gain == "GainRaw" and self._settings.gain_db_per_step is None:
            raise SettingError(
                self._name, "its gain is in raw steps, not in dB. Give `gain_db_per_step`."
            )
        least_db, most_db = map(self._to_db, self._nodes.limits(self._gain))
        if not least_db - 1e-6 <= gain_db <= most_db + 1e-6:
            raise SettingError(self._name, f"the gain must be {least_db:.4g} to {most_db:.4g} dB.")
        if self._gain == "GainRaw":
            value = gain_db / (self._settings.gain_db_per_step or 1)
        else:
            value = 10 ** (gain_db / 20) if self._gain_is_linear() else gain_db
        self._nodes.set_nearest(self._gain, value)

    @property
    def window(self) -> Roi:
        nodes = self._nodes
        row, col = (nodes.get(offset) if nodes.find(offset) else 0 for offset, _ in _AXES)
        return Roi(row, col, nodes.get("Height"), nodes.get("Width"))

    def cover(self, region: Roi) -> None:
        """Read out the least that the camera's steps allow around `region`."""
        nodes = self._nodes
        self._open_window()
        spans = zip(_AXES, region[:2], region.shape, self.sensor_shape, strict=True)
        for (offset, size), start, length, full in spans:
            if not nodes.writable(size):
                continue
            least, step = nodes.limits(size)[0], nodes.step(size)
            offset_step = nodes.step(offset) if nodes.find(offset) else full
            for first in range(start - start % offset_step, -1, -offset_step):
                covering = least + max(math.ceil((start + length - first - least) / step), 0) * step
                if first + covering <= full:
                    nodes.set(size, covering)
                    nodes.offer(offset, first)
                    break
        if region.window_in(self.window) is None:  # an offset that cannot be written
            self._open_window()

    def _open_window(self) -> tuple[int, int]:
        nodes = self._nodes
        for offset, size in _AXES:
            nodes.offer(offset, 0)
            if nodes.writable(size):
                nodes.set_nearest(size, nodes.limits(size)[1])
        return self.window.shape

    def _to_db(self, value: float) -> float:
        if self._gain == "GainRaw":
            return value * (self._settings.gain_db_per_step or 0.0)
        return 20 * math.log10(max(value, 1e-3)) if self._gain_is_linear() else float(value)

    def _gain_is_linear(self) -> bool:
        if self._settings.gain_unit != "auto":
            return self._settings.gain_unit == "linear"
        unit = self._nodes.unit(self._gain or "").lower()
        return unit in ("x", "×") or (unit != "db" and self._is_photonfocus)

    def _choose_pixel_format(self) -> str:
        nodes = self._nodes
        now, offered = nodes.get("PixelFormat"), nodes.choices("PixelFormat")
        usable = [name for name in get_args(PixelFormat) if name in offered]
        if not usable:
            raise SettingError(
                self._name, f"it has no monochrome pixel format, only {', '.join(offered)}."
            )
        chosen = self._settings.pixel_format or (
            now if now in set(usable) - {"Mono8"} else usable[0]
        )
        if chosen != now:
            nodes.set("PixelFormat", chosen)
        return chosen

    def _choose_trigger(self) -> Trigger:
        nodes, wanted = self._nodes, self._settings.trigger
        selectors = nodes.choices("TriggerSelector")
        for selector in selectors:  # another trigger left on would hold every frame back
            nodes.offer("TriggerSelector", selector)
            nodes.offer("TriggerMode", "Off")
        nodes.offer("TriggerMode", "Off")
        for selector in ("AcquisitionStart", "ExposureStart", "FrameStart"):  # the last one wins
            nodes.offer("TriggerSelector", selector)

        sources = nodes.choices("TriggerSource")
        if wanted == "auto":
            wanted = "software" if "Software" in sources else "free"
        if wanted == "free":
            return wanted
        fitting = [name for name in sources if (name == "Software") == (wanted == "software")]
        fitting = [name for name in fitting if name != "Off"]
        if not fitting:
            raise SettingError(self._name, f'it has no {wanted} trigger. Set trigger = "free".')
        source = self._settings.trigger_source if wanted == "hardware" else None
        now = nodes.get("TriggerSource")
        nodes.set("TriggerSource", source or (now if now in fitting else fitting[0]))
        nodes.set("TriggerMode", "On")
        return wanted

    def _rate_node(self) -> str | None:
        return self._nodes.find("AcquisitionFrameRate", "AcquisitionFrameRateAbs")

    def _set_frame_rate(self) -> None:
        rate_hz = self._settings.frame_rate_hz
        for switch in _RATE_SWITCHES:
            self._nodes.offer(switch, rate_hz is not None)
        node = self._rate_node()
        if rate_hz is not None and node is not None and self._nodes.writable(node):
            self._nodes.set_nearest(node, rate_hz)

    def _set_further_nodes(self) -> None:
        for node, value in self._settings.nodes.items():
            if node in _RESERVED:
                raise SettingError(self._name, f"set {node} with `{_RESERVED[node]}`, not `nodes`.")
            if node.startswith(("Binning", "Decimation", "Reverse")) and (
                value != _PLAIN.get(node, value)
            ):
                raise SettingError(self._name, f"{node} would scramble the bands. Leave it out.")
            self._nodes.set(node, value)
