"""What a driver is opened with."""

from __future__ import annotations

from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from drivers.camera import Roi
from recon.layout import Layout


class DriverSettings(BaseModel):
    """A driver's table in the rig file. A driver class names its own subclass as `Settings`.

    A `Path` in it that is relative is taken from the rig file's folder.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True, kw_only=True)
class Mosaic:
    """A sensor's filters: their layout from the corner of `area`, the pixels that they cover.

    `area` is on the whole sensor, of `sensor_shape`. Without them the filters cover every pixel.
    """

    layout: Layout
    area: Roi | None = None
    sensor_shape: tuple[int, int] | None = None
