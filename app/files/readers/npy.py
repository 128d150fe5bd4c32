"""NumPy's `.npy`. Only the header goes through NumPy's reader, so nothing is ever unpickled."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from app.files.readers.claims import read_bare
from app.files.readers.stored import Hints, Stored
from recon import InputError


def read_npy(path: Path, hints: Hints) -> Stored:
    with path.open("rb") as stream:
        is_first_version = np.lib.format.read_magic(stream) == (1, 0)
        if is_first_version:
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(stream)
        offset = stream.tell()
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never read. Save real numbers.")
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    values = read_bare(path, shape[::-1] if is_fortran else shape, dtype, offset)
    return Stored(values.T if is_fortran else values, is_plain=True)
