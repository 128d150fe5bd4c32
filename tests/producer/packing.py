"""Counts to bytes, bit by bit from the standards' tables. It shares nothing with the driver."""

import numpy as np

CODES = {
    "Mono8": 0x01080001,
    "Mono10": 0x01100003,
    "Mono12": 0x01100005,
    "Mono16": 0x01100007,
    "Mono10p": 0x010A0046,
    "Mono12p": 0x010C0047,
    "Mono10Packed": 0x010C0004,
    "Mono12Packed": 0x010C0006,
}
# For the first and the second pixel of a pair, which of its bits is sent when. Bit 15 is zero.
_BIT_ORDER = {
    "Mono10p": ([*range(10)], [*range(10)]),
    "Mono12p": ([*range(12)], [*range(12)]),
    "Mono10Packed": ([*range(2, 10), 0, 1, 15, 15], [0, 1, 15, 15, *range(2, 10)]),
    "Mono12Packed": ([*range(4, 12), 0, 1, 2, 3], [*range(12)]),
}


def pack(counts, pixel_format, padding_bytes=0):
    if padding_bytes:
        padding = np.full(padding_bytes, 0xFF, np.uint8)
        return np.concatenate(
            [part for row in counts for part in (pack(row, pixel_format), padding)]
        )
    pixels = counts.ravel()
    if pixel_format not in _BIT_ORDER:
        return pixels.astype("u1" if pixel_format == "Mono8" else "<u2", copy=False).view(np.uint8)
    order = np.array(_BIT_ORDER[pixel_format], np.uint16)[np.arange(pixels.size) % 2]
    return np.packbits((pixels[:, None] >> order & 1).astype(np.uint8), bitorder="little")
