"""Our packages have short names, which a user's own script may have too."""

from importlib.util import find_spec
from pathlib import Path


def refuse_clashes(*packages: str) -> None:
    """Raise, without running it, if importing one of these would load someone else's file."""
    for name in packages:
        spec, ours = find_spec(name), Path(__file__).resolve().parents[1] / name / "__init__.py"
        if spec and spec.origin and Path(spec.origin).resolve() != ours:
            raise ImportError(
                f"{spec.origin} hides the package {name!r}, which is part of mosaicam. "
                "Rename that script or its folder, or move it away from the script that you run.",
                name=name,
                path=spec.origin,
            )
