"""Text as people save it, and as they read it."""

import codecs

UNDECODED = "\N{REPLACEMENT CHARACTER}"


def decoded(raw: bytes) -> str:
    """UTF-8, or UTF-16 with its mark. A code page's other letters become `UNDECODED`.

    Keys and numbers are ASCII in every code page, so they are never lost.
    """
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
