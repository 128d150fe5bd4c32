"""A calibration from dark and white references that are given as files."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from app.formats.base import Hints, Stored
from app.formats.reading import files_of
from app.inputs.mosaics import PlacedLayout, Window, roi_of
from app.inputs.panel import PanelReflectance, panel_reflectance
from app.inputs.saturation import Saturation, reference_level
from app.inputs.stacks import FrameSet
from app.text import by
from calibration import Calibration, CalibrationError
from calibration.frames.stack import Stack
from calibration.frames.statistics import band_means
from calibration.steps.dark import Dark, estimate_dark
from calibration.steps.flat import estimate_flat
from drivers import Roi
from recon import InputError, Layout
from recon.errors import Message, warning

_NEVER_CLIPS = 2**62  # a saturation level that no count reaches
# More than a calibration allows, since files cannot be recorded again.
_MOST_SATURATED = 0.2

_remembered: list[Any] = []  # the last recording's key and calibration
_remembering = threading.Lock()


@dataclass(frozen=True)
class References:
    """The options of `prepare` by these names."""

    dark: str | Path | None = None
    white: str | Path | None = None
    white_dark: str | Path | None = None
    white_exposure_ms: float | None = None
    panel_reflectance: PanelReflectance | None = None

    def __post_init__(self) -> None:
        of_white = (self.white_dark, self.white_exposure_ms, self.panel_reflectance)
        if self.white is None and any(option is not None for option in of_white):
            raise InputError(
                "There is no white reference.",
                "Give {white}, or leave out {white_dark}, {white_exposure_ms} and "
                "{panel_reflectance}.",
            )
        if self.white_exposure_ms is not None and not 0 < self.white_exposure_ms < math.inf:
            raise InputError("An exposure must be above 0 ms.", "Check {white_exposure_ms}.")

    def __bool__(self) -> bool:
        return self.dark is not None or self.white is not None


@dataclass(frozen=True, eq=False, kw_only=True)
class SceneFrame:
    """The frame of the scene, which the dark and white references are to correct.

    window, placed: the part to calibrate, and its layout.
    tile: the layout that band planes are laid on.
    placement, origin: how the frame lies on the sensor, where that is known.
    """

    shape: tuple[int, ...]
    window: Window
    placed: Layout
    tile: Layout
    roi: Roi
    exposure_ms: float | None
    dtype: np.dtype
    gain: float | None = None
    placement: PlacedLayout | None = None
    origin: tuple[int, int] | None = None

    @property
    def other_shapes(self) -> tuple[tuple[int, int], ...]:
        """Those of references whose place on the sensor follows from their shape."""
        if not (self.origin and self.placement and (sensor := self.placement.sensor)):
            return ()
        return sensor.sensor_shape, (sensor.filter_area.height, sensor.filter_area.width)

    def window_in(self, reference: Stored, path: Path) -> Window:
        """The reference's pixels that the scene's `window` shows."""
        shape, sensor = reference.values.shape, self.placement and self.placement.sensor
        theirs = reference.origin or (sensor.frame_origin(shape) if sensor else None)
        if shape == self.shape and (reference.origin is None or self.origin in (None, theirs)):
            return self.window
        if self.placement and self.origin and theirs:
            ours = self.placement.mirrored(roi_of(self.window), self.shape)
            x, y = ours.col + self.origin[0] - theirs[0], ours.row + self.origin[1] - theirs[1]
            if (part := Roi(y, x, *ours.shape)).window_in(Roi(0, 0, *shape)):
                return (..., *self.placement.mirrored(part, shape).window)
        at = f" from x = {theirs[0]}, y = {theirs[1]}" if theirs else ""
        raise InputError(
            f"{path} holds a frame of {by(shape)}{at}, but the scene is {by(self.shape)}, and is "
            "not known to lie within it. Give frames of one camera and region."
        )


def calibration_from(
    references: References, scene: SceneFrame, hints: Hints, saturation: Saturation
) -> tuple[Calibration, list[str]]:
    """The calibration, by the estimators of `mosaicam calibrate`, and notes for the user."""
    if references.white_exposure_ms and scene.exposure_ms is None:
        raise InputError(
            "The white frames have an exposure, but the scene has none.", "Give {exposure_ms}."
        )
    named = {"dark": references.dark, "white": references.white, "own": references.white_dark}
    shapes = (scene.shape, *scene.other_shapes)
    sets = {
        role: FrameSet(Path(path), hints=hints, layout=scene.tile, frame_shapes=shapes)
        for role, path in named.items()
        if path is not None
    }
    stated_ms = {"white": references.white_exposure_ms}
    stacks, missing = {}, {}
    for role, each in sets.items():
        stacks[role], missing[role] = _stack(each, scene, stated_ms.get(role))
    if saturation == "auto":
        level = reference_level(sets.get("white", next(iter(sets.values()))).first, stacks.values())
    else:
        level = math.ceil(saturation or _NEVER_CLIPS)

    def estimated_dark(role: str) -> Dark:
        try:
            dark = estimate_dark([stacks[role]], level, layout=scene.placed)
        except CalibrationError as error:
            raise CalibrationError(error.message.after(f"{sets[role].path}: ")) from None
        return replace(dark, hot=dark.hot | missing[role])

    notes = [note for each in sets.values() for note in each.first.notes]
    notes += [
        f"{each.path} is {by(shape)}, and is aligned with the scene by their places on the sensor."
        for each in sets.values()
        if (shape := each.first.values.shape) != scene.shape
    ]
    notes += [warning(text) for each in sets.values() for text in _mismatches(each, scene)]
    calibration = Calibration(roi=scene.roi)
    if "dark" in stacks:
        calibration = calibration.with_step("dark", estimated_dark("dark"))
    else:
        notes.append(
            Message("The black level stays in the reflectance.", "To remove it, give {dark}.")
        )
    if white := stacks.get("white"):
        dark = estimated_dark("own") if "own" in stacks else calibration.dark
        given = references.panel_reflectance
        panel, more = panel_reflectance(1.0 if given is None else given, scene.placed)
        notes += more
        flat = estimate_flat(
            white,
            dark or _no_dark(white, level),
            scene.placed,
            level,
            panel_reflectance=panel,
            most_saturated=_MOST_SATURATED,
        )
        # A fault in the white's own dark spoils the white.
        dead = flat.dead | missing["white"] | (dark.hot if dark and "own" in stacks else False)
        calibration = calibration.with_step("flat", replace(flat, dead=dead))
        ratio = (white.exposure_ms or math.nan) / (scene.exposure_ms or math.nan)
        if dark and "own" not in stacks and abs(ratio - 1) > 0.02:  # cameras round the exposure
            cause = (
                f"The white frames have an exposure of {white.exposure_ms:.4g} ms and the scene "
                f"{scene.exposure_ms:.4g} ms, but they share one dark."
            )
            notes.append(Message(cause, "Give {white_dark} too."))
        if given is None:
            cause = "The white panel is taken to reflect all light."
            notes.append(Message(cause, "If it does not, give {panel_reflectance}."))
    return calibration, notes


def remembered_calibration(
    references: References, scene: SceneFrame, hints: Hints, saturation: Saturation
) -> tuple[Calibration, list[str]]:
    """`calibration_from`, made once for all the frames of a recording."""
    named = (each for each in vars(references).values() if isinstance(each, str | Path))
    statuses = [path.stat() for path in files_of(*named) if path.exists()]
    stamps = [(each.st_ino, each.st_size, each.st_mtime_ns) for each in statuses]
    placement = scene.placement
    on_sensor = placement and (placement.flip, placement.sensor and placement.sensor.content)
    key = (repr(references), stamps, vars(scene) | {"placement": on_sensor}, hints, saturation)
    with _remembering:
        if not _remembered or _remembered[0] != key:
            _remembered[:] = key, calibration_from(references, scene, hints, saturation)
        return _remembered[1]


def _mismatches(frames: FrameSet, scene: SceneFrame) -> Iterator[str]:
    first, start = frames.first, f"{frames.path} has"
    ours, theirs = first.values.dtype, scene.dtype
    if ours.kind == theirs.kind == "u" and ours != theirs:
        yield f"{start} {ours.name} counts and the scene {theirs.name}. Check that scales agree."
    if first.gain and scene.gain and not math.isclose(first.gain, scene.gain, rel_tol=0.01):
        yield f"{start} a gain of {first.gain:g} and the scene {scene.gain:g}. Record it again."


def _stack(
    frames: FrameSet, scene: SceneFrame, exposure_ms: float | None
) -> tuple[Stack, np.ndarray]:
    """The frames, and the pixels for which one of them has no value."""
    stack = Stack(exposure_ms or frames.first.exposure_ms)
    missing = np.zeros(scene.roi.shape, bool)
    for frame in frames:
        values = frame.values[scene.window_in(frame, frames.path)]
        # imec's sidecars call 0 "no data", but a dark holds true zeros.
        lacking = ~np.isfinite(values) | (values == (frame.no_data or np.nan))
        if lacking.any() and not lacking.all():
            bands = scene.placed.band_map(values.shape)
            values = np.where(lacking, band_means(values, bands, ~lacking)[bands], values)
            missing |= lacking
        stack.add(values)
    return stack, missing


def _no_dark(white: Stack, level: int) -> Dark:
    zeros = np.zeros_like(white.peak)
    return Dark(
        offset_counts=zeros,
        counts_per_ms=zeros,
        hot=zeros.astype(bool),
        read_noise_counts=0.0,
        error_counts=0.0,
        saturation_counts=level,
        frames=0,
    )
