"""``dbnpomdp fit ratings``, and its files in a case."""

import json

import numpy as np
import pytest

from dbnpomdp.cases.register import read_register
from dbnpomdp.maintenance import load_case
from tests.fitting.ratings.world import CONDITIONS, World

CASE = """
include = "fit.toml"
horizon = 5
discount = 0.95
in_service = 2022-01-01
condition.yearly_cost = [0, 1, 5, 20]
inspections.visual.cost = 1
repairs.patch.cost = 10
"""


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    """An index with decimals in its bands' names, groups with dots, and a unit with no reading."""
    records = World(patching=0.3, speeds=(1, 2)).records(60, 0).drop(columns="truth")
    records["rating"] = records.rating.map(dict(zip(CONDITIONS, [9, 7, 5, 3], strict=True)))
    records["kind"] = records.kind.str.replace("kind", "=No.")
    records["built"] = 1980
    records.loc[len(records)] = ["new", 2020, "=No. 0", np.nan, "", 2021]
    path = tmp_path_factory.mktemp("ratings") / "records.csv"
    records.to_csv(path, index=False)
    return path


def test_a_case_reads_the_tables_and_the_register(cli, sheet, tmp_path):
    name = "register.xlsx"
    flags = ["--bands", "7.5,6,4", "--group", "kind", "--today", "2021", "--since", 2000, "--json"]
    flags += ["--starts", 2, "--register", tmp_path / name]
    first = cli("fit", "ratings", sheet, *flags, "--out", tmp_path / "fit.toml")
    assert first.status == 0, first.err
    assert cli("fit", "ratings", sheet, *flags).out == first.out
    summary = json.loads(first.out)
    assert (tmp_path / "fit.png").stat().st_size
    (tmp_path / "case.toml").write_text(CASE)
    case = load_case(tmp_path / "case.toml")
    assert case.inspections["visual"].bands == (7.5, 6, 4)
    assert {len(values) for values in case.draws.values()} == {40}
    cases = {asset.id: asset.case(case) for asset in read_register(tmp_path / name, case)}
    shares = np.mean([one.first_conditions for one in cases.values()], axis=0)
    assert shares == pytest.approx(summary["shares_today"])
    assert {one.deterioration.group for one in cases.values()} == set(summary["groups"])
    assert cases["new"].first_conditions[0] == 1


def test_a_clean_sheet_needs_no_scale_and_the_scores_are_printed(cli, sheet):
    run = cli("fit", "ratings", sheet, "--starts", 1)
    for words in ("High readings are taken as best", "mean stay in 9", "counting", "no change"):
        assert words in run.out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--bands", "7;5"], "--bands"),
        (["--rates", "9:7"], "--rates"),
        (["--transitions", "9-7"], "good:fair"),
        (["--today", "soon"], "2024-06-30"),
        (["--register", "register.txt"], ".csv"),
    ],
)
def test_a_wrong_flag_gets_its_cure(cli, sheet, flags, cause):
    run = cli("fit", "ratings", sheet, *flags)
    assert run.status
    assert cause in run.err
