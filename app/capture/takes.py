"""Which of a capture's saved frames are used, where its runs were cut short or resumed."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, repeat, takewhile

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


def turns(average: int, round_average: int | None) -> Iterator[int]:
    """For each round, how many times a sweep is repeated before the next has its turn."""
    most = round_average or average
    return (min(most, average - done) for done in range(0, average, most))


def _group_sizes(manifest: Manifest) -> Iterator[int]:
    if manifest.scheme == "msvi":
        yield from repeat(1, manifest.average)
        return
    sweep = manifest.frames_in_sweep
    for repeats in turns(manifest.average, manifest.round_average):
        for _ in range(manifest.distinct_sweeps):
            yield from repeat(2 * sweep, repeats // 2)
            yield from repeat(sweep, repeats % 2)


def in_whole_groups(frames: int, manifest: Manifest) -> int:
    """How many of an MSRC acquisition's first frames lie in groups that went forth and back."""
    ends = accumulate(_group_sizes(manifest), initial=0)
    return max(takewhile(lambda end: end <= frames, ends))


def groups(records: Sequence[FrameRecord], manifest: Manifest) -> list[Sequence[FrameRecord]]:
    """An acquisition's first frames, in the least groups within which drift cancels.

    A broken last group is left out if its snapshot has a whole one, which it would only spoil.
    """
    found: list[Sequence[FrameRecord]] = []
    first = 0
    for size in _group_sizes(manifest):
        if first >= len(records):
            break
        group, first = records[first : first + size], first + size
        if len(group) == size or all(each[0].snapshot != group[0].snapshot for each in found):
            found.append(group)
    return found


def can_be_measured(records: Sequence[FrameRecord]) -> bool:
    """Whether an acquisition's first frames give a cube: MSRC needs both halves of a snapshot."""
    roles = {record.role for record in records}
    return "direct" in roles or len(roles) >= 2
