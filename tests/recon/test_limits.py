import tracemalloc

import numpy as np
import pytest

import recon
from recon import InputError, Layout, Measurements
from recon.methods.memory import peak_bytes
from recon.runtime import limits

TILE = Layout.imec4x4()


def ones(*shape):
    return np.broadcast_to(np.float32(1), shape)


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (lambda: Measurements(ones(4, 40_000), TILE), "40,000 pixels .* limit is 32,768"),
        (lambda: Measurements(ones(20_000, 4, 4), TILE), "20,000 snapshots"),
        (lambda: Layout(np.arange(3000).reshape(50, 60)), "3,000 bands"),
        (lambda: Layout.mosaic(10**6), "bands"),
        (lambda: Layout.random((10**6, 10**6), 4), "pixels"),
        (lambda: Layout.tiled((10**6, 10**6), (2, 2)), "pixels"),
        (lambda: recon.random_patterns(10**6, (4, 4)), "snapshots"),
        (lambda: recon.random_patterns(16_000, (60_000, 60_000)), "GB of memory"),
        (lambda: recon.simulate(ones(4, 4, 16), TILE, frame_shape=(10**6, 10**6)), "pixels"),
        (lambda: recon.reconstruct(Measurements(ones(8, 8), TILE), size=(8, 10**6)), "the cube"),
    ],
)
def test_sizes_past_the_limits_are_refused(job, cause):
    with pytest.raises(InputError, match=cause):
        job()


@pytest.mark.parametrize(
    ("name", "held"), [("memory.max", "anon"), ("memory/memory.limit_in_bytes", "total_rss")]
)
def test_a_job_too_large_for_its_container_is_refused(tmp_path, monkeypatch, name, held):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("500000000\n", encoding="ascii")
    (tmp_path / name).with_name("memory.stat").write_text(f"{held} 300000000\n", encoding="ascii")
    monkeypatch.setattr(limits, "_CGROUP", tmp_path)
    with pytest.raises(
        InputError, match=r"2048×2048×16 .* 0\.2 GB is free.*`roi=`.*`method='live'`"
    ):
        recon.reconstruct(Measurements(ones(8, 8), TILE), "paper", size=(2048, 2048))
    with pytest.raises(InputError, match="GB of memory"):
        recon.simulate(ones(4, 4, 16), TILE, frame_shape=(4096, 4096))
    (tmp_path / name).write_text("max\n", encoding="ascii")
    limits.require_memory(3e8, "A job", "")


@pytest.mark.parametrize("snapshots", [0, 4])
def test_the_estimate_is_near_what_the_solver_allocates(snapshots):
    patterns = recon.random_patterns(snapshots, (319, 319)) if snapshots else None
    values = 1 + np.random.default_rng(0).random((snapshots or 1, 160, 160))
    measured = Measurements(values, TILE, patterns=patterns, noise_std=0.01)
    recon.reconstruct(measured, "paper", max_iterations=1)  # loads the kernels
    tracemalloc.start()
    try:
        recon.reconstruct(measured, "paper", max_iterations=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.7 < peak_bytes(measured, "paper", (160, 160)) / peak < 1.4
