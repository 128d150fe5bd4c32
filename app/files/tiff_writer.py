"""Writing OME-TIFF: one grey page for each band."""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np
import tifffile

from app import __version__
from app.files.provenance import as_json
from app.files.raster import Raster

# Offsets have 32 bits, and the tags and the XML need room too.
_MOST_CLASSIC_BYTES = 2**32 - 2**25


def write_ome_tiff(cube: Raster, out: BinaryIO) -> None:
    rows, cols, bands = cube.values.shape
    metadata: dict[str, Any] = {"axes": "CYX", "Description": as_json(cube.provenance)}
    if cube.wavelengths_nm is not None:
        metadata["Channel"] = {
            "Name": [f"{nm:g} nm" for nm in cube.wavelengths_nm],
            "EmissionWavelength": [float(nm) for nm in cube.wavelengths_nm],
            "EmissionWavelengthUnit": ["nm"] * bands,
        }
    is_big = 4 * cube.values.size > _MOST_CLASSIC_BYTES
    with tifffile.TiffWriter(out, bigtiff=is_big, ome=True) as tiff:
        tiff.write(
            (np.ascontiguousarray(cube.values[..., band], np.float32) for band in range(bands)),
            shape=(bands, rows, cols),
            dtype=np.float32,
            photometric="minisblack",  # or 3 or 4 bands or columns are taken for RGB
            software=f"mosaicam {__version__}",
            metadata=metadata,
        )
