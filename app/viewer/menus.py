"""The menu entries that belong to no one page."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtCore import QUrl
from PySide6.QtGui import QActionGroup, QDesktopServices
from PySide6.QtWidgets import QMessageBox, QWidget

from app import __version__
from app.viewer.log import log_file
from app.viewer.theme import THEMES, apply_theme
from app.viewer.widgets import Page
from app.viewer.workspace import Workspace

_ABOUT = (
    f"mosaicam {__version__}\n\nMultispectral imaging with Fabry-Pérot mosaic cameras, after "
    "Degraux, Cambareri, Geelen, Jacques and Lafruit, “Multispectral Compressive Imaging "
    "Strategies using Fabry-Pérot Filtered Sensors” (2018)."
)


def complete(
    window: QWidget, workspace: Workspace, pages: Sequence[Page], reset_layout: Callable[[], None]
) -> None:
    for menu in ("File", "Capture", "View"):
        workspace.menus[menu].addSeparator()
    workspace.action("File", "Quit", window.close, "Ctrl+Q")
    workspace.action("Capture", "Stop", workspace.stop, "Esc")
    for number, page in enumerate(pages, 1):
        workspace.action(
            "View", page.TITLE, partial(workspace.page_wanted.emit, page), f"Ctrl+{number}"
        )
    workspace.menus["View"].addSeparator()
    _add_themes(workspace)
    workspace.action("View", "Reset the layout", reset_layout)
    log = QUrl.fromLocalFile(str(log_file()))
    workspace.action("Help", "Log", lambda: QDesktopServices.openUrl(log))
    workspace.action("Help", "About", lambda: QMessageBox.about(window, "mosaicam", _ABOUT))


def _add_themes(workspace: Workspace) -> None:
    settings, group = workspace.settings, QActionGroup(workspace)

    def choose(name: str) -> None:
        settings.setValue("window/theme", name)
        apply_theme(name)

    stored = settings.value("window/theme")
    for name in THEMES:
        action = workspace.action("View", f"{name.title()} theme", partial(choose, name))
        action.setCheckable(True)
        group.addAction(action)
    group.actions()[THEMES.index(stored) if stored in THEMES else 0].trigger()
