"""The main window. It polls its threads from one timer, so no thread ever touches a widget."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QMainWindow, QSplitter, QVBoxLayout, QWidget

from app import files
from app.acquisition import Plan
from app.capture import Capture
from app.files.request import LayoutNeededError
from app.files.sources import read_cube_or_prepare
from app.rig import Rig
from app.solve import ending
from app.viewer import dialogs
from app.viewer.cube_view import CubeView
from app.viewer.panel import Panel
from app.viewer.picture import Picture
from app.viewer.rig_thread import Activity, RigThread
from app.viewer.status import ErrorBanner, StatusBar
from app.viewer.toolbar import Toolbar
from app.worker import Job, Update, Worker
from calibration.sensor_file import MatrixNeededError

_POLL_MS = 25


class Window(QMainWindow):
    def __init__(self, open_rig: Callable[[], Rig], captures_folder: Path) -> None:
        super().__init__()
        self._layout: str | None = None  # of the file last opened
        self._captures_folder = captures_folder
        self._rig = RigThread(open_rig)
        self._worker = Worker()
        self._saver = ThreadPoolExecutor(max_workers=1)
        self._saving: Future[list[Path]] | None = None
        self._solving: Activity | None = None
        self._capturing = False
        self._finished_job: Job | None = None  # whose last cube is on show

        self.toolbar, self.banner, self.status = Toolbar(), ErrorBanner(), StatusBar()
        self.live = Picture("Waiting for the camera…")
        self._live_panel = Panel("Live", self.live)
        self.cube_view = CubeView(self)
        self._lay_out()
        self.status.news = "Choose a scheme and press Capture."
        self.toolbar.capture.clicked.connect(self._capture)
        self.toolbar.stop.clicked.connect(self._stop)
        self.toolbar.open.clicked.connect(self._ask_to_open)
        self.toolbar.save.clicked.connect(self._ask_to_save)

        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()
        self._refresh()

    def open_file(
        self, path: Path, *, layout: str | None = None, matrix: str | None = None
    ) -> None:
        """Show a cube, or reconstruct a frame or a capture."""
        self.banner.hide()
        self._layout = layout
        load = partial(read_cube_or_prepare, path, layout=layout, matrix=matrix)
        self._submit(Job(path, load))

    def wait_closed(self, timeout_s: float) -> bool:
        """After `close`, wait for the threads. Returns whether they all ended."""
        self._saver.shutdown()
        return all([self._rig.close(timeout_s), self._worker.close(timeout_s)])

    def closeEvent(self, event: QCloseEvent) -> None:
        self._timer.stop()
        self._rig.close()
        self._worker.close()
        event.accept()

    def _lay_out(self) -> None:
        pictures = QSplitter(childrenCollapsible=False)
        pictures.addWidget(self._live_panel)
        pictures.addWidget(self.cube_view.picture_panel)
        pictures.setSizes([1000, 1000])
        rows = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        rows.addWidget(pictures)
        rows.addWidget(self.cube_view.spectrum_panel)
        rows.setSizes([1400, 650])
        central = QWidget()
        self.setCentralWidget(central)
        column = QVBoxLayout(central)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addWidget(self.toolbar)
        column.addWidget(self.banner)
        column.addWidget(rows, stretch=1)
        self.setStatusBar(self.status)
        self.setWindowTitle("mosaicam")
        self.resize(self.screen().availableSize() * 0.85)

    def _capture(self) -> None:
        if not self._rig.is_ready:
            return
        plan = Plan(self.toolbar.scheme.currentData())
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{plan.scheme}"
        self.banner.hide()
        self._capturing = True
        self._rig.capture(plan, files.unused_path(self._captures_folder / name))
        self._refresh()

    def _stop(self) -> None:
        self._rig.cancel()
        self._worker.cancel()

    def _ask_to_open(self) -> None:
        if path := dialogs.file_to_open(self, self._captures_folder):
            self.open_file(path)

    def _ask_to_save(self) -> None:
        job, cube = self._finished_job, self.cube_view.cube
        if job is None or cube is None:
            return
        inputs = files.files_of(job.source)
        suggestion = job.source.absolute().parent / f"{job.source.stem}_cube.hdr"
        if path := dialogs.where_to_save(self, suggestion, inputs):
            self._saving = self._saver.submit(
                files.write_cube, path, cube, force=True, inputs=inputs
            )
            self._refresh()

    def _submit(self, job: Job) -> None:
        self._solving = Activity(f"Working on {job.name}")
        self._worker.submit(job)
        self._refresh()

    def _poll(self) -> None:
        if (picture := self._rig.picture) and picture.pixels is not self.live.pixels:
            self.live.show_pixels(picture.pixels)
            self._live_panel.caption.setText(picture.caption)
        if (outcome := self._rig.take_outcome()) is not None:
            self._on_rig_outcome(outcome)
        if update := self._worker.take_update():
            self._on_update(update)
        self.cube_view.poll()
        if self._saving and self._saving.done():
            saved, self._saving = self._saving, None
            if isinstance(error := saved.exception(), Exception):
                self._fail(error)
            else:
                self.status.news = "Saved " + ", ".join(map(str, saved.result()))
        self._refresh()

    def _on_rig_outcome(self, outcome: Capture | Exception) -> None:
        self._capturing = False
        if isinstance(outcome, Exception):
            self._fail(outcome)
        elif outcome.complete:
            self._layout = None
            self._submit(Job(outcome.folder, partial(files.prepare, outcome.folder)))
        else:
            self.status.news = f"Stopped. {outcome.frames} frame(s) are kept in {outcome.folder}"

    def _on_update(self, update: Update) -> None:
        job, result = update.job, update.result
        progress = Activity(f"Reconstructing {job.name}, iteration {update.iteration}")
        self._solving = None if update.is_last else progress
        if update.cube is not None:
            self.cube_view.show_cube(update.cube, job.name)
            self._finished_job = job if update.is_last else None
            self.status.news = f"Opened {job.source}"
        if result is not None and update.cube is not None:
            self.status.news = (
                f"Reconstructed {job.source} in {result.seconds:.1f} s: "
                f"{ending(result)} after {result.iterations} iterations. "
                f"Calibration: {update.cube.provenance['calibration']}"
            ) + "".join(f"\n{note}" for note in update.notes)
        if isinstance(update.error, LayoutNeededError):
            # Not from inside the poll, whose timer stands still until it returns.
            QTimer.singleShot(0, self, partial(self._ask_for_layout, job.source))
        elif isinstance(update.error, MatrixNeededError):
            QTimer.singleShot(
                0, self, partial(self._ask_for_matrix, job.source, update.error.choices)
            )
        elif update.error is not None:
            self._fail(update.error)

    def _ask_for_layout(self, path: Path) -> None:
        if layout := dialogs.layout_of(self, path):
            self.open_file(path, layout=layout)

    def _ask_for_matrix(self, path: Path, choices: list[str]) -> None:
        if matrix := dialogs.matrix_of(self, choices):
            self.open_file(path, layout=self._layout, matrix=matrix)

    def _fail(self, error: Exception) -> None:
        self.status.news = ""
        self.banner.show_error(error)

    def _refresh(self) -> None:
        saving = Activity("Saving") if self._saving else None
        self.status.show_activity(saving or self._rig.activity or self._solving)
        self._rig.quiet = self._solving is not None
        self.toolbar.simulated.setVisible(self._rig.is_simulated)
        self.toolbar.capture.setEnabled(self._rig.is_ready)
        self.toolbar.stop.setEnabled(self._capturing or self._solving is not None)
        self.toolbar.save.setEnabled(self._finished_job is not None and saving is None)
