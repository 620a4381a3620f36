"""What an engineer reads of a structure in service, against sums made by hand."""

import csv
import json
from collections import Counter

import numpy as np
import pytest

from dbnpomdp.errors import DbnPomdpWarning
from dbnpomdp.maintenance import advise, compare
from dbnpomdp.phrases import probability
from dbnpomdp.solvers.systems import search
from dbnpomdp.solvers.systems.rules import tuning
from dbnpomdp.wording.assumptions import list_assumptions
from tests.small_cases import tiny_case
from tests.structures.small import QUICK, tiny_structure

pytestmark = pytest.mark.usefixtures("brief_search")

REGISTER = """id,failure.collapse_probability,inspections.size.campaign
brace,0.0001,ropes
leg,0.01,
node,0.001,
stub,0.0001,ropes
"""
GROWTH = [[0.97, 0.03, 0, 0], [0, 0.7, 0.27, 0.03], [0, 0, 0.7, 0.3], [0, 0, 0, 1]]
FLOODED = {"curve": "table", "sizes": [9.9, 10], "probabilities": [0, 0.95]}
PRICES = {"survey": 1, "size": 3, "clamp": 40}
CAMPAIGNS = {"ropes": 2, "rov": 5, "divers": 11, "barge": 30}
LIMIT, BUDGET = 2e-4, 25
USUAL_EPISODES = search._MOST_EPISODES
ONCE = QUICK | {"max_iterations": 1}


def jacket(folder, changes=None):
    (folder / "welds.csv").write_text(REGISTER)
    survey = {"pod": FLOODED, "outcomes": ["dry", "flooded"], "at_least_every": 3}
    size = {"pod": {"curve": "exponential", "mean": 2}, "false_alarm": 0.02}
    structure = {
        "components": str(folder / "welds.csv"),
        "budget": BUDGET,
        "collapse": {"cost": 50_000, "annual_probability": LIMIT},
        "campaigns": {name: {"cost": cost} for name, cost in CAMPAIGNS.items()},
    }
    keys = {
        "conventions": "practice", "horizon": 9, "in_service": "2020-06-01", "cost_unit": "kEUR",
        "deterioration.initial": [0.98, 0.02, 0, 0], "deterioration.transitions": [GROWTH],
        "inspections": {
            "survey": {"cost": 1, "campaign": "rov", **survey},
            "size": {"cost": 3, "campaign": "divers", **size},
        },
        "repairs": {"clamp": {"cost": 40, "campaign": "barge", "preventive": False}},
        "structure": structure,
    }  # fmt: skip
    return tiny_case(keys).replace(changes or {})


def surveyed(year, **findings):
    rows = (line.split(",")[0] for line in REGISTER.splitlines()[1:])
    return [
        {"id": name, "year": year, "action": "survey", "outcome": findings.get(name, "dry")}
        for name in rows
    ]


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return jacket(tmp_path_factory.mktemp("jacket")).plan(log=surveyed(2), **QUICK)


def words(result):
    return " ".join(result.describe().split())


def campaign_of(name, work):
    usual = {"survey": "rov", "size": "divers", "clamp": "barge"}[work]
    return "ropes" if work == "size" and name in ("brace", "stub") else usual


def test_the_figures_by_year_are_those_of_a_life_in_which_nothing_is_found(plan):
    weights = {"brace": 1e-4, "leg": 1e-2, "node": 1e-3, "stub": 1e-4}
    state, spending, called, collapse = plan.start(), Counter(), set(), []
    for year in range(2, 9):
        actions = plan.decide(state)
        # An inspection that is not made leaves what is known at the start of the year.
        failed = plan.update(state, {}).failure_probabilities()
        collapse.append(sum(weights[name] * failed[name] for name in weights))
        findings = {name: {} for name in actions}
        for name, work in ((n, one) for n, action in actions.items() for one in action.split("+")):
            findings[name][work] = {"survey": "dry", "size": "no-detection"}[work]
            spending[year + 1] += PRICES[work]
            called.add((year + 1, campaign_of(name, work)))
        state = plan.update(state, actions, findings)
    for year, kind in called:
        spending[year] += CAMPAIGNS[kind]
    figures = json.loads(json.dumps(plan.summary(), allow_nan=False))
    assert figures["first_year"] == 2
    assert figures["spending"] == [spending[year] for year in range(2, 9)]
    assert figures["collapse_probability"] == pytest.approx(collapse)
    assert figures["spent"] == 4 * PRICES["survey"] + CAMPAIGNS["rov"]
    assert figures["split"]["collapse"] > 0
    assert not figures["collapse_limit_proved"]
    text = words(plan)
    assert "risk of collapse" in text
    assert "not proved that the limit is kept" in text
    assert all(f"Year {y} ({2020 + y}), {kind}:" in text for y, kind in called)


@pytest.mark.parametrize("conventions", ["practice", "paper"])
def test_the_expected_spending_is_the_cost_of_the_work_without_discount(conventions):
    changes = {"conventions": conventions, "discount": 1, "repairs.replace.cost": 5}
    plan = tiny_structure(changes=changes).plan(**QUICK)
    figures, counts = plan.summary(), plan.expected_counts()
    by_hand = counts["campaign"] + 0.2 * counts["inspection"] + 5 * counts["repair"]
    assert sum(figures["expected_spending"]) == pytest.approx(by_hand)
    assert by_hand > 1
    assert (figures["collapse_probability"], figures["budget"]) == (None, None)


def test_each_technique_of_a_joined_action_counts_as_an_inspection(tmp_path):
    both_demanded = jacket(tmp_path, {"inspections.size.at_least_every": 3})
    plan = both_demanded.plan(**ONCE)
    done = dict(zip(plan.case.actions, plan.estimate.actions.sum(axis=(0, 1)), strict=True))
    assert done["survey+size"] > 0
    each = (n for name, n in done.items() for one in ("survey", "size") if one in name)
    assert plan.expected_counts()["inspection"] == pytest.approx(sum(each))


def test_a_flooded_leg_heads_the_list_with_a_clamp(plan, tmp_path):
    advice = advise(plan, surveyed(2) + surveyed(5, brace="flooded", leg="flooded"))
    first, second = advice.work[:2]
    assert (first.id, second.id) == ("leg", "brace")
    assert first.action.startswith("clamp")
    assert first.campaigns[0] == "barge"
    assert '"flooded" with survey in year 5 (2025)' in first.reason
    assert first.collapse_probability == pytest.approx(0.01)
    assert advice.collapse_probability < LIMIT
    text = words(advice)
    assert text.index("past its limit on collapse") < text.index("likely to have failed")
    excess = 2 * PRICES["clamp"] + CAMPAIGNS["barge"] + 4 + CAMPAIGNS["rov"] - BUDGET
    assert f"{excess} kEUR over the budget, for the repair of a likely failure" in text
    advice.save(tmp_path / "work.csv")
    row = next(csv.DictReader((tmp_path / "work.csv").open(encoding="utf-8-sig")))
    assert (row["id"], row["action"], row["campaign"]) == ("leg", "clamp", "barge")


def test_a_filled_in_list_has_a_row_for_each_technique_and_follows_the_plan(plan, tmp_path):
    advice = advise(plan, surveyed(2), year=7)
    assert "was due in year 5 (2025)" in " ".join(advice.notes)
    assert all(line.forced and "survey" in line.action for line in advice.work)
    advice.save(tmp_path / "work.csv")
    rows = list(csv.DictReader((tmp_path / "work.csv").open(encoding="utf-8-sig")))
    assert len(rows) > 4
    assert all(row["campaign"] == campaign_of(row["id"], row["action"]) for row in rows)
    assert (rows[0]["id"], rows[0]["year"]) == ("leg", "7")  # at once, as the limit is passed
    booked = [float(row["cost"]) for row in rows if row["year"] == "8"]
    assert sum(booked) == sum(line.cost for line in advice.work)
    clean = {"survey": "dry", "size": "no-detection"}
    later = advise(plan, [row | {"outcome": clean[row["action"]]} for row in rows])
    assert later.collapse_probability < LIMIT
    assert (later.year, later.state.overdue_surveys()) == (8, {})


def test_the_inspections_that_are_named_clear_the_limit_and_no_fewer_do(plan):
    log = surveyed(2)
    figures = advise(plan, log, year=7).summary()
    assert figures["past_collapse_limit"]
    clean = {"survey": "dry", "size": "no-detection"}
    rows = [
        {"id": name, "year": 7, "action": technique, "outcome": clean[technique]}
        for name, technique in figures["inspect_at_once"].items()
    ]
    assert rows[0]["id"] == "leg"
    after, short = (advise(plan, log + some, year=7) for some in (rows, rows[:-1]))
    assert after.collapse_probability <= LIMIT < short.collapse_probability


def test_a_limit_that_is_passed_already_and_a_campaign_that_is_closed(tmp_path):
    case = jacket(tmp_path, {"structure.campaigns.barge.years": [2027], "structure.budget": 8})
    with pytest.warns(DbnPomdpWarning, match=r"collapse\.annual_probability.*at once.*leg"):
        plan = case.plan(year=4, **ONCE)
    assert "past its limit on collapse" in plan.describe().split("\n\n")[1]
    figures = plan.summary()
    assert figures["excess"] == pytest.approx(np.maximum(np.array(figures["spending"]) - 8, 0))
    assert "exceeded even if nothing new is found" in words(plan)
    assert "the surveys that are due" in words(plan)
    advice = advise(plan, surveyed(5, leg="flooded"))
    assert (advice.beyond_repair, advice.summary()["inspect_at_once"]) == (["leg"], {})
    assert "'barge' cannot be had this year" in words(advice)


def test_a_plan_says_why_its_first_year_is_past_the_budget(tmp_path):
    with pytest.warns(DbnPomdpWarning, match="past its limit"):
        plan = jacket(tmp_path).plan(log=surveyed(5, leg="flooded"), **ONCE)
    assert "in year 5 (2025), for the repair of a likely failure" in words(plan)


def test_no_closed_campaign_is_called_at_once_though_it_is_free(tmp_path):
    changes = {"structure.campaigns.divers": {"cost": 0, "years": [3]}, "inspections.size.cost": 0}
    limit = {"structure.collapse.annual_probability": 5e-4}
    plan = jacket(tmp_path, changes | limit).plan(log=surveyed(2), **ONCE)
    assert advise(plan, surveyed(2), year=7).summary()["inspect_at_once"] == {"leg": "survey"}


def test_only_a_survey_whose_campaign_is_closed_is_said_to_be_early_for_that(tmp_path):
    plan = jacket(tmp_path, {"inspections.size.at_least_every": 7}).plan(log=surveyed(2), **ONCE)
    advice = advise(plan, surveyed(2), year=4)
    [leg] = [line for line in advice.work if line.id == "leg"]
    assert leg.action == "survey+size"
    assert "cannot be had" not in leg.reason


def test_a_campaign_with_no_year_in_the_life_is_listed_so(tmp_path):
    case = jacket(tmp_path, {"structure.campaigns.ropes.years": [1990]})
    [text] = [text for _, name, text in list_assumptions(case) if "ropes" in name]
    assert "in no year" in text


def test_a_finding_that_the_budget_leaves_alone_stays_in_sight(tmp_path):
    changes = {"failure.cost": 2000, "inspections.size.false_alarm": 0, "structure.budget": 60}
    case = jacket(tmp_path, changes | {"structure.collapse.annual_probability": 0.1})
    log = [*surveyed(2), {"id": "stub", "year": 2, "action": "size", "outcome": "detection"}]
    advice = advise(case.plan(log=log, **QUICK), log)
    assert not any("clamp" in line.action for line in advice.work)  # with its barge, it costs 70
    assert "stub" in advice.put_off
    assert "budget puts off" in words(advice)
    assert '"detection" with size in year 2 (2022)' in words(advice)


def test_a_repair_on_an_old_reading_is_measured_first_and_says_what_it_spares(tmp_path):
    sizing = {"cost": 3, "campaign": "divers", "noise": 0.3, "thresholds": [2, 6]}
    plan = jacket(tmp_path, {"inspections.size": sizing}).plan(log=surveyed(2), **ONCE)
    for year, is_old in ((3, True), (4, False)):
        reading = {"id": "leg", "year": year, "action": "size", "outcome": 4.0}
        advice = advise(plan, [*surveyed(2), reading], year=4)
        [leg] = [item for item in advice.items if plan.ids[item.component] == "leg"]
        assert leg.action.repair == "clamp"
        assert ("first measure leg with size" in words(advice)) == is_old
        later = advise(plan, [*surveyed(2), reading], year=5).collapse.shares[leg.component]
        assert leg.next_collapse == pytest.approx(later)
    assert f"would add {probability(later)} next year" in words(advice)


def test_the_command_takes_a_date(plan, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan.save("p")
    (tmp_path / "log.csv").write_text("id,year,action,outcome\n")
    figures = json.loads(cli("advise", "p", "log.csv", "--date", "2024-05-31", "--json").out)
    assert figures["year"] == 3
    assert figures["collapse_probability"] == pytest.approx(plan.by_year.collapse_probability[1])
    assert "one of them" in cli("advise", "p", "log.csv", "--date", "2024-05-31", "--year", 3).err


def test_rules_are_compared_under_the_same_demands(plan, monkeypatch):
    monkeypatch.setattr(search, "_MOST_EPISODES", USUAL_EPISODES)  # they set the tolerance below
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 24)
    found = compare(plan, quick=True)
    assert found.do_nothing.name.startswith("surveys alone")
    assert any(row.name.startswith("shared limit") and row.policy.allowance for row in found.rules)
    marks = [not row.keeps_limits for row in found.rules]
    assert all(row.keeps_limits or row.past_limit > found.plan.past_limit for row in found.rules)
    assert marks == sorted(marks) == ["past the limit" in row.name for row in found.rules]
    assert all(0 <= row["over_budget"] <= 1 for row in found.summary()["policies"])
    assert f"{found.best_rule.over_budget:.1%}" in found.describe()
    again = plan.cost_of(found.do_nothing.policy, lives=400)
    assert again.mean == pytest.approx(found.do_nothing.cost, abs=2 * found.do_nothing.ci95)


def test_no_closed_campaign_is_named_and_the_log_may_pass_the_budget(tmp_path):
    later = [2025, 2026, 2027, 2028]
    closed = {f"structure.campaigns.{name}.years": later for name in ("rov", "divers")}
    case = jacket(
        tmp_path, closed | {"structure.budget": 1, "inspections.survey.at_least_every": 5}
    )
    log = [{"id": "stub", "year": 4, "action": "size", "outcome": "no-detection"}]
    with pytest.warns(DbnPomdpWarning, match="restrict the structure's use"):
        plan = case.plan(log=log, **QUICK | {"max_iterations": 1})
    assert set(advise(plan, log).summary()["inspect_at_once"]) <= {"brace"}
    assert "for the work in the log" in words(plan)
