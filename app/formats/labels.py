"""Numbers and provenance as several formats spell them."""

import json
import re
import unicodedata
from contextlib import suppress

from app.cube.raster import Raster
from recon import InputError

# Written as escapes, since tifffile leaves a text alone if it looks like XML already.
_MARKUP = {ord(sign): f"\\u{ord(sign):04x}" for sign in "<&>"}


def number(text: str) -> float:
    """With a decimal point or comma, and perhaps in quotes. Raises ValueError."""
    plain = unicodedata.normalize("NFKC", text).strip().strip("\"'").replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", plain):
        raise ValueError(f"the comma in {text!r} may mark decimals or thousands")
    return float(plain.replace(",", "."))


def whole_number(text: str | None, least: int, where: str) -> int:
    """A header's count, which must be `least` or more. `where` names the file and the key."""
    # "2.048" may be a count with its thousands marked.
    if text is not None and not re.fullmatch(r"\s*[1-9]\d{0,2}\.\d{3}\s*", text):
        with suppress(ValueError):
            if (value := number(text)).is_integer() and value >= least:
                return int(value)
    found = "is missing" if text is None else f"is {text!r}"
    raise InputError(f"In {where} {found}. Set it to a whole number from {least}.")


def provenance_in(text: str | bytes | None) -> dict[str, str]:
    """Ours is a JSON object. Anything else in its place is another program's."""
    try:
        parsed = json.loads(text or "")
    except ValueError:
        return {}
    return {key: str(value) for key, value in parsed.items()} if isinstance(parsed, dict) else {}


def as_json(cube: Raster) -> str:
    """The provenance as one object on one line, in printable ASCII."""
    return json.dumps(cube.stored_provenance).translate(_MARKUP)
