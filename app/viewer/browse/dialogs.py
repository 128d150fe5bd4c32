"""The questions that the window asks. Each returns None if the operator backs out."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QInputDialog, QMessageBox, QWidget

from app.capture.manifest import MANIFEST_FILE
from app.formats import readable_endings
from app.inputs.mosaics import PAPER_TILE
from app.viewer.widgets import question


def _patterns() -> str:
    return " ".join([*(f"*{ending}" for ending in readable_endings()), MANIFEST_FILE])


def file_to_open(parent: QWidget, folder: Path) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(
        parent,
        f"Open a cube, a frame or a capture's {MANIFEST_FILE}",
        str(folder),
        f"Cubes, frames and captures ({_patterns()});;All files (*)",
    )
    return Path(name) if name else None


def capture_to_open(parent: QWidget, folder: Path) -> Path | None:
    name = QFileDialog.getExistingDirectory(
        parent, "Open a capture, or a folder of images", str(folder)
    )
    return Path(name) if name else None


def calibration_to_apply(parent: QWidget, folder: Path) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(
        parent, "Choose a calibration", str(folder), "Calibrations (*.npz)"
    )
    return Path(name) if name else None


def reference_to_apply(parent: QWidget, folder: Path) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(
        parent, "Choose the reference's frames", str(folder), f"Frames ({_patterns()})"
    )
    return Path(name) if name else None


def layout_of(parent: QWidget, path: Path) -> str | None:
    box = question(parent, f"Which filters cover the pixels of {path.name}?")
    tile = box.addButton("imec 4×4 tile", QMessageBox.ButtonRole.AcceptRole)
    from_file = box.addButton("Sensor file…", QMessageBox.ButtonRole.AcceptRole)
    box.exec()
    if box.clickedButton() is not from_file:
        return PAPER_TILE if box.clickedButton() is tile else None
    name, _ = QFileDialog.getOpenFileName(
        parent, "The sensor's file", str(path.parent), "Sensor files and layouts (*.xml *.npy)"
    )
    return name or None


def matrix_of(parent: QWidget, choices: list[str]) -> str | None:
    asked = "Choose the correction matrix for the filters that are fitted, and for the data:"
    name, accepted = QInputDialog.getItem(parent, "mosaicam", asked, choices, editable=False)
    return name if accepted else None
