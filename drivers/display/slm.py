"""The display SLM's driver."""

import numpy as np

from drivers.clock import SystemClock
from drivers.display.process import START_TIMEOUT_S, WindowProcess
from drivers.display.renderer import PanelRenderer
from drivers.display.screens import Screen, screens_of
from drivers.display.settings import DisplaySettings
from drivers.errors import DeviceError, SettingError
from drivers.slm import Slm, SlmInfo


class DisplaySlm(Slm):
    """An SLM that is connected as a monitor. It starts with every cell closed."""

    Settings = DisplaySettings

    def __init__(self, settings: DisplaySettings) -> None:
        info = SlmInfo(
            name=f"SLM on screen {settings.screen}",
            serial=settings.screen,
            shape=settings.shape,
            settle_ms=settings.settle_ms,
        )
        super().__init__(info, SystemClock())
        self._window = WindowProcess(info.name)
        try:
            screen = self._find(settings.screen)
            self._renderer = PanelRenderer(info.name, settings, screen.shape)
            self._window.ask(
                "cover",
                START_TIMEOUT_S,
                name=screen.name,
                shape=screen.shape,
                level=self._renderer.closed_level,
            )
        except BaseException:
            self.close()
            raise

    def show(
        self, mask: np.ndarray, *, timeout_s: float = 10.0, settle_ms: float | None = None
    ) -> None:
        super().show(mask, timeout_s=timeout_s, settle_ms=settle_ms)
        # The screen may have gone while the cells settled.
        settled, self._shown = self._shown, None
        self._window.ask("check", timeout_s)
        self._shown = settled

    def close(self) -> None:
        self._shown = None
        self._window.close()

    def _send(self, mask: np.ndarray, timeout_s: float) -> None:
        image = self._renderer.render(mask)
        self._window.ask(
            "draw", timeout_s, image.tobytes(), shape=image.shape, corner=self._renderer.corner
        )

    def _find(self, name: str) -> Screen:
        screens = screens_of(self._window)
        matches = [screen for screen in screens if screen.name == name]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DeviceError(
                self.info.name,
                f"{len(matches)} screens have this name. Unplug the others, or use another port.",
            )
        present = ", ".join(f'"{s.name}" ({s.shape[0]}×{s.shape[1]})' for s in screens)
        raise SettingError(
            self.info.name,
            f"there is no such screen. Present: {present or 'none'}. "
            "Choose one of them, or connect the SLM and extend the desktop onto it.",
        )
