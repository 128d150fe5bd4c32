"""A checksum of everything that decides a cube. A name does not tell `day1/a` from `day2/a`."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from app.inputs.prepared import Prepared
from recon.model.waves import waves_of
from recon.solve import OPTION_DEFAULTS


def checksum(prepared: Prepared, solving: Mapping[str, Any]) -> str:
    """It walks every field, so a new one counts unless it is declared with `compare=False`."""
    return _crc32(_parts((prepared, _changed(solving))))


def former_checksum(prepared: Prepared, solving: Mapping[str, Any], snr_db: float | None) -> str:
    """Version 0.1.0's, so that its cubes count as finished. Empty where it leaves something out."""
    measured, snr_db = prepared.measurements, None if snr_db is None else float(snr_db)
    has_own_noise = snr_db is None and measured.noise_std is not None
    is_plain = measured.bin_px == 1 and not (measured.has_fine_detail or waves_of(measured.psf))
    if measured.alignment or has_own_noise or not is_plain or prepared.correction:
        return ""
    words = repr((_changed(solving), snr_db, prepared.steps, measured.layout.wavelengths_nm))
    arrays = measured.values, measured.layout.tile, measured.valid, measured.patterns, measured.psf
    return _crc32(part for part in (words, *arrays) if part is not None)


def _changed(solving: Mapping[str, Any]) -> list[tuple[str, object]]:
    return [
        (name, value if isinstance(value, str) else np.asarray(value, float).tolist())
        for name, value in sorted(solving.items())
        if not np.array_equal(value, OPTION_DEFAULTS[name])
    ]


def _parts(thing: Any) -> Iterator[str | np.ndarray]:
    if isinstance(thing, np.ndarray):
        yield from (f"{thing.dtype}{thing.shape}", thing)
        if waves := waves_of(thing):
            yield from _parts(waves)
    elif thing is None or isinstance(thing, str | Real):
        yield f"{thing};"
    elif isinstance(thing, list | tuple):
        for each in (len(thing), *thing):
            yield from _parts(each)
    elif is_dataclass(thing):
        yield from _parts({f.name: getattr(thing, f.name) for f in fields(thing) if f.compare})
    else:  # without what is None, so that a new optional field leaves finished cubes finished
        named = thing if isinstance(thing, Mapping) else vars(thing)
        yield from _parts([each for each in sorted(named.items()) if each[1] is not None])


def _crc32(parts: Iterator[str | np.ndarray]) -> str:
    crc32 = 0
    for part in parts:
        if isinstance(part, str):
            part = np.frombuffer(part.encode("utf-8", "backslashreplace"), np.uint8)
        crc32 = zlib.crc32(np.ascontiguousarray(part).data, crc32)
    return f"{crc32:08x}"
