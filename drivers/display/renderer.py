"""A mask as the pixels of a screen."""

import numpy as np

from drivers.display.settings import DisplaySettings
from drivers.errors import SettingError


class PanelRenderer:
    """Places the aperture on a screen, or refuses it.

    `corner` is the screen pixel where `render`'s image goes. The rest is at `closed_level`.
    """

    def __init__(self, device: str, settings: DisplaySettings, screen: tuple[int, int]) -> None:
        self._settings = settings
        self._packed = 1 if settings.mono_packing == "none" else 3
        levels = settings.on_level, settings.off_level
        self._open_level, self.closed_level = levels[::-1] if settings.invert else levels

        panel_rows, panel_cols = screen[0], screen[1] * self._packed
        rows, cols = (cells * settings.cell_px for cells in settings.shape)
        row, col = settings.position_px or ((panel_rows - rows) // 2, (panel_cols - cols) // 2)
        if not (0 <= row <= panel_rows - rows and 0 <= col <= panel_cols - cols):
            place = f" from row {row}, column {col}" if settings.position_px else ""
            raise SettingError(
                device,
                f"{settings.shape[0]}×{settings.shape[1]} cells of {settings.cell_px} px take "
                f"{rows}×{cols} pixels{place}, which do not fit the panel's "
                f"{panel_rows}×{panel_cols} (rows×columns). "
                f"Reduce {'position_px, ' if place else ''}cell_px or shape.",
            )
        self.corner = row, col // self._packed
        self._margins = col % self._packed, -(col + cols) % self._packed

    def render(self, mask: np.ndarray) -> np.ndarray:
        """uint8 `[rows, cols, channels]`: one channel of grey, or red, green and blue."""
        settings = self._settings
        mask = mask[:: -1 if settings.flip_rows else 1, :: -1 if settings.flip_cols else 1]
        cells = np.where(mask, np.uint8(self._open_level), np.uint8(self.closed_level))
        panel = cells.repeat(settings.cell_px, axis=1).repeat(settings.cell_px, axis=0)
        panel = np.pad(panel, ((0, 0), self._margins), constant_values=self.closed_level)
        image = panel.reshape(len(panel), -1, self._packed)
        return image[..., ::-1] if settings.mono_packing == "bgr" else image
