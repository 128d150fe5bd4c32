"""The folded options for reading a file. They stay set from one file to the next."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QLineEdit

from app.text import by
from app.viewer.browse import dialogs
from app.viewer.fields import CHOICES, LABELS
from app.viewer.widgets import Fold, combo, row, tool_button
from drivers import Roi
from recon import InputError

# Each option's row: what applies while its field is empty, and its tooltip.
_ROWS = {
    "dark": ("none", "Dark frames to subtract: a file or a folder"),
    "white": ("none", "Frames of a white panel, which are needed to get reflectance"),
    "panel_reflectance": (
        "1",
        "Reflectance of the white panel, such as 0.95, or its CSV certificate",
    ),
    "exposure_ms": (
        "from the file",
        "Exposure of a camera file, in ms. It is used with a calibration or with white frames",
    ),
    "white_exposure_ms": ("from the file", "Exposure of the white frames, in ms"),
    "white_dark": ("the dark frames", "Dark frames taken at the exposure of the white frames"),
    "roi": ("whole frame", "Use only this part of an MSVI frame: x, y, width, height in pixels"),
    "size": (
        "same as the frame",
        "Rows × columns of the cube. For MSRC, a whole multiple of its field",
    ),
    "spectral_correction": (
        "",
        "Convert to the virtual bands of the sensor file's matrix. Automatic does this when the "
        "data are prepared as the matrix requires, or when you have chosen the matrix",
    ),
    "calibration": ("from the capture", "Calibration (.npz) to apply. It replaces a capture's own"),
    "autofocus": ("", "Refocus the PSF of an MSRC capture on its scene"),
    "keep_changed": ("", "The frames of an MSRC capture in which the scene or the light changed"),
    "skip_damaged": ("", "The frames of a capture that fail their checksum"),
    "each_frame": ("", "Take a stack for a recording. Automatic does so if it shows a mosaic"),
    "saturation": (
        "automatic",
        "Leave out a camera file's pixels of this many counts or more. “none” keeps them all",
    ),
    "origin": ("automatic", "Position of a cropped frame's corner on the sensor: x, y in pixels"),
    "flip": ("", "How the frame is mirrored against the sensor. The cube stays mirrored"),
    "plane_order": ("", "The order of a file's band planes. Automatic reads it from their shifts"),
    "check_layout": ("", "Compare the layout with what the frame shows, and ask if they disagree"),
    "wavelengths_nm": ("from the layout", "In nm: rising, or row by row through the tile"),
    "f_number": ("from the context", "A fast lens moves the bands to the blue. 0 leaves it out"),
    "exit_pupil_mm": (
        "from the context",
        "Distance of the lens's exit pupil from the sensor, in mm",
    ),
    "refractive_index": ("1.7", "Effective refractive index of the filters"),
    "pixel_pitch_um": ("from the sensor file", "Distance between the sensor's pixels, in µm"),
    "cross_talk": ("none", "A CSV or .npy file with your own matrix, with a column for each band"),
    "variable": ("the only array", "Name of the array to read from a MATLAB or HDF5 file"),
    "band_axis": ("", "Which axis holds the bands, if the file does not say"),
    "shape": ("from the header", "Rows × columns of a raw file that has no header"),
    "dtype": ("from the header", "Number type of a raw file with no header, such as uint16be"),
}
FILES = ("calibration", "dark", "white", "white_dark", "cross_talk", "panel_reflectance")


class ReadOptions(Fold):
    """fields, choices: the text fields and the lists, by their options' Python names."""

    entered = Signal()

    def __init__(self, folder: Callable[[], Path]) -> None:
        super().__init__()
        self._folder = folder
        self.fields: dict[str, QLineEdit] = {}
        self.choices: dict[str, QComboBox] = {}
        for name, (usual, tip) in _ROWS.items():
            if name in CHOICES:
                self.choices[name] = combo(tip, CHOICES[name])
                self.choices[name].currentIndexChanged.connect(self._count)
                self.form.addRow(LABELS[name], self.choices[name])
                continue
            field = self.fields[name] = QLineEdit(placeholderText=usual)
            field.setToolTip(tip)
            field.textChanged.connect(self._count)
            field.returnPressed.connect(self.entered)
            line = row(field)
            if name in FILES:
                line.addWidget(tool_button("…", "Choose the file", partial(self._choose, name)))
            self.form.addRow(LABELS[name], line)
        self.toggle.setToolTip("How files are read. These stay set when you open another file")

    def for_prepare(self) -> dict[str, Any]:
        """The options that are set, as `files.prepare` takes them."""
        given: dict[str, Any] = {name: box.currentData() for name, box in self.choices.items()}
        if region := self._whole_numbers("roi", "x, y, width, height", (0, 0, 1, 1)):
            x, y, width, height = region
            given["roi"] = Roi(row=y, col=x, rows=height, cols=width)
        given["origin"] = self._whole_numbers("origin", "x, y", (0, 0))
        # Windows puts quotes around a path that is copied.
        given |= {name: self._text(name).strip('"') or None for name in FILES}
        given |= {name: self._text(name) or None for name in ("variable", "dtype")}
        given["white_exposure_ms"] = self._positive("white_exposure_ms", "of ms")
        if not re.search(r"\.[a-zA-Z]{3}$", given["panel_reflectance"] or ""):
            given["panel_reflectance"] = self._positive("panel_reflectance", "of at most 1")
        given["f_number"] = (
            0 if self._text("f_number") == "0" else self._positive("f_number", "or 0")
        )
        given["exit_pupil_mm"] = self._positive("exit_pupil_mm", "of mm")
        given["refractive_index"] = self._positive("refractive_index", "such as 1.7")
        given["pixel_pitch_um"] = self._positive("pixel_pitch_um", "of µm")
        given["wavelengths_nm"] = self._numbers("wavelengths_nm")
        if given["calibration"] or given["white"]:
            given["exposure_ms"] = self._positive("exposure_ms", "of ms")
        axes = 3 if len(re.findall(r"\d+", self._text("shape"))) > 2 else 2
        given["shape"] = self._whole_numbers("shape", "rows × columns", (1,) * axes)
        options = {name: value for name, value in given.items() if value is not None}
        if (level := self._text("saturation").lower()) == "none":
            options["saturation"] = None
        elif level not in ("", "auto", "automatic"):
            options["saturation"] = self._positive("saturation", "of counts, or none")
        return options

    def set_hints(self, hints: Mapping[str, Any]) -> None:
        for name in ("variable", "dtype"):
            self.fields[name].setText(hints.get(name, ""))
        self.fields["shape"].setText(by(hints.get("shape", ())))
        axis = list(CHOICES["band_axis"]).index(hints.get("band_axis"))
        self.choices["band_axis"].setCurrentIndex(axis)

    def for_size(self) -> tuple[int, int] | None:
        size = self._whole_numbers("size", "rows × columns", (1, 1))
        return (size[0], size[1]) if size else None

    def clear(self) -> None:
        for box in self.choices.values():
            box.setCurrentIndex(0)
        for field in self.fields.values():
            field.clear()

    def _count(self) -> None:
        """Say how many options are set, so that none acts unseen while they are folded away."""
        count = sum(bool(self._text(name)) for name in self.fields)
        count += sum(box.currentIndex() > 0 for box in self.choices.values())
        self.toggle.setText(f"Advanced ({count} set)" if count else "Advanced")

    def _choose(self, name: str) -> None:
        if path := dialogs.file_for_option(self, name, self._folder()):
            self.fields[name].setText(str(path))

    def _text(self, name: str) -> str:
        return self.fields[name].text().strip()

    def _whole_numbers(
        self, name: str, form: str, least: tuple[int, ...]
    ) -> tuple[int, ...] | None:
        words = re.findall(r"[^\s,;xX×]+", self._text(name))
        numbers = tuple(int(word) for word in words if word.isdecimal())
        is_whole = len(numbers) == len(words) == len(least)
        if self._text(name) and not (is_whole and all(map(operator.ge, numbers, least))):
            raise self._refusal(name, f"{form} in whole pixels")
        return numbers or None

    def _positive(self, name: str, unit: str) -> float | None:
        if not self._text(name):
            return None
        with suppress(ValueError):
            if 0 < (value := float(self._text(name))) < math.inf:
                return value
        raise self._refusal(name, f"a positive number {unit}")

    def _numbers(self, name: str) -> tuple[float, ...] | None:
        try:
            return tuple(map(float, re.findall(r"[^\s,;]+", self._text(name)))) or None
        except ValueError:
            raise self._refusal(name, "numbers with commas between them") from None

    def _refusal(self, name: str, wanted: str) -> InputError:
        text = self._text(name)
        return InputError(f"{LABELS[name]}, under Advanced, is “{text}”. Give {wanted}.")
