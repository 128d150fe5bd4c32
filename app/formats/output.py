"""Writing without loss: no file is replaced unasked, and none is seen half written."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from calibration.storage.atomic import Writer, name_taken, write_atomically
from recon import InputError


def check_outputs(paths: Iterable[Path], *, force: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse outputs that cannot or may not be written. Call it before any long work."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the output another name.")
        if is_among(path, inputs):
            raise InputError(f"{path} is also an input. Give the output another name.")
        if path.exists() and not force:
            raise name_taken(path)
        folder = next((p for p in path.absolute().parents if p.exists()), Path(path.anchor))
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write into {folder}. Choose a folder that you may write to.")


def unused_path(path: Path) -> Path:
    """`path`, or if that is taken the first of `path-2`, `path-3`… that is not."""
    numbered = (path.with_name(f"{path.name}-{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not each.exists())


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether `path` is one of these existing files, under whatever name."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def write_files(
    writers: Mapping[Path, Writer], *, force: bool, inputs: Sequence[Path] = ()
) -> list[Path]:
    """`write_atomically`, after `check_outputs`, into folders that are made if need be."""
    check_outputs(writers, force=force, inputs=inputs)
    for path in writers:
        path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(writers, force=force)
    return list(writers)
