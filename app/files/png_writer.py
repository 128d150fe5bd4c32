"""Writing a cube's colour picture, which says in its text chunks where it came from."""

from __future__ import annotations

import json
from pathlib import Path
from typing import BinaryIO

from PIL import Image, PngImagePlugin

from app import __version__
from app.colour import colour_picture
from app.files.provenance import as_json
from app.files.raster import Raster

_BESIDE = "beside"


def write_picture(cube: Raster, out: BinaryIO, *, beside: str | None = None) -> None:
    """beside: the ending of the cube's file, if the picture accompanies one."""
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Software", f"mosaicam {__version__}")
    chunks.add_text("provenance", as_json(cube.provenance))
    if cube.wavelengths_nm is not None:
        chunks.add_text("wavelengths_nm", json.dumps([float(nm) for nm in cube.wavelengths_nm]))
    if beside:
        chunks.add_text(_BESIDE, beside)
    picture = Image.fromarray(colour_picture(cube.values, cube.wavelengths_nm))
    picture.save(out, "PNG", pnginfo=chunks)


def accompanied_ending(path: Path) -> str | None:
    """The ending of the cube that this picture was written beside. None for any other file."""
    try:
        with PngImagePlugin.PngImageFile(path) as picture:
            return picture.info.get(_BESIDE)
    except (OSError, SyntaxError, ValueError):  # Pillow's errors for what is no PNG
        return None
