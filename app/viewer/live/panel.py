from app.viewer.desk import Desk
from app.viewer.picture import Picture
from app.viewer.widgets import Panel


class LivePanel(Panel):
    def __init__(self, desk: Desk) -> None:
        super().__init__("Live")
        self.picture = Picture("No camera is connected.")
        self.column.addWidget(self.picture, 1)
