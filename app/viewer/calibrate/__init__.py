from app.viewer.widgets import Badge, Page


class CalibratePage(Page):
    TITLE = "Calibrate"
    SHOWS = ("live",)

    def __init__(self, *parts: object) -> None:
        super().__init__()


class CalibrationBadge(Badge):
    def __init__(self, desk: object) -> None:
        super().__init__()
