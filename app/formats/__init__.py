"""File formats, each with its reader beside its writer. CONTRIBUTING.md shows how to add one."""

from pathlib import Path

from app.formats import envi, hdf5, matlab, netcdf, npy, pictures, png, raw, spectra_csv, tiff
from app.formats.base import FileFormat

FORMATS: list[FileFormat] = [
    envi.FORMAT,
    tiff.OME_FORMAT,
    tiff.GEO_FORMAT,
    tiff.FORMAT,
    netcdf.FORMAT,
    matlab.FORMAT,
    npy.FORMAT,
    png.FORMAT,
    spectra_csv.FORMAT,
    raw.FORMAT,
    hdf5.FORMAT,
    pictures.PGM_FORMAT,
    pictures.FORMAT,
]


def format_of(path: Path) -> FileFormat | None:
    ending = ending_of(path)
    return next((each for each in FORMATS if ending in each.endings), None)


def ending_of(path: Path) -> str | None:
    """The longest ending that names a format, such as `.ome.tif`, in lower case."""
    endings = (ending for each in FORMATS for ending in each.endings)
    return max(filter(path.name.lower()[1:].endswith, endings), key=len, default=None)


def has_fixed_axes(path: Path) -> bool:
    return (known := format_of(path)) is not None and known.has_fixed_axes


def readable_endings() -> list[str]:
    return [ending for each in FORMATS if each.read for ending in each.endings]


def writable_formats() -> dict[str, str]:
    """Their names, by their usual endings."""
    return {each.endings[0]: each.name for each in FORMATS if each.write}
