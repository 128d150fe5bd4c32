"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from spectral.io import envi

import recon

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs the code under a heading, and gives its variables."""
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")

    def run(heading):
        names = {}
        exec(re.search(rf"## {heading}\s+```python\n(.*?)```", page, re.DOTALL)[1], names)
        return names

    return run


def test_capture_on_the_simulated_bench(example):
    bench = example("Capture on the simulated bench")["rig"].bench
    cube = envi.open("first.hdr").read_bands(range(16))
    assert recon.metrics.psnr_db(cube, bench.truth(cube.shape[:2])) > 25


def test_reconstruct_your_own_arrays(example):
    names = example("Reconstruct your own arrays")
    assert recon.metrics.psnr_db(names["cube"], names["scene"]) > 35


def test_write_a_driver(example):
    capture = example("Write a driver")["capture"]
    assert (capture.frames, capture.complete) == (3, True)
    assert capture.counts(2)[0, 0] == 0 < capture.counts(2)[63, 63]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
