"""What became of one cube of a batch."""

import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from app.errors import explain, is_bad_input


@dataclass(frozen=True, kw_only=True, slots=True)
class Outcome:
    """What became of one cube of a batch.

    output: the cube's file, or None if the input gave no cube.
    reason: why the cube was skipped, or why it failed.
    is_bad_input: whether the cause of a failure was an input or an option, and not a fault.
    facts: a description of a cube that is done, as in `cubes` of `mosaicam reconstruct --json`.
    """

    status: Literal["done", "skipped", "failed"]
    input: Path
    output: Path | None = None
    reason: str = ""
    is_bad_input: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict)


def failure(error: Exception, source: Path, output: Path | None = None) -> Outcome:
    """Only words are kept, since an exception holds on to its frames and their arrays."""
    reason: str | None = explain(error)
    if reason is None:
        frames = traceback.extract_tb(error.__traceback__)
        where = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
        reason = f"Unexpected {type(error).__name__}{where}: {error}"
    return Outcome(
        status="failed",
        input=source,
        output=output,
        reason=reason,
        is_bad_input=is_bad_input(error),
    )
