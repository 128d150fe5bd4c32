from app.viewer.widgets import Panel


class LivePanel(Panel):
    def __init__(self, *parts: object) -> None:
        super().__init__("Live")
