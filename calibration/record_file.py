"""The calibration's file: a NumPy `.npz` archive with no pickle.

`record` is JSON: the version, the conditions and each step's numbers. A step's arrays are
`STEP.FIELD`.
"""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from calibration.errors import CalibrationError
from calibration.record import STEPS, Calibration
from drivers import Roi

_FORMAT = "mosaicam calibration"
_VERSION = 1
_CONDITIONS = tuple(each.name for each in fields(Calibration) if each.name not in STEPS)


def write(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    record: dict[str, Any] = {"format": _FORMAT, "version": _VERSION, "steps": {}}
    record |= {name: getattr(calibration, name) for name in _CONDITIONS}
    arrays: dict[str, Any] = {}
    for name in calibration.steps:
        step = getattr(calibration, name)
        numbers = record["steps"][name] = {}
        for each in fields(step):
            value = getattr(step, each.name)
            if isinstance(value, np.ndarray):
                arrays[f"{name}.{each.name}"] = value
            else:
                numbers[each.name] = value
    text = json.dumps(record, default=np.generic.item)
    partial = Path(f"{os.fspath(path)}.partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, record=text, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Calibration:
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            return _parsed(archive, path)
    except CalibrationError:
        raise
    except OSError as error:
        raise CalibrationError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise CalibrationError(
            f"{path} is damaged or is not a calibration ({error}). Restore it, or calibrate."
        ) from error


def _parsed(archive: np.lib.npyio.NpzFile, path: object) -> Calibration:
    record = json.loads(str(archive["record"]))
    if record["format"] != _FORMAT:
        raise ValueError(f"its format is {record['format']!r}")
    if record["version"] > _VERSION:
        raise CalibrationError(
            f"{path} has format version {record['version']}, newer than this program's "
            f"{_VERSION}. Update mosaicam."
        )
    values = {name: record[name] for name in _CONDITIONS} | {"roi": Roi(*record["roi"])}
    for name, numbers in record["steps"].items():
        prefix = f"{name}."
        stored = {k: tuple(v) if isinstance(v, list) else v for k, v in numbers.items()}
        stored |= {k.removeprefix(prefix): archive[k] for k in archive if k.startswith(prefix)}
        if any(np.shape(stored[image]) != values["roi"].shape for image in STEPS[name].IMAGES):
            raise ValueError(f"an image of {name} has the wrong shape")
        values[name] = STEPS[name](**stored)
    return Calibration(**values)
