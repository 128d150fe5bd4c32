"""A run's patterns, and showing them on the SLM."""

import math

import numpy as np

from app.acquisition.pixels import counts_per_electron
from app.acquisition.plan import Plan, PlannedFrame
from app.capture.manifest import Codes
from app.design import budget
from app.rig import Rig
from calibration.geometry import CodedGeometry
from calibration.snapshots import show
from recon import Layout, random_patterns
from recon.model.codes import designed_patterns

# The RMS of y₊ − y₋ over y₊ + y₋ behind designed patterns, times the field's side in cells.
_DESIGNED_MODULATION = 2.0
_OPEN_NOISE = math.sqrt(6)  # 2y₊ − y_on's over a pair's, with each exposed for its brightest mask
_NOISE_STEP = math.sqrt(2)  # a new calibration or exposure should seldom change the patterns


class Aperture:
    """Shows each frame's mask on the cells that the camera's ROI sees, with the rest closed.

    patterns: those of an earlier run, in place of the plan's.
    """

    def __init__(self, rig: Rig, plan: Plan, patterns: np.ndarray | None = None) -> None:
        self._slm = slm = rig.require_slm()
        self._geometry = geometry = rig.geometry(rig.current_calibration())
        held, shape = slm.designed_patterns, geometry.pattern_shape
        usual: Codes = "random" if slm.is_preloaded and held is None else "designed"
        self.codes = plan.codes or usual
        if patterns is not None:
            self.patterns = patterns
        elif self.codes == "random":
            self.patterns = random_patterns(plan.snapshots, shape, plan.seed)
        elif held is not None and len(held) >= plan.snapshots and held.shape[1:] == shape:
            self.patterns = held[: plan.snapshots]
        else:
            self.patterns = _designed(rig, plan, geometry)

    def show(self, frame: PlannedFrame) -> None:
        """Return once the frame's mask has settled."""
        pattern = self.patterns[frame.snapshot] * (-1 if frame.role == "minus" else 1)
        show(self._slm, self._geometry, None if frame.role == "open" else pattern)


def _designed(rig: Rig, plan: Plan, geometry: CodedGeometry) -> np.ndarray:
    layout = rig.camera.layout or Layout.imec4x4()
    samples_per_site = rig.bin_px**2 / layout.bands
    if plan.until_snr_db is None:
        noise_share = 1 / math.sqrt(2 * _electrons(rig, plan, geometry) * plan.average)
        noise_share *= _OPEN_NOISE if plan.signs == "open" else 1
    else:
        signal = _DESIGNED_MODULATION / math.sqrt(math.prod(geometry.field_cells))
        noise_share = signal * math.sqrt(max(samples_per_site, 1)) / 10 ** (plan.until_snr_db / 20)
    return designed_patterns(
        plan.snapshots,
        geometry.pattern_shape,
        geometry.field_cells,
        layout=layout,
        psf=geometry.psf,
        samples_per_site=samples_per_site,
        noise_share=_NOISE_STEP ** round(math.log(np.clip(noise_share, 1e-5, 1), _NOISE_STEP)),
        # A periodic pattern puts the scene's mean into an offset, which the open aperture spoils.
        # Without bins, each further period would only repeat the same samples.
        is_periodic=plan.signs == "pair" and rig.bin_px > 1,
        seed=plan.seed,
    )


def _electrons(rig: Rig, plan: Plan, geometry: CodedGeometry) -> float:
    """In a pixel of one frame, for a scene of ordinary brightness."""
    camera, calibration = rig.camera, geometry.calibration
    counts = camera.info.saturation_counts * budget.EXPOSED_SHARE * budget.MEAN_OVER_PEAK["coded"]
    flat = calibration.flat_on("coded") if calibration else None
    if flat and flat.exposure_ms and (plan.exposure_ms or not rig.auto_exposure):
        exposure_ms = plan.exposure_ms or camera.settings.exposure_ms
        lit = float(np.mean(flat.counts_per_ms)) * exposure_ms * budget.REFLECTANCE / 2
        counts = min(counts, max(lit, 1))
    return counts / counts_per_electron(rig, calibration)
