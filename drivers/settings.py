"""What a driver is opened with."""

from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from drivers.camera import Roi
from recon.layout import Layout


class DriverSettings(BaseModel):
    """The base class of a driver's settings, which are its table in the rig file.

    A driver names its own subclass as `Settings`. Relative paths start at the rig file's folder.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True, kw_only=True)
class Mosaic:
    """The filters on a sensor: their layout, and the pixels that they cover.

    `area` is the covered region of the whole sensor, whose size is `sensor_shape`. `layout` starts
    at the corner of `area`. If both are None, the filters cover every pixel.
    """

    layout: Layout
    area: Roi | None = None
    sensor_shape: tuple[int, int] | None = None
