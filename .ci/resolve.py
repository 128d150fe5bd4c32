"""Ask pip's resolver whether mosaicam installs from wheels on every system that it claims.

It needs the package index and `packaging`, and installs nothing. Upgrade pip first: version 23
judges a wheel's `requires-python` by the Python that runs it.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
# By the values of sys_platform and platform_machine, the tags of the wheels that fit.
SYSTEMS = {
    ("win32", "AMD64"): ["win_amd64"],
    ("darwin", "arm64"): ["macosx_14_0_arm64"],
    ("linux", "x86_64"): [
        "manylinux2014_x86_64",
        *(f"manylinux_2_{minor}_x86_64" for minor in range(17, 36)),
    ],
}


def resolves(python: str, system: tuple[str, str]) -> bool:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    # pip judges markers by the computer that it runs on, so ours are judged here.
    where = {"python_version": python, "sys_platform": system[0], "platform_machine": system[1]}
    needs = [
        f"{each.name}{each.specifier}"
        for each in map(Requirement, project["project"]["dependencies"])
        if each.marker is None or each.marker.evaluate(where)
    ]
    with tempfile.TemporaryDirectory() as target:
        command = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--dry-run",
            "--target",
            target,
        ]
        command += ["--only-binary=:all:", f"--python-version={python}"]
        command += [f"--platform={tag}" for tag in SYSTEMS[system]]
        done = subprocess.run([*command, *needs], capture_output=True, text=True, timeout=900)
    outcome = done.stderr[-400:] if done.returncode else "resolves"
    camera = "with" if any("genicam" in each for each in needs) else "without"
    print(python, *system, f"{camera} genicam:", outcome, flush=True)
    return not done.returncode


if __name__ == "__main__":
    results = [resolves(python, system) for python in sys.argv[1:] or PYTHONS for system in SYSTEMS]
    sys.exit(not all(results))
