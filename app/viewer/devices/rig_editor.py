"""Editing a rig file as its commented text, which is checked before it is saved."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QComboBox, QDialog, QLabel, QPlainTextEdit, QVBoxLayout, QWidget

from app.errors import explain
from app.formats.output import write_files
from app.rig.file import EXAMPLES, rig_from_text
from app.text import decoded
from app.viewer.fields import for_window
from app.viewer.widgets import button, file_to_save, plain_label, row
from app.viewer.workspace import Workspace


class RigEditor(QDialog):
    """Of `path`, or with None of a new file."""

    def __init__(
        self,
        parent: QWidget,
        workspace: Workspace,
        path: Path | None,
        on_saved: Callable[[Path], None],
    ) -> None:
        super().__init__(parent)
        self._workspace, self._path, self._on_saved = workspace, path, on_saved
        self.setWindowTitle(path.name if path else "A new rig")
        self.text = QPlainTextEdit()
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.text.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.message = plain_label(wrap=True)
        self.save = button("Save and connect", "The file is checked first", self._save)
        self.find_devices = button(
            "List devices", "The cameras, screens and ports that are not in use", self._find
        )
        bottom = row(self.find_devices, self.save, button("Cancel", "", self.close))
        bottom.insertStretch(1)
        column = QVBoxLayout(self)
        if path is None:
            examples = QComboBox()
            examples.setToolTip("Choosing another replaces the text")
            examples.currentTextChanged.connect(lambda name: self._read(EXAMPLES / f"{name}.toml"))
            examples.addItems(sorted((file.stem for file in EXAMPLES.glob("*.toml")), reverse=True))
            top = row(QLabel("Start from"), examples)
            top.addStretch()
            column.addLayout(top)
        else:
            self._read(path)
        column.addWidget(self.text, stretch=1)
        column.addWidget(self.message)
        column.addLayout(bottom)
        self.resize(self.text.fontMetrics().horizontalAdvance("0" * 108), 600)

    def _read(self, path: Path) -> None:
        try:
            self.text.setPlainText(decoded(path.read_bytes()))
        except OSError as error:
            self._complain(error)

    def _save(self) -> None:
        text, path = self.text.toPlainText(), self._path
        try:
            rig_from_text(text, path.parent if path else Path(), {})
            if path := path or where_to_save(self):
                write_files({path: lambda out: out.write(text.encode("utf-8"))}, force=True)
        except Exception as error:  # noqa: BLE001 - shown beside the text, which is kept
            self._complain(error)
            return
        if path:
            self.close()
            self._on_saved(path)

    def _find(self) -> None:
        def attached() -> dict[str, list[Any]]:
            from app.attached import attached_devices  # loads every driver

            return attached_devices()

        self.message.setText("Looking…")
        self._workspace.in_background(attached, then=self._list, failed=self._complain)

    def _list(self, found: dict[str, list[Any]]) -> None:
        lines = [
            f"{kind.removesuffix('s').title()}: " + ", ".join(str(v) for v in device.values() if v)
            for kind in ("cameras", "screens", "ports")
            for device in found[kind]
        ]
        self.message.setText("\n".join([*lines, *map(for_window, found["notes"])]))

    def _complain(self, error: Exception) -> None:
        self.message.setText(explain(error) or repr(error))


def where_to_save(parent: QWidget) -> Path | None:
    return file_to_save(parent, "Save the rig", Path("rig.toml").absolute(), "Rig files")
