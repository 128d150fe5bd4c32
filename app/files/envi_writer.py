"""Writing ENVI: a header in plain ASCII beside float32 numbers."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

import numpy as np

from app.files.output import Writer
from app.files.raster import Raster
from app.files.readers.envi import OUR_PREFIX

# Printable ASCII that means nothing in a header. The rest is percent-encoded.
_PLAIN = " !\"#$&'()*+,-./:<>?@[\\]^_`|~"


def envi_paths(header_path: Path) -> list[Path]:
    """The data file and the header that `envi_writers` writes."""
    return [header_path.with_suffix(".img"), header_path]


def envi_writers(header_path: Path, cube: Raster) -> dict[Path, Writer]:
    rows, cols, bands = cube.values.shape
    fields: dict[str, object] = {
        "samples": cols,
        "lines": rows,
        "bands": bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 4,
        "interleave": "bip",
        "byte order": 0,
    }
    if cube.wavelengths_nm is not None:
        fields["wavelength units"] = "Nanometers"
        fields["wavelength"] = "{" + ", ".join(str(float(nm)) for nm in cube.wavelengths_nm) + "}"
    fields |= {OUR_PREFIX + key: _escaped(text) for key, text in cube.provenance.items()}
    header = "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())

    def write_data(stream: BinaryIO) -> None:
        stream.write(np.ascontiguousarray(cube.values, "<f4").data)

    data_path, _ = envi_paths(header_path)
    return {data_path: write_data, header_path: lambda out: out.write(header.encode("ascii"))}


def _escaped(text: str) -> str:
    """Readers trim a value, so a space at either end is encoded too."""
    return re.sub("^ | $", "%20", quote(text, _PLAIN, errors="backslashreplace"))
