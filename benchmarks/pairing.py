"""`python -m benchmarks pairing`: does any frame show another pattern than its own?"""

from __future__ import annotations

import tempfile
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from benchmarks import RESULTS, report

_SHAPE = (16, 16)
# More than the device has slots, so that patterns are both uploaded and selected again.
_DISTINCT = 96
_FRAME_FAULT_SHARE = 0.02
_BYTE_FAULT_SHARE = 0.001


def pairing(
    patterns: Annotated[int, typer.Option(min=1, help="For each kind of camera.")] = 10_000,
    results: report.Results = RESULTS,
) -> None:
    """Pair frames with patterns through genicam and pyserial, with faults in both."""
    with tempfile.TemporaryDirectory() as folder:
        counts = {
            name: count_faults(Path(folder), patterns, free_running=is_free)
            for name, is_free in (("Triggered", False), ("Free-running", True))
        }
    header = ("Camera", "Patterns", *counts["Triggered"], "Met")
    rows = [
        (name, patterns, *each.values(), report.verdict(not each["mispaired"]))
        for name, each in counts.items()
    ]
    report.publish(results / "pairing.md", report.markdown(header, rows))


def count_faults(folder: Path, patterns: int, *, free_running: bool) -> dict[str, int]:
    """The camera's picture is the panel's mask at the moment of exposure."""
    from drivers.genicam import GenicamCamera
    from drivers.serial_slm import SerialSlm
    from tests.drivers.serial_link import Panel, served
    from tests.producer import Faults, running_producer

    rng, panel = np.random.default_rng(0), Panel(_SHAPE)
    masks = rng.random((_DISTINCT, *_SHAPE)) < 0.5
    order = np.cumsum(rng.integers(1, _DISTINCT, patterns)) % _DISTINCT  # never twice in a row
    kinds = ("drop", "late", "stale", "incomplete")
    shares: dict[str, Any] = dict.fromkeys(kinds, _FRAME_FAULT_SHARE)
    faults = Faults(**shares, late_s=0.03, outlive_restart=True)

    def picture() -> np.ndarray:
        shown = panel.shown
        return np.full(_SHAPE, 2, np.uint16) if shown is None else shown.astype(np.uint16)

    mispaired = 0
    with (
        running_producer(folder, picture, faults=faults, free_running=free_running) as producer,
        served(panel, corrupt=_BYTE_FAULT_SHARE, lose=_BYTE_FAULT_SHARE) as link,
        closing(SerialSlm(link.settings())) as slm,
        # Shorter than the delay, so that late frames arrive after they were taken again.
        closing(
            GenicamCamera(GenicamCamera.Settings(cti=producer.cti, retake_after_ms=15))
        ) as camera,
    ):
        camera.configure(exposure_ms=0.1)
        for done, index in enumerate(order, 1):
            slm.show(masks[index])
            mispaired += not np.array_equal(camera.grab().counts, masks[index])
            if done % 1000 == 0:
                report.say(f"{done}/{patterns}")
    return {kind: producer.injected[kind] for kind in kinds} | {
        "corrupt bytes": link.corrupted_bytes,
        "lost bytes": link.lost_bytes,
        "mispaired": mispaired,
    }
