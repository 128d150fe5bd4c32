"""The controls that make a plan."""

import math
from collections.abc import Sequence
from contextlib import suppress

from PySide6.QtCore import QSettings, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QStandardItemModel
from PySide6.QtWidgets import QComboBox, QDoubleSpinBox, QLineEdit, QSpinBox, QWidget

from app.acquisition import Plan
from app.rig import RigError
from app.viewer.fields import error_text
from app.viewer.rig_state import RigState
from app.viewer.widgets import Fold, column_in, combo, form, row, spin_box

_SCHEME_TIP = (
    "MSVI fills in the bands of one mosaic frame. MSRC decodes snapshots through coded apertures, "
    "and needs a still scene"
)
_TILES_IN_A_BIN = (1, 2, 4, 8)
_CUBE_DIVISORS = (1, 2, 4, 8)
_SMALLEST_SIDE = 8  # in pixels: no bin or size is offered that gives a smaller cube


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
            for name in (
                "scheme",
                "mode",
                "count",
                "interval_s",
                "snapshots",
                "signs",
                "seed",
                "codes",
                "until_snr_db",
            )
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
        """Each scheme has its own number of frames, as MSRC needs many more frames."""
        return self._averages[self.scheme.currentData()]

    def plan(self) -> Plan:
        scheme, mode = self.scheme.currentData(), self.mode.currentData()
        is_coded, is_until = scheme == "msrc", self._is_until_snr()
        counts = {"time-lapse": self.count.value() or None, "continuous": None}
        return Plan(
            scheme,
            count=counts.get(mode, 1),
            interval_s=self.interval_s.value() if mode == "time-lapse" else None,
            snapshots=self.snapshots.value() if is_coded else None,
            average=None if is_until else self.average.value(),
            until_snr_db=self.until_snr_db.value() if is_until else None,
            codes=(self.codes.currentData() or None) if is_coded else None,
            signs=self.signs.currentData() if is_coded else "pair",
            seed=self.seed.value(),
            bin_px=1 if is_coded else self.binning.currentData() or 1,
            name=self.name.text().strip(),
            notes=self.notes.text(),
        )

    def chosen_size(self) -> tuple[int, int] | None:
        """The cube's size. None means the size that the measurements imply."""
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
                reason = error_text(error)
            self._offer_coded(reason, has_slm=state.rig.slm is not None)
            tile = state.layout.tile.shape if state.layout and state.layout.is_mosaic else None
            sides = [math.lcm(*tile) * tiles for tiles in _TILES_IN_A_BIN] if tile else []
            largest = min(state.settings.roi.shape) // _SMALLEST_SIDE
            bins = [(f"{side} × {side} px", side) for side in sides if 1 < side <= largest]
            _refill(self.binning, [("None", 1), *bins])
        self._arrange()

    def _is_until_snr(self) -> bool:
        return self.mode.currentData() == "until" and self.scheme.currentData() == "msrc"

    def _make_controls(self) -> None:
        schemes = {"msvi": "MSVI: one mosaic frame", "msrc": ""}
        self.scheme = combo(_SCHEME_TIP, schemes, narrow=True)
        self._offer_coded("", has_slm=True)
        self.mode = combo(
            "Take one cube, a cube at each interval, or cube after cube until you press Finish. "
            "MSRC can also take one cube, and average until the measured SNR is high enough",
            {
                "single": "Single",
                "until": "Until an SNR",
                "time-lapse": "Time-lapse",
                "continuous": "Continuous",
            },
        )
        self.until_snr_db = spin_box("Stop when the measured SNR reaches this", -10, 20, 70, " dB")
        self.codes = combo(
            "Designed patterns suit this rig's optics and light, and give a better cube. Automatic "
            "takes them, unless the SLM was preloaded with random ones",
            {"": "Automatic", "designed": "Designed", "random": "Random"},
        )
        self.count = spin_box("Number of cubes. 0 runs until Finish", 0, 10, 99_999, " cubes")
        self.count.setSpecialValueText("No end")
        self.interval_s = QDoubleSpinBox(decimals=1, minimum=0.1, maximum=86400, suffix=" s")
        self.interval_s.setValue(5)
        self.interval_s.setToolTip(
            "Time from the start of one acquisition to the start of the next"
        )
        usual = Plan("msrc")
        tip = "Number of aperture patterns. More patterns give more detail"
        self.snapshots = spin_box(tip, 1, usual.snapshots, 256)
        self.signs = combo(
            "What to subtract from each pattern's frame: that of its complement, or one frame of "
            "the open aperture. The open aperture needs half as many frames, but is noisier",
            {"pair": "Complementary pairs", "open": "Against the open aperture"},
            narrow=True,
        )
        tip = "Frames to average for each pattern. An even number cancels the lamp's drift"
        self._averages = {
            "msvi": spin_box("Frames to average for each cube", 1, 1, 4096, " ×"),
            "msrc": spin_box(tip, 1, usual.average, 4096, " ×"),
        }
        self.binning = combo(
            "Average each band's pixels over whole tiles, for less noise and a smaller cube. The "
            "raw frames are saved without binning",
            {1: "None"},
        )
        self.cube_size = combo("", narrow=True)
        self.seed = spin_box("The same seed gives the same MSRC patterns", 0, 0, 999_999)
        self.name = QLineEdit(placeholderText="Optional")
        self.name.setToolTip("The name is saved with the capture, and ends its folder's name")
        self.notes = QLineEdit(placeholderText="Sample, lamp, lens…")
        self.notes.setToolTip("The notes are saved with the capture")

    def _lay_out(self) -> None:
        self._lapse = row(self.interval_s, self.count)
        self._rows = form(
            ("Scheme", self.scheme),
            ("Mode", self.mode),
            ("Every", self._lapse),
            ("Stop at", self.until_snr_db),
            ("Snapshots", self.snapshots),
            ("±1 mode", self.signs),
            *(("Averaging", box) for box in self._averages.values()),
            ("Binning", self.binning),
            ("Cube size", self.cube_size),
            ("Name", self.name),
            ("Notes", self.notes),
        )
        self._rows.setVerticalSpacing(5)
        self._rows.setHorizontalSpacing(10)
        self.advanced = Fold()
        self.advanced.form.addRow("Patterns", self.codes)
        self.advanced.form.addRow("Pattern seed", self.seed)
        column_in(self, self._rows, self.advanced).setSpacing(2)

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
        modes = self.mode.model()
        assert isinstance(modes, QStandardItemModel)
        modes.item(self.mode.findData("until")).setEnabled(is_coded)
        if self.mode.currentData() == "until" and not is_coded:
            self.mode.setCurrentIndex(0)
        self._rows.setRowVisible(self.until_snr_db, self._is_until_snr())
        self._rows.setRowVisible(self._averages["msrc"], is_coded and not self._is_until_snr())
        for control in (self.snapshots, self.signs):
            self._rows.setRowVisible(control, is_coded)
        for control in (self.binning, self._averages["msvi"]):
            self._rows.setRowVisible(control, not is_coded)
        self.advanced.setVisible(is_coded)
        self.cube_size.setEnabled(not is_coded)
        self.cube_size.setToolTip(
            "The cube's rows × columns, which the aperture and the sensor fix"
            if is_coded
            else "The rows × columns of the cube to reconstruct. A smaller cube is quicker"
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


def _refill(box: QComboBox, items: Sequence[tuple[str, object]]) -> None:
    """Replace the items, and keep the choice if it is still offered."""
    if list(items) == [(box.itemText(at), box.itemData(at)) for at in range(box.count())]:
        return
    chosen = box.currentData()
    with QSignalBlocker(box):
        box.clear()
        for text, value in items:
            box.addItem(text, value)
        box.setCurrentIndex(max(box.findData(chosen), 0))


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
