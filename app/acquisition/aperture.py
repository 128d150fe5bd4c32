"""A run's patterns, and where they lie on the SLM."""

from __future__ import annotations

import numpy as np

from app.acquisition.plan import Plan, Step
from app.rig import Rig, RigError
from recon import random_patterns


class Aperture:
    """Shows each step's mask on the cells that the camera's ROI sees, with the rest closed."""

    def __init__(self, rig: Rig, plan: Plan) -> None:
        self._slm = rig.require_slm()
        roi = rig.camera.settings.roi
        if roi.row % rig.bin_px or roi.col % rig.bin_px:
            raise RigError(
                f"For MSRC the ROI must start on a cell: move its corner, ({roi.row}, {roi.col}), "
                f"to a multiple of {rig.bin_px} px."
            )
        top, left, site_rows, site_cols = (pixels // rig.bin_px for pixels in roi)
        rows, cols = site_rows + rig.coded_size[0] - 1, site_cols + rig.coded_size[1] - 1
        self._window = slice(top, top + rows), slice(left, left + cols)
        self.patterns = random_patterns(plan.snapshots, (rows, cols), plan.seed)

    def show(self, step: Step) -> None:
        """Return once the step's mask has settled."""
        mask = np.zeros(self._slm.info.shape, bool)
        if step.role == "open":
            mask[self._window] = True
        else:
            mask[self._window] = self.patterns[step.snapshot] == (1 if step.role == "plus" else -1)
        if self._slm.shown is None or not np.array_equal(mask, self._slm.shown):
            self._slm.show(mask)
