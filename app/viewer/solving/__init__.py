from app.viewer.widgets import Panel


class SolverPanel(Panel):
    def __init__(self, *parts: object) -> None:
        super().__init__("Reconstruction")
