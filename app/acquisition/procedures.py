"""Each calibration step on a rig: its arrangement, its number of frames, and what it does."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from app.rig import Rig
from calibration import Calibration, CalibrationError, dark, flat, photon_transfer, slm_response
from calibration.alignment import MeasuredAlignment, estimate_alignment
from calibration.blind_gains import estimate_blind_gains
from calibration.exposure import auto_expose
from calibration.psf import estimate_psf, require_kernel_side
from calibration.snapshots import Snapshots, grab_snapshots, show
from calibration.stack import OnFrame
from calibration.step import Step
from drivers import LightPath, Roi, Target
from recon import random_patterns

T = TypeVar("T")

_PLACES: tuple[Target, ...] = (
    "point",
    "point top left",
    "point bottom right",
    "point top right",
    "point bottom left",
)
POINT_SNAPSHOTS, _BLIND_SNAPSHOTS = 4, 16
_ALIGNMENT_AVERAGE, _PSF_AVERAGE, _BLIND_AVERAGE = 2, 8, 4
# Under the usual level, as the other patterns may be brighter than the one that sets it.
_CODED_LEVEL = 0.75
_WORK_CHECK_S = 0.05


@dataclass(frozen=True)
class Options:
    """Those of `calibrate`."""

    frames: int | None = None
    panel_reflectance: float | Sequence[float] = 1.0
    places: int = 1
    kernel: int | None = None

    def __post_init__(self) -> None:
        if self.frames is not None and self.frames < 2:
            raise CalibrationError(f"Average at least 2 frames, not {self.frames}.")
        if not 1 <= self.places <= len(_PLACES):
            raise CalibrationError(f"Choose 1 to {len(_PLACES)} places, not {self.places}.")
        require_kernel_side(self.kernel)


@dataclass(frozen=True)
class Visit:
    """What a step works with. `record` holds the steps before it. Both callbacks may raise."""

    rig: Rig
    record: Calibration
    options: Options = Options()
    on_frame: OnFrame | None = None
    on_work: Callable[[], None] = lambda: None

    @property
    def dark(self) -> dark.Dark:
        assert self.record.dark is not None  # `calibrate` has checked
        return self.record.dark

    def computed(self, estimate: Callable[[], T]) -> T:
        """Call `on_work` while an estimate, which uses no device, runs on a thread of its own.

        If that raises, the estimate is left to end unheard.
        """
        result: Future[T] = Future()

        def work() -> None:
            try:
                result.set_result(estimate())
            except BaseException as error:  # noqa: BLE001 - raised again by `result`
                result.set_exception(error)

        threading.Thread(target=work, name="estimate", daemon=True).start()
        while not wait([result], _WORK_CHECK_S).done:
            self.on_work()
        return result.result()

    def snapshots(self, count: int, average: int, *, expose: bool = True) -> Snapshots:
        camera, slm = self.rig.camera, self.rig.require_slm()
        geometry = self.rig.geometry(self.record)
        # A capture's default patterns, which an SLM that is loaded beforehand holds anyway.
        patterns = random_patterns(count, geometry.pattern_shape)
        if expose:
            show(slm, geometry, patterns[0])
            auto_expose(camera, level=_CODED_LEVEL)
        return grab_snapshots(
            camera, slm, geometry, patterns, average=average, on_frame=self.on_frame
        )


class Procedure(NamedTuple):
    title: str
    path: LightPath
    target: Target
    frames: Callable[[Options], int]
    measure: Callable[[Visit], Step]
    needs_dark: bool = True
    needs_layout: bool = False


def align(visit: Visit, snapshots: int, average: int, *, expose: bool = True) -> MeasuredAlignment:
    """On the whole sensor, since a flip decides which cells an ROI sees. The ROI is left so."""
    camera, record = visit.rig.camera, visit.record.without("alignment")
    whole = Roi(0, 0, *camera.info.sensor_shape)
    if record.roi != whole:
        record = Calibration(roi=whole, slm=record.slm)
    camera.configure(roi=whole)
    taken = replace(visit, record=record).snapshots(snapshots, average, expose=expose)
    return visit.computed(lambda: estimate_alignment(taken.measurements, lit=taken.lit))


def _dark(visit: Visit) -> Step:
    frames = visit.options.frames or dark.FRAMES
    return dark.measure_dark(visit.rig.camera, frames=frames, on_frame=visit.on_frame)


def _flat(visit: Visit) -> Step:
    return flat.measure_direct_flat(
        visit.rig.camera,
        visit.dark,
        frames=visit.options.frames or flat.FRAMES,
        panel_reflectance=visit.options.panel_reflectance,
        on_frame=visit.on_frame,
    )


def _photon(visit: Visit) -> Step:
    camera = visit.rig.camera
    return photon_transfer.measure_photon_transfer(camera, visit.dark, on_frame=visit.on_frame)


def _slm(visit: Visit) -> Step:
    camera, slm = visit.rig.camera, visit.rig.require_slm()
    return slm_response.measure_slm(camera, slm, visit.dark, on_frame=visit.on_frame)


def _coded_flat(visit: Visit) -> Step:
    response = visit.record.slm
    return flat.measure_coded_flat(
        visit.rig.camera,
        visit.rig.require_slm(),
        visit.dark,
        frames=visit.options.frames or flat.FRAMES,
        panel_reflectance=visit.options.panel_reflectance,
        least_wait_ms=(response.advised_settle_ms or 0.0) if response else 0.0,
        on_frame=visit.on_frame,
    )


def _alignment(visit: Visit) -> Step:
    try:
        return align(visit, POINT_SNAPSHOTS, visit.options.frames or _ALIGNMENT_AVERAGE)
    finally:
        visit.rig.camera.configure(roi=visit.record.roi)


def _psf(visit: Visit) -> Step:
    # The PSF that is to be replaced has no say in the new one.
    visit, taken = replace(visit, record=visit.record.without("psf")), []
    for place in _PLACES[: visit.options.places]:
        visit.rig.arrange("coded", place)
        taken.append(visit.snapshots(POINT_SNAPSHOTS, visit.options.frames or _PSF_AVERAGE))
    return visit.computed(
        lambda: estimate_psf(
            [each.measurements for each in taken],
            kernel=visit.options.kernel,
            lit=None if taken[0].lit is None else all(each.lit for each in taken),
            progress=lambda *_: visit.on_work(),
        )
    )


def _gains(visit: Visit) -> Step:
    blind = replace(visit, record=visit.record.without("coded_flat", "gains"))
    taken = blind.snapshots(_BLIND_SNAPSHOTS, visit.options.frames or _BLIND_AVERAGE)
    return visit.computed(
        lambda: estimate_blind_gains(
            taken.measurements, sums=taken.sums, progress=lambda *_: visit.on_work()
        )
    )


PROCEDURES = {
    "dark": Procedure(
        "Dark",
        "direct",
        "dark",
        lambda options: dark.frames_planned(options.frames or dark.FRAMES),
        _dark,
        needs_dark=False,
    ),
    "flat": Procedure(
        "Flat and white",
        "direct",
        "white",
        lambda options: flat.frames_planned(options.frames or flat.FRAMES),
        _flat,
    ),
    "photon": Procedure(
        "Photon transfer", "direct", "white", lambda _: photon_transfer.frames_planned(), _photon
    ),
    "slm": Procedure("SLM", "coded", "white", lambda _: slm_response.frames_planned(), _slm),
    "coded_flat": Procedure(
        "Coded flat",
        "coded",
        "white",
        lambda options: flat.frames_planned(options.frames or flat.FRAMES, coded=True),
        _coded_flat,
    ),
    "alignment": Procedure(
        "Alignment",
        "coded",
        "point",
        lambda options: 2 * POINT_SNAPSHOTS * (options.frames or _ALIGNMENT_AVERAGE),
        _alignment,
        needs_dark=False,
        needs_layout=True,
    ),
    "psf": Procedure(
        "PSF",
        "coded",
        "point",
        lambda options: 2 * POINT_SNAPSHOTS * options.places * (options.frames or _PSF_AVERAGE),
        _psf,
        needs_dark=False,
        needs_layout=True,
    ),
    "gains": Procedure(
        "Blind gains",
        "coded",
        "scene",
        lambda options: 2 * _BLIND_SNAPSHOTS * (options.frames or _BLIND_AVERAGE),
        _gains,
        needs_layout=True,
    ),
}
"""In the order in which they run."""
