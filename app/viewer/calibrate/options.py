"""The calibration's options, which are folded away and remembered."""

import math

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QLineEdit, QSpinBox

from app.viewer.fields import LABELS
from app.viewer.widgets import Fold, spin_box
from calibration import CalibrationError
from calibration.steps.base import StepOptions


class OptionsFold(Fold):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self._settings = settings
        tip = "Number of frames to average for each reference. More frames give less noise"
        self.frames = self._number("frames", "Average", 4096, tip)
        self.frames.setSpecialValueText("Default of each step")
        self.frames.setSuffix(" frames")
        self.panel_reflectance = QLineEdit(str(settings.value("calibrate/reflectance", "1")))
        self.panel_reflectance.setToolTip(
            "The share of the light that the white panel returns, such as 0.99: one number, or one "
            "for each band"
        )
        self.form.addRow(LABELS["panel_reflectance"], self.panel_reflectance)
        tip = "Number of point source positions: the centre of the field, then towards each corner"
        self.places = self._number("places", "PSF positions", 5, tip)
        tip = "Side of the PSF in cells, an odd number. A small kernel cuts off the PSF's tails"
        self.kernel = self._number("kernel", "PSF kernel", 255, tip)
        self.kernel.setSpecialValueText("From the data")
        self.kernel.setSuffix(" cells")
        self.kernel.setSingleStep(2)

    def value(self) -> StepOptions:
        """Raises `CalibrationError`, and unfolds, if an option is unusable."""
        frames, kernel = self.frames.value(), self.kernel.value()
        try:
            options = StepOptions(
                frames=frames if frames > self.frames.minimum() else None,
                panel_reflectance=_reflectance(self.panel_reflectance.text()),
                places=self.places.value(),
                kernel=kernel if kernel > self.kernel.minimum() else None,
            )
        except CalibrationError:
            self.toggle.setChecked(True)
            raise
        self._settings.setValue("calibrate/reflectance", self.panel_reflectance.text())
        return options

    def _number(self, name: str, label: str, most: int, tip: str) -> QSpinBox:
        key, allowed = f"calibrate/{name}", {str(number): number for number in range(1, most + 1)}
        box = spin_box(tip, 1, allowed.get(str(self._settings.value(key)), 1), most)
        box.valueChanged.connect(lambda number: self._settings.setValue(key, number))
        self.form.addRow(label, box)
        return box


def _reflectance(text: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.replace(",", " ").replace(";", " ").split())) or (1.0,)
    except ValueError:
        numbers = (math.nan,)
    if not all(0 < number <= 1 for number in numbers):
        raise CalibrationError(
            f"The panel reflectance cannot be {text!r}. Give one number above 0 and up to 1, such "
            "as 0.99, or one for each band."
        )
    return numbers if len(numbers) > 1 else numbers[0]
