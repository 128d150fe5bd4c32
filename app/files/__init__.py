"""Files in and out: frames, cubes and plain arrays. `docs/files.md` lists the formats."""

from app.files.describe import describe
from app.files.prepared import Prepared
from app.files.raster import Raster
from app.files.reading import read_cube, read_raster
from app.files.sources import prepare, read_measurements
from app.files.writing import write_cube

__all__ = [
    "Prepared",
    "Raster",
    "describe",
    "prepare",
    "read_cube",
    "read_measurements",
    "read_raster",
    "write_cube",
]
