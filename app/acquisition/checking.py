"""Looking at a rig without changing its calibration: the live alignment, and verification."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Generator

from app.acquisition.calibrating import (
    back_to_the_scene,
    calibrate,
    cancellable,
    fitting_part,
    settings_restored,
)
from app.acquisition.procedures import Visit, align
from app.rig import Rig
from calibration import Calibration, CalibrationError, Report
from calibration.alignment import MeasuredAlignment
from calibration.comparison import COMPARED, compare
from calibration.snapshots import require_layout
from drivers import Roi

_VERIFY_FRAMES = 8


def watch_alignment(
    rig: Rig, *, cancel: threading.Event | None = None
) -> Generator[MeasuredAlignment | CalibrationError, None, None]:
    """One reading after another, for an operator who turns the screws. Close it to stop.

    A reading that fails, as when a hand is in the way, is its error, and the next one follows.
    Setting `cancel` raises `CancelledError` within a reading.
    """
    camera = rig.camera
    record = fitting_part(rig) or Calibration(roi=Roi(0, 0, *camera.info.sensor_shape))
    # These faults would fail every reading.
    rig.geometry(record)
    require_layout(camera)
    with settings_restored(camera), back_to_the_scene(rig), cancellable(rig, cancel) as on_work:
        rig.arrange("coded", "point")
        reading: MeasuredAlignment | CalibrationError | None = None
        while True:
            try:
                is_exposed = isinstance(reading, MeasuredAlignment)
                reading = align(Visit(rig, record, on_work=on_work), 1, 1, expose=not is_exposed)
            except CalibrationError as fault:
                reading = fault
            yield reading


def verify(
    rig: Rig,
    *,
    progress: Callable[[int, int], None] | None = None,
    on_step: Callable[[str], None] | None = None,
    cancel: threading.Event | None = None,
) -> Report:
    """Repeat the calibration's steps briefly, and compare. The rig keeps its calibration."""
    stored = rig.current_calibration()
    if stored is None:
        raise CalibrationError("There is no calibration to verify. Give one, or calibrate first.")
    steps = [name for name in stored.steps if name in COMPARED]
    if not steps:
        raise CalibrationError(f"The calibration has none of the steps {', '.join(COMPARED)}.")
    flat = stored.flat or stored.coded_flat
    trial = copy.copy(rig)
    trial.calibration = stored
    try:
        fresh = calibrate(
            trial,
            steps,
            frames=_VERIFY_FRAMES,
            panel_reflectance=flat.panel_reflectance if flat else 1.0,
            kernel=stored.psf.kernels.shape[1] if stored.psf else None,
            progress=progress,
            on_step=on_step,
            cancel=cancel,
        )
    finally:
        rig.forget_arrangement()
    return compare(stored, fresh, rig.camera.layout)
