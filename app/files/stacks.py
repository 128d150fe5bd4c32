"""Several frames of one kind, read one at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from app.files.reading import READERS, existing, read_raster, readable
from recon import InputError


def read_frames(path: str | Path) -> Iterator[np.ndarray]:
    """Those of an image, a TIFF stack, a `[frames, rows, cols]` array, or a folder of those."""
    path = existing(path)
    if path.is_dir():
        for file in images_in(path):
            yield from read_frames(file)
        return
    if path.suffix.lower() in (".tif", ".tiff"):
        with readable(path), tifffile.TiffFile(path) as tiff:
            if len(tiff.pages) > 1 and tiff.pages.first.ndim == 2:
                yield from (page.asarray() for page in tiff.pages)
                return
    values = read_raster(path).values
    if values.ndim == 2:
        yield values
    elif values.ndim == 3 and path.suffix.lower() == ".npy":
        yield from values
    else:
        raise InputError(f"{path} has the shape {values.shape}. Give raw frames, not a cube.")


def images_in(folder: Path) -> list[Path]:
    """In the order of their names, with 2 before 10. Hidden files are left out."""
    found = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in READERS and not file.name.startswith(".")
    ]
    if not found:
        raise InputError(f"{folder} holds no frames: no file ends in {', '.join(READERS)}.")
    return sorted(
        found, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name.lower())
    )
