from app.viewer.widgets import Badge, Page


class BrowsePage(Page):
    TITLE = "Browse"
    SHOWS = ("cubes", "spectra", "solver")

    def __init__(self, *parts: object) -> None:
        super().__init__()
