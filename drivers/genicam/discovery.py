"""Finding producers, and the cameras behind them."""

from __future__ import annotations

import os
import threading
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers.errors import DeviceError, DeviceTimeoutError
from drivers.genicam.thread import DriverThread

_SEARCH_PATH = "GENICAM_GENTL64_PATH"
UNOPENED = "GenICam camera"
OPEN_S = 30.0
# XIMEA ships this beside ximea.gentl2.cti. It is reported to fail at the end of every stream.
_LEGACY = "ximea.gentl.cti"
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
    return preferred_first(found.values())


def preferred_first(producers: Iterable[Path]) -> list[Path]:
    return sorted(map(Path, producers), key=lambda file: file.name.lower() == _LEGACY)


def once_each(cameras: Iterable[FoundCamera]) -> list[FoundCamera]:
    """Of a camera that several producers or interfaces see, only the first sighting."""
    distinct: dict[tuple[str, str], FoundCamera] = {}
    for camera in cameras:
        distinct.setdefault(_identity(camera), camera)
    return list(distinct.values())


def _identity(camera: FoundCamera) -> tuple[str, str]:
    """Producers differ in how much of the vendor's name and of the serial's zeros they give."""
    return camera.vendor.casefold().partition(" ")[0], camera.serial.lstrip("0")


def list_cameras(producers: Sequence[Path]) -> list[FoundCamera]:
    """List the cameras that these GenTL producers find, once each, without opening any."""
    cameras = []
    for file in preferred_first(producers):
        if (held := _in_use.get(file.resolve())) is not None:
            cameras += [replace(camera, available=False) for camera in held]
        else:
            cameras += _seen_by(file)
    return once_each(cameras)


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
    """A producer that this program holds, with its `cameras`."""

    def __init__(self, file: Path) -> None:
        from drivers.genicam.producer import LoadedProducer, fact_of

        self._key, name = file.resolve(), f"GenTL producer {file}"
        if not file.is_file():
            raise DeviceError(
                name, "there is no such file. Give the path of the vendor's .cti file."
            )
        self.cameras: list[FoundCamera] = []
        with _loading:
            if self._key in _in_use:
                raise DeviceError(
                    name, "this program is busy with one of its cameras. Close the camera."
                )
            _in_use[self._key] = self.cameras
        try:
            self._loaded = LoadedProducer(file)
        except BaseException:
            del _in_use[self._key]
            raise
        self.failures = [
            f"{name} could not search everywhere ({text})." for text in self._loaded.failures
        ]
        self.cameras += [
            FoundCamera(
                vendor=fact_of(device, "vendor") or "",
                model=fact_of(device, "model") or "",
                serial=fact_of(device, "serial_number") or fact_of(device, "id_") or "",
                producer=file,
                available=fact_of(device, "access_status") in _OPENABLE_STATUSES,
            )
            for device in self._loaded.devices
        ]

    def entry_of(self, camera: FoundCamera) -> Any:
        return self._loaded.devices[self.cameras.index(camera)]

    def close(self) -> None:
        try:
            self._loaded.close()
        finally:
            _in_use.pop(self._key, None)


def candidates(
    cti: Path | None, serial: str | None
) -> Generator[tuple[Producer, FoundCamera], None, None]:
    """The camera with this serial, or the only one, through each producer that sees it.

    The caller closes the producers that it is given.
    """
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
        seen = [camera for producer in producers for camera in producer.cameras]
        matches = once_each(camera for camera in seen if serial in (None, camera.serial))
        if len({camera.serial for camera in matches}) != 1:
            unsearched = [text for producer in producers for text in producer.failures]
            problem = (
                "none was found."
                if unsearched and not seen
                else _no_single_match(once_each(seen), serial)
            )
            raise DeviceError(UNOPENED, " ".join([problem, *unsearched, *map(str, failures)]))
        for producer in list(producers):
            for camera in once_each(producer.cameras):
                if _identity(camera) == _identity(matches[0]):
                    producers.remove(producer)
                    yield producer, camera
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
