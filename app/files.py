"""The public names for files, from `app.formats` and `app.inputs`."""

from app.cube.raster import Raster
from app.formats.reading import read_cube, read_raster
from app.formats.writing import write_cube
from app.inputs.describe import describe
from app.inputs.prepared import Prepared
from app.inputs.sources import prepare, read_measurements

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
