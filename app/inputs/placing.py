"""How a file's frame lies on the sensor, checked against the frame itself."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.formats.axes import BandAxisNeededError
from app.formats.base import Stored
from app.inputs.doubts import Choice, doubt, options_text
from app.inputs.layout_check import order_doubt, require_period
from app.inputs.lenses import middle_of
from app.inputs.mosaics import FLIPS, PlacedLayout, planes_layout
from app.inputs.planes import laid_planes
from app.inputs.request import InputOptions
from app.text import by
from recon import InputError, Layout
from recon.errors import Message


class PlacedFrame(NamedTuple):
    """A file's frame or snapshots, and how they lie on the sensor.

    placement, origin: what `place` takes. Band planes make a frame with no sensor and no origin.
    on_sensor, corner: the placement with its sensor, and the frame's (x, y) there if it is known.
    order: how references in band planes are laid.
    """

    values: np.ndarray
    placement: PlacedLayout
    origin: tuple[int, int] | None
    on_sensor: PlacedLayout
    corner: tuple[int, int] | None
    order: Layout
    notes: list[str]

    @property
    def axis_px(self) -> tuple[float, float]:
        """The middle of the sensor in the frame's pixels, or else the frame's own middle."""
        shape, sensor = self.values.shape[-2:], self.on_sensor.sensor
        if sensor is None or self.corner is None:
            return middle_of(shape)
        upright = np.subtract(middle_of(sensor.sensor_shape), self.corner[::-1])
        down, across = np.where(
            FLIPS[self.on_sensor.flip], np.subtract(shape, 1) - upright, upright
        )
        return float(down), float(across)


def placed_frame(
    path: Path, stored: Stored, options: InputOptions, level: float | None
) -> PlacedFrame:
    """`level` is where the frame clips."""
    are_planes = stored.values.ndim == 3 and stored.stacking == "bands"
    return (_of_planes if are_planes else _of_frames)(path, stored, options, level)


def _of_planes(
    path: Path, stored: Stored, options: InputOptions, level: float | None
) -> PlacedFrame:
    laid = laid_planes(path, stored, options)
    notes, sensor = laid.notes, laid.given.sensor
    if laid.is_tile_order and options.check_layout:
        usual = sensor.filter_area[:2] if sensor else None
        notes += filter(
            None, [order_doubt(laid.frame, laid.given, options.origin or usual, level, path)]
        )
    corner = options.origin or (sensor.frame_origin(laid.frame.shape) if sensor else None)
    notes += _unordered(laid.placement)
    return PlacedFrame(laid.frame, laid.placement, None, laid.given, corner, laid.order, notes)


def _of_frames(
    path: Path, stored: Stored, options: InputOptions, level: float | None
) -> PlacedFrame:
    values, shape, notes = stored.values, stored.values.shape[-2:], list[str]()
    if values.ndim == 3 and len(values) > 1 and options.patterns is None:
        _require_repeats(path, stored)
    placement = options.layout_for(path, stored.sensor_xml)
    sensor, origin = placement.sensor, options.origin
    if options.layout is None:
        notes.append(f"The layout is the one that {path} holds.")
    if origin is None and placement.layout.is_mosaic:
        origin = _stated_origin(path, stored, options)
    first = values if values.ndim == 2 else values[0]
    if options.check_layout and options.patterns is None:
        require_period(first, placement, path)
        notes += filter(None, [order_doubt(first, placement, origin, level, path)])
    corner = origin or (placement.implied_origin(shape) if sensor else None)
    if origin is None and corner not in (None, (0, 0)):
        cause = f"{path} has the shape of the sensor's filter area, and is taken to be just that."
        notes.append(Message(cause, "If it is another crop, give {origin}."))
    order = planes_layout(placement.place(shape, None, origin)[1], options.plane_order)
    return PlacedFrame(
        values, placement, origin, placement, corner, order, notes + _unordered(placement)
    )


def _stated_origin(path: Path, stored: Stored, options: InputOptions) -> tuple[int, int] | None:
    if stored.other_origin is None or not options.check_layout:
        return stored.origin
    choices = [
        Choice(f"From x = {x}, y = {y}", {"origin": (x, y)})
        for x, y in filter(None, (stored.origin, stored.other_origin))
    ]
    raise InputError(
        doubt(
            f"The sidecar of {path} is ambiguous: it gives two offsets on the sensor that "
            f"disagree, {stored.origin} and {stored.other_origin}.",
            f"Give {options_text(choices)}. A mirrored frame needs {{flip}} too.",
            choices,
        )
    )


def _unordered(placement: PlacedLayout) -> list[str]:
    cause = "The bands are numbered row by row through the tile, which may not be by wavelength."
    return (
        []
        if placement.is_ordered
        else [Message(cause, "To sort them, give {wavelengths_nm} in that order.")]
    )


def _require_repeats(path: Path, stored: Stored) -> None:
    if stored.stacking != "frames":
        raise BandAxisNeededError(
            f"{path} has the shape {by(stored.values.shape)}, and does not say what is stacked.",
            "For a cube of each frame give {each_frame:True}. "
            "For MSRC snapshots give their {patterns}. For repeats to average give "
            "{band_axis:'none'}. For a frame's band planes give {band_axis:0} or {band_axis:2}. "
            "For a finished cube use `mosaicam export`.",
        )
