"""Where a cube lies on a map."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class MapPlace:
    """transform: (a, b, c, d, e, f). The corner of the pixel in column i and row j lies at
        x = a·i + b·j + c and y = d·i + e·j + f.
    epsg, wkt: the coordinate system's code, and its well-known text, where they are known.
    envi_fields: an ENVI header's own words for all this, which go back into a header unchanged.
    """

    transform: tuple[float, ...]
    epsg: int | None = None
    wkt: str | None = None
    is_geographic: bool = False
    envi_fields: Mapping[str, str] = field(default_factory=dict, compare=False)
