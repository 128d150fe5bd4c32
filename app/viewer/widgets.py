"""Small widgets that all parts of the window use."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QAction, QFont, QStandardItem, QStandardItemModel, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QSizePolicy,
    QSpinBox,
    QToolButton,
    QVBoxLayout,
    QWidget,
)


class PlainLabel(QLabel):
    """Shows users' text as it is, and is not widened by a long one. `ground` colours it."""

    def __init__(self, text: str = "", *, wrap: bool = False, ground: str = "") -> None:
        super().__init__(text, wordWrap=wrap, textFormat=Qt.TextFormat.PlainText)
        policy = self.sizePolicy()
        policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
        self.setSizePolicy(policy)
        if ground:
            self.setStyleSheet(f"QLabel {{ background: {ground}; color: white; padding: 4px; }}")
            self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            self.hide()

    def say(self, text: str) -> None:
        """Show the text. An empty text hides the label."""
        self.setText(text)
        self.setVisible(bool(text))


def plain_tip(text: str) -> str:
    """A tooltip that shows users' text as it is."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def heading(text: str) -> QLabel:
    label = QLabel(text)
    embolden(label)
    return label


def embolden(widget: QWidget) -> None:
    """Set the font, because a widget with a style sheet no longer follows the theme."""
    font = widget.font()
    font.setWeight(QFont.Weight.Bold)
    widget.setFont(font)


def button(text: str, tip: str, on_click: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.clicked.connect(lambda: on_click())
    return made


def tool_button(text: str, tip: str, on_click: Callable[[], object]) -> QToolButton:
    made = QToolButton()
    made.setText(text)
    made.setToolTip(tip)
    made.clicked.connect(lambda: on_click())
    return made


def menu_action(menu: QMenu, text: str, on_trigger: Callable[[], object], key: str = "") -> QAction:
    action = menu.addAction(text)
    action.setShortcut(key)
    action.triggered.connect(lambda: on_trigger())
    return action


def combo(tip: str, choices: Mapping[Any, str] = {}, *, narrow: bool = False) -> QComboBox:
    """`choices` gives each value its text. A `narrow` list is not widened by a long text."""
    box = QComboBox()
    box.setToolTip(tip)
    for value, text in choices.items():
        box.addItem(text, value)
    if narrow:
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def spin_box(tip: str, least: int, value: int, most: int, suffix: str = "") -> QSpinBox:
    box = QSpinBox(minimum=least, maximum=most, suffix=suffix)
    box.setValue(value)
    box.setToolTip(tip)
    return box


def fill(layout: QBoxLayout, *parts: QWidget | QLayout, stretch: object = None) -> None:
    """Add the parts in turn. The one given as `stretch` takes the room that is left."""
    for part in parts:
        if isinstance(part, QLayout):
            layout.addLayout(part, int(part is stretch))
        else:
            layout.addWidget(part, int(part is stretch))


def row(*parts: QWidget | QLayout, stretch: object = None) -> QHBoxLayout:
    layout = QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    fill(layout, *parts, stretch=stretch)
    return layout


def column_in(
    parent: QWidget, *parts: QWidget | QLayout, stretch: object = None, top_px: int = 0
) -> QVBoxLayout:
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(0, top_px, 0, 0)
    fill(layout, *parts, stretch=stretch)
    return layout


def form(*rows: tuple[str, QWidget | QLayout]) -> QFormLayout:
    layout = QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for label, field in rows:
        layout.addRow(label, field)
    return layout


class NumberBox(QDoubleSpinBox):
    """A number with no trailing zeros. It reports a change only once the typing ends.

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


class FallbackCombo(QComboBox):
    """A list that shows the `wanted` entry while that applies, and else the first that does."""

    chosen = Signal()

    def __init__(self, texts: Sequence[str], tip: str) -> None:
        super().__init__()
        self.wanted = 0
        self._is_offering = False
        self._entries = QStandardItemModel(self)
        for text in texts:
            self._entries.appendRow(QStandardItem(text))
        self.setModel(self._entries)
        self.setToolTip(tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.currentIndexChanged.connect(self._choose)
        self.activated.connect(self._choose)  # also when it is the entry that stood in

    def offer(self, tips: Sequence[str], refusals: Sequence[str | None]) -> None:
        """An entry with a refusal is disabled, and has that as its tooltip."""
        for index, (tip, refusal) in enumerate(zip(tips, refusals, strict=True)):
            self._entries.item(index).setEnabled(refusal is None)
            self._entries.item(index).setToolTip(refusal or tip)
        possible = [index for index, refusal in enumerate(refusals) if refusal is None] or [0]
        self._is_offering = True
        self.setCurrentIndex(self.wanted if self.wanted in possible else possible[0])
        self._is_offering = False

    def _choose(self, index: int) -> None:
        if not self._is_offering:
            self.wanted = index
            self.chosen.emit()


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
        column_in(self, self.toggle, self._body)
        self._show(False)

    def _show(self, is_open: bool) -> None:
        self._body.setVisible(is_open)
        self.toggle.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)


class Panel(QWidget):
    """A part of the window's middle: a `top` row with a title and a caption, above a `column`."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.caption = PlainLabel()
        self.top = row(heading(title), self.caption, stretch=self.caption)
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
