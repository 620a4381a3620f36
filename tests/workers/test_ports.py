"""Nothing that we start, or tell a user to start, listens beyond loopback.

Each process runs with a mocked ``listen``, so a fault shows without the port being opened.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from distributed import Client

from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.workers import cluster, opening

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/in-service.md").read_text(encoding="utf-8")
SCHEDULER, WORKER = re.findall(r"^dask .*", MANUAL, re.MULTILINE)


class Guarded:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.notes = folder, stack, folder / "listeners"
        self.notes.touch()

    def start(self, *arguments):
        path = [str(Path(__file__).with_name("guard")), os.environ.get("PYTHONPATH", "")]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, path)),
            "LISTENERS": str(self.notes),
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
        }
        process = psutil.Popen(
            [sys.executable, *arguments],
            cwd=self.folder,
            env=environment,
            stderr=subprocess.DEVNULL,
        )
        self.stack.callback(self.stop, process)
        return process

    def run(self, line):
        return self.start("-m", *shlex.split(line))

    def stop(self, process):
        if process.poll() is None:
            for member in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()

    def listeners(self):
        return [line.split() for line in self.notes.read_text().splitlines()]

    def hosts(self):
        return {host for _, host in self.listeners()}

    def wait_until(self, is_done):
        deadline = time.monotonic() + 180
        while not is_done():
            assert self.hosts() <= {"127.0.0.1"}
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.fixture
def guarded(tmp_path):
    with ExitStack() as stack:
        yield Guarded(tmp_path, stack)


def test_our_own_cluster(guarded):
    script = """
import os, psutil
from dbnpomdp.workers.opening import open_workers
with open_workers(None, 2) as pool:
    worker = pool.submit(os.getpid).result()
assert not psutil.pid_exists(worker)
"""
    status = guarded.start("-c", script).wait(180)
    assert (guarded.hosts(), status) == ({"127.0.0.1"}, 0)
    assert len({process for process, _ in guarded.listeners()}) == 3


def test_the_lines_of_the_manual_and_of_our_messages(guarded, monkeypatch):
    def refuse(*_, **__):
        raise OSError

    with monkeypatch.context() as patched, pytest.raises(InputError) as refusal:
        patched.setattr(cluster, "Client", refuse)
        cluster.remote_cluster("tcp://127.0.0.1:8786").__enter__()
    assert str(refusal.value).split("run: ")[1] == SCHEDULER

    note = guarded.folder / "scheduler.json"
    guarded.run(f"{SCHEDULER} --port 0 --scheduler-file {note.name}")
    guarded.wait_until(lambda: note.exists() and note.read_text().endswith("}"))
    address = json.loads(note.read_text())["address"]
    with cluster.remote_cluster(address) as pool, pytest.warns(DbnPomdpWarning) as heard:
        pool.room()
    guarded.run(str(heard.pop(DbnPomdpWarning).message).split("run: ")[1])
    guarded.run(WORKER.replace("tcp://127.0.0.1:8786", address))
    with Client(address, set_as_default=False) as client:
        guarded.wait_until(lambda: len(client.nthreads()) == 3)
    assert guarded.hosts() == {"127.0.0.1"}


def test_the_guard_stops_a_web_port_on_every_interface(guarded):
    line = SCHEDULER.split(" --dashboard-address")[0]
    guarded.run(f"{line} --port 0 --dashboard-address :0").wait(180)
    assert guarded.hosts() - {"127.0.0.1"}


def test_a_dask_that_would_open_ports_is_not_used_and_the_cure_is_our_minimum(monkeypatch):
    monkeypatch.setattr(opening, "version", lambda name: "2024.8.2")
    monkeypatch.setattr(opening, "local_processes", lambda count: "processes")
    assert opening.open_workers(None, 2) == "processes"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (dask,) = project["optional-dependencies"]["cluster"]
    with pytest.raises(InputError, match=re.escape(f'pip install "{dask}"')):
        opening.open_workers("tcp://127.0.0.1:8786", 2)
