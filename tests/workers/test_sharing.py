"""Shared values and sampled episodes, on processes and on a local cluster at 127.0.0.1."""

import os
import uuid
from contextlib import nullcontext
from functools import partial

import numpy as np
import psutil
import pytest

from dbnpomdp.errors import DbnPomdpWarning
from dbnpomdp.planning.structure import planner
from dbnpomdp.solvers.systems import evaluation
from dbnpomdp.workers.jobs import run_jobs
from dbnpomdp.workers.opening import open_workers
from dbnpomdp.workers.pool import ClusterLostError, Workers
from tests.structures.small import QUICK
from tests.structures.test_in_service import jacket, surveyed

pytestmark = pytest.mark.usefixtures("brief_search")


@pytest.fixture(scope="module", params=["processes", None], ids=["processes", "dask"])
def workers(request):
    with open_workers(request.param, 2) as team:
        yield team


def planned(folder, **options):
    return jacket(folder).plan(log=surveyed(2), year=3, check=False, **QUICK | options)


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    return planned(tmp_path_factory.mktemp("jacket"))


def test_a_worker_opens_each_shared_value_once(workers):
    class Marked:
        """Each copy has a mark of its own."""

        def __init__(self, part=None):
            self.part, self.mark = part, uuid.uuid4()

        def __reduce__(self):
            return type(self), (self.part,)

    def marks(model, policy):
        return os.getpid(), model.mark, policy.mark, policy.part is model

    model, seen = Marked(), []
    for policy in (Marked(model), Marked(model)):
        done = run_jobs([marks] * 12, workers, lambda *_: None, model, policy)
        pids, _, policies, is_joined = zip(*(one.made for one in done), strict=True)
        assert all(is_joined)
        assert len({*policies}) == len({*pids})
        seen += [one.made for one in done]
    assert len({one[1] for one in seen}) == len({one[0] for one in seen})


def test_a_worker_that_is_killed_among_the_episodes_changes_nothing(
    workers, here, monkeypatch, tmp_path
):
    batches, note = [], tmp_path / "killed"

    def fatal_once(job, *shared):
        if not note.exists():
            note.touch()
            psutil.Process().kill()
        return job(*shared)

    def submit(job, *shared):
        batches.extend([job] * bool(shared))
        is_fatal = shared and len(batches) == 2
        return workers.submit(partial(fatal_once, job) if is_fatal else job, *shared)

    def refuse(*_):
        raise AssertionError("A batch ran here.")

    team = Workers(submit, workers.room)
    monkeypatch.setattr(planner, "open_workers", lambda *_: nullcontext(team))
    monkeypatch.setattr(evaluation.Recorder, "__call__", refuse)
    there = planned(tmp_path, workers=2)
    assert note.exists()
    assert (there.value, there.value_ci95, there.lower) == (here.value, here.value_ci95, here.lower)
    assert np.array_equal(there._solution.estimate.actions, here._solution.estimate.actions)


def test_a_plan_outlives_its_cluster(here, monkeypatch, tmp_path):
    with open_workers(None, 1) as alone:

        def submit(job, *shared):
            if shared:
                raise ClusterLostError
            return alone.submit(job)

        team = Workers(submit, alone.room)
        monkeypatch.setattr(planner, "open_workers", lambda *_: nullcontext(team))
        with pytest.warns(DbnPomdpWarning, match="without the workers"):
            lost = planned(tmp_path, workers=2)
    assert lost.value == here.value
