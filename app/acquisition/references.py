"""Taking a rig through its dark and flat references."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime

from app.rig import Rig
from calibration import Calibration, measure_coded_flat, measure_dark, measure_direct_flat
from calibration.exposure import exposure_restored


class CancelledError(Exception):
    """The calibration was cancelled. The rig keeps the one it had."""


def calibrate(
    rig: Rig,
    *,
    frames: int = 16,
    progress: Callable[[int, int], None] | None = None,
    cancel: threading.Event | None = None,
) -> Calibration:
    """Take the dark, and a flat on each light path. The result becomes `rig.calibration`.

    `frames` are averaged for each reference, and twice as many for the direct flat. `progress`
    is called with the frames taken and the frames planned. Afterwards the rig looks at the scene
    on the direct path, with the exposure it had.
    """
    camera, before = rig.camera, rig.camera.settings
    planned, taken = frames * (6 if rig.slm else 4), itertools.count(1)

    def on_frame() -> None:
        if cancel and cancel.is_set():
            raise CancelledError("The calibration was cancelled.")
        if progress:
            progress(next(taken), planned)

    with exposure_restored(camera), ExitStack() as afterwards:
        afterwards.callback(rig.arrange, "direct", "scene")
        rig.arrange("direct", "dark")
        dark = measure_dark(camera, frames=frames, on_frame=on_frame)
        rig.arrange("direct", "white")
        direct_flat = measure_direct_flat(camera, dark, frames=2 * frames, on_frame=on_frame)
        coded_flat = None
        if rig.slm:
            rig.arrange("coded", "white")
            coded_flat = measure_coded_flat(
                camera,
                rig.slm,
                dark,
                bin_px=rig.bin_px,
                psf=rig.psf,
                frames=frames,
                on_frame=on_frame,
            )
    rig.calibration = Calibration(
        camera_serial=camera.info.serial,
        roi=before.roi,
        gain_db=before.gain_db,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        dark=dark,
        direct_flat=direct_flat,
        coded_flat=coded_flat,
    )
    return rig.calibration
