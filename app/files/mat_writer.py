"""Writing MATLAB files: version 5, or 7.3 for a cube that is too large for it."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from app.files.provenance import as_json
from app.files.raster import Raster

# MATLAB reads no variable of 2 GiB from version 5.
_MOST_V5_BYTES = 2**31 - 2**10
# The text, no subsystem, version 2.0 and the mark of little-endian numbers.
_V73_HEADER = b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"
_V73_HEADER_ROOM_BYTES = 512


def write_mat(cube: Raster, out: BinaryIO) -> None:
    """`cube`, `provenance` as JSON and, if they are known, `wavelengths_nm`."""
    arrays = {"cube": cube.values.astype(np.float32, copy=False)}
    if cube.wavelengths_nm is not None:
        arrays["wavelengths_nm"] = np.array([cube.wavelengths_nm], float)
    write = _write_v73 if arrays["cube"].nbytes > _MOST_V5_BYTES else _write_v5
    write(arrays, as_json(cube.provenance), out)


def _write_v5(arrays: dict[str, np.ndarray], provenance: str, out: BinaryIO) -> None:
    from scipy.io import savemat

    savemat(out, {**arrays, "provenance": provenance})


def _write_v73(arrays: dict[str, np.ndarray], provenance: str, out: BinaryIO) -> None:
    import h5py

    letters = np.frombuffer(provenance.encode("utf-16-le"), "<u2")[None]
    classes = {"cube": "single", "wavelengths_nm": "double", "provenance": "char"}
    with h5py.File(out, "w", userblock_size=_V73_HEADER_ROOM_BYTES) as file:
        for name, array in {**arrays, "provenance": letters}.items():
            # MATLAB's axes run the other way. Plane by plane, so that the cube is not copied.
            stored = file.create_dataset(name, array.T.shape, array.dtype)
            if array.ndim == 3:
                for band, plane in enumerate(array.T):
                    stored[band] = plane
            else:
                stored[...] = array.T
            stored.attrs["MATLAB_class"] = np.bytes_(classes[name])
        file["provenance"].attrs["MATLAB_int_decode"] = np.int32(2)
    out.seek(0)
    out.write(_V73_HEADER)
