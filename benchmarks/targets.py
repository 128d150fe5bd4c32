"""The quality that each method must reach, and the cells in which it is checked by default."""

from __future__ import annotations

from fractions import Fraction
from statistics import fmean

from benchmarks.cave import Cell, Published
from benchmarks.store import Scores

_SETUPS = (
    ("msvi", "mosaic", 0),
    ("msvi", "random", 0),
    ("msrc", "mosaic", 0),
    ("msrc", "mosaic", 5),
    ("msrc", "mosaic", 11),
)
STANDARD_CELLS = (
    *(Cell(*setup, snr_db=snr_db) for setup in _SETUPS for snr_db in (40, 20)),
    *(Cell(*setup, sensor_px=512) for setup in _SETUPS[:2]),
    *(Cell(*setup, snapshots=4) for setup in _SETUPS[2:]),
    *(Cell(sensor_px=sensor_px) for sensor_px in (768, 1024)),
    *(Cell("msrc", snapshots=snapshots) for snapshots in (9, 16)),
)


def least_gain_db(cell: Cell, method: str) -> float | None:
    """The target for the mean gain on the published figure, if there is one."""
    if method == "paper":
        return -0.5
    if cell == Cell():
        return {"live": 1.5, "best": 3.0}.get(method)
    if method != "best" or cell.snr_db != 40:
        return None
    if cell.scheme == "msvi":
        return 1.0 if cell.rate == Fraction(1, 4) else None
    return 1.0 if cell.rate == Fraction(1, 16) or (cell.snapshots, cell.psf_px) == (4, 11) else None


def gain_db(scores: Scores, published: Published, cell: Cell, method: str) -> float | None:
    """The mean over those of the scenes that have a published figure."""
    gains = [
        score.psnr_db - published[cell][name]
        for name, score in scores[cell, method].items()
        if name in published[cell]
    ]
    return fmean(gains) if gains else None


def checks(scores: Scores, published: Published, cell: Cell, method: str) -> dict[str, bool]:
    """Each target that these scores can decide, in words, and whether it is met."""
    outcomes = {}
    least, gain = least_gain_db(cell, method), gain_db(scores, published, cell, method)
    if least is not None and gain is not None:
        outcomes[f"gain ≥ {least:+g}"] = gain >= least
    if method == "best" and (paper := scores.get((cell, "paper"))):
        margin = min(scores[cell, method][name].psnr_db - paper[name].psnr_db for name in paper)
        outcomes[f"≥ `paper` (worst scene {margin:+.2f})"] = margin >= 0
    return outcomes
