"""Finding the header of a file of bare numbers, and the numbers of a header."""

from collections.abc import Iterable
from pathlib import Path

SIDECAR_ENDING = ".raw.xml"
DATA_ENDINGS = (".img", ".raw", ".dat", ".bin", ".bsq", ".bil", ".bip")


def is_sidecar(path: Path) -> bool:
    return path.name.lower().endswith(SIDECAR_ENDING)


def header_of(path: Path) -> Path | None:
    """An ENVI header or imec's sidecar. Those that carry the file's whole name come first."""
    if not path.exists():
        return None
    sidecars = [(path.name, ".xml")] if path.suffix.lower() == ".raw" else []
    header = _first_beside(path, [(path.name, ".hdr"), *sidecars, (path.stem, ".hdr")])
    # After `reconstruct x.raw -o x.hdr`, that header describes the cube in x.img.
    data = header and data_of(header)
    return None if data and not data.samefile(path) else header


def data_of(header: Path) -> Path | None:
    endings = ("",) if is_sidecar(header) else (".img", "", *DATA_ENDINGS)
    return _first_beside(header, [(header.stem, ending) for ending in endings])


def _first_beside(path: Path, names: Iterable[tuple[str, str]]) -> Path | None:
    candidates = (
        path.parent / (stem + spelt)
        for stem, ending in names
        for spelt in (ending, ending.upper(), ending.title())
    )
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def header_and_data(path: Path) -> tuple[Path | None, Path | None]:
    if path.suffix.lower() == ".hdr" or is_sidecar(path):
        return path, data_of(path)
    return header_of(path) if path.suffix.lower() in ("", *DATA_ENDINGS) else None, path
