"""Opening a capture."""

from __future__ import annotations

import io
import json
import os
import zlib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import tifffile
from pydantic import ValidationError

from app.capture.errors import CaptureError
from app.capture.manifest import (
    FORMAT,
    INDEX_FILE,
    MANIFEST_FILE,
    VERSION,
    Attachment,
    FrameRecord,
    Manifest,
    frame_file,
)
from app.capture.measure import Stacks, measure
from calibration import Calibration
from calibration.sensor_file import SensorFile, read_sensor_file
from calibration.stack import Stack
from recon import Layout, Measurements
from recon.abandoning import checkpoint


def is_capture(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a capture's folder or its manifest."""
    return (_folder(path) / MANIFEST_FILE).is_file()


def open_capture(path: str | os.PathLike[str]) -> Capture:
    """Open a capture by its folder or its manifest. Frames are read when they are needed."""
    folder = _folder(path)
    if not folder.exists():
        raise CaptureError(f"There is no capture at {folder}: it does not exist.")
    if not is_capture(folder):
        raise CaptureError(f"{folder} is not a capture: it holds no {MANIFEST_FILE}.")
    return Capture(folder, _read_manifest(folder / MANIFEST_FILE), _read_index(folder / INDEX_FILE))


class Capture:
    """A recorded run, from `open_capture`. `records` lists its saved frames."""

    def __init__(self, folder: Path, manifest: Manifest, records: list[FrameRecord]) -> None:
        self.folder = folder
        self.manifest = manifest
        self.records = tuple(records)
        self._by_acquisition: dict[int, list[FrameRecord]] = {}
        for record in records:
            self._by_acquisition.setdefault(record.acquisition, []).append(record)

    @property
    def scheme(self) -> str:
        return self.manifest.scheme

    @property
    def frames(self) -> int:
        """How many frames were saved."""
        return len(self.records)

    @property
    def complete(self) -> bool:
        """Whether every planned frame was saved, or an open-ended run ended whole."""
        return self.frames == self.manifest.planned_frames

    @cached_property
    def acquisitions(self) -> int:
        """How many acquisitions can be reconstructed. The last may be partial."""
        return sum(map(can_be_measured, self._by_acquisition.values()))

    @cached_property
    def layout(self) -> Layout | None:
        tile = self._array("layout.npy")
        return None if tile is None else Layout(tile, self.manifest.wavelengths_nm)

    @cached_property
    def patterns(self) -> np.ndarray | None:
        """MSRC's ±1 apertures, `[snapshots, s_rows, s_cols]`."""
        return self._array("patterns.npy")

    @cached_property
    def psf(self) -> np.ndarray | None:
        return self._array("psf.npy")

    @cached_property
    def calibration(self) -> Calibration | None:
        if self._attachment("calibration.npz") is None:
            return None
        return Calibration.load(self.folder / "calibration.npz")

    @cached_property
    def sensor_file(self) -> SensorFile | None:
        """The rig's, with the matrix that was chosen in it."""
        if self._attachment("sensor.xml") is None:
            return None
        return read_sensor_file(self.folder / "sensor.xml").choose(self.manifest.matrix)

    def counts(self, index: int) -> np.ndarray:
        """One frame's raw counts."""
        return _counts(self.folder, self.records[index])

    def measurements(
        self,
        acquisition: int = 0,
        *,
        layout: Layout | None = None,
        calibration: Calibration | None = None,
    ) -> Measurements:
        """One acquisition, averaged, calibrated and differenced, at the sensor's resolution.

        The cube comes out relative to the white panel, or in counts where there is no flat. A
        partial acquisition gives the snapshots that it has. `layout` and `calibration` replace
        the stored ones; a calibration of another camera or gain is refused.
        """
        return self._acquisition(acquisition).measurements(layout=layout, calibration=calibration)

    def stacks(self, acquisition: int) -> Stacks:
        """One acquisition's raw frames, gathered by role and snapshot."""
        return self._acquisition(acquisition).stacks()

    def _acquisition(self, acquisition: int) -> Acquisition:
        if not 0 <= acquisition < self.acquisitions:
            raise CaptureError(
                f"{self.folder} has no acquisition {acquisition}: its {self.frames} frame(s) "
                f"make {self.acquisitions}, numbered from 0."
            )
        return Acquisition(self, self._by_acquisition[acquisition])

    def _attachment(self, name: Attachment) -> io.BytesIO | None:
        crc32 = self.manifest.attachments_crc32.get(name)
        return None if crc32 is None else _checked(self.folder / name, crc32)

    def _array(self, name: Attachment) -> np.ndarray | None:
        content = self._attachment(name)
        return None if content is None else np.load(content, allow_pickle=False)


class Acquisition:
    """The saved frames of one cube. It can be read while its run goes on, without the index."""

    def __init__(self, capture: Capture, records: Sequence[FrameRecord]) -> None:
        self._capture = capture
        self.folder = capture.folder
        self.records = tuple(records)
        self.index = records[0].acquisition

    def measurements(
        self, *, layout: Layout | None = None, calibration: Calibration | None = None
    ) -> Measurements:
        """As `Capture.measurements`."""
        capture, manifest = self._capture, self._capture.manifest
        layout = layout or capture.layout
        if layout is None:
            raise CaptureError(f"{self.folder} was recorded with no filter layout. Give one.")
        if calibration is None:
            calibration = capture.calibration
        else:
            calibration = calibration.fitted_to(manifest.camera.serial, manifest.settings)
        return measure(self.stacks(), manifest, layout, calibration, capture.patterns, capture.psf)

    def stacks(self) -> Stacks:
        """The raw frames, gathered by role and snapshot."""
        stacks: Stacks = {}
        for record in self.records:
            checkpoint()
            stack = Stack(self._capture.manifest.settings.exposure_ms)
            key = record.role, record.snapshot
            stacks.setdefault(key, stack).add(_counts(self.folder, record))
        return stacks


def can_be_measured(records: Sequence[FrameRecord]) -> bool:
    """Whether an acquisition's first frames give a cube: MSRC needs both halves of a snapshot."""
    roles = {record.role for record in records}
    return "direct" in roles or len(roles) >= 2


def _counts(folder: Path, record: FrameRecord) -> np.ndarray:
    return tifffile.imread(_checked(frame_file(folder, record.index), record.crc32))


def _folder(path: str | os.PathLike[str]) -> Path:
    path = Path(path)
    return path.parent if path.name == MANIFEST_FILE else path


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise CaptureError(
            f"Cannot read {file}: {error.strerror or error}. Copy the capture's whole folder."
        ) from error


def _checked(file: Path, crc32: int) -> io.BytesIO:
    content = _read(file)
    if zlib.crc32(content) != crc32:
        raise _damaged(file, "its checksum is wrong")
    return io.BytesIO(content)


def _read_manifest(file: Path) -> Manifest:
    content = _read(file)
    try:
        fields = json.loads(content)  # from bytes it accepts UTF-16 and byte-order marks
    except ValueError as error:
        raise _damaged(file, str(error)) from error
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise CaptureError(f"{file} is not the manifest of a mosaicam capture.")
    version = fields.get("version")
    if isinstance(version, int) and version > VERSION:
        raise CaptureError(
            f"{file} has format version {version}, newer than this program's {VERSION}. "
            "Update mosaicam."
        )
    try:
        return Manifest.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise _damaged(file, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error


def _read_index(file: Path) -> list[FrameRecord]:
    content = _read(file)
    lines = content.decode(json.detect_encoding(content), "replace").split("\n")
    records: list[FrameRecord] = []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            record = FrameRecord.model_validate_json(line)
        except ValidationError as error:
            if number == len(lines):  # it has no line end: a kill cut it short
                break
            raise _damaged(file, f"line {number} is not a frame's record") from error
        if record.index != len(records):
            raise _damaged(file, f"line {number} should be of frame {len(records)}")
        records.append(record)
    return records


def _damaged(file: Path, problem: str) -> CaptureError:
    return CaptureError(f"{file} is damaged: {problem}. Restore it from a copy.")
