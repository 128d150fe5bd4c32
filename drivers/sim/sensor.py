"""The sensor: light in, counts out."""

import numpy as np

from drivers import CameraSettings, LightPath
from drivers.sim.settings import BenchSettings

_GAUSSIAN_FROM_ELECTRONS = 50  # from here a Poisson count is nearly Gaussian
_HOT_ELECTRONS_PER_MS = (2.0, 40.0)
_VIGNETTING_SHARE = {"direct": 1.0, "coded": 0.6}  # so that each path needs its own flat


class Sensor:
    """Its public arrays are the truth that a calibration looks for."""

    def __init__(
        self, settings: BenchSettings, band_map: np.ndarray, throughput: np.ndarray
    ) -> None:
        self._settings = settings
        self.saturation_counts = 2**settings.sensor.bits - 1
        flaws, shape = settings.imperfections, band_map.shape
        # One stream each, so that switching one imperfection leaves the others as they were.
        pixel, band, hot, dead, black, self._noise = np.random.default_rng(settings.seed).spawn(6)

        self.pixel_gain = np.exp(flaws.pixel_gain_spread * pixel.standard_normal(shape, np.float32))
        band_gain = throughput * np.exp(band.normal(0, flaws.band_gain_spread, throughput.size))
        self.band_gain = band_gain / band_gain.max()
        self.hot = hot.random(shape) < flaws.hot_share
        self.dead = dead.random(shape) < flaws.dead_share

        down, across = (np.linspace(-1, 1, side) for side in shape)
        towards_corner = (down[:, None] ** 2 + across**2) / 2
        gain = self.pixel_gain * self.band_gain[band_map] * ~self.dead
        self.electrons_per_ms = {
            path: (
                settings.white_electrons_per_ms
                * gain
                * (1 - share * flaws.vignetting * towards_corner)
            ).astype(np.float32)
            for path, share in _VIGNETTING_SHARE.items()
        }
        self._dark_per_ms = np.full(shape, flaws.dark_electrons_per_ms, np.float32)
        self._dark_per_ms[self.hot] = hot.uniform(*_HOT_ELECTRONS_PER_MS, self.hot.sum())
        self._black_counts = black.normal(
            flaws.black_level_counts, flaws.black_level_spread_counts, shape
        ).astype(np.float32)

    def read(self, light: np.ndarray, path: LightPath, camera: CameraSettings) -> np.ndarray:
        """One exposure of the ROI. `light` covers the sensor, and is 1 for the white panel."""
        flaws, roi = self._settings.imperfections, camera.roi
        window = np.s_[roi.row : roi.row + roi.rows, roi.col : roi.col + roi.cols]
        rate = light[window] * self.electrons_per_ms[path][window] + self._dark_per_ms[window]
        electrons = np.maximum(rate, 0) * camera.exposure_ms

        variance = np.full_like(electrons, flaws.read_noise_electrons**2)
        if flaws.shot_noise:
            few = electrons < _GAUSSIAN_FROM_ELECTRONS
            variance += np.where(few, 0, electrons)
            electrons[few] = self._noise.poisson(electrons[few])
        electrons += np.sqrt(variance) * self._noise.standard_normal(roi.shape, np.float32)

        gain = self._settings.sensor.counts_per_electron * 10 ** (camera.gain_db / 20)
        counts = np.rint(electrons * gain + self._black_counts[window])
        return np.clip(counts, 0, self.saturation_counts).astype(np.uint16)
