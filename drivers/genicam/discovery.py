"""Finding producers, and the cameras behind them."""

from __future__ import annotations

import os
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers.errors import DeviceError, DeviceTimeoutError
from drivers.genicam.thread import DriverThread

_SEARCH_PATH = "GENICAM_GENTL64_PATH"
UNOPENED = "GenICam camera"
OPEN_S = 30.0
_OPENABLE_STATUSES = (None, 0, 1)  # not reported, unknown, read and write

# A process can load a producer only once, so the cameras of those in use are remembered.
_in_use: dict[Path, list[FoundCamera]] = {}
_loading = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class FoundCamera:
    """A camera that was found. `available` is False while any program, even this one, uses it."""

    vendor: str
    model: str
    serial: str
    producer: Path
    available: bool

    def __str__(self) -> str:
        return f"{self.vendor} {self.model} (serial {self.serial})"


def find_producers() -> list[Path]:
    """List the GenTL producers (`.cti` files) on `GENICAM_GENTL64_PATH`, without loading them."""
    found: dict[Path, Path] = {}
    for entry in os.environ.get(_SEARCH_PATH, "").split(os.pathsep):
        if folder := entry.strip().strip('"'):
            for file in sorted(Path(folder).glob("*.[cC][tT][iI]")):
                found.setdefault(file.resolve(), file)
    return list(found.values())


def list_cameras(producers: Sequence[Path]) -> list[FoundCamera]:
    """List the cameras that these GenTL producers find, without opening any camera."""
    cameras = []
    for file in map(Path, producers):
        if (held := _in_use.get(file.resolve())) is not None:
            cameras += [replace(camera, available=False) for camera in held]
        else:
            cameras += _seen_by(file)
    return cameras


def _seen_by(file: Path) -> list[FoundCamera]:
    def ask() -> list[FoundCamera]:
        with closing(Producer(file)) as producer:
            return producer.cameras

    thread = DriverThread()
    answer = thread.submit(ask)
    if not thread.finish(OPEN_S):
        raise DeviceTimeoutError(
            f"GenTL producer {file}", f"no answer in {OPEN_S:g} s. Plug its cameras in again."
        )
    return answer.result()


class Producer:
    """A loaded producer. It has a Harvester of its own, since one can be reset only once."""

    def __init__(self, file: Path) -> None:
        from drivers.genicam.library import Harvester

        self._file, self._key = file, file.resolve()
        if not file.is_file():
            raise self._error("there is no such file. Give the path of the vendor's .cti file.")
        self.cameras: list[FoundCamera] = []
        with _loading:
            if self._key in _in_use:
                raise self._error("this program is busy with one of its cameras. Close the camera.")
            self.harvester = Harvester()
            _in_use[self._key] = self.cameras
        try:
            self._enumerate()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        try:
            self.harvester.reset()
        finally:
            _in_use.pop(self._key, None)

    def _enumerate(self) -> None:
        from genicam import gentl

        try:
            # harvesters takes a file that does not load for one with no cameras.
            trial = gentl.GenTLProducer.create_producer()
            trial.open(str(self._key))
            trial.close()
        except gentl.GenericException as error:
            raise self._error(
                f"it cannot be loaded ({error}). Install the vendor's 64-bit GenTL producer "
                "with the libraries that it needs."
            ) from None
        self.harvester.add_file(str(self._key))
        self.harvester.update()
        self.cameras += [self._found(i.property_dict) for i in self.harvester.device_info_list]

    def _found(self, facts: dict[str, Any]) -> FoundCamera:
        return FoundCamera(
            vendor=facts.get("vendor") or "",
            model=facts.get("model") or "",
            serial=facts.get("serial_number") or facts.get("id_") or "",
            producer=self._file,
            available=facts.get("access_status") in _OPENABLE_STATUSES,
        )

    def _error(self, problem: str) -> DeviceError:
        return DeviceError(f"GenTL producer {self._file}", problem)


def select(cti: Path | None, serial: str | None) -> tuple[Producer, FoundCamera]:
    """The camera with this serial, or the only one, and its producer, which the caller closes."""
    files = [cti] if cti else find_producers()
    if not files:
        raise DeviceError(
            UNOPENED,
            f"no GenTL producer is on {_SEARCH_PATH}. Install the vendor's, or give its .cti "
            "file as the camera's `cti` setting.",
        )
    producers, failures = [], []
    try:
        for file in files:
            try:
                producers.append(Producer(file))
            except DeviceError as error:  # another vendor's broken producer must not matter
                failures.append(error)
        if not producers:
            raise failures[0]
        seen = [(producer, camera) for producer in producers for camera in producer.cameras]
        matches = [pair for pair in seen if serial in (None, pair[1].serial)]
        if len({camera.serial for _, camera in matches}) != 1:  # two producers may see one camera
            problem = _no_single_match([camera for _, camera in seen], serial)
            raise DeviceError(UNOPENED, " ".join([problem, *map(str, failures)]))
        producers.remove(matches[0][0])
        return matches[0]
    finally:
        for producer in producers:
            producer.close()


def _no_single_match(seen: list[FoundCamera], serial: str | None) -> str:
    if not seen:
        wanted = "none" if serial is None else f"none with serial {serial}, nor any other,"
        return (
            f"{wanted} was found. Check the camera's cable and power, and that the GenTL producer "
            "is from its vendor."
        )
    listing = ", ".join(map(str, seen))
    if serial is None:
        return f"there are several: {listing}. Choose one with `serial`."
    return f"none has serial {serial}. Found: {listing}."
