"""The images in a folder, and the wavelengths that their names give."""

import re
from collections import Counter
from pathlib import Path

from app.cube.wavelengths import in_nm
from app.formats import format_of, readable_endings
from app.formats.pairs import data_of, header_of
from recon import InputError

_PREVIEW = re.compile(r"(?<![a-z])(s?rgb|preview|thumb(nail)?s?|guessed_mask)[^a-z0-9]*$", re.I)
_CAVE_NM = tuple(float(nm) for nm in range(400, 701, 10))


def images_in(folder: Path) -> list[Path]:
    """In the order of their names, with 2 before 10, and without previews and hidden files.

    An archive often unpacks into a folder within a folder, which then stands for both.
    """
    entries = [
        entry
        for entry in folder.iterdir()
        if not entry.name.startswith((".", "__MACOSX"))
        if entry.is_dir() or not _PREVIEW.search(entry.stem)
    ]
    endings = readable_endings()
    found = [file for file in entries if file.suffix.lower() in endings and file.is_file()]
    found = [each for each in found if not _is_by_product(each)] or found
    inner = [entry for entry in entries if entry.is_dir() and not entry.is_symlink()]
    if not found and len(inner) == 1:
        return images_in(inner[0])
    described = {data_of(file) for file in found if file.suffix.lower() == ".hdr"}
    return sorted(
        (file for file in found if file not in described or not header_of(file)),
        key=lambda file: re.sub(
            r"(?<!\d\.)(?<!\d)\d+", lambda n: n[0].zfill(20), file.name.lower()
        ),
    )


def required_images_in(folder: Path) -> list[Path]:
    if not (found := images_in(folder)):
        raise InputError(f"{folder} holds no file that ends in {', '.join(readable_endings())}.")
    return found


def series_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The images whose names differ only in their numbers, and the others."""
    found = required_images_in(folder)
    numbered = [form for form, count in Counter(map(_form, found)).items() if count > 1]
    if len(numbered) > 1:
        raise InputError(
            f"{folder} holds several series of images: {', '.join(numbered)}. "
            "Put each in a folder of its own."
        )
    others = [file for file in found if numbered and _form(file) != numbered[0]]
    return [file for file in found if not numbered or _form(file) == numbered[0]], others


def wavelengths_of(series: list[Path]) -> tuple[float, ...] | None:
    """From names such as `450nm.png`, or from the CAVE database's `scene_ms_01` to `_31`."""
    if [file.stem.lower()[-6:] for file in series] == [f"_ms_{n:02d}" for n in range(1, 32)]:
        return _CAVE_NM
    matches = [re.search(r"(\d+(?:\.\d+)?)[ _]?nm", file.stem, re.I) for file in series]
    named = {float(match[1]) for match in matches if match}
    is_whole = len(named) == len(series)
    return in_nm([float(match[1]) for match in matches if match]) if is_whole else None


def _is_by_product(file: Path) -> bool:
    return (known := format_of(file)) is not None and known.is_by_product


def _form(file: Path) -> str:
    return re.sub(r"\d+(\.\d+)?", "N", file.name.lower())
