"""The report's answers agree with ``advise``, for every kind of plan. Chromium does the reading."""

from functools import cache

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.plots.report import answers
from dbnpomdp.plots.report.filling import templates
from dbnpomdp.service import foresight
from tests.plots.reader import check_against_advise, pick, read, rows_of
from tests.small_cases import solved, tiny_case

SLOW_WEAR = [[0.9, 0.09, 0.01, 0], [0, 0.8, 0.19, 0.01], [0, 0, 0.8, 0.2], [0, 0, 0, 1]]
BASE = {
    "horizon": 10,
    "deterioration.initial": [0.9, 0.1, 0, 0],
    "deterioration.transitions": [SLOW_WEAR],
    "failure.cost": 300,
    "inspections.look.cost": 1,
    "repairs.replace.cost": 12,
}
GRADES = [{"curve": "log-logistic", "x0": size, "b": 3} for size in (2.5, 6)]
KINDS = {
    "several techniques and repairs": {
        "in_service": "2020-03-01",
        "inspections.look.cost": 0.25,
        "inspections.grade": {"cost": 0.9, "pod": GRADES, "outcomes": ["nil", "a, b", '"bad"']},
        "repairs.grind": {
            "cost": 4,
            "effect": "imperfect",
            "matrix": [[1, 0, 0, 0], [0.9, 0.1, 0, 0], [0, 0.4, 0.6, 0], [0, 0, 0, 1]],
        },
    },
    "measured and noticed": {
        "inspections": {"gauge": {"cost": 1, "noise": 1.2, "thresholds": [2.5, 6]}},
        "failure.noticed": True,
        "repairs.replace.instant": True,
    },
    "no end": {"horizon": "infinite", "discount": 0.8},
    "safety limit": {"failure.cost": 30, "safety": {"annual_failure_probability": 0.02}},
    "from today": {},
}
PAST = [
    {"year": 1, "action": "look", "outcome": "detection"},
    {"year": 1, "action": "replace"},
    {"year": 4, "action": "look", "outcome": "no-detection"},
]


@cache
def plan_of(kind):
    past = {"log": PAST, "year": 4} if kind == "from today" else {}
    return solved(tiny_case(BASE).replace(KINDS[kind]), gap=1e-4, max_iterations=150, **past)


@pytest.fixture
def page_of(open_page, tmp_path, monkeypatch):
    """The report's one section, without the figures that take seconds to draw."""

    def page_of(plan, years=200):
        monkeypatch.setattr(foresight, "_MOST_YEARS", years)
        section = templates().get_template("answers.html").render(answers=answers.answers_of(plan))
        path = tmp_path / "answers.html"
        path.write_text(f'<!DOCTYPE html><meta charset="utf-8">{section}', encoding="utf-8")
        return open_page(path)

    return page_of


@pytest.mark.parametrize("kind", KINDS)
def test_the_page_agrees_with_advise(kind, page_of, tmp_path):
    plan, rng = plan_of(kind), np.random.default_rng(1)
    page = page_of(plan)
    actions = {check_against_advise(read(page), plan, tmp_path).action}
    # The worst outcomes, and then any. Each walk starts by changing the first answer.
    for choose in (lambda count: count - 1, lambda count: int(rng.integers(count))):
        picked, shown = [], pick(page, 0, 0)
        while len(picked) < min(len(shown["questions"]), 4):
            _, *outcomes = shown["questions"][len(picked)]
            place = choose(len(outcomes))
            shown = pick(page, len(picked), place)
            picked.append(outcomes[place])
            assert [row["outcome"] for row in rows_of(shown) if row["outcome"]] == picked
            if not shown["excuse"]:
                actions.add(check_against_advise(shown, plan, tmp_path).action)
    assert len(actions) > 1
    assert any(plan.model.action(action).repair for action in actions)


def test_joined_techniques_are_one_question_and_a_row_each(page_of, tmp_path):
    eye = {"cost": 0.1, "pod": {"curve": "exponential", "mean": 30}, "at_least_every": 1}
    case = tiny_case({"conventions": "practice", "inspections.eye": eye})
    page = page_of(plan := solved(case, gap=1e-4, max_iterations=150))
    for place, outcome in enumerate(case.inspections["look"].outcomes):
        shown = pick(page, 0, place)
        rows = [(row["action"], row["outcome"]) for row in rows_of(shown)]
        assert rows == [("eye", "no-detection"), ("look", outcome)]
        check_against_advise(shown, plan, tmp_path)


def test_a_run_that_is_left_out_says_so_and_shows_no_figure(page_of):
    page = page_of(plan_of("no end"), years=1)
    assert "goes on after year 50" in page.locator("#answers").inner_text()
    shown = pick(page, 0, 1)
    assert (shown["excuse"], shown["facts"], shown["outlook"]) == (answers.LEFT_OUT, [], [])
    assert len(shown["questions"]) == len(rows_of(shown)) == 1
    assert pick(page, 0, 0)["facts"]


def test_a_finding_that_the_case_rules_out_gets_no_advice(page_of):
    blind = {"curve": "table", "sizes": [10, 10.4], "probabilities": [0, 1e-9]}
    graded = {"pod": [{"curve": "exponential", "mean": 5}, blind], "outcomes": ["a", "b", "c"]}
    plan = solved(tiny_case(BASE).replace({"inspections.look": {"cost": 1, **graded}}))
    shown = pick(page_of(plan), 0, 2)
    assert (shown["excuse"], shown["facts"]) == (answers.RULED_OUT, [])
    with pytest.warns(dp.DbnPomdpWarning, match="all but rules this out"):
        dp.maintenance.advise(plan, rows_of(shown), threads=1)


def test_where_advise_improves_on_a_poor_plan_the_page_gives_way(monkeypatch):
    monkeypatch.setattr(foresight, "_MOST_YEARS", 60)
    plan = solved(
        tiny_case(BASE).replace(KINDS["several techniques and repairs"]), max_iterations=1
    )
    start, *_ = foresight.foresee(plan, plan.case.horizon)
    verdicts, waiting = [], [(start, [])]
    while waiting and len(verdicts) < 12:
        stage, log = waiting.pop(0)
        advised = dp.maintenance.advise(plan, log, threads=1).action
        verdicts.append(stage.is_overruled)
        assert stage.is_overruled == (advised != stage.action.name)
        repairs = [
            {"year": record.year, "action": event.action}
            for record in stage.years
            for event in record.events
            if event.kind == "repair"
        ]
        for outcome, sequel in stage.sequels.items():
            row = {"year": sequel.year, "action": stage.inspection, "outcome": outcome}
            waiting.append((sequel, [*log, *repairs, row]))
    assert set(verdicts) == {True, False}


def test_a_plan_that_never_inspects_asks_nothing():
    assert answers.answers_of(solved(tiny_case({"inspections.look.cost": 500}))) is None
