import numpy as np
import pytest

from dbnpomdp.maintenance import load_case
from tests.service import small


@pytest.fixture(scope="session")
def case_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    np.savez(folder / "t.npz", edges=small.EDGES, initial=small.NEW, transitions=[small.GROWTH])
    (folder / "weld.toml").write_text(small.CASE)
    return folder / "weld.toml"


@pytest.fixture(scope="session")
def case(case_file):
    return load_case(case_file)


@pytest.fixture(scope="session")
def plan(case):
    return case.plan(**small.EXACT)


@pytest.fixture
def table(tmp_path):
    def save(*lines, name="table.csv"):
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / name

    return save
