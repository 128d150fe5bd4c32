"""Numbers, wavelengths and provenance as several formats spell them."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from calibration.sensor_xml import nm_per_unit

_NM_PER_UNIT = {"millimeters": 1e6, "mm": 1e6, "meters": 1e9, "m": 1e9, "angstroms": 0.1, "å": 0.1}
_NOT_LENGTHS = ("index", "ghz", "mhz")


def number(text: str) -> float:
    """With a decimal point or comma, and perhaps in quotes. Raises ValueError."""
    plain = unicodedata.normalize("NFKC", text).strip().strip("\"'").replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", plain):
        raise ValueError(f"the comma in {text!r} may mark decimals or thousands")
    return float(plain.replace(",", "."))


def whole_number(text: str | None, least: int) -> int | None:
    """None unless it is one, from `least`. "2.048" may be a count with its thousands marked."""
    if text is None or re.fullmatch(r"\s*[1-9]\d{0,2}\.\d{3}\s*", text):
        return None
    try:
        value = number(text)
    except ValueError:
        return None
    return int(value) if value.is_integer() and value >= least else None


def in_nm(wavelengths: Sequence[float] | np.ndarray, unit: str = "") -> tuple[float, ...] | None:
    """None for placeholders, such as zeros or the bands' numbers."""
    values, unit = np.asarray(wavelengths, float).ravel(), unit.strip().lower()
    if unit in _NOT_LENGTHS or not (np.isfinite(values).all() and values.min() > 0):
        return None
    if np.array_equal(values, np.arange(1, values.size + 1)):
        return None
    if unit == "wavenumber":  # in cycles per centimetre
        return tuple(round(1e7 / value, 6) for value in values.tolist())
    scale = _NM_PER_UNIT.get(unit, nm_per_unit(values))
    return tuple(value if scale == 1 else round(value * scale, 6) for value in values.tolist())


def provenance_in(text: str | None) -> dict[str, str]:
    """Ours is a JSON object. Anything else in its place is another program's."""
    try:
        parsed = json.loads(text or "")
    except ValueError:
        return {}
    return {key: str(value) for key, value in parsed.items()} if isinstance(parsed, dict) else {}
