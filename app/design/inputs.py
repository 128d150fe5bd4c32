"""What a design starts from."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.design import budget

_MOST_PX = 100_000


class DesignInputs(BaseModel):
    """The defaults are the paper's sizing example, on a CMV2000. Each field describes itself."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    cube_rows: int = Field(default=256, ge=1, le=_MOST_PX, description="The cube's rows")
    cube_cols: int = Field(default=256, ge=1, le=_MOST_PX, description="The cube's columns")
    sensor_rows_px: int = Field(default=256, ge=1, le=_MOST_PX, description="The sensor's rows")
    sensor_cols_px: int = Field(default=256, ge=1, le=_MOST_PX, description="The sensor's columns")
    tile_px: int = Field(default=4, ge=1, le=16, description="The mosaic tile's side")
    bin_px: int = Field(default=1, ge=1, description="Pixels to a cell: 1, or whole tiles")
    snapshots: int = Field(default=1, ge=1, le=100_000, description="MSRC's patterns")
    pixel_pitch_um: float = Field(
        default=5.5, ge=0.1, le=1e4, description="The pixel pitch, as seen from the lens"
    )
    cell_pitch_um: float = Field(default=80.0, ge=0.1, le=1e5, description="The aperture's pitch")
    focal_length_mm: float = Field(default=40.0, ge=0.1, le=1e5, description="The focal length")
    shortest_nm: float = Field(default=470.0, ge=100, le=1e5, description="The first band")
    longest_nm: float = Field(default=620.0, ge=100, le=1e5, description="The last band")
    read_noise_electrons: float = Field(
        default=budget.READ_NOISE_ELECTRONS, ge=0, le=1e6, description="The read noise"
    )
    full_scale_electrons: float = Field(
        default=budget.FULL_SCALE_ELECTRONS, ge=1, le=1e9, description="Where a pixel saturates"
    )
    scene_contrast: float = Field(
        default=budget.SCENE_CONTRAST,
        ge=0,
        le=1000,
        description="The scene's standard deviation over its mean",
    )
    signs: Literal["pair", "open"] = Field(
        default="pair", description="Subtract each pattern's complement, or the open aperture"
    )
    average: int = Field(default=1, ge=1, le=10**9, description="Frames of each pattern")
    target_snr_db: float = Field(default=30.0, ge=0, le=100, description="The SNR to reach")
    frame_ms: float = Field(default=10.0, gt=0, le=1e7, description="Exposure and readout")
    settle_ms: float = Field(default=60.0, ge=0, le=1e7, description="The SLM's settling time")
    longest_s: float = Field(default=600.0, gt=0, description="How long the scene keeps still")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shortest_nm > self.longest_nm:
            raise ValueError("The shortest wavelength lies above the longest. Give both.")
        if self.bin_px > 1 and self.bin_px % self.tile_px:
            raise ValueError(
                f"A bin of {self.bin_px} px is not a whole number of {self.tile_px} px tiles."
            )
        if max(self.bin_px, self.tile_px) > min(self.sensor_rows_px, self.sensor_cols_px):
            raise ValueError("The sensor is smaller than a bin or a tile.")
        return self
