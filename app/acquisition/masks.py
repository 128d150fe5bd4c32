"""Every mask that an SLM must hold beforehand, found by running against a stand-in for it."""

from dataclasses import replace

import numpy as np

from app.acquisition.aperture import Aperture
from app.acquisition.plan import Plan, distinct_frames
from app.rig import Rig
from calibration.steps.base import POINT_SNAPSHOTS
from drivers import Roi, Slm, SlmInfo, VirtualClock


class _Recorder(Slm):
    def __init__(self, shape: tuple[int, int]) -> None:
        info = SlmInfo(name="Export", serial="", shape=shape, settle_ms=0)
        super().__init__(info, VirtualClock())
        self.masks: list[np.ndarray] = [np.zeros(shape, bool), np.ones(shape, bool)]

    def close(self) -> None:
        """There is nothing to release."""

    def _send(self, mask: np.ndarray, timeout_s: float) -> None:
        self.masks.append(mask)


def planned_masks(
    rig: Rig, shape: tuple[int, int], plan: Plan
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """What the plan and `calibrate` would show, each once, and the plan's patterns if designed.

    Leaves the ROI at the whole sensor.
    """
    recorder = _Recorder(shape)
    known = rig.calibration and replace(rig.calibration, slm_serial=None)
    stand_in = replace(rig, slm=recorder, calibration=known)
    point = Plan("msrc", snapshots=POINT_SNAPSHOTS, codes="random")
    aperture = _show(stand_in, plan)
    _show(stand_in, point)
    rig.camera.configure(roi=Roi(0, 0, *rig.camera.info.sensor_shape))  # as alignment does
    _show(replace(stand_in, calibration=None), point)
    masks = list({mask.tobytes(): mask for mask in recorder.masks}.values())
    return masks, aperture.patterns if aperture.codes == "designed" else None


def _show(rig: Rig, plan: Plan) -> Aperture:
    aperture = Aperture(rig, plan)
    for planned_frame in distinct_frames(plan):
        aperture.show(planned_frame)
    return aperture
