"""imec's calibration XML, of which each sensor has its own. Schema versions 0, 1 and 3."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import ElementTree

from recon import InputError, Layout


class MatrixNeededError(InputError):
    """The file describes several sets of external filters, and `choices` names their matrices."""

    def __init__(self, choices: list[str]) -> None:
        super().__init__(choices)
        self.choices = choices

    def __str__(self) -> str:
        return (
            "This sensor's bands depend on which external filter is fitted. "
            f"Choose its matrix with --matrix: {', '.join(self.choices)}."
        )


class FilterArea(NamedTuple):
    """The part of the sensor that carries filters, in pixels. The tile starts at its corner."""

    x: int
    y: int
    width: int
    height: int


@dataclass(frozen=True)
class CorrectionMatrix:
    """A spectral correction, which holds for one set of external filters."""

    name: str
    virtual_wavelengths_nm: tuple[float, ...]
    peaks_nm: tuple[float, ...]  # of each tile position, row by row, behind those filters


@dataclass(frozen=True)
class SensorFile:
    """What a sensor's file says. Shapes are `(rows, cols)`."""

    sensor_id: str | None
    sensor_shape: tuple[int, int]
    filter_area: FilterArea
    tile_shape: tuple[int, int]
    matrices: tuple[CorrectionMatrix, ...]
    peaks_nm: tuple[float, ...]  # of each tile position, behind the camera's own filters only

    @property
    def needs_choice(self) -> bool:
        """Whether the bands' wavelengths depend on which external filter is fitted."""
        return len({matrix.peaks_nm for matrix in self.matrices}) > 1

    def layout(self, *, matrix: str | None = None) -> Layout:
        """The tile at the filter area's corner, its bands numbered in rising wavelength.

        `matrix` names the correction matrix, and with it the external filters in use.
        """
        peaks_nm = np.array(self._peaks_behind(matrix))
        order = np.argsort(peaks_nm, kind="stable")
        return Layout(np.argsort(order).reshape(self.tile_shape), peaks_nm[order].tolist())

    def frame_origin(self, frame_shape: tuple[int, int]) -> tuple[int, int] | None:
        """The sensor's (x, y) at the corner of a frame of this shape, if the shape tells."""
        area = self.filter_area
        if frame_shape == self.sensor_shape:
            return 0, 0
        return (area.x, area.y) if frame_shape == (area.height, area.width) else None

    def _peaks_behind(self, name: str | None) -> tuple[float, ...]:
        names = ", ".join(matrix.name for matrix in self.matrices) or "none"
        if name is None and self.needs_choice:
            raise MatrixNeededError([matrix.name for matrix in self.matrices])
        for matrix in self.matrices:
            if name in (None, matrix.name):
                return matrix.peaks_nm
        if name is not None:
            raise InputError(f"The sensor file has no matrix named {name!r}. It has: {names}.")
        return self.peaks_nm


def read_sensor_file(path: str | Path) -> SensorFile:
    """Read a sensor's XML. Raises `InputError` if it is something else or is damaged."""
    try:
        return _sensor(ElementTree.parse(path, forbid_dtd=True).getroot())
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"{path} is not a usable imec sensor file: {error}. "
            "Use the calibration XML that came with the camera."
        ) from None


def _sensor(root: Element) -> SensorFile:
    if root.tag != "sensor_calibration":
        raise ValueError(f"its root is <{root.tag}>, not <sensor_calibration>")
    zone = _child(root, "filter_info/filter_zones/filter_zone", "filter_info")
    if zone.get("layout", "MOSAIC").upper() != "MOSAIC":
        raise ValueError(f"its filter layout is {zone.get('layout')}, not a mosaic")
    if (_whole(zone, "filter_height"), _whole(zone, "filter_width")) != (1, 1):
        raise ValueError("its filters are larger than one pixel")
    tile_shape = (_whole(zone, "pattern_height"), _whole(zone, "pattern_width"))
    responses = _responses(zone, tile_shape[0] * tile_shape[1])
    axis_nm = _axis_nm(_child(root, "filter_info/calibration_info"), responses.shape[1])

    def peaks_behind(filters: Iterable[Element]) -> tuple[float, ...]:
        # The file ranks a band's peaks without the filters, which may block the strongest.
        passed = responses * _transmission(filters, axis_nm)
        return tuple(axis_nm[passed.argmax(axis=1)].round(2).tolist())

    built_in = [
        *root.findall("system_info/optical_components/optical_component"),
        *root.findall("filter_info/rejection_filter"),
    ]
    # Version 0 has one unnamed matrix, in another place.
    matrices = [
        *root.iter("correction_matrix"),
        *root.findall("filter_info/spectral_correction_info[virtual_bands]"),
    ]
    info, area = _child(root, "sensor_info"), _child(zone, "filter_area")
    return SensorFile(
        sensor_id=root.get("sensor_id"),
        sensor_shape=(_whole(info, "height_px", "height"), _whole(info, "width_px", "width")),
        filter_area=FilterArea(
            *(_whole(area, tag) for tag in ("offset_x", "offset_y", "width", "height"))
        ),
        tile_shape=tile_shape,
        matrices=tuple(
            CorrectionMatrix(
                name=matrix.findtext("name", "default").strip(),
                virtual_wavelengths_nm=tuple(
                    _number(band, "wavelength_nm") for band in matrix.findall("virtual_bands/*")
                ),
                peaks_nm=peaks_behind([*built_in, *matrix.findall("optical_components/*")]),
            )
            for matrix in matrices
        ),
        peaks_nm=peaks_behind(built_in),
    )


def _responses(zone: Element, count: int) -> np.ndarray:
    """`[tile positions, samples]`, row by row through the tile."""
    bands = {
        int(band.get("index") or band.get("pattern_position_index") or -1): band
        for band in zone.findall("bands/band")
    }
    if not bands or len(bands) != count or sorted(bands) != list(range(count)):
        raise ValueError(f"it does not describe each of the tile's {count} bands")
    return np.stack(
        [_numbers(_child(bands[i], "response", "response_composition")) for i in range(count)]
    )


def _transmission(filters: Iterable[Element], axis_nm: np.ndarray) -> np.ndarray:
    transmission = np.ones_like(axis_nm)
    for component in filters:
        curve = _numbers(_child(component, "response", "filter_response"))
        transmission *= np.interp(axis_nm, _axis_nm(component, len(curve)), curve).clip(0)
    return transmission


def _axis_nm(owner: Element, samples: int) -> np.ndarray:
    listed = owner.find("sample_points_nm")
    if listed is not None:
        return _numbers(listed)
    stems = ("wavelength_range", "measurement_range", "wavelength")
    start, end = (_number(owner, *(f"{s}_{edge}_nm" for s in stems)) for edge in ("start", "end"))
    return np.linspace(start, end, samples)


def _child(parent: Element, *spellings: str) -> Element:
    for spelling in spellings:
        if (child := parent.find(spelling)) is not None:
            return child
    raise ValueError(f"<{parent.tag}> has no <{spellings[0]}>")


def _numbers(element: Element) -> np.ndarray:
    text = element.get("values") or element.findtext("data") or element.text or ""
    numbers = np.array(text.replace(",", " ").split(), float)
    if not numbers.size or not np.isfinite(numbers).all():
        raise ValueError(f"<{element.tag}> does not hold finite numbers")
    return numbers


def _number(parent: Element, *spellings: str) -> float:
    return float(_numbers(_child(parent, *spellings))[0])


def _whole(parent: Element, *spellings: str) -> int:
    return round(_number(parent, *spellings))
