"""The paper's figure, PSNR against rate, with our curves beside the published ones."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.cave import SIDE, Cell, Published
from benchmarks.methods import ALL_METHODS
from benchmarks.store import Scores

_RATES = {"1/16": 1 / 16, "1/4": 1 / 4, "9/16": 9 / 16, "1": 1}
_MARKERS = "xv^osDP"


def draw(scores: Scores, published: Published, file: Path) -> Figure:
    """One panel for each set-up and SNR. All curves are means over the same scenes."""
    (first, _), names = next(iter(scores.items()))
    compared = [name for name in names if name in published[first]]
    scenes = compared or list(names)
    setups = list(dict.fromkeys(_setup(cell, scores) for cell, _ in scores))
    snrs = sorted({cell.snr_db for cell, _ in scores}, reverse=True)
    size = (max(6.5, 3.1 * len(setups)), 1 + 3.1 * len(snrs))
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(len(snrs), len(setups), sharex=True, sharey="row", squeeze=False)
    for row, snr_db in zip(panels, snrs, strict=True):
        for axes, (setup, larger_sensors) in zip(row, setups, strict=True):
            cells = [
                cell
                for cell in sorted(published, key=lambda cell: cell.rate)
                if (cell.setup, cell.snr_db) == (setup, snr_db)
                and (cell.snapshots == 1 if larger_sensors else cell.sensor_px == SIDE)
            ]
            if compared:
                points = {cell: fmean(published[cell][name] for name in scenes) for cell in cells}
                _plot(axes, points, label="published", color="black", linestyle="--", marker=".")
            for index, method in enumerate(ALL_METHODS):
                points = {
                    cell: fmean(scores[cell, method][name].psnr_db for name in scenes)
                    for cell in cells
                    if (cell, method) in scores
                }
                _plot(axes, points, label=method, color=f"C{index}", marker=_MARKERS[index])
            growth = "larger sensors" if larger_sensors else "more snapshots"
            axes.set_title(f"{setup}\n{growth}, SNR {snr_db} dB", fontsize=10)
            axes.set_xticks(list(_RATES.values()), list(_RATES))
            axes.grid(alpha=0.3)
        row[0].set_ylabel("PSNR (dB)")
    for axes in panels[-1]:
        axes.set_xlabel("Rate m/n")
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), fontsize=9)
    figure.suptitle(f"Mean over {', '.join(scenes)}", wrap=True, parse_math=False)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=110)
    return figure


def _setup(cell: Cell, scores: Scores) -> tuple[str, bool]:
    """A column of panels, and whether its rate rises by larger sensors or by more snapshots."""
    if cell.scheme == "msvi" or cell.sensor_px != SIDE:
        return cell.setup, True
    if cell.snapshots > 1:
        return cell.setup, False
    # One snapshot on the smallest sensor starts both curves, so it joins whichever was run.
    others = (other for other, _ in scores if other.setup == cell.setup)
    return cell.setup, any(other.sensor_px != SIDE for other in others)


def _plot(axes: Axes, points: dict[Cell, float], **style: Any) -> None:
    if points:
        rates = [float(cell.rate) for cell in points]
        axes.plot(rates, list(points.values()), linewidth=1.2, markersize=5, **style)
