"""Writing a cube, with a colour picture beside it. The name's ending picks the format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from app.colour import colour_picture
from app.files.envi_writer import envi_paths, envi_writers
from app.files.output import Writer, is_among, write_files
from app.files.raster import Raster
from recon import InputError

CUBE_FORMATS = {".hdr": "ENVI", ".npy": "NumPy", ".png": "Colour picture"}


def cube_paths(path: Path, *, inputs: Sequence[Path] = ()) -> list[Path]:
    """Every file that `write_cube` would write."""
    ending = _ending(path)
    data_paths = {".hdr": envi_paths(path), ".npy": [path], ".png": []}
    return [*data_paths[ending], _picture_path(path, inputs)]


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
    writers: dict[Path, Writer] = {}
    if ending == ".hdr":
        writers = envi_writers(path, cube)
    elif ending == ".npy":
        writers = {path: _npy_writer(cube.values.astype(np.float32, copy=False))}
    if picture or ending == ".png":
        image = Image.fromarray(colour_picture(cube.values, cube.wavelengths_nm))
        writers[_picture_path(path, inputs)] = lambda out: image.save(out, "PNG")
    return write_files(writers, force=force, inputs=inputs)


def write_arrays(
    arrays: Mapping[Path, np.ndarray], *, force: bool = False, inputs: Sequence[Path] = ()
) -> list[Path]:
    """Write `.npy` files that belong together."""
    writers = {path: _npy_writer(array) for path, array in arrays.items()}
    return write_files(writers, force=force, inputs=inputs)


def _ending(path: Path) -> str:
    if path.suffix.lower() not in CUBE_FORMATS:
        choices = ", ".join(f"{ending} ({name})" for ending, name in CUBE_FORMATS.items())
        raise InputError(f"The ending of {path} names no format. End it in one of {choices}.")
    return path.suffix.lower()


def _picture_path(path: Path, inputs: Sequence[Path]) -> Path:
    if _ending(path) == ".png":
        return path
    if is_among(path.with_suffix(".png"), inputs):  # as in `reconstruct frame.png -o frame.npy`
        return path.with_name(f"{path.stem}_colour.png")
    return path.with_suffix(".png")


def _npy_writer(array: np.ndarray) -> Writer:
    return lambda out: np.save(out, array, allow_pickle=False)
