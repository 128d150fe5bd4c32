from collections.abc import Sequence

from app.viewer.cubes.painting import NamedCube
from app.viewer.desk import Desk
from app.viewer.widgets import Panel


class CubePanel(Panel):
    def __init__(self, desk: Desk) -> None:
        super().__init__("Cube")
        self.shown: tuple[NamedCube, ...] = ()

    def show_cubes(self, cubes: Sequence[NamedCube]) -> None:
        self.shown = tuple(cubes)
