import pytest

from tests.planning.rules.plain import DETAILS, Plain, learn_tables, table_case

YEARS = 12


@pytest.fixture(scope="session")
def tables(tmp_path_factory):
    file = tmp_path_factory.mktemp("tables") / "tables.npz"
    learn_tables(file, YEARS)
    return file


@pytest.fixture(scope="session")
def plain(tables):
    return Plain(tables, YEARS)


@pytest.fixture(scope="session")
def simple(tables):
    """The model of a small case with one inspection and one repair."""
    return table_case(tables.parent, tables, horizon=YEARS).model()


@pytest.fixture(scope="session")
def detailed(tables):
    """The same with a graded inspection and a minor repair."""
    return table_case(tables.parent, tables, horizon=YEARS, more=DETAILS).model()
