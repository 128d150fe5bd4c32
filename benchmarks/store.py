"""The table's results, one file each, so that an interrupted run loses only the solve in hand."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, astuple, dataclass
from pathlib import Path

import numpy as np

import recon
from benchmarks.cave import Cell
from calibration.storage.atomic import write_atomically


@dataclass(frozen=True, kw_only=True)
class Score:
    """One method on one scene in one cell. `source` is the digest of the code that made it."""

    psnr_db: float
    angle_deg: float
    ssim: float
    iterations: int
    seconds: float
    converged: bool
    source: str


# By cell and method, then by scene.
Scores = dict[tuple[Cell, str], dict[str, Score]]


def source_digest() -> str:
    """Of all the code on which a score depends."""
    ours = [Path(__file__).with_name(f"{name}.py") for name in ("baselines", "cave", "methods")]
    files = [*sorted(Path(recon.__file__).parent.rglob("*.py")), *ours]
    return _digest("".join(file.read_text(encoding="utf-8") for file in files).encode())


def score_path(folder: Path, name: str, scene: np.ndarray, cell: Cell, method: str) -> Path:
    """It depends on the scene's values, so another scene of the same name has its own."""
    setup = "-".join(map(str, astuple(cell)))
    return folder / f"{name}-{_digest(scene.tobytes())}" / f"{setup}-{method}.json"


def load(path: Path) -> Score | None:
    """None if it is absent or damaged."""
    try:
        return Score(**json.loads(path.read_text(encoding="utf-8")))
    except (FileNotFoundError, ValueError, TypeError):
        return None


def save(path: Path, score: Score) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically({path: lambda file: file.write(json.dumps(asdict(score), indent=1).encode())})


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:10]
