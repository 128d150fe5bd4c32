import threading
import time
from pathlib import Path

import numpy as np
import pytest

import recon
from app.files import Prepared
from app.worker import Job, Worker

DEADLINE_S = 120  # the first solve may compile kernels
TILE = recon.Layout.imec4x4()
MEASURED = Prepared(recon.Measurements(np.random.default_rng(0).random((32, 32)), TILE))


@pytest.fixture
def worker():
    worker = Worker()
    yield worker
    assert worker.close(DEADLINE_S)


@pytest.fixture
def endless_solves(monkeypatch):
    solve = recon.reconstruct
    limits = {"tolerance": 1e-30, "max_iterations": 10**8}
    monkeypatch.setattr(recon, "reconstruct", lambda *args, **kw: solve(*args, **kw, **limits))


def next_update(worker, *, last):
    deadline = time.monotonic() + DEADLINE_S
    while time.monotonic() < deadline:
        update = worker.take_update()
        if update and (update.is_last or not last):
            return update
        time.sleep(0.005)
    pytest.fail("the worker said nothing")


def test_intermediate_cubes_arrive_and_cancel_keeps_the_last(worker, endless_solves):
    worker.submit(Job(Path("a"), lambda: MEASURED))
    first = next_update(worker, last=False)
    assert not first.is_last
    assert first.cube.values.shape == (32, 32, 16)
    worker.cancel()
    last = next_update(worker, last=True)
    assert last.result.cancelled
    assert last.cube.provenance["ending"] == "cancelled"


def test_the_newest_job_wins(worker):
    loading, release = threading.Event(), threading.Event()

    def slow_load():
        loading.set()
        release.wait(DEADLINE_S)
        return MEASURED

    worker.submit(Job(Path("first"), slow_load))
    assert loading.wait(DEADLINE_S)
    worker.submit(Job(Path("skipped"), lambda: MEASURED))
    worker.submit(Job(Path("newest"), lambda: MEASURED, "live"))
    release.set()
    update = next_update(worker, last=True)
    assert (update.job.name, update.result.cancelled) == ("newest", False)


def test_an_error_is_reported_and_the_worker_lives_on(worker):
    worker.submit(Job(Path("dark"), lambda: Prepared(recon.Measurements(np.zeros((8, 8)), TILE))))
    assert "all zero" in str(next_update(worker, last=True).error)
    worker.submit(Job(Path("lit"), lambda: MEASURED, "live"))
    assert next_update(worker, last=True).result.method == "live"
