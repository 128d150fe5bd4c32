"""From a buffer's bytes to counts."""

from typing import Literal

import numpy as np

# In order of preference: imec's sensors have 10 bits, and unpacked data decode fastest.
PixelFormat = Literal[
    "Mono10", "Mono12", "Mono10p", "Mono12p", "Mono10Packed", "Mono12Packed", "Mono16", "Mono8"
]
# The standard's numbers for them, which a buffer gives.
FORMAT_OF_CODE = {
    0x01080001: "Mono8",
    0x01100003: "Mono10",
    0x01100005: "Mono12",
    0x01100007: "Mono16",
    0x010A0046: "Mono10p",
    0x010C0047: "Mono12p",
    0x010C0004: "Mono10Packed",
    0x010C0006: "Mono12Packed",
}


def is_foreign(code: int, pixel_format: str) -> bool:
    """Whether this is the standard's number of a colour format, or of one of another size."""
    kind, bits = code >> 24, code >> 16 & 0xFF
    return kind == 2 or (kind == 1 and bits != stored_bits(pixel_format))


def depth_bits(pixel_format: str) -> int:
    return int("".join(filter(str.isdigit, pixel_format)))


def stored_bits(pixel_format: str) -> int:
    """The room that one pixel takes in a buffer."""
    if pixel_format.endswith("Packed"):
        return 12
    depth = depth_bits(pixel_format)
    return depth if pixel_format.endswith("p") or depth == 8 else 16


def decode(
    data: np.ndarray, pixel_format: str, shape: tuple[int, int], padding_bytes: int
) -> np.ndarray | None:
    """A new uint16 image, or None if `data` is too short for one.

    Padded lines each start on a byte. Without padding, packed pixels run on across lines.
    """
    lines, pixels = shape if padding_bytes else (1, shape[0] * shape[1])
    line_bytes = -(-pixels * stored_bits(pixel_format) // 8)
    stride = line_bytes + padding_bytes
    if data.size < lines * stride - padding_bytes:
        return None
    packed = np.lib.stride_tricks.as_strided(data, (lines, line_bytes), (stride, 1))
    return _unpack(packed, pixel_format)[:, :pixels].reshape(shape)


def _unpack(lines: np.ndarray, pixel_format: str) -> np.ndarray:
    stored = stored_bits(pixel_format)
    if stored == 8:
        return lines.astype(np.uint16)
    if stored == 16:
        return lines.copy().view("<u2")

    group_pixels, group_bytes = (4, 5) if stored == 10 else (2, 3)
    if missing := -lines.shape[1] % group_bytes:
        lines = np.pad(lines, ((0, 0), (0, missing)))
    groups = lines.reshape(len(lines), -1, group_bytes)
    counts = np.empty((*groups.shape[:2], group_pixels), np.uint16)
    if pixel_format.endswith("Packed"):  # the middle byte holds both pixels' lowest bits
        low_bits = depth_bits(pixel_format) - 8
        for pixel in range(2):
            low = groups[..., 1] >> 4 * pixel & (1 << low_bits) - 1
            counts[..., pixel] = groups[..., 2 * pixel].astype(np.uint16) << low_bits | low
    else:  # a stream of bits, lowest first
        for pixel in range(group_pixels):
            byte, shift = divmod(pixel * stored, 8)
            words = groups[..., byte : byte + 2].view("<u2")[..., 0]
            counts[..., pixel] = words >> shift & (1 << stored) - 1
    return counts.reshape(len(lines), -1)
