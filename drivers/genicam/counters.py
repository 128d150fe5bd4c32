"""What became of a camera's frames."""

from dataclasses import dataclass


@dataclass
class Counters:
    """Frames since the camera was opened.

    dropped: triggered but not received in time, or missing from a free-running stream.
    incomplete: received with data missing.
    stale: discarded, because they were or may have been exposed before they were asked for.
    """

    delivered: int = 0
    dropped: int = 0
    incomplete: int = 0
    stale: int = 0
