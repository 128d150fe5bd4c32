"""The plain dialogs that several parts of the window use."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QFileDialog,
    QMessageBox,
    QWidget,
)


def question(parent: QWidget, text: str) -> QMessageBox:
    """A box with plain text and Cancel, for the caller to add its answers to."""
    cancel = QMessageBox.StandardButton.Cancel
    box = QMessageBox(QMessageBox.Icon.Question, "mosaicam", text, cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box


def ask_file(parent: QWidget, title: str, folder: Path | str = "", kinds: str = "") -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(folder), kinds)
    return Path(name) if name else None


def ask_folder(parent: QWidget, title: str, folder: Path) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title, str(folder))
    return Path(name) if name else None


def file_to_save(parent: QWidget, title: str, suggestion: Path, kind: str) -> Path | None:
    """A path that may be replaced, or None if the operator backs out."""
    dialog = QFileDialog(parent, title, str(suggestion.parent), f"{kind} (*{suggestion.suffix})")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggestion.suffix)  # added before it asks whether to replace
    dialog.selectFile(suggestion.name)
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path
