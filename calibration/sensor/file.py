"""imec's calibration XML, of which each sensor has its own. Schema versions 0, 1 and 3."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from calibration.sensor import xml
from calibration.sensor.spectral_correction import SpectralCorrection
from recon import InputError, Layout
from recon.runtime.limits import MOST_BANDS, MOST_SIDE_PX

# These make a picture, not a spectrum.
_PICTURE_KINDS = ("rgb", "panchromatic")
# Version 0 names no type. Its rows do not sum to 1, and undo the bands' gains.
_UNTYPED_KIND = "irradiance"


class MatrixNeededError(InputError):
    """The file has several correction matrices, whose names are `choices`."""

    def __init__(self, choices: list[str]) -> None:
        super().__init__(
            "The sensor file has several correction matrices, for different external filters or "
            "kinds of data.",
            "Choose one with {matrix}: {0}.",
            ", ".join(choices),
        )
        self.choices = choices


class FilterArea(NamedTuple):
    """The part of the sensor that carries filters, in pixels. The tile starts at its corner."""

    x: int
    y: int
    width: int
    height: int


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectionMatrix:
    """A matrix as its file gives it, with the virtual bands in rising wavelength.

    kind: the file's type, such as "reflectance", "hyperspectral" or "irradiance".
    widths_nm: each virtual band's full width at half maximum, where the file gives it.
    coefficients: `[virtual bands, tile positions]`.
    transmission: of the external filters for which it holds, on the file's `axis_nm`.
    """

    name: str
    kind: str
    virtual_wavelengths_nm: tuple[float, ...]
    widths_nm: tuple[float | None, ...]
    coefficients: np.ndarray = field(repr=False)
    transmission: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorFile:
    """What a sensor's file says. Shapes are `(rows, cols)`.

    Tile positions run row by row. Bands are those positions in rising wavelength, an order that
    can depend on the external filters, and so on the matrix. Methods take the `chosen` matrix
    unless given another.
    """

    sensor_id: str | None
    sensor_shape: tuple[int, int]
    filter_area: FilterArea
    tile_shape: tuple[int, int]
    matrices: tuple[CorrectionMatrix, ...]
    selected: tuple[bool, ...]  # of each tile position
    axis_nm: np.ndarray = field(repr=False)
    position_responses: np.ndarray = field(repr=False)  # behind the camera's own filters only
    content: bytes = field(repr=False)
    chosen: str | None = None

    def choose(self, matrix: str | None) -> SensorFile:
        """This file with that matrix chosen. None changes nothing."""
        return self if matrix is None else replace(self, chosen=self._named(matrix).name)

    @property
    def candidates(self) -> tuple[CorrectionMatrix, ...]:
        """The chosen matrix, or else all of them."""
        return self.matrices if self.chosen is None else (self._named(self.chosen),)

    @property
    def needs_choice(self) -> bool:
        """Whether the bands' wavelengths depend on a choice of matrix that is yet to be made."""
        return len({self._peaks_nm(matrix).tobytes() for matrix in self.candidates}) > 1

    def layout(self, *, matrix: str | None = None) -> Layout:
        """The tile at the filter area's corner, its bands numbered in rising wavelength."""
        fitted = self.choose(matrix)._fitted()
        order = self._order(fitted)
        peaks_nm = self._peaks_nm(fitted)[order].tolist()
        return Layout(np.argsort(order).reshape(self.tile_shape), peaks_nm)

    def responses(self, *, matrix: str | None = None) -> np.ndarray:
        """`[bands, samples]` on `axis_nm`, behind every filter. Some are slightly negative."""
        fitted = self.choose(matrix)._fitted()
        return self._behind(fitted)[self._order(fitted)]

    def dropped_bands(self, *, matrix: str | None = None) -> tuple[int, ...]:
        """The bands that are not selected, or that no candidate matrix uses."""
        sensor = self.choose(matrix)
        used = np.array(self.selected)
        if sensor.candidates:
            used &= np.vstack([each.coefficients for each in sensor.candidates]).any(axis=0)
        return tuple(np.flatnonzero(~used[self._order(sensor._fitted())]).tolist())

    def correction(self, *, matrix: str | None = None) -> SpectralCorrection:
        """The matrix, arranged for cubes whose bands are those of `layout`."""
        candidates = self.choose(matrix).candidates
        if not candidates:
            raise InputError("The sensor file has no correction matrix. Ask the vendor for one.")
        if len(candidates) > 1:
            raise MatrixNeededError([each.name for each in candidates])
        (found,) = candidates
        weights, peaks_nm = found.coefficients.copy(), self._peaks_nm(found)
        # Should the matrix use a band that is not selected, its nearest neighbour stands in.
        used = np.flatnonzero(weights.any(axis=0) & np.array(self.selected))
        for position in np.flatnonzero(np.logical_not(self.selected)):
            nearest = used[np.abs(peaks_nm[used] - peaks_nm[position]).argmin()]
            weights[:, nearest] += weights[:, position]
            weights[:, position] = 0
        return SpectralCorrection(
            name=found.name,
            kind=found.kind,
            wavelengths_nm=found.virtual_wavelengths_nm,
            weights=weights[:, self._order(found)],
        )

    def frame_origin(self, frame_shape: tuple[int, int]) -> tuple[int, int] | None:
        """The sensor's (x, y) at the corner of a frame of this shape, if the shape tells."""
        area = self.filter_area
        if frame_shape == self.sensor_shape:
            return 0, 0
        return (area.x, area.y) if frame_shape == (area.height, area.width) else None

    def _named(self, name: str) -> CorrectionMatrix:
        for matrix in self.matrices:
            if matrix.name == name:
                return matrix
        names = ", ".join(matrix.name for matrix in self.matrices) or "none"
        raise InputError(f"The sensor file has no matrix named {name!r}. It has: {names}.")

    def _fitted(self) -> CorrectionMatrix | None:
        """A matrix whose external filters are the ones in use."""
        if self.needs_choice:
            raise MatrixNeededError([matrix.name for matrix in self.matrices])
        return next(iter(self.candidates), None)

    def _behind(self, matrix: CorrectionMatrix | None) -> np.ndarray:
        return self.position_responses * (1 if matrix is None else matrix.transmission)

    def _peaks_nm(self, matrix: CorrectionMatrix | None) -> np.ndarray:
        # The file ranks a band's peaks without the filters, which may block the strongest.
        return self.axis_nm[self._behind(matrix).argmax(axis=1)].round(2)

    def _order(self, matrix: CorrectionMatrix | None) -> np.ndarray:
        """Each band's tile position."""
        return np.argsort(self._peaks_nm(matrix), kind="stable")


def read_sensor_file(path: str | Path) -> SensorFile:
    """Read a sensor's XML. Raises `InputError` if it is something else or is damaged."""
    with Path(path).open("rb") as file:
        content = file.read(xml.MOST_BYTES + 1)
    try:
        return _sensor(content)
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"{path} is not a usable imec sensor file: {error}. "
            "Use the calibration XML that came with the mosaic camera."
        ) from None


def _sensor(content: bytes) -> SensorFile:
    root = xml.parsed(content)
    zone = xml.mosaic_zone(root)
    tile_shape = (xml.whole(zone, "pattern_height"), xml.whole(zone, "pattern_width"))
    if min(tile_shape) < 1 or tile_shape[0] * tile_shape[1] > MOST_BANDS:
        raise ValueError(f"its tile, {tile_shape}, does not have 1 to {MOST_BANDS:,} bands")
    bands = xml.bands_in_order(zone, tile_shape[0] * tile_shape[1])
    selected = tuple(b.get("selected", "true").strip().lower() not in ("false", "0") for b in bands)
    responses = xml.rows_of(bands, None, "response", "response_composition")
    axis_owner = xml.child(root, "filter_info/calibration_info")
    axis_nm = xml.wavelength_axis_nm(axis_owner, responses.shape[1])
    built_in = [
        *root.findall("system_info/optical_components/optical_component"),
        *root.findall("filter_info/rejection_filter"),
    ]
    sensor_shape, filter_area = _geometry(xml.child(root, "sensor_info"), zone)
    return SensorFile(
        sensor_id=root.get("sensor_id"),
        sensor_shape=sensor_shape,
        filter_area=filter_area,
        tile_shape=tile_shape,
        matrices=_matrices(root, selected, axis_nm),
        selected=selected,
        axis_nm=axis_nm,
        position_responses=responses * xml.transmission(built_in, axis_nm),
        content=content,
    )


def _geometry(info: Element, zone: Element) -> tuple[tuple[int, int], FilterArea]:
    rows, cols = xml.whole(info, "height_px", "height"), xml.whole(info, "width_px", "width")
    if not all(1 <= side <= MOST_SIDE_PX for side in (rows, cols)):
        raise ValueError(f"its sensor is {rows}×{cols}, not 1 to {MOST_SIDE_PX:,} pixels a side")
    tags = ("offset_x", "offset_y", "width", "height")
    area = FilterArea(*(xml.whole(xml.child(zone, "filter_area"), tag) for tag in tags))
    if not (
        0 <= area.x < area.x + area.width <= cols and 0 <= area.y < area.y + area.height <= rows
    ):
        raise ValueError(f"its filter area, {tuple(area)}, is not within the {rows}×{cols} sensor")
    return (rows, cols), area


def _matrices(
    root: Element, selected: tuple[bool, ...], axis_nm: np.ndarray
) -> tuple[CorrectionMatrix, ...]:
    """Those that give a spectrum. Version 0 has one, with no name and in another place."""
    found: dict[str, CorrectionMatrix] = {}
    elements = [*root.iter("correction_matrix"), *root.findall(".//spectral_correction_info")]
    for element in elements:
        kind = (element.findtext("type") or "").strip().lower() or _UNTYPED_KIND
        rows = element.findall("virtual_bands/*")
        if not rows or kind in _PICTURE_KINDS:
            continue
        rows.sort(key=lambda row: xml.number(row, "wavelength_nm"))
        coefficients = xml.rows_of(
            rows, len(selected), "coefficients", "custom_spectral_correction", "spectral_correction"
        )
        if not coefficients[:, list(selected)].any():
            continue
        name = (element.findtext("name") or "").strip() or "default"
        name = f"{name}-{len(found) + 1}" if name in found else name
        shared_width = element.findtext("fwhm_virtual_filters_nm")
        centres = [xml.number(row, "wavelength_nm") for row in rows]
        scale = xml.nm_per_unit(centres)
        widths = (row.findtext("fwhm_nm") or shared_width for row in rows)
        found[name] = CorrectionMatrix(
            name=name,
            kind=kind,
            virtual_wavelengths_nm=tuple(round(scale * centre, 9) for centre in centres),
            widths_nm=tuple(round(scale * float(width), 9) if width else None for width in widths),
            coefficients=coefficients,
            transmission=xml.transmission(element.findall("optical_components/*"), axis_nm),
        )
    return tuple(found.values())
