"""The questions that the window asks. Each returns None if the operator backs out."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QInputDialog, QMessageBox, QWidget

from app import files
from app.capture.manifest import MANIFEST_FILE
from app.files.mosaics import PAPER_TILE
from app.files.reading import READERS
from app.files.writing import CUBE_FORMATS

_Button = QMessageBox.StandardButton


def file_to_open(parent: QWidget, folder: Path) -> Path | None:
    patterns = " ".join([*(f"*{ending}" for ending in READERS), MANIFEST_FILE])
    name, _ = QFileDialog.getOpenFileName(
        parent,
        f"Open a cube, a frame or a capture's {MANIFEST_FILE}",
        str(folder),
        f"Cubes, frames and captures ({patterns})",
    )
    return Path(name) if name else None


def layout_of(parent: QWidget, path: Path) -> str | None:
    box = _question(parent, f"Which filters cover the pixels of {path.name}?")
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
    question = "Choose the correction matrix for the filters that are fitted, and for the data:"
    name, accepted = QInputDialog.getItem(parent, "mosaicam", question, choices, editable=False)
    return name if accepted else None


def where_to_save(parent: QWidget, suggestion: Path, inputs: list[Path]) -> Path | None:
    """A cube's path, all of whose files may be replaced."""
    endings = {f"{name} (*{ending})": ending for ending, name in CUBE_FORMATS.items()}
    name, chosen = QFileDialog.getSaveFileName(
        parent,
        "Save the cube",
        str(suggestion),
        ";;".join(endings),
        options=QFileDialog.Option.DontConfirmOverwrite,  # it knows of only one of the files
    )
    if not name:
        return None
    path = Path(name if Path(name).suffix.lower() in CUBE_FORMATS else name + endings[chosen])
    taken = [each.name for each in files.cube_paths(path, inputs=inputs) if each.exists()]
    if not taken:
        return path
    box = _question(parent, f"Replace {', '.join(taken)}?")
    box.addButton("Replace", QMessageBox.ButtonRole.DestructiveRole)
    box.exec()
    return None if box.clickedButton() is box.button(_Button.Cancel) else path


def _question(parent: QWidget, text: str) -> QMessageBox:
    box = QMessageBox(QMessageBox.Icon.Question, "mosaicam", text, _Button.Cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box
