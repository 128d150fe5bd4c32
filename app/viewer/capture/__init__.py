from app.viewer.widgets import Badge, Page


class CapturePage(Page):
    TITLE = "Capture"
    SHOWS = ("live", "cubes", "spectra", "solver")

    def __init__(self, *parts: object) -> None:
        super().__init__()
