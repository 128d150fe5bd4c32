"""A run's patterns, and showing them on the SLM."""

from __future__ import annotations

from app.acquisition.plan import Plan, Step
from app.rig import Rig
from calibration.snapshots import show
from recon import random_patterns


class Aperture:
    """Shows each step's mask on the cells that the camera's ROI sees, with the rest closed."""

    def __init__(self, rig: Rig, plan: Plan) -> None:
        self._slm = rig.require_slm()
        self._geometry = rig.geometry(rig.current_calibration())
        self.patterns = random_patterns(plan.snapshots, self._geometry.pattern_shape, plan.seed)

    def show(self, step: Step) -> None:
        """Return once the step's mask has settled."""
        pattern = self.patterns[step.snapshot] * (-1 if step.role == "minus" else 1)
        show(self._slm, self._geometry, None if step.role == "open" else pattern)
