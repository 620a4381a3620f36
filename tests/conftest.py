import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dbnpomdp.cli.main import main
from tests.browser import chromium, open_page  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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
