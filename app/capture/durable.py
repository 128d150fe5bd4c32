"""Forcing a capture's files to the disk, against a power cut."""

import os
import threading
from contextlib import suppress
from pathlib import Path

from app.capture.manifest import FRAMES_FOLDER, INDEX_FILE, frame_file
from calibration.storage.atomic import write_atomically

_PERIOD_S = 1.0  # between syncs, which bounds what a power cut can lose
_CLOSING_DEADLINE_S = 10.0  # so that a slow disk cannot hold up the end of a run


def sync_file(file: Path) -> None:
    with file.open("r+b") as opened:  # Windows syncs only what is open for writing
        os.fsync(opened.fileno())


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace_text(file: Path, text: str) -> None:
    write_atomically({file: lambda stream: stream.write(text.encode("utf-8"))})
    sync_folder(file.parent)


class FrameSyncer:
    """Follows the writer on a thread of its own, so that the writer never waits for a sync.

    written: the writer keeps it at the number of frame files.
    error: set if the disk reports that it could not store one.
    """

    def __init__(self, folder: Path, written: int) -> None:
        self._folder = folder
        self.written = self._synced = written
        self.error: OSError | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="capture syncer", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """A disk that is still behind at the deadline is left to catch up by itself."""
        self._closing.set()
        self._thread.join(_CLOSING_DEADLINE_S)

    def _serve(self) -> None:
        try:
            while not self._closing.wait(_PERIOD_S):
                self._catch_up()
            self._catch_up()
        except OSError as error:
            self.error = error

    def _catch_up(self) -> None:
        indices = range(self._synced, self.written)
        if not indices:
            return
        for index in indices:
            self._sync(frame_file(self._folder, index))
        sync_folder(self._folder / FRAMES_FOLDER)
        self._sync(self._folder / INDEX_FILE)
        self._synced = indices.stop

    def _sync(self, file: Path) -> None:
        with suppress(PermissionError):  # on Windows, a virus scanner may be holding it
            sync_file(file)
