"""The display SLM's table in the rig file."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from drivers.settings import DriverSettings


class DisplaySettings(DriverSettings):
    """The settings of a display SLM. Pairs are (rows, cols), and lengths are physical pixels.

    position_px: the aperture's top left corner. Without it the aperture is centred.
    flip_rows, flip_cols: mirror the mask top to bottom, and left to right.
    invert: the panel passes light at `off_level` and blocks it at `on_level`.
    mono_packing: the colour channels that drive three neighbouring pixels, from the left.
    """

    screen: str = Field(min_length=1)
    shape: tuple[PositiveInt, PositiveInt]
    cell_px: PositiveInt = 1
    position_px: tuple[NonNegativeInt, NonNegativeInt] | None = None
    flip_rows: bool = False
    flip_cols: bool = False
    invert: bool = False
    on_level: int = Field(default=255, ge=0, le=255)
    off_level: int = Field(default=0, ge=0, le=255)
    mono_packing: Literal["none", "rgb", "bgr"] = "none"
    settle_ms: float = Field(default=100.0, ge=0, le=60_000)

    @model_validator(mode="after")
    def _levels_differ(self) -> Self:
        if self.on_level == self.off_level:
            raise ValueError(
                f"on_level and off_level are both {self.on_level}, so no pattern would show"
            )
        return self
