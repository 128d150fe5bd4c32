from app.viewer.widgets import Panel


class SpectraPanel(Panel):
    def __init__(self, *parts: object) -> None:
        super().__init__("Spectra")
