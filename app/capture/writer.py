"""Writing a capture as its frames arrive, so that a kill at any moment leaves it readable."""

from __future__ import annotations

import io
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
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
from app.capture.spool import Spool
from calibration import Calibration
from calibration.sensor_file import SensorFile
from drivers import Frame
from recon import Layout

_REPLACE_TRIES, _REPLACE_PAUSE_S = 40, 0.05


def require_unused(folder: str | os.PathLike[str]) -> None:
    path = Path(folder)
    with _writing(path):
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise CaptureError(f"{path} exists and is not empty. Choose a new folder.")


class CaptureWriter:
    """Starts a capture in a new or empty folder. Leaving its `with` block writes the frames
    that wait, and records the outcome.

    frames: how many were added. `spool` tells which of them are on disk.
    dropped: the acquisitions that the run left out, for the manifest.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        manifest: Manifest,
        *,
        frames_each: int,
        layout: Layout | None,
        patterns: np.ndarray | None = None,
        psf: np.ndarray | None = None,
        calibration: Calibration | None = None,
        sensor_file: SensorFile | None = None,
    ) -> None:
        self.frames = self.dropped = 0
        self._written, self._frames_each = 0, frames_each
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
        self.spool = Spool(str(folder))

    @property
    def manifest(self) -> Manifest:
        return self._manifest

    def add(self, frame: Frame, acquisition: int, role: Role, snapshot: int) -> None:
        """Queue a frame. Ask `spool.has_room` first."""
        if frame.settings != self._manifest.settings:
            raise CaptureError("The camera's settings changed during the run. Capture again.")
        write = partial(self._write, frame, acquisition, role, snapshot)
        self.spool.put(write, frame.counts.nbytes)
        self.frames += 1

    def _write(self, frame: Frame, acquisition: int, role: Role, snapshot: int) -> FrameRecord:
        """The line in the index comes last, so a listed frame is a whole one."""
        if self._written == 0:
            self._first_started_s = frame.started_s
        encoded = io.BytesIO()
        tifffile.imwrite(encoded, frame.counts, photometric="minisblack", metadata=None)
        record = FrameRecord(
            index=self._written,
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
        self._written += 1
        return record

    def __enter__(self) -> CaptureWriter:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        failure = error if isinstance(error, Exception) else None
        try:
            self.spool.close(lambda unwritten: self._conclude(failure or unwritten))
        except CaptureError:
            if failure is None:  # or the first error would be hidden
                raise

    def _conclude(self, error: Exception | None) -> None:
        outcome: dict[str, object] = {"status": "cancelled", "dropped": self.dropped}
        acquisitions, left_over = divmod(self._written, self._frames_each)
        if error:
            outcome.update(status="failed", error=str(error))
        elif self._written == self._manifest.planned_frames:
            outcome.update(status="complete")
        elif self._manifest.open_ended and acquisitions and not left_over:
            outcome.update(
                status="complete", acquisitions=acquisitions, planned_frames=self._written
            )
        with _writing(self._folder):
            self._update_manifest(**outcome)

    def _update_manifest(self, **changes: object) -> None:
        self._manifest = self._manifest.model_copy(update=changes)
        draft = self._folder / f"{MANIFEST_FILE}.partial"
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.write(self._manifest.model_dump_json(indent=2) + "\n")
            file.flush()
            os.fsync(file.fileno())
        for _ in range(_REPLACE_TRIES):
            with suppress(PermissionError):  # Windows refuses while the manifest is being read
                draft.replace(self._folder / MANIFEST_FILE)
                return
            time.sleep(_REPLACE_PAUSE_S)
        draft.replace(self._folder / MANIFEST_FILE)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CaptureError(
            f"Cannot write to {folder}: {error.strerror or error}. Check the folder and the free "
            "space. Frames already saved are kept."
        ) from error
