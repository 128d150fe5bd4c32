"""Text as people save it, and as they read it."""

import codecs
from collections.abc import Iterable

UNDECODED = "\N{REPLACEMENT CHARACTER}"
_SAMPLE_BYTES = 1024


def decoded(raw: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32. A code page's other letters become `UNDECODED`.

    Keys and numbers are ASCII in every code page, so they are never lost.
    """
    return raw.decode(_encoding(raw), errors="replace").lstrip("\N{BYTE ORDER MARK}")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no mark, UTF-16 shows in the zero that goes with each ASCII letter.
    start = raw[:_SAMPLE_BYTES].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def by(shape: Iterable[int]) -> str:
    return "×".join(map(str, shape))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
