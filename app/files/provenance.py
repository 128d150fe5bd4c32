"""A cube's history as text that any format can hold."""

from __future__ import annotations

import json
from collections.abc import Mapping

# Written as escapes, since tifffile leaves a text alone if it looks like XML already.
_MARKUP = {ord(sign): f"\\u{ord(sign):04x}" for sign in "<&>"}


def as_json(provenance: Mapping[str, str]) -> str:
    """One object on one line, in printable ASCII."""
    return json.dumps(dict(provenance)).translate(_MARKUP)
