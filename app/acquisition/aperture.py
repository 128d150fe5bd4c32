"""A run's patterns, and showing them on the SLM."""

from app.acquisition.plan import Plan, PlannedFrame
from app.rig import Rig
from calibration.snapshots import show
from recon import random_patterns


class Aperture:
    """Shows each frame's mask on the cells that the camera's ROI sees, with the rest closed."""

    def __init__(self, rig: Rig, plan: Plan) -> None:
        self._slm = rig.require_slm()
        self._geometry = rig.geometry(rig.current_calibration())
        self.patterns = random_patterns(plan.snapshots, self._geometry.pattern_shape, plan.seed)

    def show(self, frame: PlannedFrame) -> None:
        """Return once the frame's mask has settled."""
        pattern = self.patterns[frame.snapshot] * (-1 if frame.role == "minus" else 1)
        show(self._slm, self._geometry, None if frame.role == "open" else pattern)
