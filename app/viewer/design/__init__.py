from app.viewer.widgets import Badge, Page


class DesignPage(Page):
    TITLE = "Design"
    SHOWS = ()

    def __init__(self, *parts: object) -> None:
        super().__init__()
