"""The controls that make a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

from PySide6.QtCore import QSettings, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QStandardItemModel
from PySide6.QtWidgets import QComboBox, QDoubleSpinBox, QLineEdit, QSpinBox, QVBoxLayout, QWidget

from app.acquisition import Plan
from app.rig import RigError
from app.viewer.rig_state import RigState
from app.viewer.widgets import Fold, form, row

_SCHEME_TIP = (
    "MSVI fills in the bands of one mosaic frame. MSRC decodes snapshots through coded apertures, "
    "and needs a still scene"
)
_TILES_IN_A_BIN = (1, 2, 4, 8)
_CUBE_DIVISORS = (1, 2, 4, 8)
_SMALLEST_SIDE = 8


class PlanForm(QWidget):
    """Remembers its choices. `changed` is emitted when the plan's cost may have changed."""

    changed = Signal()

    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self._settings = settings
        self._state: RigState | None = None
        self._make_controls()
        self._lay_out()
        self._remembered: dict[str, QComboBox | QSpinBox | QDoubleSpinBox] = {
            name: getattr(self, name)
            for name in ("scheme", "mode", "count", "interval_s", "snapshots", "signs", "seed")
        }
        self._remembered |= {f"{name}_average": box for name, box in self._averages.items()}
        for name, control in self._remembered.items():
            _restore(control, settings.value(f"capture/{name}"))
        for control in (*self._remembered.values(), self.binning):
            is_choice = isinstance(control, QComboBox)
            signal = control.currentIndexChanged if is_choice else control.valueChanged  # type: ignore[union-attr]
            signal.connect(self._edited)
        self._arrange()

    @property
    def average(self) -> QSpinBox:
        """Each scheme has its own, as MSRC needs many more frames."""
        return self._averages[self.scheme.currentData()]

    def plan(self) -> Plan:
        scheme, mode = self.scheme.currentData(), self.mode.currentData()
        is_coded = scheme == "msrc"
        return Plan(
            scheme,
            count={"single": 1, "time-lapse": self.count.value() or None, "continuous": None}[mode],
            interval_s=self.interval_s.value() if mode == "time-lapse" else None,
            snapshots=self.snapshots.value() if is_coded else None,
            average=self.average.value(),
            signs=self.signs.currentData() if is_coded else "pair",
            seed=self.seed.value(),
            bin_px=1 if is_coded else self.binning.currentData() or 1,
            name=self.name.text().strip(),
            notes=self.notes.text(),
        )

    def chosen_size(self) -> tuple[int, int] | None:
        """None is the measurements' own size."""
        divisor = self.cube_size.currentData()
        if self.scheme.currentData() == "msrc" or divisor in (None, 1):
            return None
        return self._direct_size(divisor)

    def fit(self, state: RigState | None) -> None:
        """Offer what this rig can do."""
        self._state = state
        if state is not None:
            reason = ""
            try:
                state.rig.coded_size  # noqa: B018 - it refuses a rig that cannot do MSRC
            except RigError as error:
                reason = str(error)
            self._offer_coded(reason, has_slm=state.rig.slm is not None)
            tile = state.layout.tile.shape if state.layout and state.layout.is_mosaic else None
            sides = [math.lcm(*tile) * tiles for tiles in _TILES_IN_A_BIN] if tile else []
            largest = min(state.settings.roi.shape) // _SMALLEST_SIDE
            bins = [(f"{side} × {side} px", side) for side in sides if 1 < side <= largest]
            _refill(self.binning, [("None", 1), *bins])
        self._arrange()

    def _make_controls(self) -> None:
        self.scheme = _choice(_SCHEME_TIP, ("MSVI: one mosaic frame", "msvi"), ("", "msrc"))
        self._offer_coded("", has_slm=True)
        self.mode = _choice(
            "One cube, a cube at each interval, or one after another until you finish",
            ("Single", "single"),
            ("Time-lapse", "time-lapse"),
            ("Continuous", "continuous"),
        )
        self.count = _number("How many cubes. 0 goes on until you finish", 0, 10, 99_999, " cubes")
        self.count.setSpecialValueText("No end")
        self.interval_s = QDoubleSpinBox(decimals=1, minimum=0.1, maximum=86400, suffix=" s")
        self.interval_s.setValue(5)
        self.interval_s.setToolTip("From the start of one acquisition to that of the next, in s")
        usual = Plan("msrc")
        self.snapshots = _number(
            "How many aperture patterns. More give more detail", 1, usual.snapshots, 256
        )
        self.signs = _choice(
            "Subtract each pattern's complement, or one frame of the open aperture, which takes "
            "half the frames and is noisier",
            ("Complementary pairs", "pair"),
            ("Against the open aperture", "open"),
        )
        self._averages = {
            "msvi": _number("Frames averaged into each cube", 1, 1, 4096, " ×"),
            "msrc": _number(
                "Frames of each pattern. An even number cancels the lamp's drift",
                *(1, usual.average, 4096, " ×"),
            ),
        }
        self.binning = _choice(
            "Pool each band's pixels over whole tiles, for less noise and a smaller cube. The raw "
            "frames are saved whole",
            ("None", 1),
        )
        self.cube_size = _choice("")
        self.seed = _number("The same seed gives the same MSRC patterns", 0, 0, 999_999)
        self.name = QLineEdit(placeholderText="Optional")
        self.name.setToolTip("Kept with the capture, and put after the time in its folder's name")
        self.notes = QLineEdit(placeholderText="Sample, lamp, lens…")
        self.notes.setToolTip("Kept with the capture")

    def _lay_out(self) -> None:
        self._rows, self._lapse = form(), row(self.interval_s, self.count)
        self._rows.setVerticalSpacing(5)
        self._rows.setHorizontalSpacing(10)
        self._rows.addRow("Scheme", self.scheme)
        self._rows.addRow("Mode", self.mode)
        self._rows.addRow("Every", self._lapse)
        for label, control in (
            ("Snapshots", self.snapshots),
            ("±1 mode", self.signs),
            *(("Averaging", box) for box in self._averages.values()),
            ("Binning", self.binning),
            ("Cube size", self.cube_size),
            ("Name", self.name),
            ("Notes", self.notes),
        ):
            self._rows.addRow(label, control)
        self.advanced = Fold()
        self.advanced.form.addRow("Pattern seed", self.seed)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addLayout(self._rows)
        column.addWidget(self.advanced)

    def _offer_coded(self, refusal: str, *, has_slm: bool) -> None:
        model = self.scheme.model()
        assert isinstance(model, QStandardItemModel)
        text = "the aperture is too small" if refusal else "coded snapshots"
        model.item(1).setText(f"MSRC: {text if has_slm else 'this rig has no SLM'}")
        model.item(1).setEnabled(not refusal)
        self.scheme.setItemData(1, refusal, Qt.ItemDataRole.ToolTipRole)
        self.scheme.setToolTip(refusal or _SCHEME_TIP)
        if refusal:
            self.scheme.setCurrentIndex(0)

    def _edited(self) -> None:
        for name, control in self._remembered.items():
            value = control.currentData() if isinstance(control, QComboBox) else control.value()
            self._settings.setValue(f"capture/{name}", value)
        self._arrange()
        self.changed.emit()

    def _arrange(self) -> None:
        is_coded = self.scheme.currentData() == "msrc"
        self._rows.setRowVisible(self._lapse, self.mode.currentData() == "time-lapse")
        for control in (self.snapshots, self.signs, self._averages["msrc"]):
            self._rows.setRowVisible(control, is_coded)
        for control in (self.binning, self._averages["msvi"]):
            self._rows.setRowVisible(control, not is_coded)
        self.advanced.setVisible(is_coded)
        self.cube_size.setEnabled(not is_coded)
        self.cube_size.setToolTip(
            "The cube's rows × columns, which the aperture and the sensor fix"
            if is_coded
            else "The rows × columns of the cube to reconstruct. A smaller one is quicker"
        )
        sizes = {}
        if self._state and is_coded:
            sizes = {1: self._state.rig.coded_size}
        elif self._state:
            every = {divisor: self._direct_size(divisor) for divisor in _CUBE_DIVISORS}
            sizes = {
                by: size for by, size in every.items() if by == 1 or min(size) >= _SMALLEST_SIDE
            }
        _refill(self.cube_size, [(f"{rows} × {cols}", by) for by, (rows, cols) in sizes.items()])

    def _direct_size(self, divisor: int) -> tuple[int, int]:
        rows, cols = self._state.settings.roi.shape if self._state else (0, 0)
        step = self.binning.currentData() * divisor
        return rows // step, cols // step


def _choice(tip: str, *items: tuple[str, object]) -> QComboBox:
    box = QComboBox()
    box.setToolTip(tip)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    _refill(box, items)
    return box


def _refill(box: QComboBox, items: Sequence[tuple[str, object]]) -> None:
    """Keeps the choice if it is still offered."""
    if list(items) == [(box.itemText(at), box.itemData(at)) for at in range(box.count())]:
        return
    chosen = box.currentData()
    with QSignalBlocker(box):
        box.clear()
        for text, value in items:
            box.addItem(text, value)
        box.setCurrentIndex(max(box.findData(chosen), 0))


def _number(tip: str, least: int, value: int, most: int, suffix: str = "") -> QSpinBox:
    box = QSpinBox(minimum=least, maximum=most, suffix=suffix)
    box.setValue(value)
    box.setToolTip(tip)
    return box


def _restore(control: QComboBox | QSpinBox | QDoubleSpinBox, stored: object) -> None:
    if isinstance(control, QComboBox):
        control.setCurrentIndex(max(control.findData(str(stored)), 0))
        return
    with suppress(ValueError):
        value = float(str(stored))
        if control.minimum() <= value <= control.maximum():
            if isinstance(control, QSpinBox):
                control.setValue(int(value))
            else:
                control.setValue(value)
