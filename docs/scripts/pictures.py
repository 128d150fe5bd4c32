"""Draw the manual's pictures again, all from simulated scenes.

python -m docs.scripts.pictures [GROUP ...]
"""

import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication

import mosaicam
from app.viewer.theme import apply_theme
from app.viewer.window import Window
from benchmarks import frame
from benchmarks.speed import FRAME_SHAPE
from benchmarks.viewer.painting import run_for
from docs.scripts import clicks, light_paths, models, results
from docs.scripts.commands import ROOT, follow

PICTURES = ROOT / "docs" / "pictures"


def diagrams(_: Path) -> None:
    light_paths.draw(PICTURES / "light_paths.png")
    models.draw(PICTURES / "models.png")


def first_capture(folder: Path) -> None:
    follow("first-capture", folder)
    results.stages(folder / "out", PICTURES / "stages.png")

    def steps(window: Window) -> Iterator[str]:
        window.workspace.rig.connect(lambda: mosaicam.open_rig("sim"))
        return clicks.first_capture(window)

    _photograph(steps, folder)


def own_files(folder: Path) -> None:
    follow("own-files", folder)
    practice = folder / "practice"
    results.leaf_spectra(practice, PICTURES / "leaf_spectra.png")
    for name in ("ndvi.png", "classes.png"):
        shutil.copy(practice / name, PICTURES)
    _photograph(lambda window: clicks.recording(window, practice), folder)


def coded_rig(folder: Path) -> None:
    follow("coded-rig", folder)
    results.coded(folder / "coded", PICTURES / "coded.png")


def psnr_against_time(_: Path) -> None:
    """It times the methods, so the computer should be idle."""
    truth = mosaicam.Bench().truth(FRAME_SHAPE)
    curves = frame.timed_curves(frame.frame_of(truth), truth)
    title = f"{FRAME_SHAPE[0]}×{FRAME_SHAPE[1]}×16 of the simulated chart at 40 dB"
    frame.draw(curves, title, PICTURES / "psnr_against_time.png")


def _photograph(steps: Callable[[Window], Iterator[str]], folder: Path) -> None:
    if QApplication.instance() is None:
        QApplication([])
    apply_theme("dark")
    with chdir(folder):  # so that the window shows a short path for its captures
        settings = QSettings(str(folder / "viewer.ini"), QSettings.Format.IniFormat)
        window = Window(settings, Path("captures"))
        window.resize(1366, 700)
        window.show()
        for name in steps(window):
            for text in window.browse.facts, window.solver.report:
                text.setPlainText(text.toPlainText().replace(str(folder), "…"))
            run_for(1)
            window.grab().save(str(PICTURES / f"{name}.png"))
        window.close()
        window.wait_closed(60)


GROUPS = {
    each.__name__: each
    for each in (diagrams, psnr_against_time, first_capture, own_files, coded_rig)
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(GROUPS):
        sys.exit(f"The groups are {', '.join(GROUPS)}.")
    for group in sys.argv[1:] or GROUPS:
        print(f"Drawing {group}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            GROUPS[group](Path(scratch))
