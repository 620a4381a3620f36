"""A portfolio on a scheduler and workers that are started as a user starts them, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest
from distributed import Client

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import load_case, plan_portfolio
from dbnpomdp.workers import cluster as connecting
from dbnpomdp.workers.pool import ClusterLostError
from tests.service import small

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
THRIFTY = {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    # How long the scheduler goes on asking a killed worker for its last result.
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s",
}
ROWS = ["id,failure.cost", *(f"W{number},{100 + 20 * number}" for number in range(8))]


def wait_until(is_done):
    deadline = time.monotonic() + 180
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def started(*command, folder):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    environment = os.environ | THRIFTY | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    with subprocess.Popen(
        [sys.executable, "-m", *command], cwd=folder, env=environment, **quiet
    ) as p:
        try:
            yield p
        finally:
            p.kill()


@pytest.fixture
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    note = folder / "scheduler.json"
    with ExitStack() as running:

        def dask(*command):
            return running.enter_context(started("dask", *command, *ON_LOOPBACK, folder=folder))

        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", note)
        wait_until(lambda: note.exists() and note.read_text().endswith("}"))
        address = json.loads(note.read_text())["address"]
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


def values(portfolio):
    assert not portfolio.failed
    return [asset.figures.value for asset in portfolio.assets]


def test_a_cluster_gives_the_local_costs_whatever_is_killed(cluster, case_file, table, tmp_path):
    register = table(*ROWS)
    shutil.copytree(case_file.parent, tmp_path / "case")
    case = load_case(tmp_path / "case" / case_file.name)
    shutil.rmtree(tmp_path / "case")  # No worker can find the case's tables on a disk.

    def run(name, victim=None, **options):
        def kill(finished, total):
            if victim and finished == 2:
                victim.kill()

        options |= small.EXACT
        return plan_portfolio(case, register, tmp_path / name, progress=kill, **options)

    local = values(run("local"))
    assert values(run("whole", scheduler=cluster.address)) == local
    assert values(run("one killed", cluster.workers[0], scheduler=cluster.address)) == local
    assert cluster.workers[0].poll() is not None

    out = tmp_path / "command killed"
    flags = ["--out", out, "--scheduler", cluster.address, "--gap", "1e-9", "--time-limit", "60"]
    long = table(*ROWS, *(f"X{number},{300 + number}" for number in range(200)), name="long.csv")
    with started("dbnpomdp", "portfolio", case_file, long, *flags, folder=tmp_path) as command:
        wait_until(lambda: len(list(out.glob("*.plan"))) >= 3)
        assert command.poll() is None, "it is killed in mid-run"
    finished = {path: path.stat().st_mtime_ns for path in out.glob("W*.plan")}
    again = run(out.name, scheduler=cluster.address)
    assert values(again) == local
    assert {asset.plan for asset in again.assets if asset.reused} == set(finished)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}

    with pytest.raises(ClusterLostError, match="keeps the plans that are finished"):
        run("scheduler killed", cluster.scheduler, scheduler=cluster.address)
    assert sum(asset.reused for asset in run("scheduler killed").assets) >= 2


def test_a_scheduler_that_does_not_answer_is_bad_input(case, table, tmp_path, monkeypatch):
    monkeypatch.setattr(connecting, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            plan_portfolio(case, table(*ROWS), tmp_path / "out", scheduler=address)
