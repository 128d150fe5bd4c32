"""PNG: a camera's frame in, and a cube's colour picture out.

Frames are read through libpng, since Pillow would cut 16-bit colour to 8 bits.
"""

import json
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image, PngImagePlugin

from app import __version__
from app.cube.colour import colour_picture
from app.cube.raster import Raster
from app.formats.base import FileFormat, Hints, Stored
from app.formats.claims import require_held, require_room
from app.formats.labels import as_json
from calibration.storage.arrays import DEFLATE_RATIO
from recon import InputError

_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_SIZE = struct.Struct(">IIBB")
_SAMPLES_OF_COLOUR_TYPE = {2: 3, 4: 2, 6: 4}
_BESIDE, _MASK = "beside", "guessed"


def read_png(path: Path, hints: Hints) -> Stored:
    import imagecodecs

    with path.open("rb") as stream:
        if stream.read(len(_START)) != _START:
            raise ValueError("it does not start as a PNG does")
        cols, rows, bits, colour_type = _SIZE.unpack(stream.read(_SIZE.size))
    samples = _SAMPLES_OF_COLOUR_TYPE.get(colour_type, 1)
    require_held(path, rows * cols * samples * bits // 8, packing=DEFLATE_RATIO)
    require_room(path, (rows, cols, samples), np.dtype("u2" if bits > 8 else "u1"))
    pixels = imagecodecs.png_decode(path.read_bytes())
    return Stored(pixels if pixels.ndim == 2 else grey(path, pixels))


def grey(path: Path, pixels: np.ndarray) -> np.ndarray:
    """Grey that was saved as colour, with or without an alpha channel, along the last axis."""
    if pixels.shape[-1] >= 3 and (pixels[..., 1:3] != pixels[..., :1]).any():
        raise InputError(f"{path} is a colour picture. Give the camera's raw, grey mosaic.")
    return pixels[..., 0]


def write_picture(cube: Raster, out: BinaryIO, *, beside: str | None = None) -> None:
    """beside: the ending of the cube's file, if the picture accompanies one."""
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Software", f"mosaicam {__version__}")
    chunks.add_text("provenance", as_json(cube))
    if cube.wavelengths_nm is not None:
        chunks.add_text("wavelengths_nm", json.dumps([float(nm) for nm in cube.wavelengths_nm]))
    if beside:
        chunks.add_text(_BESIDE, beside)
    picture = Image.fromarray(colour_picture(cube.values, cube.wavelengths_nm))
    # The usual level takes longer than a `live` solve, and saves little on a noisy picture.
    picture.save(out, "PNG", pnginfo=chunks, compress_level=1)


def write_mask(cube: Raster, out: BinaryIO) -> None:
    """White where the cube is a guess or is unknown."""
    assert cube.guessed is not None
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text(_BESIDE, _MASK)
    Image.fromarray(cube.guessed * np.uint8(255)).save(out, "PNG", pnginfo=chunks)


def is_mask(path: Path) -> bool:
    return accompanied_ending(path) == _MASK


def accompanied_ending(path: Path) -> str | None:
    """The ending of the cube that this picture was written beside. None for any other file."""
    try:
        with PngImagePlugin.PngImageFile(path) as picture:
            return picture.info.get(_BESIDE)
    except (OSError, SyntaxError, ValueError):  # Pillow's errors for what is no PNG
        return None


FORMAT = FileFormat(name="Colour picture", endings=(".png",), read=read_png, write=write_picture)
