import math
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dbnpomdp.cli.main import main
from dbnpomdp.solvers.systems.bounds import proving
from tests.browser import chromium, open_page  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def brief_bound(monkeypatch):
    """A system's lower bound makes one solve of each batch, as if its time then ran out."""
    _shorten_the_bound(monkeypatch)


@pytest.fixture(scope="module")
def brief_search():
    """That bound, and few episodes. It is for tests of what holds of any plan of a structure.

    The intervals get wider, so it is not for a module that takes a tolerance from them.
    """
    with pytest.MonkeyPatch.context() as patch:
        _shorten_the_bound(patch)
        patch.setattr("dbnpomdp.solvers.systems.search._MOST_EPISODES", 400)
        yield


@pytest.fixture
def brief_branches(monkeypatch):
    """For tests of the simulated cost alone: the worst year gets one small batch of paths."""
    branches = "dbnpomdp.planning.component.simulation.branches"
    monkeypatch.setattr(f"{branches}._FIRST_BATCH", 512)
    monkeypatch.setattr(f"{branches}._MOST_PATHS", 512)


def _shorten_the_bound(patch):
    bound_tasks = proving.bound_tasks

    def first_only(relaxation, tasks, *options):
        return bound_tasks(relaxation, tasks[:1], *options) + [-math.inf] * (len(tasks) - 1)

    patch.setattr(proving, "bound_tasks", first_only)


@pytest.fixture(scope="session")
def reference():
    """The folder of public models and tables, which is not part of the project."""
    folder = os.environ.get("DBNPOMDP_REFERENCE_DATA")
    if not folder:
        pytest.skip("set DBNPOMDP_REFERENCE_DATA to the folder of public reference data")
    return Path(folder)


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
