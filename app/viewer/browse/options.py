"""The folded options for reading a file. They stay set from one file to the next."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QLineEdit, QToolButton

from app.text import by
from app.viewer.browse import dialogs
from app.viewer.widgets import Fold, row
from drivers import Roi
from recon import InputError

_CORRECTIONS = {"Automatic": None, "On": True, "Off": False}
_BAND_AXES = {"Automatic": None, "First": 0, "Middle": 1, "Last": 2, "None: repeats": "none"}


class Options(Fold):
    entered = Signal()

    def __init__(self, folder: Callable[[], Path]) -> None:
        super().__init__()
        self._folder = folder
        self._fields: list[QLineEdit] = []
        self.region = self._field(
            "whole frame", "Only this part of an MSVI frame: x, y, width, height in px"
        )
        self.cube_size = self._field("the frame's", "An MSVI cube's rows × columns, in px")
        self.calibration = self._field(
            "the capture's own", "A calibration (.npz) for a frame, or in place of a capture's own"
        )
        self.exposure = self._field(
            "the file's", "A camera file's exposure in ms, for the calibration or the white"
        )
        self.saturation = self._field(
            "automatic",
            "Leave out a camera file's pixels of this many counts or more. “none” keeps them all",
        )
        self.origin = self._field(
            "automatic", "Where on the sensor a cropped camera file's corner lies: x, y in px"
        )
        self.correction = QComboBox()
        self.correction.addItems(list(_CORRECTIONS))
        self.correction.setToolTip(
            "Give the virtual bands of the sensor file's matrix. Automatic does so if the data "
            "are what the matrix fits, or if you have chosen the matrix"
        )
        self.correction.currentIndexChanged.connect(self._count)
        self.choose_calibration = self._chooser(self.calibration, "the calibration file")
        self.form.addRow("Region", self.region)
        self.form.addRow("Cube size", self.cube_size)
        self.form.addRow("Spectral correction", self.correction)
        self.form.addRow("Calibration file", row(self.calibration, self.choose_calibration))
        self.form.addRow("Exposure", self.exposure)
        self.form.addRow("Saturation", self.saturation)
        self.form.addRow("Frame's corner", self.origin)
        self._add_references()
        self._add_hints()
        self.toggle.setToolTip("How files are read. These stay set when you open another file")

    def for_prepare(self) -> dict[str, Any]:
        """Those that are set, as `files.prepare` takes them."""
        options: dict[str, Any] = {
            "spectral_correction": _CORRECTIONS[self.correction.currentText()]
        }
        form = "x, y, width, height"
        if region := _whole_numbers(self.region.text(), "Region", form, (0, 0, 1, 1)):
            x, y, width, height = region
            options["roi"] = Roi(row=y, col=x, rows=height, cols=width)
        if origin := _whole_numbers(self.origin.text(), "Frame's corner", "x, y", (0, 0)):
            options["origin"] = origin
        options |= self._references()
        if calibration := _path(self.calibration):
            options["calibration"] = calibration
        if (calibration or "white" in options) and (exposure := self.exposure.text().strip()):
            options["exposure_ms"] = _positive(exposure, "Exposure", "ms")
        if (level := self.saturation.text().strip().lower()) == "none":
            options["saturation"] = None
        elif level not in ("", "auto", "automatic"):
            options["saturation"] = _positive(level, "Saturation", "counts, or none")
        return options | self._hints()

    def set_hints(self, hints: Mapping[str, Any]) -> None:
        self.variable.setText(hints.get("variable", ""))
        self.band_axis.setCurrentIndex(list(_BAND_AXES.values()).index(hints.get("band_axis")))
        self.raw_shape.setText(by(hints.get("shape", ())))
        self.raw_type.setText(hints.get("dtype", ""))

    def for_size(self) -> tuple[int, int] | None:
        size = _whole_numbers(self.cube_size.text(), "Cube size", "rows × columns", (1, 1))
        return (size[0], size[1]) if size else None

    def clear(self) -> None:
        self.correction.setCurrentIndex(0)
        self.band_axis.setCurrentIndex(0)
        for field in self._fields:
            field.clear()

    def _add_references(self) -> None:
        self.dark = self._field("none", "Dark frames to subtract: a file or a folder")
        self.white = self._field("none", "Frames of a white panel, for reflectance")
        self.white_dark = self._field("the dark", "Dark frames at the white's exposure")
        self.white_exposure = self._field("the file's", "The white's exposure in ms")
        self.panel = self._field("1", "The white panel's reflectance, such as 0.95")
        files = {"Dark": self.dark, "White": self.white, "White's dark": self.white_dark}
        for label, field in files.items():
            self.form.addRow(label, row(field, self._chooser(field, f"the {label.lower()}")))
        self.form.addRow("White's exposure", self.white_exposure)
        self.form.addRow("Panel's reflectance", self.panel)

    def _references(self) -> dict[str, Any]:
        files = {"dark": self.dark, "white": self.white, "white_dark": self.white_dark}
        options: dict[str, Any] = {name: _path(field) for name, field in files.items()}
        if exposure := self.white_exposure.text().strip():
            options["white_exposure_ms"] = _positive(exposure, "White's exposure", "ms")
        if panel := self.panel.text().strip():
            options["panel_reflectance"] = _positive(panel, "Panel's reflectance", "at most 1")
        return {name: value for name, value in options.items() if value}

    def _add_hints(self) -> None:
        self.variable = self._field("the only one", "Which array of a MATLAB file")
        self.band_axis = QComboBox()
        self.band_axis.addItems(list(_BAND_AXES))
        self.band_axis.setToolTip("Which axis holds the bands, if the file does not say")
        self.band_axis.currentIndexChanged.connect(self._count)
        self.raw_shape = self._field("its header's", "Rows × columns of a raw file with no header")
        self.raw_type = self._field(
            "its header's", "The numbers of a raw file with no header: uint16, uint16be, float32…"
        )
        self.form.addRow("Variable", self.variable)
        self.form.addRow("Band axis", self.band_axis)
        self.form.addRow("Raw shape", self.raw_shape)
        self.form.addRow("Raw type", self.raw_type)

    def _hints(self) -> dict[str, Any]:
        shape = self.raw_shape.text()
        least = (1, 1, 1) if len(re.findall(r"\d+", shape)) > 2 else (1, 1)
        hints = {
            "variable": self.variable.text().strip() or None,
            "band_axis": _BAND_AXES[self.band_axis.currentText()],
            "shape": _whole_numbers(shape, "Raw shape", "rows × columns", least) or None,
            "dtype": self.raw_type.text().strip() or None,
        }
        return {name: value for name, value in hints.items() if value is not None}

    def _field(self, usual: str, tip: str) -> QLineEdit:
        field = QLineEdit(placeholderText=usual)
        field.setToolTip(tip)
        field.textChanged.connect(self._count)
        field.returnPressed.connect(self.entered)
        self._fields.append(field)
        return field

    def _count(self) -> None:
        """Folded options must not act unseen."""
        count = sum(bool(field.text().strip()) for field in self._fields)
        count += bool(self.correction.currentIndex()) + bool(self.band_axis.currentIndex())
        self.toggle.setText(f"Advanced ({count} set)" if count else "Advanced")

    def _chooser(self, field: QLineEdit, what: str) -> QToolButton:
        def choose() -> None:
            is_calibration = field is self.calibration
            ask = dialogs.calibration_to_apply if is_calibration else dialogs.reference_to_apply
            if path := ask(self, self._folder()):
                field.setText(str(path))

        chooser = QToolButton()
        chooser.setText("…")
        chooser.setToolTip(f"Choose {what}")
        chooser.clicked.connect(choose)
        return chooser


def _path(field: QLineEdit) -> str:
    """Windows puts quotes around a path that is copied."""
    return field.text().strip().strip('"')


def _whole_numbers(text: str, name: str, form: str, least: tuple[int, ...]) -> tuple[int, ...]:
    words = re.findall(r"[^\s,;xX×]+", text)
    numbers = tuple(int(word) for word in words if word.isdecimal())
    is_whole = len(numbers) == len(words) == len(least)
    if text.strip() and not (
        is_whole and all(n >= low for n, low in zip(numbers, least, strict=True))
    ):
        raise InputError(f"{name}, under Advanced, is “{text}”. Give {form} in whole pixels.")
    return numbers


def _positive(text: str, name: str, unit: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"{name}, under Advanced, is “{text}”. Give a positive number of {unit}.")
    return value
