"""A form for the fields of a pydantic model."""

from collections.abc import Iterable, Mapping
from typing import Any, Generic, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QWidget

from app.viewer.widgets import NumberBox, combo, form, row

M = TypeVar("M", bound=BaseModel)

_UNITS = {
    "_electrons_per_ms": "e⁻/ms",
    "_electrons": "e⁻",
    "_counts": "counts",
    "_px": "px",
    "_um": "µm",
    "_mm": "mm",
    "_nm": "nm",
    "_ms": "ms",
    "_db": "dB",
    "_deg": "°",
    "_s": "s",
}
_CAPITALS = {"slm": "SLM", "snr": "SNR", "psf": "PSF", "cols": "columns"}
_UNBOUNDED = 1e9


class ModelForm(QWidget, Generic[M]):
    """A row for each of `names`, by default all: a number, a pair of them, a flag or a choice.

    A row's label is from `labels`, or else the field's title or name. The name ends in its unit.
    """

    changed = Signal()

    def __init__(
        self, instance: M, names: Iterable[str] = (), labels: Mapping[str, str] = {}
    ) -> None:
        super().__init__()
        self.editors: dict[str, list[Any]] = {}
        self.form, fields = form(), type(instance).model_fields
        self.setLayout(self.form)
        for name in names or fields:
            self._add(name, fields[name], labels.get(name))
        self.set_value(instance)

    def values(self) -> dict[str, Any]:
        read = {name: tuple(map(_read, editors)) for name, editors in self.editors.items()}
        return {name: parts if len(parts) > 1 else parts[0] for name, parts in read.items()}

    def value(self) -> M:
        """Raises pydantic's `ValidationError` if the values do not go together."""
        return self._instance.model_validate(dict(self._instance) | self.values())

    def set_value(self, instance: M) -> None:
        """Show these values, without emitting `changed`."""
        self._instance = instance
        self.blockSignals(True)
        for name, editors in self.editors.items():
            value = getattr(instance, name)
            for editor, part in zip(editors, value if len(editors) > 1 else [value], strict=True):
                _write(editor, part)
        self.blockSignals(False)

    def _add(self, name: str, field: FieldInfo, label: str | None) -> None:
        ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
        unit = _UNITS.get(ending, "")
        words = " ".join(_CAPITALS.get(w, w) for w in name.removesuffix(ending).split("_"))
        label = label or field.title or words[0].upper() + words[1:]
        kind: Any = field.annotation
        editors = [
            self._editor(each, field, unit)
            for each in (get_args(kind) if get_origin(kind) is tuple else [kind])
        ]
        for editor in editors:
            editor.setToolTip((field.description or label) + (f", in {unit}" if unit else ""))
        self.editors[name] = editors
        self.form.addRow(label, row(*editors))

    def _editor(self, kind: Any, field: FieldInfo, unit: str) -> QWidget:
        if kind is bool:
            tick = QCheckBox()
            tick.toggled.connect(self.changed)
            return tick
        if get_origin(kind) is Literal:
            choice = combo("", {each: each for each in get_args(kind)})
            choice.currentIndexChanged.connect(self.changed)
            return choice
        limits = {
            name: getattr(rule, name)
            for rule in field.metadata
            for name in ("ge", "gt", "le", "lt")
            if hasattr(rule, name)
        }
        box = NumberBox(unit, decimals=0 if kind is int else 6)
        least = 10.0 ** -box.decimals()
        box.setRange(
            limits.get("ge", limits.get("gt", -_UNBOUNDED) + least),
            limits.get("le", limits.get("lt", _UNBOUNDED) - least),
        )
        box.valueChanged.connect(self.changed)
        return box


def _read(editor: QWidget) -> Any:
    if isinstance(editor, QCheckBox):
        return editor.isChecked()
    if isinstance(editor, QComboBox):
        return editor.currentData()
    assert isinstance(editor, NumberBox)
    return editor.value() if editor.decimals() else round(editor.value())


def _write(editor: QWidget, value: Any) -> None:
    if isinstance(editor, QCheckBox):
        editor.setChecked(value)
    elif isinstance(editor, QComboBox):
        editor.setCurrentIndex(editor.findData(value))
    elif isinstance(editor, NumberBox):
        editor.setValue(value)
