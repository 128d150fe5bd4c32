"""Writing a cube, with a colour picture beside it. The name's ending picks the format."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from app.files.envi_writer import envi_paths, envi_writers
from app.files.mat_writer import write_mat
from app.files.output import Writer, is_among, write_files
from app.files.png_writer import accompanied_ending, write_picture
from app.files.raster import Raster
from app.files.tiff_writer import write_ome_tiff
from drivers import Roi
from recon import InputError

CUBE_FORMATS = {
    ".hdr": "ENVI",
    ".ome.tif": "OME-TIFF",
    ".mat": "MATLAB",
    ".npy": "NumPy",
    ".png": "Colour picture",
    ".csv": "Mean spectrum",
}
_TIFF_ENDINGS = (".ome.tif", ".ome.tiff", ".tif", ".tiff")


def ending_of(path: Path) -> str | None:
    """The ending that names a format, such as `.ome.tif`, in lower case."""
    name = path.name.lower()
    endings = (*_TIFF_ENDINGS, *CUBE_FORMATS)
    return next((each for each in endings if name.endswith(each) and name != each), None)


def cube_paths(path: Path, *, inputs: Sequence[Path] = ()) -> list[Path]:
    """Every file that `write_cube` would write."""
    ending = _ending(path)
    data_paths = {".hdr": envi_paths(path), ".png": []}.get(ending, [path])
    return [*data_paths, _picture_path(path, inputs)]


def write_cube(
    path: str | Path,
    cube: Raster,
    *,
    picture: bool = True,
    force: bool = False,
    inputs: Sequence[Path] = (),
) -> list[Path]:
    """Write a cube and its picture, and return their paths. `inputs` are never replaced."""
    path = Path(path)
    ending = _ending(path)
    if cube.values.ndim != 3 or not cube.values.size:
        raise InputError(f"The cube's shape is {cube.values.shape}, not [rows, cols, bands].")
    writers: dict[Path, Writer] = (
        envi_writers(path, cube) if ending == ".hdr" else {path: partial(_WRITERS[ending], cube)}
    )
    if picture and ending != ".png":
        writers[_picture_path(path, inputs)] = partial(write_picture, cube, beside=ending)
    return write_files(writers, force=force, inputs=inputs)


def write_arrays(
    arrays: Mapping[Path, np.ndarray], *, force: bool = False, inputs: Sequence[Path] = ()
) -> list[Path]:
    """Write `.npy` files that belong together."""
    writers = {path: partial(_write_array, array) for path, array in arrays.items()}
    return write_files(writers, force=force, inputs=inputs)


def _ending(path: Path) -> str:
    ending = ending_of(path)
    if ending is None:
        choices = ", ".join(f"{ending} ({name})" for ending, name in CUBE_FORMATS.items())
        raise InputError(f"The ending of {path} names no format. End it in one of {choices}.")
    return ending


def _picture_path(path: Path, inputs: Sequence[Path]) -> Path:
    ending = _ending(path)
    if ending == ".png":
        return path
    stem = path.name[: -len(ending)]
    usual = path.with_name(f"{stem}.png")
    # It may be a camera's frame, which not even `force` is meant to replace.
    if is_among(usual, inputs) or (usual.exists() and accompanied_ending(usual) is None):
        stem += "_colour"
        usual = path.with_name(f"{stem}.png")
    own = path.with_name(f"{stem}{ending.replace('.', '_')}.png")
    # A cube of the same name in another format may be of another solve, so it keeps its picture.
    is_anothers = accompanied_ending(usual) not in (None, ending)
    return own if is_anothers or accompanied_ending(own) == ending else usual


def _write_array(array: np.ndarray, out: BinaryIO) -> None:
    np.save(out, array, allow_pickle=False)


def _write_npy(cube: Raster, out: BinaryIO) -> None:
    _write_array(cube.values.astype(np.float32, copy=False), out)


def _write_mean_spectrum(cube: Raster, out: BinaryIO) -> None:
    # Imported here, because spectra are made of this package's rasters.
    from app.files.spectra_csv import spectra_table
    from app.spectra import cube_spectrum

    spectrum = cube_spectrum(cube, Roi(0, 0, *cube.values.shape[:2]))
    out.write(spectra_table([replace(spectrum, name="whole cube")]))


_WRITERS: dict[str, Callable[[Raster, BinaryIO], None]] = {
    **dict.fromkeys(_TIFF_ENDINGS, write_ome_tiff),
    ".mat": write_mat,
    ".npy": _write_npy,
    ".png": write_picture,
    ".csv": _write_mean_spectrum,
}
