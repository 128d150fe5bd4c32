"""Small widgets that all parts of the window use."""

from __future__ import annotations

import html
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QFont, QWheelEvent
from PySide6.QtWidgets import (
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPushButton,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)


def plain_label(text: str = "", *, wrap: bool = False) -> QLabel:
    """A label that shows users' text as it is, and that a long one cannot widen."""
    label = QLabel(text, wordWrap=wrap)
    label.setTextFormat(Qt.TextFormat.PlainText)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label


def plain_tip(text: str) -> str:
    """A tooltip that shows users' text as it is."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def heading(text: str) -> QLabel:
    label = QLabel(text)
    embolden(label)
    return label


def embolden(widget: QWidget) -> None:
    """Not by a style sheet, under which a widget no longer follows the theme."""
    font = widget.font()
    font.setWeight(QFont.Weight.Bold)
    widget.setFont(font)


def button(text: str, tip: str, on_click: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.clicked.connect(lambda: on_click())
    return made


def question(parent: QWidget, text: str) -> QMessageBox:
    """A box with plain text and Cancel, for the caller to add its answers to."""
    cancel = QMessageBox.StandardButton.Cancel
    box = QMessageBox(QMessageBox.Icon.Question, "mosaicam", text, cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box


def file_to_save(parent: QWidget, title: str, suggestion: Path, kind: str) -> Path | None:
    """A path that may be replaced, or None if the operator backs out."""
    dialog = QFileDialog(parent, title, str(suggestion.parent), f"{kind} (*{suggestion.suffix})")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggestion.suffix)  # added before it asks whether to replace
    dialog.selectFile(suggestion.name)
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path


def row(*widgets: QWidget) -> QHBoxLayout:
    layout = QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def form() -> QFormLayout:
    layout = QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


class NumberBox(QDoubleSpinBox):
    """With no trailing zeros, steps that suit its size, and a change only once typing ends.

    The wheel turns it only while it has the focus, so that scrolling a page changes nothing.
    """

    def __init__(self, unit: str = "", *, decimals: int = 3) -> None:
        super().__init__()
        self.setDecimals(decimals)
        self.setSuffix(unit if unit in ("", "°") else f" {unit}")
        self.setKeyboardTracking(False)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("0" * 8))
        if decimals:
            self.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)

    def textFromValue(self, value: float) -> str:
        text = super().textFromValue(value)
        return text.rstrip("0").rstrip(self.locale().decimalPoint()) if self.decimals() else text

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()


class Badge(QLabel):
    """A word or two on a coloured ground."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self._look = ""

    def set(self, text: str, ground: str, ink: str = "white") -> None:
        self.setText(text)
        look = f"background: {ground}; color: {ink}; padding: 3px 9px; border-radius: 3px;"
        if look != self._look:
            self._look = look
            self.setStyleSheet(f"Badge {{ {look} font-weight: bold; }}")


class Fold(QWidget):
    """A `form` that is hidden until its title is clicked."""

    def __init__(self, title: str = "Advanced") -> None:
        super().__init__()
        self.form = form()
        self.toggle = QToolButton(autoRaise=True)
        self.toggle.setText(title)
        self.toggle.setCheckable(True)
        self.toggle.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.toggle.toggled.connect(self._show)
        self._body = QWidget()
        self._body.setLayout(self.form)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.toggle)
        column.addWidget(self._body)
        self._show(False)

    def _show(self, is_open: bool) -> None:
        self._body.setVisible(is_open)
        self.toggle.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)


class Panel(QWidget):
    """The frame of a part of the window's middle: a `top` row with a caption, above a `column`."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.caption = plain_label()
        self.top = row(heading(title), self.caption)
        self.top.setStretch(1, 1)
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(6, 4, 6, 2)
        self.column.setSpacing(4)
        self.column.addLayout(self.top)


class Page(QWidget):
    """One tab's controls, which fill `column` in the side bar.

    TITLE: the tab's text.
    SHOWS: the shared panels to show with it, of "live", "cubes", "spectra" and "solver".
    canvas: a panel of its own, shown to the right of those.
    """

    TITLE = ""
    SHOWS: tuple[str, ...] = ()

    def __init__(self) -> None:
        super().__init__()
        self.canvas: QWidget | None = None
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(10, 8, 10, 8)
