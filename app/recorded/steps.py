"""Each calibration step on recorded frames."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from app.recorded.frames import Recording
from calibration import Calibration, CalibrationError
from calibration.alignment import estimate_alignment
from calibration.blind_gains import estimate_blind_gains
from calibration.dark import Dark, estimate_dark
from calibration.flat import estimate_flat
from calibration.photon_transfer import estimate_photon_transfer
from calibration.psf import estimate_psf
from calibration.slm_response import Switch, estimate_slm
from calibration.snapshots import Snapshots
from calibration.stack import Stack
from calibration.step import Step
from drivers import Roi


def calibrate_recorded(
    step: str,
    recording: Recording,
    calibration: Calibration | None = None,
    *,
    panel_reflectance: float | Sequence[float] = 1.0,
    kernel: int | None = None,
    interval_ms: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Calibration:
    """`calibration`, or a new one, with this step estimated from `recording`.

    interval_ms: between the frames that follow a switch of the SLM.
    progress: called during the longer estimates. It may raise to cancel.
    """
    if step not in _ESTIMATES:
        raise CalibrationError(f"There is no step {step!r}. Choose from {', '.join(_ESTIMATES)}.")
    record = _to_build_on(calibration, recording)
    job = _Job(step, recording, record, panel_reflectance, kernel, interval_ms, progress)
    return record.with_step(step, _ESTIMATES[step](job))


def _to_build_on(calibration: Calibration | None, recording: Recording) -> Calibration:
    record = calibration or Calibration(roi=recording.roi)
    for manifest in (capture.manifest for capture in recording.captures if capture):
        record.fitted_to(manifest.camera.serial, manifest.settings)
        record = replace(
            record, camera_serial=manifest.camera.serial, gain_db=manifest.settings.gain_db
        )
        if manifest.slm:
            record.require_slm(manifest.slm.serial)
            record = replace(record, slm_serial=manifest.slm.serial)
    if record.roi != recording.roi:
        raise CalibrationError(
            f"The calibration covers {record.roi}, but the frames {recording.roi}. "
            "Give frames of that region with the same --layout, or start a new calibration."
        )
    return record


@dataclass(frozen=True)
class _Job:
    step: str
    recording: Recording
    record: Calibration
    panel_reflectance: float | Sequence[float]
    kernel: int | None
    interval_ms: float | None
    progress: Callable[[int, int], None] | None

    @property
    def dark(self) -> Dark:
        if self.record.dark is None:
            raise CalibrationError(
                f"The {self.step} step needs a dark. Give its frames with --dark, or run the dark "
                "step into the same file first."
            )
        return self.record.dark

    def stacks(self, count: int | None = None) -> tuple[list[Stack], int]:
        """The first `count` sets of frames, and the level at which they clip."""
        stacks = [self.recording.stack(n) for n in range(len(self.recording.paths))[:count]]
        known = self.record.dark.saturation_counts if self.record.dark else 0
        return stacks, self.recording.saturation(stacks, known)

    def expect(self, counts: Sequence[int], what: str) -> None:
        if (given := len(self.recording.paths)) not in counts:
            raise CalibrationError(f"The {self.step} step takes --frames {what}, not {given}.")

    def snapshots(self, index: int, *without: str) -> Snapshots:
        return self.recording.snapshots(index, self.record.without(*without))


def _dark(job: _Job) -> Step:
    stacks = [job.recording.stack(n) for n in range(len(job.recording.paths))]
    saturation_counts = job.recording.saturation(stacks)
    return estimate_dark(stacks, saturation_counts, layout=job.recording.frame_layout)


def _flat(job: _Job) -> Step:
    dark, closed = job.dark, None
    if job.step == "coded_flat":
        job.expect([2], "twice: through the open aperture, then through the closed one")
    stacks, saturation_counts = job.stacks()
    if job.step == "coded_flat":
        closed = stacks.pop()
    return estimate_flat(
        stacks,
        dark,
        job.recording.frame_layout,
        saturation_counts,
        closed=closed,
        panel_reflectance=job.panel_reflectance,
    )


def _photon(job: _Job) -> Step:
    dark, (stacks, saturation_counts) = job.dark, job.stacks()
    return estimate_photon_transfer(stacks, dark, job.recording.frame_layout, saturation_counts)


def _slm(job: _Job) -> Step:
    job.expect(
        [2, 3, 4],
        "2 to 4 times: told to open, told to close, then the frames after an opening and a closing",
    )
    dark, ((all_true, all_false), saturation_counts) = job.dark, job.stacks(2)
    switches = []
    for index, value in zip(range(2, len(job.recording.paths)), (True, False), strict=False):
        if job.interval_ms is None:
            raise CalibrationError("The frames after a switch need their --interval-ms.")
        switches.append(Switch(value))
        for number, frame in enumerate(job.recording.frames(index)):
            switches[-1].add(number * job.interval_ms, frame)
    layout = job.recording.frame_layout
    return estimate_slm(all_true, all_false, dark, layout, saturation_counts, switches=switches)


def _alignment(job: _Job) -> Step:
    job.expect([1], "once")
    capture = job.recording.captures[0]
    if capture and job.recording.roi != Roi(0, 0, *capture.manifest.camera.sensor_shape):
        raise CalibrationError("Alignment needs the whole sensor. Capture again with no ROI.")
    taken = job.snapshots(0, "alignment")
    return estimate_alignment(taken.measurements, lit=taken.lit)


def _psf(job: _Job) -> Step:
    taken = [job.snapshots(index, "psf") for index in range(len(job.recording.paths))]
    return estimate_psf(
        [each.measurements for each in taken],
        kernel=job.kernel,
        lit=None if taken[0].lit is None else all(each.lit for each in taken),
        progress=job.progress,
    )


def _gains(job: _Job) -> Step:
    job.expect([1], "once")
    taken = job.snapshots(0, "coded_flat", "gains")
    return estimate_blind_gains(taken.measurements, sums=taken.sums, progress=job.progress)


_ESTIMATES: dict[str, Callable[[_Job], Step]] = {
    "dark": _dark,
    "flat": _flat,
    "photon": _photon,
    "slm": _slm,
    "coded_flat": _flat,
    "alignment": _alignment,
    "psf": _psf,
    "gains": _gains,
}
