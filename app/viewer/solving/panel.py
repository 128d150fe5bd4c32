from pathlib import Path

from PySide6.QtCore import Signal

from app.viewer.widgets import Panel


class SolverPanel(Panel):
    finished = Signal()
    opened = Signal(Path)
    is_busy = False

    def __init__(self, *parts: object) -> None:
        super().__init__("Reconstruction")

    def submit(self, source: Path, load: object, **options: object) -> None:
        pass
