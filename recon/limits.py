"""Limits well above real use, past which a size is taken for a mistake."""

from __future__ import annotations

import psutil

from recon.errors import InputError

MOST_SIDE_PX = 32_768
MOST_BANDS = 2_048
MOST_SNAPSHOTS = 16_384


def require_within(count: int, most: int, what: str) -> None:
    """`what` names the things counted, and where: "bands in cube.hdr"."""
    if count > most:
        raise InputError(
            f"There are {count:,} {what}, and the limit is {most:,}. Check the size, or split it."
        )


def require_memory(needed_bytes: float, job: str, cure: str) -> None:
    """Refuse at once what would otherwise swap or be killed."""
    free_bytes = psutil.virtual_memory().available
    if needed_bytes > free_bytes:
        raise InputError(
            f"{job} needs about {needed_bytes / 1e9:,.1f} GB of memory, and "
            f"{free_bytes / 1e9:,.1f} GB is free. {cure}"
        )
