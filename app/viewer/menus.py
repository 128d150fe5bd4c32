"""The menu entries that belong to no one page."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QUrl
from PySide6.QtGui import QActionGroup, QDesktopServices
from PySide6.QtWidgets import QMessageBox

from app import __version__
from app.viewer.log import log_file
from app.viewer.theme import THEMES, apply_theme

if TYPE_CHECKING:
    from app.viewer.window import Window

_ABOUT = (
    f"mosaicam {__version__}\n\nMultispectral imaging with Fabry-Pérot mosaic cameras, after "
    "Degraux, Cambareri, Geelen, Jacques and Lafruit, “Multispectral Compressive Imaging "
    "Strategies using Fabry-Pérot Filtered Sensors” (2018)."
)


def complete(window: Window) -> None:
    desk = window.desk
    for menu in ("File", "Capture", "View"):
        desk.menus[menu].addSeparator()
    desk.action("File", "Quit", window.close, "Ctrl+Q")
    desk.action("Capture", "Stop", desk.stop, "Esc")
    for number, page in enumerate(window.pages, 1):
        desk.action("View", page.TITLE, partial(window.go_to, page), f"Ctrl+{number}")
    desk.menus["View"].addSeparator()
    _add_themes(window)
    desk.action("View", "Reset the layout", window.reset_layout)
    log = QUrl.fromLocalFile(str(log_file()))
    desk.action("Help", "Log", lambda: QDesktopServices.openUrl(log))
    desk.action("Help", "About", lambda: QMessageBox.about(window, "mosaicam", _ABOUT))


def _add_themes(window: Window) -> None:
    settings, group = window.desk.settings, QActionGroup(window)

    def choose(name: str) -> None:
        settings.setValue("window/theme", name)
        apply_theme(name)

    stored = settings.value("window/theme")
    for name in THEMES:
        action = window.desk.action("View", f"{name.title()} theme", partial(choose, name))
        action.setCheckable(True)
        group.addAction(action)
    group.actions()[THEMES.index(stored) if stored in THEMES else 0].trigger()
