"""Taking a rig through the calibration's steps."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from app.acquisition.procedures import PROCEDURES, Options, Visit
from app.rig import Rig
from calibration import Calibration, CalibrationError
from calibration.flat import checked_reflectance
from calibration.snapshots import require_layout
from drivers import Camera, Clock, DeviceError, Frame

_LONGEST_DEAF_WAIT_S = 0.2


class CancelledError(Exception):
    """The calibration was cancelled. The step under way is not kept."""


def usual_steps(rig: Rig, scheme: str | None = None) -> tuple[str, ...]:
    """The steps that `scheme` needs, or by default that either does. Blind gains are not usual."""
    paths = {"msvi": {"direct"}, "msrc": {"coded"}}.get(scheme or "", {"direct", "coded"})
    if rig.slm is None:
        paths = {"direct"}
    has_layout = rig.camera.layout is not None
    return tuple(
        name
        for name, procedure in PROCEDURES.items()
        if name != "gains"
        and (name == "dark" or procedure.path in paths)
        and (has_layout or not procedure.needs_layout)
    )


def calibrate(
    rig: Rig,
    steps: Iterable[str] | None = None,
    *,
    frames: int | None = None,
    panel_reflectance: float | Sequence[float] = 1.0,
    places: int = 1,
    kernel: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    on_step: Callable[[str], None] | None = None,
    on_kept: Callable[[Calibration], None] | None = None,
    retry: Callable[[CalibrationError], bool] | None = None,
    replace_unfit: bool = False,
    cancel: threading.Event | None = None,
) -> Calibration:
    """Run the named steps into the rig's calibration, or all the usual ones into a new one.

    The result becomes `rig.calibration` only if every step ends, unless `on_kept` is given.
    Afterwards the camera has the settings it had, and a simulated rig looks at the scene.

    frames: averaged for each reference, in place of each step's own number.
    panel_reflectance: the white panel's; one number, or one for each band.
    places: of the point source, for the PSF: 1 to 5.
    kernel: the PSF's side in cells, odd. By default the data decide.
    progress: called with the frames taken and the frames planned.
    on_step: called with each step's name as it begins.
    on_kept: keep each step in `rig.calibration` as soon as it ends, and call this with that.
    retry: called with a step's fault. If it returns True, the step is taken again.
    replace_unfit: where the rig's calibration does not fit, build on `fitting_part` of it.
    """
    names = usual_steps(rig) if steps is None else _in_order(steps)
    options = Options(frames, panel_reflectance, places, kernel)
    base = fitting_part(rig) if replace_unfit else rig.calibration
    record = _to_build_on(rig, names, options, None if steps is None else base)
    planned, taken = sum(PROCEDURES[name].frames(options) for name in names), 0

    def on_frame() -> None:
        nonlocal taken
        taken += 1
        if progress:
            progress(min(taken, planned), planned)

    with (
        settings_restored(rig.camera),
        back_to_the_scene(rig),
        cancellable(rig, cancel) as stop_if_cancelled,
    ):
        rig.camera.configure(roi=record.roi)
        for name in names:
            stop_if_cancelled()
            if on_step:
                on_step(name)
            before = taken
            while True:
                try:
                    visit = Visit(rig, record, options, on_frame, stop_if_cancelled)
                    record = _with(record, name, visit)
                    break
                except CalibrationError as fault:
                    rig.forget_arrangement()
                    if not (retry and retry(fault)):
                        raise
                    taken = before
            if on_kept:
                rig.calibration = record
                on_kept(record)
    rig.calibration = record
    return record


def fitting_part(rig: Rig) -> Calibration | None:
    """What still holds of the rig's calibration. Another SLM voids only the coded path's steps."""
    record = rig.calibration
    try:
        rig.current_calibration()
    except CalibrationError:
        return None
    if record and rig.slm and record.slm_serial not in (None, rig.slm.info.serial):
        coded = (name for name, procedure in PROCEDURES.items() if procedure.path == "coded")
        return replace(record.without(*coded), slm_serial=None)
    return record


@contextmanager
def cancellable(rig: Rig, cancel: threading.Event | None) -> Iterator[Callable[[], None]]:
    """Look at `cancel` after every frame, and while the SLM settles. Yields that check."""
    watcher = rig.camera.on_frame

    def stop_if_cancelled() -> None:
        if cancel and cancel.is_set():
            raise CancelledError("The calibration was cancelled.")

    def on_frame(frame: Frame) -> None:
        if watcher:
            watcher(frame)
        stop_if_cancelled()

    with ExitStack() as undo:
        undo.callback(setattr, rig.camera, "on_frame", watcher)
        rig.camera.on_frame = on_frame
        if rig.slm and cancel:
            undo.callback(setattr, rig.slm, "clock", rig.slm.clock)
            rig.slm.clock = _WakefulClock(rig.slm.clock, stop_if_cancelled)
        yield stop_if_cancelled


class _WakefulClock:
    """Calls `on_wake`, which may raise, now and then during a long sleep."""

    def __init__(self, clock: Clock, on_wake: Callable[[], None]) -> None:
        self._clock, self._on_wake = clock, on_wake

    def now_s(self) -> float:
        return self._clock.now_s()

    def sleep(self, duration_s: float) -> None:
        while duration_s > _LONGEST_DEAF_WAIT_S:
            self._clock.sleep(_LONGEST_DEAF_WAIT_S)
            duration_s -= _LONGEST_DEAF_WAIT_S
            self._on_wake()
        self._clock.sleep(duration_s)


@contextmanager
def settings_restored(camera: Camera) -> Iterator[None]:
    before = camera.settings
    try:
        yield
    finally:
        with suppress(DeviceError):  # a lost camera must not hide the first error
            camera.configure(**vars(before))


@contextmanager
def back_to_the_scene(rig: Rig) -> Iterator[None]:
    try:
        yield
    finally:
        if rig.bench:
            rig.arrange("direct")
        else:  # a person is asked when the scene is next needed, and not kept waiting now
            rig.forget_arrangement()


def _in_order(steps: Iterable[str]) -> tuple[str, ...]:
    wanted = {steps} if isinstance(steps, str) else set(steps)
    for name in sorted(wanted - set(PROCEDURES)):
        raise CalibrationError(f"There is no step {name!r}. Choose from {', '.join(PROCEDURES)}.")
    return tuple(name for name in PROCEDURES if name in wanted)


def _to_build_on(
    rig: Rig, names: Sequence[str], options: Options, record: Calibration | None
) -> Calibration:
    """Every reason to refuse is found here, before the operator is asked for anything."""
    camera = rig.camera
    settings = camera.settings
    if record is None:
        record = Calibration(roi=settings.roi)
    record.fitted_to(camera.info.serial, settings)
    record = replace(record, camera_serial=camera.info.serial, gain_db=settings.gain_db)
    if any(PROCEDURES[name].path == "coded" for name in names):
        serial = rig.require_slm().info.serial
        rig.geometry(record)
        record = replace(record, slm_serial=serial)
    if any(PROCEDURES[name].needs_layout for name in names):
        require_layout(camera)
    if "flat" in names or "coded_flat" in names:
        checked_reflectance(options.panel_reflectance, camera.layout)
    needy = [name for name in names if PROCEDURES[name].needs_dark]
    if needy and "dark" not in (*record.steps, *names):
        raise CalibrationError(f"The {needy[0]} step needs a dark. Run the dark step first.")
    return record


def _with(record: Calibration, name: str, visit: Visit) -> Calibration:
    procedure = PROCEDURES[name]
    visit.rig.arrange(procedure.path, procedure.target)
    record = record.with_step(name, procedure.measure(visit))
    if name == "dark":
        return replace(record, temperature_c=visit.rig.camera.temperature_c())
    return record
