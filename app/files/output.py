"""Writing without loss: no file is replaced unasked, and none is seen half written."""

from __future__ import annotations

import errno
import itertools
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from recon import InputError

Writer = Callable[[BinaryIO], object]


def check_outputs(paths: Iterable[Path], *, force: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse outputs that cannot or may not be written. Call it before any long work."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the output another name.")
        if is_among(path, inputs):
            raise InputError(f"{path} is also an input. Give the output another name.")
        if path.exists() and not force:
            raise _taken(path)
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
    """Write every file under a temporary name, then give them their names, in order.

    After an error none of them has changed.
    """
    check_outputs(writers, force=force, inputs=inputs)
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.part") for path in writers}
    try:
        for path, write in writers.items():
            with _naming(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with drafts[path].open("x+b") as stream:  # HDF5 reads what it has written
                    write(stream)
                    stream.flush()
                    os.fsync(stream.fileno())
        _publish(drafts, force)
    finally:
        _remove(drafts.values())
    return list(writers)


def _publish(drafts: Mapping[Path, Path], force: bool) -> None:
    # Files that belong together step aside first, so that a crash cannot leave an old header
    # beside new numbers. A single file is replaced in one step.
    replaced = [path for path in drafts if path.exists()] if force and len(drafts) > 1 else []
    aside = {path: path.with_name(f"{uuid.uuid4().hex[:8]}.old{path.suffix}") for path in replaced}
    with ExitStack() as undo:
        for path in reversed(replaced):
            with _naming(path):
                path.rename(aside[path])
            undo.callback(aside[path].replace, path)
        for path, draft in drafts.items():
            with _naming(path):
                if force:
                    draft.replace(path)
                else:
                    _take_free_name(draft, path)
            undo.callback(_remove, [path])
        undo.pop_all()
    _remove(aside.values())


def _take_free_name(draft: Path, path: Path) -> None:
    """Unlike a rename, a link fails if another program has just taken the name."""
    try:
        os.link(draft, path)
    except OSError:  # the name is taken, or the disk has no links, as with FAT
        if os.path.lexists(path):
            raise _taken(path) from None
        draft.rename(path)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Errors name the output, where they would name its draft or nothing."""
    try:
        yield
    except OSError as error:
        # NumPy reports a short write with no error number.
        cause = error.strerror or f"{error}; the disk may be full"
        message = f"Not written ({cause}). Earlier files are unchanged"
        raise OSError(error.errno or errno.EIO, message, str(path)) from error


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):  # tidying must not hide the outcome
            path.unlink()


def _taken(path: Path) -> InputError:
    return InputError(f"{path} already exists. Give another name, or --force to replace it.")
