"""Which of a capture's saved frames are used, where its runs were cut short or resumed."""

from collections.abc import Iterable, Iterator, Sequence

from app.capture.manifest import FrameRecord, Manifest


def by_acquisition(records: Iterable[FrameRecord]) -> list[list[FrameRecord]]:
    """A retake replaces frames once it has got as far as they did, so a kill never sets it back."""
    used: list[list[FrameRecord]] = []
    latest: list[FrameRecord] = []
    for record in records:
        if record.acquisition == len(used):
            used.append(latest := [])
        elif record.resumes_at is not None:
            latest = used[-1][: record.resumes_at]
        latest.append(record)
        if len(latest) >= len(used[-1]):
            used[-1] = latest
    return used


def in_whole_groups(frames: int, manifest: Manifest) -> int:
    """How many of an MSRC acquisition's first frames lie in groups that went forth and back."""
    sweep = manifest.frames_in_sweep
    return frames - frames % (manifest.average * sweep) % (2 * sweep)


def balanced(records: Sequence[FrameRecord], manifest: Manifest) -> Sequence[FrameRecord]:
    """Without a broken last group, which would let drift into snapshots that have a whole one."""
    if manifest.scheme == "msvi":
        return records
    whole = in_whole_groups(len(records), manifest)
    has_whole_group = whole % (manifest.average * manifest.frames_in_sweep) > 0
    return records[:whole] if has_whole_group else records


def groups(records: Sequence[FrameRecord], manifest: Manifest) -> Iterator[Sequence[FrameRecord]]:
    """An acquisition's first frames, in the least groups within which drift cancels."""
    sweep = manifest.frames_in_sweep
    size, block = (2 * sweep if manifest.scheme == "msrc" else 1), manifest.average * sweep
    for first in range(0, len(records), block):
        alike = records[first : first + block]
        yield from (alike[start : start + size] for start in range(0, len(alike), size))


def can_be_measured(records: Sequence[FrameRecord]) -> bool:
    """Whether an acquisition's first frames give a cube: MSRC needs both halves of a snapshot."""
    roles = {record.role for record in records}
    return "direct" in roles or len(roles) >= 2
