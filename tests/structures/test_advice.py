"""A structure's log, against the same history given to the plan step by step."""

import csv
import json

import numpy as np
import openpyxl
import pytest

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import advise
from tests.structures.small import QUICK, tiny_structure

IDS = ["=1+1", "north", "-A1", "007"]
CORRELATED = {"correlation": {"deterioration.initial_size": 0.7}}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    register = tmp_path_factory.mktemp("advice") / "register.csv"
    register.write_text("id,failure.cost\n" + "".join(f"{name},20\n" for name in IDS))
    changes = {"horizon": 6, "in_service": "2020-03-01", "safety.annual_failure_probability": 0.2}
    return tiny_structure(str(register), changes, **CORRELATED).plan(**QUICK)


def life(plan, seed):
    """Each year's state, and the log by then, when the plan is followed."""
    rng, state, log = np.random.default_rng(seed), plan.start(), []
    for year in range(plan.case.horizon):
        yield state, list(log)
        actions = plan.decide(state)
        looked = [name for name, action in actions.items() if action == "look"]
        found = {name: ["no-detection", "detection"][int(rng.random() < 0.4)] for name in looked}
        for name, action in actions.items():
            row = {"year": year + (name in found), "outcome": found.get(name)}
            log.append({"id": name, "action": action, **row})
        state = plan.update(state, actions, found)


def test_the_reasons_tell_of_findings_here_and_elsewhere(plan):
    found = [{"id": name, "year": 1, "action": "look", "outcome": "detection"} for name in IDS[1:]]
    advice = advise(plan, [row | {"date": f"2021-0{n}-01"} for n in (7, 8, 9) for row in found])
    reasons = {line.id: line.reason for line in advice.work}
    assert reasons["north"].startswith('"detection" with look in year 1 (20')
    assert "limit of 0.2" in reasons["north"]
    assert reasons[IDS[0]].startswith("A precaution, with no finding. Never inspected")
    assert "by what was found elsewhere" in reasons[IDS[0]]
    assert "has left the plan: in year 1" in advice.describe()


def test_a_repair_that_is_logged_is_not_asked_for_again(plan):
    found = [
        {
            "id": "north",
            "year": 1,
            "action": "look",
            "outcome": "detection",
            "date": f"2021-0{n}-01",
        }
        for n in range(3, 7)
    ]
    assert ("north", "replace") in [line[:2] for line in advise(plan, found).work]
    advice = advise(plan, [*found, {"id": "north", "year": 1, "action": "replace"}])
    assert "north" not in [line.id for line in advice.work]
    assert "repair of north is in the log" in " ".join(advice.notes)


def test_a_skipped_campaign_and_the_horizon(plan):
    first = plan.campaign_years()[0]
    assert "counts as skipped" in advise(plan, [], year=first).notes[0]
    last = advise(plan, [], year=6)
    assert (last.work, last.summary()["annual_failure_probability"]) == ((), None)


def test_a_noticed_failure_gives_a_new_part():
    plan = tiny_structure(changes={"failure.noticed": True}, **CORRELATED).plan(**QUICK)
    state = plan.update(plan.update(plan.start(), {}), {}, {"2": "failure"})
    advice = advise(plan, [{"id": 2, "year": 1, "action": "failure"}])
    expected = state.annual_failure_probabilities()
    assert advice.state.annual_failure_probabilities() == pytest.approx(expected)


def test_the_command_writes_a_list_whose_text_stays_text(plan, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan.save("p")
    year = next(state.step for state, _ in life(plan, 0) if len(plan.decide(state)) == len(IDS))
    (tmp_path / "log.csv").write_text("id,year,action,outcome\n")
    run = cli("advise", "p", "log.csv", "--year", year, "--out", "work.xlsx", "--json")
    assert sorted(line["id"] for line in json.loads(run.out)["work"]) == sorted(IDS)
    book = openpyxl.load_workbook("work.xlsx")
    rows = list(book.active.iter_rows(min_row=2))
    assert sorted((row[0].value, row[0].data_type) for row in rows) == sorted((i, "s") for i in IDS)
    assert rows[0][4].value == f"{2021 + year}-03-01"
    for row in rows:
        row[3].value = "no-detection"
    book.save("filled.xlsx")
    assert advise(plan, "filled.xlsx").year == year + 1
    cli("advise", "p", "log.csv", "--year", year, "--out", "work.csv")
    assert "'=1+1" in [row[0] for row in csv.reader((tmp_path / "work.csv").open())]
    for flags, message in (
        ("--out log.csv", "this is an input"),
        ("--out work.txt", "ends in .csv or .xlsx"),
        ("--plot h.png", "draws one component"),
    ):
        assert message in cli("advise", "p", "log.csv", *flags.split()).err


def test_an_unknown_id_is_refused_with_its_row(plan):
    rows = [{"id": name, "year": 1, "action": "replace"} for name in ("north", "nort")]
    with pytest.raises(InputError, match=r"row 2: there is no component 'nort'.*'north'"):
        advise(plan, rows)
