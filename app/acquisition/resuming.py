"""Going on with a capture that was killed, cancelled or failed."""

import os
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from app.acquisition.aperture import Aperture
from app.acquisition.calibrating import settings_restored
from app.acquisition.plan import STORED_FIELDS, Plan, PlannedFrame
from app.acquisition.run import Run
from app.acquisition.setting_up import Start, Warn
from app.acquisition.space import space_warning
from app.capture import Capture, CaptureError, open_capture
from app.capture.folder import locked
from app.capture.takes import in_whole_groups
from app.capture.writer import continue_capture
from app.rig import Rig
from recon.runtime.cancelling import checkpoint

# Snapshots whose light differs by this much disagree at −34 dB, which is under MSRC's noise.
_MOST_LIGHT_CHANGE = 0.02


def resumed_run(rig: Rig, folder: str | os.PathLike[str], **options: Any) -> Run:
    """A run that records the frames that a capture lacks, with its stored plan and calibration.

    `options` are those of `Run`. The run refuses another camera, SLM or geometry, and a capture
    that is still being written. Saved frames are never changed.
    """
    capture = open_capture(folder)
    manifest = capture.manifest
    plan = Plan(
        **{name: getattr(manifest, name) for name in STORED_FIELDS},
        count=manifest.acquisitions,
        exposure_ms=manifest.settings.exposure_ms,
        bin_px=manifest.bin_px if manifest.scheme == "msvi" else 1,
    )
    return _ResumedRun(rig, plan, capture.folder, **options)


class _ResumedRun(Run):
    def _set_up(self, afterwards: ExitStack) -> Start | None:
        rig, plan, warn = self._rig, self.plan, self._on_warning or (lambda _: None)
        with ExitStack() as unless_started:
            lock = locked(self._folder)
            unless_started.callback(lock.release)
            capture = open_capture(self._folder)
            manifest, self._saved = capture.manifest, capture.frames
            if capture.complete and manifest.status == "complete":
                return None
            _require_same_devices(rig, capture)
            afterwards.enter_context(settings_restored(rig.camera))
            _restore_settings(rig, capture)
            aperture = _stored_aperture(rig, plan, capture) if plan.scheme == "msrc" else None
            rig.arrange(plan.path)
            frames = _frames_to_keep(rig, capture, aperture, warn)
            to_take = (plan.frames or 0) - frames
            if lack := space_warning(self._folder, to_take, manifest.settings.roi):
                warn(lack)
            if stored := capture.calibration:
                for doubt in stored.doubts(plan.exposure_ms, rig.camera.temperature_c()):
                    warn(doubt)
            checkpoint()
            writer = continue_capture(capture, lock, frames)
            unless_started.pop_all()
        kept = capture.records[frames - frames % plan.frames_each : frames]
        return Start(writer, aperture, kept=kept)


def _require_same_devices(rig: Rig, capture: Capture) -> None:
    manifest, camera = capture.manifest, rig.camera.info
    then = manifest.camera
    facts: list[tuple[str, object, object]] = [
        ("camera", f"{then.name} {then.serial}", f"{camera.name} {camera.serial}"),
        ("sensor's shape", then.sensor_shape, camera.sensor_shape),
        ("camera's clip level", then.saturation_counts, camera.saturation_counts),
    ]
    if manifest.slm:
        slm = rig.require_slm().info
        facts += [
            ("SLM", f"{manifest.slm.name} {manifest.slm.serial}", f"{slm.name} {slm.serial}"),
            ("aperture's shape", manifest.slm.shape, slm.shape),
            ("aperture's cell in pixels", manifest.bin_px, rig.bin_px),
        ]
    for what, recorded, found in facts:
        if recorded != found:
            raise _misfit(capture, f"the {what} was {recorded}, and is now {found}")


def _restore_settings(rig: Rig, capture: Capture) -> None:
    wanted = capture.manifest.settings
    if (found := rig.camera.configure(**vars(wanted))) != wanted:
        raise _misfit(capture, f"the camera was asked for {wanted}, and gives {found}")
    if capture.layout and rig.camera.layout and capture.layout != rig.camera.layout:
        raise _misfit(capture, "the filter layout or its wavelengths have changed")


def _stored_aperture(rig: Rig, plan: Plan, capture: Capture) -> Aperture:
    aperture = Aperture(replace(rig, calibration=capture.calibration), plan)
    if capture.patterns is None or capture.patterns.shape != aperture.patterns.shape:
        raise _misfit(capture, "its patterns do not fit the aperture")
    aperture.patterns = capture.patterns  # another NumPy may draw others from the same seed
    return aperture


def _frames_to_keep(rig: Rig, capture: Capture, aperture: Aperture | None, warn: Warn) -> int:
    """An unfinished acquisition is taken again. If it is the only one of an MSRC capture, which
    may be long, its complete groups are kept, provided that the light has not changed."""
    manifest = capture.manifest
    if aperture is None or manifest.acquisitions != 1 or capture.complete:
        return capture.frames - capture.frames % manifest.frames_each
    frames = in_whole_groups(capture.frames, manifest)
    if frames == 0:
        return 0
    last = capture.records[frames - 1]
    aperture.show(PlannedFrame(last.role, last.snapshot))
    dark = capture.calibration.dark if capture.calibration else None
    black = np.mean(dark.counts(manifest.settings.exposure_ms)) if dark else 0.0
    then, now = capture.counts(frames - 1).mean() - black, rig.camera.grab().counts.mean() - black
    change = (now - then) / max(then, 1.0)
    if abs(change) <= _MOST_LIGHT_CHANGE:
        return frames
    warn(f"The light has changed by {change:+.1%}, so the acquisition is taken from its start.")
    return 0


def _misfit(capture: Capture, cause: str) -> CaptureError:
    return CaptureError(
        f"Cannot resume {capture.folder}: {cause}.", "Use the {rig} that recorded it."
    )
