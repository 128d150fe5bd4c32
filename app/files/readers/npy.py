"""NumPy's `.npy`. Only the header goes through NumPy's reader, so nothing is ever unpickled."""

from __future__ import annotations

from pathlib import Path

from app.files.readers.claims import read_bare
from app.files.readers.stored import Hints, Stored
from calibration.stored_arrays import npy_header
from recon import InputError


def read_npy(path: Path, hints: Hints) -> Stored:
    with path.open("rb") as stream:
        shape, is_fortran, dtype = npy_header(stream)
        offset = stream.tell()
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never read. Save real numbers.")
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    values = read_bare(path, shape[::-1] if is_fortran else shape, dtype, offset)
    return Stored(values.T if is_fortran else values, is_plain=True)
