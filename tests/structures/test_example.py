"""The bundled jacket, from its workbooks to the advice after bad findings."""

import datetime
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import openpyxl
import pytest

from dbnpomdp.cases.example_files import example_files
from dbnpomdp.cases.members import read_members
from dbnpomdp.cases.reading import EXAMPLES
from dbnpomdp.maintenance import advise, load_case
from dbnpomdp.plots import write_report
from dbnpomdp.plots.report.components import own_inputs
from dbnpomdp.records.log import read_log
from dbnpomdp.records.log_ids import split_log
from dbnpomdp.service.programme import Programme
from dbnpomdp.wording.work_list import reason
from tests.structures.small import QUICK

pytestmark = [
    pytest.mark.filterwarnings("error::dbnpomdp.errors.DbnPomdpWarning"),
    pytest.mark.usefixtures("brief_search"),
]

LEG, BRACE, GROUND, MINOR = FEW = "LEG-B1-2", "DIA-E-4", "HOR-N-1", "CGF-3"


def entries(case, log):
    own = split_log(log, [member.id for member in read_members(case)], case)
    return {
        name: [(e.year, e.action, e.outcome, e.day) for e in read_log(rows, case)]
        for name, rows in own.items()
    }


def test_the_workbooks_hold_what_their_text_does(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = cli("init", "jacket", "--out", "mine.toml")
    assert "plan mine.toml --log mine-log.xlsx --date 2026-11-30" in run.out
    mine, bundled = load_case("mine.toml"), load_case("jacket")
    assert mine.structure.components == "mine.xlsx"
    assert read_members(mine) == read_members(bundled)
    assert {member.offset for member in read_members(mine)} == {0, 11}
    found = entries(mine, "mine-log.xlsx")
    assert found == entries(bundled, EXAMPLES["jacket"].with_name("jacket-log.csv"))
    assert (13, "mpi", 1.9, datetime.date(2020, 8, 11)) in found[GROUND]
    assert openpyxl.load_workbook("mine-log.xlsx").active["A4"].is_date


def test_init_keeps_a_log_that_is_there(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("jacket-log.xlsx").write_text("mine")
    assert cli("init", "jacket").status == 2
    assert [path.name for path in tmp_path.iterdir()] == ["jacket-log.xlsx"]


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """Of four welds, as their rows stand in the two workbooks."""
    folder = tmp_path_factory.mktemp("jacket")
    for path, content in example_files(EXAMPLES["jacket"], folder / "few.toml").contents.items():
        path.write_bytes(content)
    for path in folder.glob("*.xlsx"):
        book = openpyxl.load_workbook(path)
        for row in book.active.iter_rows(min_row=4):
            if not {cell.value for cell in row} & set(FEW):
                for cell in row:
                    cell.value = None
        book.save(path)
    coarse = {"horizon": 24, "network.samples": 50_000, "network.classes": 40}
    case = load_case(folder / "few.toml").replace(coarse)
    # The lower bound would take longer than all else here.
    with patch("dbnpomdp.solvers.systems.solving.lower_bound", return_value=0.0):
        return case.plan(log=folder / "few-log.xlsx", check=False, **QUICK | {"max_iterations": 1})


def advice_after(plan, flooded=(), **depths):
    rows = [(name, "fmd", "flooded" if name in flooded else "dry") for name in FEW]
    rows += [(name, "mpi", depth) for name, depth in depths.items()]
    log = [dict(zip(("id", "action", "outcome"), row, strict=True), year=20) for row in rows]
    return advise(plan, log)


def test_a_flooded_leg_comes_before_all_other_findings(plan):
    advice = advice_after(plan, [MINOR, LEG], **{BRACE: 3.0})
    first, second = advice.work[:2]
    assert (first.id, second.id) == (LEG, MINOR)
    assert first.action.startswith("clamp")
    assert first.campaigns[0] == "crane-vessel"
    assert advice.collapse_probability < 1e-4
    alarm = " ".join(advice.describe().split("\n\n")[1].split())
    assert f"Repair {LEG}" in alarm
    assert BRACE not in alarm  # its repair does nothing for this year's limit


@pytest.mark.parametrize(
    ("reading", "is_allowed"),
    [(3.5, True), (4.2, False), (9.0, False), ("no-detection", False), (None, False)],
)
def test_a_crack_is_ground_only_after_a_reading_that_allows_it(plan, reading, is_allowed):
    advice = advice_after(plan, **({LEG: reading} if reading else {}))
    assert {line.id for line in advice.work if "grind" in line.action} == (
        {LEG} if is_allowed else set()
    )


def test_an_old_reading_allows_no_grinding(plan):
    advice = advise(plan, [{"id": LEG, "year": 20, "action": "mpi", "outcome": 3.5}], year=21)
    assert advice.work
    assert not any("grind" in line.action for line in advice.work)


def test_a_crack_that_cannot_fail_in_a_year_gets_no_digits(plan):
    item = advice_after(plan, **{LEG: 3.5}).items[0]._replace(hazard=3e-15, collapse=2e-18)
    assert reason(plan.model, item, 20).count("under 1e-10") == 2


def test_a_weld_has_only_the_inputs_of_its_row():
    case = load_case("jacket")
    first = read_members(case)[0].case
    model = SimpleNamespace(case=case, case_of=lambda _: first, offsets=np.zeros(1))
    sections = {key.split()[0] for key, _ in next(own_inputs(model, [0]))}
    assert "deterioration" in sections and "network" not in sections


def test_the_name_of_the_register_is_in_no_fingerprint(plan):
    case = plan.case.replace({"structure.components": "other.csv"})
    renamed = replace(plan, model=replace(plan.model, case=case))
    assert Programme(renamed).fingerprints == Programme(plan).fingerprints


def test_a_workbook_from_a_later_year_is_checked_if_its_plan_was(plan, tmp_path):
    def notes(plan):
        write_report(plan, tmp_path / "a.xlsx", year=plan.first_year + 2, time_limit=0.1)
        return " ".join(
            note for _, note in openpyxl.load_workbook(tmp_path / "a.xlsx")["Notes"].values
        )

    assert "not checked" in notes(plan)
    assert "the simulation puts" in notes(replace(plan, check="of the earlier year"))
