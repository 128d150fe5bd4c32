"""Wavelengths in whatever unit a file gives them."""

from collections.abc import Sequence

import numpy as np

from calibration.sensor.xml import nm_per_unit

_NM_PER_UNIT = {"millimeters": 1e6, "mm": 1e6, "meters": 1e9, "m": 1e9, "angstroms": 0.1, "å": 0.1}
_NOT_LENGTHS = ("index", "ghz", "mhz")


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
