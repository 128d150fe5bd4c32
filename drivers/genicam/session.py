"""An open camera, in the terms of the camera interface. It lives on the driver's own thread."""

import threading
import time

import numpy as np

from drivers.camera import CameraInfo, CameraSettings, Roi
from drivers.errors import SettingError
from drivers.genicam.controls import Controls
from drivers.genicam.counters import Counters
from drivers.genicam.link import Delivery, Link
from drivers.genicam.pixels import depth_bits, stored_bits
from drivers.genicam.settings import GenicamSettings
from drivers.genicam.stream import Stream
from drivers.settings import Mosaic


class Session:
    def __init__(
        self,
        link: Link,
        options: GenicamSettings,
        mosaic: Mosaic | None,
        counters: Counters,
        abandoned: threading.Event,
    ) -> None:
        self._link, self._options, self._name = link, options, str(link.camera)
        self._controls = controls = Controls(link.nodes, options, link.camera)
        self.trigger, self.pixel_format = controls.trigger, controls.pixel_format
        self._stream = Stream(link, self.trigger, counters, abandoned)
        self._area = self._mosaic_area(mosaic)
        self._bits = options.bits or depth_bits(self.pixel_format)
        self._shift = self._alignment_shift()
        self.info = CameraInfo(
            name=self._name,
            serial=link.camera.serial,
            sensor_shape=self._area.shape,
            saturation_counts=self._saturation_counts(),
            exposure_range_ms=controls.exposure_range_ms,
        )
        self._set_roi(Roi(0, 0, *self._area.shape))
        self._read_back()

    def apply(self, wanted: CameraSettings) -> None:
        before = self.settings
        if wanted == before:
            return
        self._link.stop()  # frames under way were exposed with the old settings
        try:
            self._change(before, wanted)
        except SettingError:
            self._read_back()
            self._change(self.settings, before)
            raise
        finally:
            self._read_back()

    def take(self, timeout_s: float) -> np.ndarray | None:
        window = self._window
        counts = self._stream.take(
            self._decode,
            exposure_s=self.frame_time_s,
            margin_s=self._options.retake_after_ms / 1000,
            deadline_s=time.perf_counter() + timeout_s,
        )
        if counts is None:
            return None
        counts = np.ascontiguousarray(counts[self._on_sensor(self._roi).window_in(window)])
        if self._shift:
            counts >>= self._shift
        elif self._bits < stored_bits(self.pixel_format) and counts.max() >> self._bits:
            raise SettingError(
                self._name,
                f"its counts do not fit in {self._bits} bits. Set left_aligned = true if they "
                "fill the top of 16 bits, or correct `bits`.",
            )
        return counts

    def temperature_c(self) -> float | None:
        name = self._link.nodes.find("DeviceTemperature")
        return None if name is None else float(self._link.nodes.get(name))

    def _decode(self, frame: Delivery) -> np.ndarray | None:
        return frame.counts(self.pixel_format, self._window.shape)

    def _change(self, now: CameraSettings, wanted: CameraSettings) -> None:
        if wanted.gain_db != now.gain_db:
            self._controls.set_gain(wanted.gain_db)
        if wanted.roi != now.roi:
            self._set_roi(wanted.roi)
        if wanted.exposure_ms != now.exposure_ms:
            self._controls.set_exposure(wanted.exposure_ms)

    def _set_roi(self, roi: Roi) -> None:
        self._roi = roi
        self._controls.cover(self._on_sensor(roi))

    def _read_back(self) -> None:
        controls = self._controls
        self._window = controls.window
        self.settings = CameraSettings(
            exposure_ms=controls.exposure_ms, gain_db=controls.gain_db, roi=self._roi
        )
        self.frame_rate_hz = rate_hz = controls.frame_rate_hz
        self.frame_time_s = max(self.settings.exposure_ms / 1000, 1 / rate_hz if rate_hz else 0)

    def _on_sensor(self, roi: Roi) -> Roi:
        return Roi(self._area.row + roi.row, self._area.col + roi.col, *roi.shape)

    def _mosaic_area(self, mosaic: Mosaic | None) -> Roi:
        whole = Roi(0, 0, *self._controls.sensor_shape)
        if mosaic is None:
            return whole
        area = mosaic.area or whole
        rows, cols = mosaic.sensor_shape or whole.shape
        if (rows, cols) != whole.shape or area.window_in(whole) is None:
            raise SettingError(
                self._name,
                f"its sensor is {whole.rows}×{whole.cols}, but the sensor file describes filters "
                f"on {area} of {rows}×{cols}. Use this camera's own sensor file.",
            )
        return area

    def _alignment_shift(self) -> int:
        depth = depth_bits(self.pixel_format)
        if self._bits > depth:
            raise SettingError(self._name, f"{self.pixel_format} has no {self._bits} bits.")
        if not self._options.left_aligned:
            return 0
        return (16 if stored_bits(self.pixel_format) == 16 else depth) - self._bits

    def _saturation_counts(self) -> int:
        full = 2**self._bits - 1
        counts = self._options.saturation_counts or full
        if counts > full:
            raise SettingError(
                self._name,
                f"saturation_counts is {counts}, but its {self.pixel_format} data end at {full}. "
                "Lower it, or choose a deeper `pixel_format`.",
            )
        return counts
