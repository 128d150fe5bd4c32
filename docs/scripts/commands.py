"""Running a tutorial's commands as a reader would type them."""

import io
import os
import re
import runpy
import shlex
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from app.cli import main

ROOT = Path(__file__).parents[2]
TUTORIALS = ROOT / "docs" / "tutorials"


def blocks(tutorial: str) -> list[tuple[str, str]]:
    """Each fenced block's language and text."""
    page = (TUTORIALS / f"{tutorial}.md").read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def follow(tutorial: str, folder: Path) -> str:
    """Returns all that was printed. A `toml` block is saved as rig.toml."""
    printed = io.StringIO()
    with chdir(folder), redirect_stdout(printed), redirect_stderr(printed):
        for language, text in blocks(tutorial):
            if language == "toml":
                Path("rig.toml").write_text(text, encoding="utf-8")
            for line in text.splitlines() if language == "sh" else ():
                if _exit_code(shlex.split(line)):
                    raise RuntimeError(f"{line} failed:\n{printed.getvalue()}")
    return printed.getvalue()


def _exit_code(words: list[str]) -> int:
    match words:
        case ["mosaicam", *arguments]:
            return main(arguments)
        case ["python", script, *arguments]:
            with mock.patch("sys.argv", [script, *arguments]):
                runpy.run_path(str(ROOT / script), run_name="__main__")
        case ["mkdir", name]:
            Path(name).mkdir()
        case ["cd", name]:
            os.chdir(name)
        case _:
            raise ValueError(f"A tutorial's command is unknown: {shlex.join(words)}")
    return 0
