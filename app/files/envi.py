"""ENVI: a text header beside a file of bare numbers.

The `spectral` package reads and writes headers in the machine's own encoding and straight to
their final name, so it serves as the tests' second reader and not here.
"""

from __future__ import annotations

import math
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from app.files.raster import Raster
from app.text import decoded
from recon import InputError

_DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {
    "bsq": ("bands", "lines", "samples"),
    "bil": ("lines", "bands", "samples"),
    "bip": ("lines", "samples", "bands"),
}
DATA_ENDINGS = (".img", ".raw", ".dat", ".bin", ".bsq", ".bil", ".bip")
_FIELD = re.compile(r"^[ \t]*([^=\n;][^=\n]*?)[ \t]*=[ \t]*(?:\s*\{([^}]*)\}|(.*))", re.MULTILINE)
OUR_PREFIX = "mosaicam "
# imec's acquisition software saves the exposure under this key, and raw frames as band planes.
_IMEC_KEY = "tint"
# No band of ours lies under 100 nm, so smaller numbers without a unit are micrometres.
_SHORTEST_NM = 100


def read_envi(header_path: Path) -> Raster:
    fields = _read_header(header_path)
    values = _read_values(header_path, fields)
    wavelengths_nm = _wavelengths_nm(header_path, fields, values.shape[2])
    if wavelengths_nm is not None and (np.diff(wavelengths_nm) < 0).any():
        order = np.argsort(wavelengths_nm, kind="stable")
        values, wavelengths_nm = values[..., order], wavelengths_nm[order]
    return Raster(
        values[..., 0] if values.shape[2] == 1 else values,
        None if wavelengths_nm is None else tuple(wavelengths_nm.tolist()),
        provenance={
            key.removeprefix(OUR_PREFIX): unquote(text)
            for key, text in fields.items()
            if key.startswith(OUR_PREFIX)
        },
        is_band_planes=_IMEC_KEY in fields and values.shape[2] > 1,
    )


def data_file(header_path: Path) -> Path | None:
    """The file of numbers that belongs to this header."""
    endings = (*DATA_ENDINGS, *map(str.upper, DATA_ENDINGS))
    candidates = (header_path.with_suffix(ending) for ending in ("", *endings))
    return next((path for path in candidates if path.is_file()), None)


def _read_header(path: Path) -> dict[str, str]:
    lines = decoded(path.read_bytes()).strip().splitlines()
    if not lines or not lines[0].upper().startswith("ENVI"):
        raise InputError(f"{path} is not an ENVI header: its first line must be ENVI.")
    text = "\n".join(line for line in lines[1:] if not line.lstrip().startswith(";"))
    return {
        " ".join(key.lower().split()): (listed or plain).strip()
        for key, listed, plain in _FIELD.findall(text)
    }


def _read_values(header_path: Path, fields: dict[str, str]) -> np.ndarray:
    def whole(key: str, *, default: str = "", least: int = 0) -> int:
        text = fields.get(key) or default
        if not text.isdecimal() or int(text) < least:
            found = f"is {text!r}" if text else "is missing"
            raise InputError(
                f"In {header_path}, '{key}' {found}. Set it to a whole number from {least}."
            )
        return int(text)

    code, interleave = whole("data type"), (fields.get("interleave") or "bsq").lower()
    if code not in _DATA_TYPES:
        raise InputError(f"{header_path} has data type {code}. Save it as integers or floats.")
    if interleave not in _AXES:
        raise InputError(f"{header_path} has interleave {interleave!r}, not bsq, bil or bip.")
    stored = np.dtype((">" if whole("byte order", default="0") else "<") + _DATA_TYPES[code])
    axes = _AXES[interleave]
    shape = [whole(axis, least=1) for axis in axes]
    offset = whole("header offset", default="0")

    data_path = data_file(header_path)
    if data_path is None:
        raise InputError(
            f"The data file of {header_path} is missing. "
            f"Put {header_path.stem}.raw or {header_path.stem}.img beside it."
        )
    needed, held = offset + math.prod(shape) * stored.itemsize, data_path.stat().st_size
    if held < needed:
        raise InputError(
            f"{data_path} holds {held:,} bytes but its header describes {needed:,}. "
            "Copy the file again, or correct the header."
        )
    values = np.fromfile(data_path, stored, math.prod(shape), offset=offset).reshape(shape)
    values = values.transpose([axes.index(axis) for axis in _AXES["bip"]])
    return np.ascontiguousarray(values, stored.newbyteorder("="))


def _wavelengths_nm(path: Path, fields: dict[str, str], bands: int) -> np.ndarray | None:
    words = fields.get("wavelength", "").replace(",", " ").split()
    if not words:
        return None
    try:
        wavelengths = np.array(words, float)
    except ValueError as error:
        raise InputError(f"In {path}, a wavelength is not a number: {error}.") from None
    if len(wavelengths) != bands:
        raise InputError(
            f"{path} has {bands} bands but lists {len(wavelengths)} wavelengths. Correct the list."
        )
    unit = fields.get("wavelength units", "").lower()
    if unit == "index" or not (np.isfinite(wavelengths).all() and wavelengths.min() > 0):
        return None  # placeholders
    return (wavelengths * 1000).round(6) if wavelengths.max() < _SHORTEST_NM else wavelengths
