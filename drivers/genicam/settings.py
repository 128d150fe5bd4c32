"""The camera's table in the rig file."""

from pathlib import Path
from typing import Literal

from pydantic import ConfigDict, Field, PositiveFloat, PositiveInt

from drivers.genicam.pixels import PixelFormat
from drivers.settings import DriverSettings

Trigger = Literal["software", "hardware", "free"]
NodeValue = bool | int | float | str


class GenicamSettings(DriverSettings):
    """The settings of a GenICam camera. Each key is described in `docs/camera.md`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # a serial is often written bare

    cti: Path | None = None
    serial: str | None = None
    trigger: Literal["auto", "software", "hardware", "free"] = "auto"
    trigger_source: str | None = None
    pixel_format: PixelFormat | None = None
    bits: int | None = Field(default=None, ge=8, le=16)
    left_aligned: bool = False
    saturation_counts: int | None = Field(default=None, ge=1, le=65535)
    frame_rate_hz: PositiveFloat | None = None
    gain_unit: Literal["auto", "db", "linear"] = "auto"
    gain_db_per_step: PositiveFloat | None = None
    fixed_exposure_ms: PositiveFloat = 1.0
    retake_after_ms: PositiveFloat = 250.0
    timeout_s: PositiveFloat = 2.0
    buffers: PositiveInt = Field(default=4, le=256)
    nodes: dict[str, NodeValue] = Field(default_factory=dict)
