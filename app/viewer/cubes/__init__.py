from app.viewer.widgets import Panel


class CubePanel(Panel):
    def __init__(self, *parts: object) -> None:
        super().__init__("Cube")
