"""The folded options for reading a file. They stay set from one file to the next."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QLineEdit, QToolButton

from app.viewer.browse import dialogs
from app.viewer.widgets import Fold, row
from drivers import Roi
from recon import InputError

_CORRECTIONS = {"Automatic": None, "On": True, "Off": False}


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
            "the references'", "A camera file's exposure in ms, for the calibration file"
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
        self.choose_calibration = QToolButton()
        self.choose_calibration.setText("…")
        self.choose_calibration.setToolTip("Choose the calibration file")
        self.choose_calibration.clicked.connect(self._choose_calibration)
        self.form.addRow("Region", self.region)
        self.form.addRow("Cube size", self.cube_size)
        self.form.addRow("Spectral correction", self.correction)
        self.form.addRow("Calibration file", row(self.calibration, self.choose_calibration))
        self.form.addRow("Exposure", self.exposure)
        self.form.addRow("Saturation", self.saturation)
        self.form.addRow("Frame's corner", self.origin)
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
        # Windows puts quotes around a path that is copied.
        if calibration := self.calibration.text().strip().strip('"'):
            options["calibration"] = calibration
            if exposure := self.exposure.text().strip():
                options["exposure_ms"] = _positive(exposure, "Exposure", "ms")
        if (level := self.saturation.text().strip().lower()) == "none":
            options["saturation"] = None
        elif level not in ("", "auto", "automatic"):
            options["saturation"] = _positive(level, "Saturation", "counts, or none")
        return options

    def for_size(self) -> tuple[int, int] | None:
        size = _whole_numbers(self.cube_size.text(), "Cube size", "rows × columns", (1, 1))
        return (size[0], size[1]) if size else None

    def clear(self) -> None:
        self.correction.setCurrentIndex(0)
        for field in self._fields:
            field.clear()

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
        count += bool(self.correction.currentIndex())
        self.toggle.setText(f"Advanced ({count} set)" if count else "Advanced")

    def _choose_calibration(self) -> None:
        if path := dialogs.calibration_to_apply(self, self._folder()):
            self.calibration.setText(str(path))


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
