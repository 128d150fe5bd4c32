"""The reconstruction's controls, and the link from the worker to the cubes on show."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QFrame, QLabel, QPlainTextEdit

from app import DEFAULT_METHOD
from app.files import Prepared, Raster
from app.viewer.cubes import CubePanel, NamedCube
from app.viewer.fields import for_window
from app.viewer.rig_state import Task
from app.viewer.solving import exporting, wording
from app.viewer.solving.convergence import ConvergencePlot
from app.viewer.solving.judging import Truth, Verdict, judge
from app.viewer.widgets import Panel, button, row
from app.viewer.workspace import Workspace
from app.worker import Estimate, SolveRequest, Update, Worker
from recon.errors import as_message
from recon.methods import METHOD_TABLE


@dataclass(frozen=True, eq=False)
class _Load:
    """A job's `load`. It brings back with each update what is none of the worker's business."""

    load: Callable[[], Prepared | Raster]
    truth: Truth | None
    also_read: Sequence[Path]

    def __call__(self) -> Prepared | Raster:
        return self.load()


class SolverPanel(Panel):
    """shown: the update whose cubes are on show.
    verdict: those cubes against the truth, while that is on show.
    """

    finished = Signal()  # it is idle again, for whatever reason
    opened = Signal(Path)  # the first cube of a submission, or of a stream, is on show

    def __init__(self, workspace: Workspace, cubes: CubePanel) -> None:
        super().__init__("Reconstruction")
        self._workspace, self._cubes = workspace, cubes
        self.worker = Worker()
        self.shown: Update | None = None
        self.verdict: Verdict | None = None
        self._job: SolveRequest | None = None
        self._task: Task | None = None
        self._on_show: list[NamedCube] = []
        self._judged: tuple[object, tuple[Estimate, ...]] | None = None
        self._is_judging = self._has_failed = False
        self._build()
        self._refresh()
        workspace.ticked.connect(self._poll)
        workspace.closing.connect(self._close)

    @property
    def is_busy(self) -> bool:
        return self._task is not None

    def submit(
        self,
        source: Path,
        load: Callable[[], Prepared | Raster],
        *,
        truth: Truth | None = None,
        size: tuple[int, int] | None = None,
        stream: bool = False,
        provenance: Mapping[str, str] | None = None,
        also_read: Sequence[Path] = (),
    ) -> None:
        """Reconstruct what `load` gives, in place of any work under way.

        truth: renders the scene at a size, off the window's thread.
        also_read: files besides `source` that no export may replace.
        """
        loading = _Load(load, truth, also_read)
        self._start(
            SolveRequest(source, loading, size=size, stream=stream, provenance=provenance or {})
        )

    def shows(self, load: object) -> bool:
        """Whether the cubes on show came from this `load`."""
        return self.shown is not None and _loading(self.shown.job).load == load

    def _close(self) -> None:
        self.worker.close()

    def _build(self) -> None:
        settings = self._workspace.settings
        self.method, self.compare = QComboBox(), QComboBox()
        methods = "\n".join(f"{name}: {each.summary}" for name, each in METHOD_TABLE.items())
        self.method.setToolTip(f"How to reconstruct.\n{methods}")
        self.compare.setToolTip(f"A second method, to show beside the first.\n{methods}")
        self.compare.addItem("none", None)
        for name in reversed(METHOD_TABLE):
            self.method.addItem(name, name)
            self.compare.addItem(name, name)
        stored = str(settings.value("solving/method"))
        self.method.setCurrentText(stored if stored in METHOD_TABLE else DEFAULT_METHOD)
        self.method.currentIndexChanged.connect(self._methods_chosen)
        self.compare.currentIndexChanged.connect(self._methods_chosen)
        self.show_truth = QCheckBox("Truth")
        self.show_truth.setToolTip(
            "Show the simulated scene beside the cube, with each cube's PSNR (dB, white as the "
            "peak) and mean spectral angle (degrees) against it"
        )
        self.show_truth.setChecked(str(settings.value("solving/truth")).lower() == "true")
        self.show_truth.toggled.connect(self._truth_chosen)
        self.cancel = button("Cancel", "End it, and keep the cube so far (Esc)", self._cancel)
        self.again = button("Again", "Reconstruct the same measurements again", self._again)
        self.export = button("Export cube…", "Save the first cube shown (Ctrl+S)", self._export)
        self._export_action = self._workspace.action(
            "File", "Export the cube…", self._export, "Ctrl+S"
        )
        self.plot = ConvergencePlot()
        self.report = QPlainTextEdit(readOnly=True)
        self.report.setPlaceholderText("Capture, or open a file, to reconstruct a cube.")
        self.report.setToolTip("How each solve went, and what was done to the data")
        self.report.setFrameShape(QFrame.Shape.NoFrame)
        self.report.setMinimumSize(150, 60)
        for each in (self.cancel, self.again, self.export):
            self.top.addWidget(each)
        choices = row(QLabel("Method"), self.method, QLabel("Compare with"), self.compare)
        choices.addStretch(1)
        choices.addWidget(self.show_truth)
        body = row(self.plot, self.report)
        body.setStretch(0, 1)
        body.setStretch(1, 1)
        self.column.addLayout(choices)
        self.column.addLayout(body, 1)

    def _start(self, job: SolveRequest) -> None:
        if self._task and self._task.cancel.is_set():
            self._poll()
        self._job = replace(
            job, method=self.method.currentData(), compare=self.compare.currentData()
        )
        self.worker.submit(self._job)
        self._workspace.rig.quiet = not job.stream
        self._has_failed = False
        if self._task is None:
            self._task = Task(f"Preparing to reconstruct {job.name}")
            self._workspace.tasks.append(self._task)
            self._refresh()

    def _again(self) -> None:
        if self._job:
            self._start(replace(self._job, stream=False, known=()))

    def _methods_chosen(self) -> None:
        self._workspace.settings.setValue("solving/method", self.method.currentData())
        job, shown = self._job, self.shown
        if job is None:
            return
        if shown and shown.job.load is job.load:
            if shown.prepared is None:
                return
            job = replace(job, known=tuple(each for each in shown.estimates if each.is_finished))
        self._start(replace(job, stream=job.stream and self.is_busy))

    def _truth_chosen(self, is_wanted: bool) -> None:
        self._workspace.settings.setValue("solving/truth", is_wanted)
        self.verdict = self._judged = None
        self._refresh()

    def _cancel(self) -> None:
        if self._task:
            self._task.cancel.set()
            self._poll()

    def _export(self) -> None:
        if self.shown:
            exporting.export(self._workspace, self, self.shown, _loading(self.shown.job).also_read)

    def _poll(self) -> None:
        task = self._task
        if task is None or self._job is None:
            return
        if task.cancel.is_set():
            self.worker.cancel()
        update, error, activity = self.worker.take_report()
        if activity:
            task.label = wording.doing(activity, self._job.name)
            task.report(activity.done if activity.total else 0, activity.total)
        else:
            self._workspace.tasks.remove(task)
            self._task, self._workspace.rig.quiet = None, False
        if update:
            self._accept(update)
        if error:
            self._has_failed = True
            self._workspace.fail(error)
        if not activity:
            self._finish(task.cancel.is_set())
        elif update:
            self._refresh()

    def _accept(self, update: Update) -> None:
        before, job, self.shown = self.shown, update.job, update
        if before and before.job.load is job.load:
            if self.verdict and before.job is not job:
                self.verdict = self.verdict._replace(scores={})
            return
        if job.stream and before and before.job.stream and before.job.source == job.source:
            if before.estimates[0].cube.values.shape != update.estimates[0].cube.values.shape:
                self.verdict = None
            return
        self.verdict = None
        self.opened.emit(job.source)
        notes = update.prepared.notes if update.prepared else ()
        if warnings := [note for note in notes if as_message(note).severity == "warning"]:
            self._workspace.warned.emit(" ".join(map(for_window, warnings)))

    def _finish(self, was_cancelled: bool) -> None:
        shown = self.shown
        if self._has_failed:
            self._job, news = shown.job if shown else None, ""
        elif shown is None or (was_cancelled and shown.job is not self._job):
            news = "The reconstruction was cancelled"
        elif shown.prepared is None:
            news = f"Opened {shown.job.name}"
        else:
            outcomes = "; ".join(wording.outcome(each, False) for each in shown.estimates)
            news = f"Reconstructed {shown.job.name} by {outcomes}"
        self._workspace.said.emit(news)
        self._refresh()
        self.finished.emit()

    def _refresh(self) -> None:
        shown, job = self.shown, self._job
        is_only_read = bool(shown and job is shown.job and shown.prepared is None)
        can_export = shown is not None and (not self.is_busy or bool(job and job.stream))
        self.cancel.setEnabled(self.is_busy)
        self.again.setEnabled(job is not None and not self.is_busy and not is_only_read)
        self.export.setEnabled(can_export)
        self._export_action.setEnabled(can_export)
        self.show_truth.setEnabled(bool(shown and _loading(shown.job).truth))
        if shown:
            self._draw(shown)
            self._judge(shown)

    def _draw(self, shown: Update) -> None:
        verdict = self.verdict
        named = [
            NamedCube(wording.title(each, shown, verdict), each.cube) for each in shown.estimates
        ]
        named += [NamedCube("truth", verdict.truth)] if verdict else []
        if named != self._on_show:
            self._on_show = named
            self._cubes.show_cubes(named)
            self.plot.draw(shown.estimates)
        text = "\n".join(wording.report(shown, verdict, self.is_busy))
        if text != self.report.toPlainText():
            place = self.report.verticalScrollBar().value()
            self.report.setPlainText(text)
            self.report.verticalScrollBar().setValue(place)

    def _judge(self, shown: Update) -> None:
        """One chore at a time: the truth as soon as there is a cube, the scores once it rests."""
        load = _loading(shown.job)
        is_resting = not self.is_busy or shown.job.stream
        wanted = (load, shown.estimates if is_resting else ())
        truth = load.truth
        if (
            not (truth and self.show_truth.isChecked())
            or self._is_judging
            or wanted == self._judged
        ):
            return
        is_rendered = self._judged is not None and self._judged[0] is load
        rendered = self.verdict.truth if self.verdict and is_rendered else None
        self._is_judging, self._judged = True, wanted
        self._workspace.in_background(
            partial(judge, shown, truth, rendered=rendered, scoring=is_resting),
            then=partial(self._take_verdict, shown),
            failed=self._judging_failed,
        )

    def _take_verdict(self, judged: Update, verdict: Verdict) -> None:
        self._is_judging, shown = False, self.shown
        if shown and self.show_truth.isChecked():
            if shown is judged or (shown.job.stream and judged.job.stream):
                self.verdict = verdict
            elif shown.job.load is judged.job.load:
                self.verdict = verdict._replace(scores={})
        self._refresh()

    def _judging_failed(self, error: Exception) -> None:
        self._is_judging = False
        self.show_truth.setChecked(False)
        self._workspace.fail(error)


def _loading(job: SolveRequest) -> _Load:
    assert isinstance(job.load, _Load)
    return job.load
