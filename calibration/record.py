"""The calibration record and its file.

The file is a NumPy `.npz` archive. `record` is JSON: the version, the conditions and each step's
numbers. A step's images are the arrays `STEP.FIELD`. A new step is a field of `Calibration` and
a line of `_STEPS`; files without it still open.
"""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration.dark import Dark
from calibration.errors import CalibrationError
from calibration.flat import Flat
from drivers import CameraSettings, LightPath, Roi

_FORMAT = "mosaicam calibration"
_VERSION = 1
_STEPS: dict[str, type[Any]] = {"dark": Dark, "direct_flat": Flat, "coded_flat": Flat}
_CONDITIONS = ("camera_serial", "roi", "gain_db", "created")
_GAIN_TOLERANCE_DB = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The steps done so far, and the camera, ROI and gain for which they hold, at any exposure.

    `created` is an ISO 8601 time.
    """

    camera_serial: str
    roi: Roi
    gain_db: float
    created: str
    dark: Dark | None = None
    direct_flat: Flat | None = None
    coded_flat: Flat | None = None

    @property
    def steps(self) -> tuple[str, ...]:
        """The names of the steps that it holds."""
        return tuple(name for name in _STEPS if getattr(self, name) is not None)

    def flat(self, path: LightPath) -> Flat | None:
        return self.direct_flat if path == "direct" else self.coded_flat

    def fitted_to(self, camera_serial: str, settings: CameraSettings) -> Calibration:
        """This calibration cropped to the settings' ROI. Raises where it does not hold."""
        if camera_serial != self.camera_serial:
            raise CalibrationError(
                f"The calibration is of camera {self.camera_serial}, not of {camera_serial}. "
                "Calibrate this camera."
            )
        if abs(settings.gain_db - self.gain_db) > _GAIN_TOLERANCE_DB:
            raise CalibrationError(
                f"The calibration holds at a gain of {self.gain_db:g} dB, not at "
                f"{settings.gain_db:g} dB. Set that gain, or calibrate again."
            )
        window = settings.roi.window_in(self.roi)
        if window is None:
            raise CalibrationError(
                f"The calibration covers {self.roi}, but the camera reads {settings.roi}. "
                "Choose a region inside it, or calibrate again."
            )
        cropped = {}
        for name in self.steps:
            step = getattr(self, name)
            cropped[name] = replace(step, **{k: v[window] for k, v in _images(step).items()})
        return replace(self, roi=settings.roi, **cropped)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file. An earlier file of that name stays until the new one is whole."""
        record: dict[str, Any] = {"format": _FORMAT, "version": _VERSION, "steps": {}}
        record |= {name: getattr(self, name) for name in _CONDITIONS}
        arrays: dict[str, Any] = {}
        for name in self.steps:
            step = getattr(self, name)
            images = _images(step)
            arrays |= {f"{name}.{key}": image for key, image in images.items()}
            record["steps"][name] = {k: v for k, v in vars(step).items() if k not in images}
        partial = Path(f"{os.fspath(path)}.partial")
        try:
            with partial.open("wb") as file:
                np.savez(file, record=json.dumps(record), **arrays)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        try:
            with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                return _read(archive, path)
        except CalibrationError:
            raise
        except OSError as error:
            raise CalibrationError(f"Cannot read {path}: {error.strerror or error}.") from error
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise CalibrationError(
                f"{path} is damaged or is not a calibration ({error}). Restore it, or calibrate."
            ) from error


def _images(step: object) -> dict[str, np.ndarray]:
    return {key: value for key, value in vars(step).items() if isinstance(value, np.ndarray)}


def _read(archive: np.lib.npyio.NpzFile, path: object) -> Calibration:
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
        images = {k.removeprefix(prefix): archive[k] for k in archive if k.startswith(prefix)}
        if any(image.shape != values["roi"].shape for image in images.values()):
            raise ValueError(f"an image of {name} has the wrong shape")
        values[name] = _STEPS[name](**numbers, **images)
    return Calibration(**values)
