"""EMVA's simulator, TLSimu, which only the wheel of genicam 1.4.0 holds. It opens no socket."""

import subprocess
import sys
import zipfile
from pathlib import Path

_FILES = ("TLSimu.cti", "libVirtualFG.so", "VirtualFG.dll", "libVirtualFG.dylib")


def fetch_tlsimu(folder):
    """Its path in `folder`, where it is kept for the next run. None if pip cannot get it."""
    if not (cti := Path(folder) / _FILES[0]).exists():
        command = [
            "pip",
            "download",
            "-q",
            "--no-deps",
            "--only-binary=:all:",
            "--python-version=3.11",
        ]
        wanted = ["--dest", folder, "genicam==1.4.0"]
        if subprocess.run([sys.executable, "-m", *command, *wanted], timeout=300).returncode:
            return None
        with zipfile.ZipFile(next(Path(folder).glob("genicam-1.4.0*.whl"))) as wheel:
            for member in sorted(wheel.namelist(), key=lambda name: name.endswith(".cti")):
                if Path(member).name in _FILES:
                    (Path(folder) / Path(member).name).write_bytes(wheel.read(member))
    return cti
