"""Whether a stored calibration still holds, judged by a quick repeat of its steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from calibration.alignment import MeasuredAlignment
from calibration.dark import Dark
from calibration.flat import Flat
from calibration.image_stats import band_means
from calibration.photon_transfer import PhotonTransfer
from calibration.psf import MeasuredPsf
from calibration.record import Calibration
from calibration.report import Check, Map, Report
from calibration.slm_response import SlmResponse
from recon import Layout

# Name, value, unit and the most that passes.
_Change = tuple[str, float, str, float]
_COMPARED_AT_MS = 100.0
_MOST_NEW_FAULTS_PER_MILLION = 100


def compare(stored: Calibration, fresh: Calibration, layout: Layout | None) -> Report:
    """Each figure is a change; where noise alone would cause some, it is the change beyond that."""
    checks, plots = [], []
    for name in stored.steps:
        old, new = getattr(stored, name), getattr(fresh, name)
        if name in COMPARED:
            advice = f"The rig has changed. Run the {name} step again."
            checks += [
                Check(f"{name}: {what}", float(value), unit, most=most, advice=advice)
                for what, value, unit, most in COMPARED[name](old, new, layout)
            ]
        if isinstance(old, Flat):
            plots.append(Map(f"{name}: now over then", _ratio(old, new)))
    facts = {"doubts": stored.doubts(None, fresh.temperature_c)}
    return Report(title="Verification", checks=tuple(checks), facts=facts, plots=tuple(plots))


def _dark(old: Dark, new: Dark, layout: Layout | None) -> list[_Change]:
    at_ms = _COMPARED_AT_MS if old.knows_current else next(iter(old.exposures_ms), 0)
    change = float(np.median(new.counts(at_ms) - old.counts(at_ms)))
    return [
        ("change of level", abs(change), "counts", max(old.read_noise_counts / 3, 0.5)),
        ("new hot pixels", *_new_faults(old.hot, new.hot)),
    ]


def _flat(old: Flat, new: Flat, layout: Layout | None) -> list[_Change]:
    ratio = _ratio(old, new)
    bands = np.zeros(ratio.shape, int) if layout is None else layout.band_map(ratio.shape)
    known = np.isfinite(ratio)
    levels = band_means(ratio, bands, known)[bands[known]]  # a band with no light has none
    spread = np.std(ratio[known] / levels)
    noise = np.hypot(old.relative_error, new.relative_error)
    changes: list[_Change] = [
        ("change of pixel gains", 100 * _beyond(spread, noise), "%", 100 * max(0.005, noise / 2)),
        ("new dead pixels", *_new_faults(old.dead, new.dead)),
    ]
    if old.exposure_ms:
        changes.append(("change of a band's white", 100 * np.abs(levels - 1).max(), "%", 3))
    return changes


def _photon(old: PhotonTransfer, new: PhotonTransfer, layout: Layout | None) -> list[_Change]:
    change = abs(new.electrons_per_count / old.electrons_per_count - 1)
    return [("change of electrons per count", 100 * change, "%", 10)]


def _slm(old: SlmResponse, new: SlmResponse, layout: Layout | None) -> list[_Change]:
    before, now = (1 / np.median([lit for lit in each.contrast if lit]) for each in (old, new))
    wait_ms = max(new.driver_settle_ms or 0, old.advised_settle_ms or 0)
    return [
        ("change of leak", 100 * abs(now - before), "% of open", 1),
        ("change of inversion", old.inverted != new.inverted, "", 0),
        ("settling time", new.settle_ms or 0, "ms", wait_ms),
    ]


def _alignment(
    old: MeasuredAlignment, new: MeasuredAlignment, layout: Layout | None
) -> list[_Change]:
    flags = ("flip_rows", "flip_cols", "inverted")
    shift_px = np.hypot(*np.subtract(new.shift_px, old.shift_px))
    return [
        ("changes of flip or inversion", sum(vars(old)[f] != vars(new)[f] for f in flags), "", 0),
        # The point is put back by hand, and a small shift only moves the cube.
        ("change of shift", shift_px, "px", old.bin_px),
        ("change of roll", abs(new.roll_deg - old.roll_deg), "°", 0.1),
        ("change of scale", 100 * abs(new.scale_error - old.scale_error), "%", 0.2),
    ]


def _psf(old: MeasuredPsf, new: MeasuredPsf, layout: Layout | None) -> list[_Change]:
    change = np.linalg.norm(new.kernels - old.kernels) / np.linalg.norm(old.kernels)
    noise = np.sqrt(np.mean(old.errors**2 + new.errors**2))
    return [("change", 100 * _beyond(change, noise), "%", 5)]


def _ratio(old: Flat, new: Flat) -> np.ndarray:
    alive = ~old.dead & ~new.dead
    return np.where(alive, new.counts_per_ms, np.nan) / np.where(alive, old.counts_per_ms, 1)


def _new_faults(old: np.ndarray, new: np.ndarray) -> tuple[float, str, float]:
    return (new & ~old).sum(), "", int(old.size * _MOST_NEW_FAULTS_PER_MILLION / 1e6)


def _beyond(seen: Any, noise: Any) -> float:
    return float(np.sqrt(max(seen**2 - noise**2, 0)))


COMPARED: dict[str, Callable[[Any, Any, Layout | None], list[_Change]]] = {
    "dark": _dark,
    "flat": _flat,
    "photon": _photon,
    "slm": _slm,
    "coded_flat": _flat,
    "alignment": _alignment,
    "psf": _psf,
}
