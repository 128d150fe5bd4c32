"""Which inputs a batch has, and what their cubes are called."""

import glob
import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from app.batch.finishing import provenance_of_picture
from app.capture import is_capture
from app.capture.reader import folder_of
from app.formats import ending_of
from app.formats.reading import files_of
from app.formats.writing import cube_paths
from recon import InputError

SOURCE_KEY = "source_digest"
_NUMBERED = re.compile(r"(.*)_\d{3,}")


def distinct_inputs(given: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """With wildcards expanded, and each input once, under whatever names it was given."""
    found: dict[str, Path] = {}
    for name in given:
        for path in _matches(Path(name)):
            found.setdefault(os.path.realpath(_main_file(path)), path)
    return list(found.values())


def source_digest(source: Path) -> str:
    """A cube records this of its input's path, and so keeps its name in a later batch."""
    digest = hashlib.sha256(os.fsencode(_place(source))).hexdigest()
    return f"{digest[:6]}-{digest[6:12]}"


def labels(counts: Mapping[Path, int], output: Path) -> dict[Path, str]:
    """What each input adds to the output's name, whatever their order.

    counts: each input's acquisitions. Inputs of one name get their folder's before it. If that
    does not tell them apart, they get a digest of their path after it. An input whose cube is
    there already under one of these names, or under the output's own, keeps that name.
    """
    if len(counts) == 1:
        return dict.fromkeys(counts, "")
    choices = {source: _choices(source) for source in counts}
    kept = {
        source: label
        for source, own in choices.items()
        for label in reversed(("", *own))
        if _maker(cube_name(output, label, 0, counts[source])) == source_digest(source)
    }
    names = {source: kept.get(source, own[0]) for source, own in choices.items()}
    for attempt in (1, 2):
        for source in _clashing(names, counts):
            names[source] = kept.get(source, choices[source][attempt])
    return names


def _choices(source: Path) -> tuple[str, str, str]:
    place = _place(source)
    stem = _label(place)
    return f"_{stem}", f"_{place.parent.name}_{stem}", f"_{stem}_{source_digest(source)}"


def _place(source: Path) -> Path:
    return Path(os.path.abspath(_main_file(source)))  # noqa: PTH100


def _maker(cube: Path) -> str | None:
    """The digest of the input that this cube was made from, as its picture records it."""
    with suppress(InputError, OSError):
        if cube.exists():
            return provenance_of_picture(cube_paths(cube)[-1]).get(SOURCE_KEY)
    return None


def cube_name(output: Path, label: str, acquisition: int, count: int) -> Path:
    stem = _stem(output.name)
    number = f"_{acquisition:03d}" if count > 1 else ""
    return output.with_name(stem + label + number + output.name[len(stem) :])


def _matches(path: Path) -> list[Path]:
    """A pattern that matches nothing stays, to be reported as missing."""
    if os.path.lexists(path):
        return [path]
    return [Path(name) for name in sorted(glob.glob(str(path), recursive=True))] or [path]  # noqa: PTH207


def _main_file(path: Path) -> Path:
    """A capture's folder for its manifest, and a header for its data file."""
    try:
        if is_capture(path):
            return folder_of(path)
        return files_of(path)[0]
    except (OSError, ValueError):  # it is reported when it is read
        return path


def _label(place: Path) -> str:
    return place.name if os.path.isdir(place) else _stem(place.name)  # noqa: PTH112


def _stem(name: str) -> str:
    return name[: -len(ending)] if (ending := ending_of(Path(name))) else Path(name).stem


def _clashing(names: Mapping[Path, str], counts: Mapping[Path, int]) -> list[Path]:
    """Those of one name, as Windows compares them, and `run_001` beside a capture `run`."""
    uses = Counter(name.casefold() for name in names.values())
    series = {name.casefold() for source, name in names.items() if counts[source] > 1}

    def clashes(name: str) -> bool:
        numbered = _NUMBERED.fullmatch(name)
        return uses[name] > 1 or (numbered is not None and numbered[1] in series)

    return [source for source, name in names.items() if clashes(name.casefold())]
