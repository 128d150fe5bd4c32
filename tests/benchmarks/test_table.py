import numpy as np
import pytest
from scipy.io import savemat

from benchmarks import cave, store, table, targets
from benchmarks.cave import Cell
from benchmarks.figure import draw
from recon import InputError
from tests.recon.scenes import patchwork


def score(psnr_db):
    return store.Score(
        psnr_db=psnr_db, angle_deg=1, ssim=1, iterations=1, seconds=1, converged=True, source=""
    )


@pytest.fixture
def run(scenes, published, tmp_path, monkeypatch, capsys):
    """Runs the command, and gives the solves that it made and what it printed."""
    solve = table.solve_scene

    def run_table(interrupt_after=None, **options):
        solved = []

        def counted(method, *arguments):
            if len(solved) == interrupt_after:
                raise KeyboardInterrupt
            solved.append(method)
            return solve(method, *arguments)

        monkeypatch.setattr(table, "solve_scene", counted)
        table.table(scenes, published=published, results=tmp_path / "results", **options)
        return solved, capsys.readouterr().out

    return run_table


def test_an_interrupted_run_resumes_and_a_damaged_result_is_made_again(run, tmp_path):
    options = {"method": ["bilinear", "ppid", "live"], "sensor": [256]}
    with pytest.raises(KeyboardInterrupt):
        run(interrupt_after=2, **options)
    solved, printed = run(**options)
    assert solved == ["live"]
    assert run(**options) == ([], printed)
    next(tmp_path.rglob("*ppid.json")).write_text('{"psnr', encoding="utf-8")
    assert run(**options)[0] == ["ppid"]


def test_results_of_other_source_are_reused_only_when_asked(run, monkeypatch):
    run(method=["bilinear"])
    monkeypatch.setattr(store, "source_digest", lambda: "edited")
    solved, printed = run(method=["bilinear"], reuse_stale=True)
    assert solved == [] and "†" in printed
    solved, printed = run(method=["bilinear"])
    assert solved == ["bilinear"] and "†" not in printed


def test_the_digest_follows_recons_source(tmp_path, monkeypatch):
    monkeypatch.setattr("recon.__file__", str(tmp_path / "__init__.py"))
    digests = set()
    for text in ("STEP = 1", "STEP = 2"):
        (tmp_path / "solver.py").write_text(text, encoding="utf-8")
        digests.add(store.source_digest())
    assert len(digests) == 2


def test_targets_can_be_met_and_missed(run):
    rows = [line for line in run(method=["paper"])[1].splitlines() if "`paper`" in line]
    assert [row.split("|")[-2].strip() for row in rows] == ["yes", "**NO**"]


def test_best_must_beat_paper_on_every_scene():
    cell = Cell(snr_db=20)
    scores = {
        (cell, "paper"): {"a": score(30), "b": score(30)},
        (cell, "best"): {"a": score(39), "b": score(29.9)},
    }
    assert list(targets.checks(scores, {cell: {}}, cell, "best").values()) == [False]


def test_the_figure_compares_the_same_scenes(tmp_path):
    published = {Cell(): {"a": 30, "b": 50}, Cell(sensor_px=512): {"a": 40, "b": 60}}
    scores = {(Cell(), "live"): {"a": score(33), "unpublished": score(10)}}
    (axes,) = draw(scores, published, tmp_path / "figure.png").axes
    assert {line.get_label(): line.get_xydata().tolist() for line in axes.lines} == {
        "published": [[1 / 16, 30], [1 / 4, 40]],
        "live": [[1 / 16, 33]],
    }


def test_filters_reach_every_published_cell(shared_data):
    published = cave.load_published(shared_data / "published_psnr.csv")
    assert set(table.select_cells(published, {}, False)) == set(targets.STANDARD_CELLS)
    assert len(table.select_cells(published, {}, True)) == 80
    for cell in published:
        filters = {key: [value] for key, value in vars(cell).items()}
        assert table.select_cells(published, filters, False) == [cell]
    with pytest.raises(InputError, match="No cell"):
        table.select_cells(published, {"snr_db": [30]}, False)


def test_a_mat_file_gives_the_same_scene_as_its_pictures(scenes):
    savemat(scenes / "twin.mat", {"any": (patchwork(32, 32, 31) * 60000).astype(np.uint16)})
    found = cave.find_scenes(scenes)
    assert list(found) == ["beads", "twin"]
    np.testing.assert_array_equal(*map(cave.load_scene, found.values()))
    with pytest.raises(InputError, match="lacks cloth"):
        cave.find_scenes(scenes, ["cloth"])
