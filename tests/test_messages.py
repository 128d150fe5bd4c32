"""A message names options as data, and each front end words them in its own way."""

import ast
import pickle
import re
from pathlib import Path

from app.cli import console
from app.viewer.fields import for_window
from recon import InputError, Message
from tests.test_interface import interface

ROOT = Path(__file__).parents[1]
SOURCES = [
    path for package in ("app", "calibration", "recon") for path in (ROOT / package).rglob("*.py")
]


def texts_in(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and node not in docstrings
        ):
            yield node.value


def test_each_front_end_words_the_cure_and_leaves_the_users_text():
    path = "a --roi {roi}/b}.png"
    error = InputError(f"{path} is bad.", "Give {roi}, {band_axis:0} or {balance:False}: {0}", path)
    message = pickle.loads(pickle.dumps(error)).message
    assert message.options == (("roi", ...), ("band_axis", 0), ("balance", False))
    for worded, cure in (
        (str(error), "`roi=`, `band_axis=0` or `balance=False`"),
        (console.worded(message), "--roi, --band-axis first or --no-balance"),
        (for_window(message), "“Region”, “Band axis: First” or “Balance: false”"),
    ):
        assert worded == f"{path} is bad. Give {cure}: {path}"


def test_a_note_carries_its_severity():
    note = pickle.loads(pickle.dumps(Message("the lamp is dim.", severity="warning")))
    assert (note, note.severity) == ("Warning: the lamp is dim.", "warning")
    assert Message("Warning.png is read as a frame.").severity == "info"


def test_every_option_in_a_cure_is_a_flag():
    flags = {flag for name, words in interface().items() if "." not in name for flag in words}
    fields = {
        field
        for path in SOURCES
        for text in texts_in(path)
        for field in re.findall(r"\{[a-z_]+(?::[^}]+)?\}", text)
    }
    assert len(fields) > 20
    assert {console.worded(Message("", field)).split()[0] for field in fields} <= flags


def test_only_the_command_line_spells_flags():
    texts = (text for path in SOURCES if path.parent.name != "cli" for text in texts_in(path))
    spelled = [text for text in texts if re.search(r"(^|\s)--[a-z]", text)]
    assert [text for text in spelled if "--nthreads" not in text] == []  # that one is Dask's
