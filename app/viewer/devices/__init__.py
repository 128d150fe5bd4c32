from app.viewer.widgets import Badge, Page


class DevicesPage(Page):
    TITLE = "Devices"
    SHOWS = ("live", "spectra")

    def __init__(self, *parts: object) -> None:
        super().__init__()
        self._desk = parts[0]

    def open(self, rig_name: str | None) -> None:
        from app.rig import open_rig

        self._desk.rig.connect(lambda: open_rig(rig_name or "sim"))
