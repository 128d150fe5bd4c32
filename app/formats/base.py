"""What a file format supplies, what its reader is told, and what that returns."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Literal, TypedDict, cast

import numpy as np

from app.cube.map_place import MapPlace
from app.cube.raster import Raster

BandAxis = int | Literal["none"] | None
PlaneOrder = Literal["wavelength", "tile"] | None


class Hints(TypedDict, total=False):
    """What the user says of a file, as `read_raster` describes. What the file says comes first."""

    variable: str | None
    band_axis: BandAxis
    shape: tuple[int, ...] | None
    dtype: str | None


def hints_among(options: Mapping[str, Any]) -> Hints:
    return cast(Hints, {name: options[name] for name in options.keys() & Hints.__optional_keys__})


# What three axes mean:
#   bands   [rows, cols, bands]
#   frames  [repeats, rows, cols]
#   pages   [either, rows, cols], as far as the format tells
#   array   the format tells nothing
Stacking = Literal["bands", "frames", "pages", "array"]


@dataclass(frozen=True, eq=False)
class Stored:
    """A file's numbers in their own type, and whatever it says of them.

    is_plain: from a program, not from a camera, so neither clipped nor in counts.
    is_band_planes: known to be a mosaic frame split into one plane per filter.
    gain: the camera's, as a factor.
    reflectance_scale: what a cube's reflectance has been multiplied by.
    origin: the sensor's (x, y) at the frame's corner.
    other_origin: a second one, if the file contradicts itself.
    listed_nm: the wavelengths in the file's own order, if reading has sorted the bands.
    sensor_xml: the sensor's calibration, if the file holds it.
    """

    values: np.ndarray
    stacking: Stacking = "array"
    _: KW_ONLY
    wavelengths_nm: tuple[float, ...] | None = None
    provenance: Mapping[str, str] = field(default_factory=dict)
    is_plain: bool = False
    is_band_planes: bool = False
    is_dark_corrected: bool = False
    exposure_ms: float | None = None
    saturation_counts: float | None = None
    gain: float | None = None
    reflectance_scale: float | None = None
    no_data: float | None = None
    origin: tuple[int, int] | None = None
    other_origin: tuple[int, int] | None = None
    listed_nm: tuple[float, ...] | None = None
    widths_nm: tuple[float, ...] | None = None
    band_names: tuple[str, ...] | None = None
    map_place: MapPlace | None = None
    sensor_xml: bytes | None = None
    notes: tuple[str, ...] = ()


CubeWriter = Callable[[Raster, BinaryIO], object]


@dataclass(frozen=True, kw_only=True)
class FileFormat:
    """One entry of the table of formats. It may only read, or only write.

    endings: in lower case, the usual one first.
    companions: by their endings, the files that are written beside the named one.
    keeps_provenance: whether `read` gives back the provenance that `write` was given.
    has_fixed_axes: whether the manual fixes the order of an array's axes, so the user is not asked.
    is_by_product: whether such files often lie beside the frames, as previews or results do. In a
        folder they then count only if there is nothing else.
    """

    name: str
    endings: tuple[str, ...]
    read: Callable[[Path, Hints], Stored] | None = None
    write: CubeWriter | None = None
    companions: Mapping[str, CubeWriter] = field(default_factory=dict)
    keeps_provenance: bool = False
    keeps_wavelengths: bool = True
    keeps_map: bool = False
    has_fixed_axes: bool = False
    is_by_product: bool = False
