"""Where `mosaicam calibrate` puts its result: the record or one array, and each step's picture."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from app import files
from app.acquisition.procedures import PROCEDURES
from app.cli import console, reports
from app.files.output import check_outputs, write_files
from app.files.reading import files_of
from app.files.writing import write_arrays
from calibration import Calibration
from recon import InputError, Layout

_ARRAYS = {"psf": "kernels", "gains": "gain"}


class Output:
    """Checks before any work that the result can be written, and that nothing is lost by it.

    base: the calibration to build on: the one given, or else the output's present content.
    afresh: the steps make a new calibration.
    """

    def __init__(
        self,
        path: Path,
        steps: Sequence[str],
        *,
        base: Calibration | None,
        force: bool,
        afresh: bool = False,
        inputs: Sequence[str | Path | None] = (),
    ) -> None:
        self._path, self._steps, self.base = path, [str(step) for step in steps], base
        self._inputs = files_of(*inputs)
        ending = path.suffix.lower()
        self._is_array = ending == ".npy" and self._steps[-1] in _ARRAYS and not afresh
        if ending != ".npz" and not self._is_array:
            raise InputError(
                f"End {path} in .npz, for a calibration. Only the steps psf and gains can also "
                "write a .npy."
            )
        is_added_to = ending == ".npz" and path.is_file() and base is None and not afresh
        if is_added_to:
            self.base = Calibration.load(path)
            if not force and (held := [step for step in steps if step in self.base.steps]):
                raise InputError(
                    f"{path} has the {held[0]} step already. Give --force to replace that step and "
                    "keep the others, or another name."
                )
        check_outputs([path], force=force or is_added_to, inputs=self._inputs)
        check_outputs(map(self._picture, self._steps), force=force, inputs=self._inputs)

    def finish(self, record: Calibration, layout: Layout | None, *, as_json: bool) -> None:
        from app.drawing import draw_report  # Matplotlib is slow to import

        if self._is_array:
            step = self._steps[-1]
            array = getattr(getattr(record, step), _ARRAYS[step])
            write_arrays({self._path: array}, force=True)
        else:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            record.save(self._path)
        found = {step: record.report(step, layout) for step in self._steps}
        pictures = {self._picture(step): partial(draw_report, each) for step, each in found.items()}
        written = [self._path, *write_files(pictures, force=True)]
        facts = {
            **({} if self._is_array else files.describe(self._path)),
            "passed": all(report.passed for report in found.values()),
            "reports": {step: reports.as_facts(report) for step, report in found.items()},
            "files": written,
        }
        lines = [reports.as_text(each, PROCEDURES[step].title) for step, each in found.items()]
        console.report(facts, "\n".join([*lines, console.wrote(written)]), as_json=as_json)

    def _picture(self, step: str) -> Path:
        is_own = self._is_array and step == self._steps[-1]
        return self._path.with_name(self._path.stem + ("" if is_own else f"-{step}") + ".png")
