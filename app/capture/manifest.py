"""The files of a capture's folder, and the records in them.

File names are fixed, so nothing in a capture can point outside its folder.
"""

from __future__ import annotations

from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt

from drivers import CameraInfo, CameraSettings, SlmInfo

VERSION = 1
FORMAT = "mosaicam capture"
MANIFEST_FILE = "manifest.json"
INDEX_FILE = "frames.jsonl"
FRAMES_FOLDER = "frames"

Scheme = Literal["msvi", "msrc"]
Signs = Literal["pair", "open"]
Role = Literal["direct", "plus", "minus", "open"]
Status = Literal["recording", "complete", "cancelled", "failed"]
Attachment = Literal["layout.npy", "patterns.npy", "psf.npy", "calibration.npz", "sensor.xml"]


def frame_file(folder: Path, index: int) -> Path:
    return folder / FRAMES_FOLDER / f"{index:06d}.tif"


def _software() -> str:
    try:
        return f"mosaicam {metadata.version('mosaicam')}"
    except metadata.PackageNotFoundError:
        return "mosaicam"


class Manifest(BaseModel):
    """What was planned, on what, and how it ended. A killed run's status stays "recording".

    An open-ended run has no `acquisitions` and no `planned_frames` until it is complete.
    dropped: the acquisitions that it did not keep, because the disk was behind.
    """

    model_config = ConfigDict(frozen=True)

    format: str = FORMAT
    version: int = VERSION
    software: str = Field(default_factory=_software)
    created: datetime = Field(default_factory=lambda: datetime.now(UTC))
    status: Status = "recording"
    error: str | None = None
    name: str = ""
    notes: str = ""

    scheme: Scheme
    acquisitions: PositiveInt | None
    snapshots: PositiveInt
    average: PositiveInt
    signs: Signs
    seed: NonNegativeInt
    bin_px: PositiveInt
    planned_frames: PositiveInt | None
    interval_s: float | None = None
    open_ended: bool = False
    dropped: NonNegativeInt = 0

    camera: CameraInfo
    settings: CameraSettings
    slm: SlmInfo | None = None
    wavelengths_nm: tuple[float, ...] | None = None
    matrix: str | None = None  # chosen in sensor.xml
    attachments_crc32: dict[Attachment, int] = {}


class FrameRecord(BaseModel):
    """One line of the index. `time_s` counts from the first frame; `crc32` is of the file."""

    model_config = ConfigDict(frozen=True)

    index: NonNegativeInt
    acquisition: NonNegativeInt
    role: Role
    snapshot: NonNegativeInt
    frame_id: int
    time_s: float
    crc32: int
