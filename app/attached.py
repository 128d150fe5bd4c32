"""What is attached: cameras, screens and serial ports."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from drivers import DeviceError
from drivers.display import list_screens
from drivers.genicam import find_producers, list_cameras
from drivers.genicam.discovery import once_each, preferred_first
from drivers.serial_slm import list_ports
from recon import Message


def attached_devices(producers: Sequence[Path] = ()) -> dict[str, list[Any]]:
    """Lists of `cameras`, `screens` and `ports`, and `notes` that say why one is empty.

    With no `producers`, those on GENICAM_GENTL64_PATH are asked, and one that fails is noted.
    """
    cameras, notes = [], []
    asked = preferred_first(producers) or find_producers()
    for producer in asked:
        try:
            cameras += list_cameras([producer])
        except DeviceError as error:
            if producers:
                raise
            notes.append(str(error))
    cameras = once_each(cameras)
    if not asked:
        cause = "No camera: there is no GenTL producer (.cti) on GENICAM_GENTL64_PATH."
        cure = "Install the vendor's software, or give {cti}. With no hardware, use {rig:'sim'}."
        notes.append(Message(cause, cure))
    elif not cameras and not notes:
        notes.append(
            f"No camera answered {', '.join(path.name for path in asked)}. "
            "Check its power, its cable and your permission to use it."
        )
    screens, ports = list_screens(), list_ports()
    if not screens:
        notes.append(
            "No screen: there is no display, or Qt cannot start. `mosaicam view` says which."
        )
    if not ports:
        notes.append("No serial port: check the adapter's cable and driver.")
    return {
        "cameras": [asdict(camera) for camera in cameras],
        "screens": [asdict(screen) for screen in screens],
        "ports": [asdict(port) for port in ports],
        "notes": notes,
    }
