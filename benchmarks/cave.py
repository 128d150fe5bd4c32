"""The paper's test protocol on the CAVE scenes (Yasuma, Mitsunaga, Iso and Nayar, Columbia)."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

import recon

SIDE = 256
WAVELENGTHS_NM = tuple(range(470, 621, 10))
_FILE_NUMBERS = range(8, 24)
_CORNERS = {"balloons": (126, 0), "chart_and_stuffed_toy": (101, 151)}
_CENTRAL_CORNER = (127, 127)
_FIRST_ZERO_PX = {5: 2.8757, 11: 5.7514}


@dataclass(frozen=True, order=True)
class Cell:
    """One row of the paper's table."""

    scheme: str = "msvi"
    layout: str = "mosaic"
    psf_px: int = 0
    sensor_px: int = SIDE
    snapshots: int = 1
    snr_db: int = 40

    @classmethod
    def from_row(cls, row):
        numbers = (int(row[key]) for key in ("psf_px", "sensor_px", "snapshots", "snr_db"))
        return cls(row["scheme"], row["layout"], *numbers)

    @property
    def rate(self):
        return self.snapshots * self.sensor_px**2 / (SIDE**2 * len(WAVELENGTHS_NM))

    def measure(self, scene, seed=0):
        frame, aperture = (self.sensor_px,) * 2, self.sensor_px + SIDE - 1
        layout = recon.Layout.imec4x4(WAVELENGTHS_NM)
        if self.layout == "random":
            layout = recon.Layout.random(frame, layout.bands, seed, WAVELENGTHS_NM)
        patterns = psf = None
        if self.scheme == "msrc":
            patterns = recon.random_patterns(self.snapshots, (aperture, aperture), seed)
        if self.psf_px:
            psf = recon.diffraction_psf(WAVELENGTHS_NM, _FIRST_ZERO_PX[self.psf_px], aperture)
        return recon.simulate(
            scene,
            layout,
            frame_shape=frame,
            patterns=patterns,
            psf=psf,
            snr_db=self.snr_db,
            seed=seed,
        )


def load_scene(folder: Path):
    """470 to 620 nm, scaled to 0..1 as a whole, then cropped as the paper crops it."""
    files = [next(folder.rglob(f"*_ms_{number:02}.png")) for number in _FILE_NUMBERS]
    planes = [np.asarray(Image.open(file), np.float32) for file in files]
    cube = np.stack([plane if plane.ndim == 2 else plane[..., 0] for plane in planes], axis=2)
    cube = (cube - cube.min()) / (cube.max() - cube.min())
    row, col = _CORNERS.get(folder.name.removesuffix("_ms"), _CENTRAL_CORNER)
    return cube[row : row + SIDE, col : col + SIDE]


def load_published(file: Path):
    """`{cell: {scene: PSNR in dB}}`."""
    with file.open(encoding="utf-8-sig", newline="") as lines:
        return {
            Cell.from_row(row): {scene: float(row[scene]) for scene in list(row)[6:]}
            for row in csv.DictReader(lines)
        }
