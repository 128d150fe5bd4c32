"""PNG, through libpng: Pillow would cut 16-bit colour, and grey stored as such, to 8 bits."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from app.files.readers.claims import require_held, require_room
from app.files.readers.stored import Hints, Stored
from calibration.stored_arrays import DEFLATE_RATIO
from recon import InputError

_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_SIZE = struct.Struct(">IIBB")
_SAMPLES_OF_COLOUR_TYPE = {2: 3, 4: 2, 6: 4}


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
