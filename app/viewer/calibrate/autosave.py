"""Saving a calibration after each of its steps."""

import itertools
import time
from pathlib import Path

from calibration import Calibration


class Autosave:
    """One file for each calibration that is built. It replaces no file but its own last one."""

    def __init__(self) -> None:
        self._record: Calibration | None = None
        self._path = Path()
        self._stamp: tuple[int, int] | None = None

    def save(self, record: Calibration, folder: Path) -> Path:
        if self._is_continued_by(record) and self._path.parent == folder:
            path = self._path
            record.save(path)
        else:
            path = _claim_name(folder)
            try:
                record.save(path)
            except BaseException:
                path.unlink(missing_ok=True)
                raise
        self._record, self._path, self._stamp = record, path, _stamp(path)
        return path

    def _is_continued_by(self, record: Calibration) -> bool:
        """Whether `record` differs by one step from the last saved, whose file is untouched."""
        last = self._record
        if last is None or _stamp(self._path) != self._stamp:
            return False
        same = [record.result(name) is last.result(name) for name in last.steps]
        return any(same) and same.count(False) <= 1 and set(last.steps) <= set(record.steps)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _claim_name(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    stem, numbers = time.strftime("calibration-%Y%m%d-%H%M%S"), itertools.count(2)
    path = folder / f"{stem}.npz"
    while True:
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            path = folder / f"{stem}-{next(numbers)}.npz"
        else:
            return path
