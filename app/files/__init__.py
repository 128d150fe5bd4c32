"""Files in and out: frames, cubes, plain arrays and layouts."""

from app.files.describe import describe
from app.files.mosaics import read_filters
from app.files.output import check_outputs, unused_path
from app.files.prepared import Prepared, correct_cube
from app.files.raster import Raster
from app.files.reading import files_of, read_cube, read_raster
from app.files.sources import count_acquisitions, prepare, read_measurements
from app.files.writing import cube_paths, write_arrays, write_cube

__all__ = [
    "Prepared",
    "Raster",
    "check_outputs",
    "correct_cube",
    "count_acquisitions",
    "cube_paths",
    "describe",
    "files_of",
    "prepare",
    "read_cube",
    "read_filters",
    "read_measurements",
    "read_raster",
    "unused_path",
    "write_arrays",
    "write_cube",
]
