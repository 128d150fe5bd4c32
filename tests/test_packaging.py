import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from app import __version__

ROOT = Path(__file__).parents[1]
PACKAGES = ("mosaicam", "app", "calibration", "drivers", "recon")


def test_the_wheel_holds_every_source_file_and_nothing_else(tmp_path):
    source = tmp_path / "source"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pyc*"))
    expected = {file.relative_to(source).as_posix() for file in source.rglob("*.*")}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('.')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, timeout=300)

    info = f"mosaicam-{__version__}.dist-info/"
    with zipfile.ZipFile(next(source.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if not name.startswith(info)} == expected
        assert b"License-Expression: MIT" in wheel.read(info + "METADATA")
        assert b"mosaicam = app.cli:main" in wheel.read(info + "entry_points.txt")
