"""Writing a capture as its frames arrive, so that a kill at any moment leaves it readable."""

from __future__ import annotations

import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import get_args

import numpy as np
import tifffile

from app.capture.errors import CaptureError
from app.capture.manifest import (
    FRAMES_FOLDER,
    INDEX_FILE,
    MANIFEST_FILE,
    Attachment,
    FrameRecord,
    Manifest,
    Role,
    frame_file,
)
from calibration import Calibration
from calibration.sensor_file import SensorFile
from drivers import Frame
from recon import Layout


def require_unused(folder: str | os.PathLike[str]) -> None:
    path = Path(folder)
    with _writing(path):
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise CaptureError(f"{path} exists and is not empty. Choose a new folder.")


class CaptureWriter:
    """Starts a capture in a new or empty folder. Leaving its `with` block records the outcome."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        manifest: Manifest,
        *,
        layout: Layout | None,
        patterns: np.ndarray | None = None,
        psf: np.ndarray | None = None,
        calibration: Calibration | None = None,
        sensor_file: SensorFile | None = None,
    ) -> None:
        self.frames = 0
        self._folder = Path(folder)
        self._manifest = manifest
        self._first_started_s = 0.0
        require_unused(folder)
        tile = layout.tile if layout else None
        arrays = {"layout.npy": tile, "patterns.npy": patterns, "psf.npy": psf}
        with _writing(self._folder):
            # Of two runs that found the folder empty, only one can make this.
            (self._folder / FRAMES_FOLDER).mkdir(parents=True)
            for name, array in arrays.items():
                if array is not None:
                    np.save(self._folder / name, array, allow_pickle=False)
            if calibration:
                calibration.save(self._folder / "calibration.npz")
            if sensor_file:
                (self._folder / "sensor.xml").write_bytes(sensor_file.content)
            (self._folder / INDEX_FILE).touch()
            attached = [self._folder / name for name in get_args(Attachment)]
            self._update_manifest(
                wavelengths_nm=layout.wavelengths_nm if layout else None,
                matrix=sensor_file.chosen if sensor_file else None,
                attachments_crc32={
                    file.name: zlib.crc32(file.read_bytes()) for file in attached if file.exists()
                },
            )

    @property
    def complete(self) -> bool:
        return self.frames == self._manifest.planned_frames

    def add(self, frame: Frame, acquisition: int, role: Role, snapshot: int) -> None:
        """Save a frame. Its line in the index comes last, so a listed frame is a whole one."""
        if frame.settings != self._manifest.settings:
            raise CaptureError("The camera's settings changed during the run. Capture again.")
        if self.frames == 0:
            self._first_started_s = frame.started_s
        encoded = io.BytesIO()
        tifffile.imwrite(encoded, frame.counts, photometric="minisblack", metadata=None)
        record = FrameRecord(
            index=self.frames,
            acquisition=acquisition,
            role=role,
            snapshot=snapshot,
            frame_id=frame.frame_id,
            time_s=round(frame.started_s - self._first_started_s, 6),
            crc32=zlib.crc32(encoded.getbuffer()),
        )
        with _writing(self._folder):
            frame_file(self._folder, record.index).write_bytes(encoded.getbuffer())
            with (self._folder / INDEX_FILE).open("a", encoding="utf-8", newline="\n") as index:
                index.write(record.model_dump_json() + "\n")
        self.frames += 1

    def __enter__(self) -> CaptureWriter:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, Exception):
            with suppress(OSError):  # the disk may be what failed
                self._update_manifest(status="failed", error=str(error))
        else:
            with _writing(self._folder):
                self._update_manifest(status="complete" if self.complete else "cancelled")

    def _update_manifest(self, **changes: object) -> None:
        self._manifest = self._manifest.model_copy(update=changes)
        partial = self._folder / f"{MANIFEST_FILE}.partial"
        with partial.open("w", encoding="utf-8", newline="\n") as file:
            file.write(self._manifest.model_dump_json(indent=2) + "\n")
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self._folder / MANIFEST_FILE)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CaptureError(
            f"Cannot write to {folder}: {error.strerror or error}. Check the folder and the free "
            "space. Frames already saved are kept."
        ) from error
