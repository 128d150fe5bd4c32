"""CONTRIBUTING.md's toy method, format and step work everywhere, through the tables alone."""

import json
import re
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import mosaicam
from app.cli import main
from app.formats import FORMATS
from calibration.steps import STEPS
from recon.methods import METHOD_TABLE

PAGE = (Path(__file__).parents[1] / "CONTRIBUTING.md").read_text(encoding="utf-8")


@pytest.fixture
def toys(monkeypatch, tmp_path):
    module = ModuleType("toys")
    monkeypatch.setitem(sys.modules, "toys", module)
    for recipe in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(recipe, vars(module))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(METHOD_TABLE, "grey", module.METHOD)
    monkeypatch.setitem(STEPS, "lamp", module.STEP)
    FORMATS.append(module.FORMAT)
    yield
    FORMATS.remove(module.FORMAT)


@pytest.fixture
def run(toys, capsys):
    def run_json(command, code=0):
        assert main([*command.split(), "--json"]) == code
        return json.loads(capsys.readouterr().out)

    return run_json


def test_the_help_lists_them(toys, capsys):
    assert main(["reconstruct", "--help"]) == main(["calibrate", "--help"]) == 0
    said = capsys.readouterr().out
    for words in ("with the frame's mean", ".cube.json", "how bright the lamp is"):
        assert words in said


def test_a_batch_uses_the_method_and_the_format(run):
    for level in (1, 2):
        np.save(f"f{level}.npy", np.full((8, 8), level))
    command = "reconstruct f?.npy --layout imec4x4 --method grey -o out/x.cube.json"
    assert len(run(command)["done"]) == len(run(command)["skipped"]) == 2
    np.testing.assert_array_equal(
        mosaicam.read_cube("out/x_f2.cube.json").values, np.full((8, 8, 16), 2)
    )


def test_the_step_runs_is_stored_and_is_verified(run):
    assert run("calibrate lamp -o cal.npz")["reports"]["lamp"]["passed"]
    assert run("info cal.npz")["steps"] == ["lamp"]
    (check,) = run("calibrate verify --calibration cal.npz")["checks"]
    assert check["name"] == "lamp: change of brightness"
    np.save("dim.npy", np.full((8, 8), 7))
    assert not run("calibrate lamp --frames dim.npy -o dim.npz")["passed"]
    stored = mosaicam.Calibration.load("dim.npz")
    assert (stored.result("lamp").counts, stored.without("lamp").steps) == (7, ())


def test_an_unknown_method_is_refused():
    frame = mosaicam.Measurements(np.ones((8, 8)), mosaicam.Layout.imec4x4())
    with pytest.raises(mosaicam.InputError, match="no method 'grey'"):
        mosaicam.reconstruct(frame, "grey")
