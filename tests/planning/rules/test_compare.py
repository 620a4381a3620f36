import json
from dataclasses import replace
from itertools import count, product

import numpy as np
import pytest

from dbnpomdp import evaluate
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Rule, compare
from dbnpomdp.planning.component.rules.batch import RuleBatch
from dbnpomdp.planning.component.rules.families import families
from dbnpomdp.planning.component.rules.search import best_rules
from dbnpomdp.pomdp.forest import Forest
from dbnpomdp.solvers import deadline
from tests.planning.rules.plain import table_case

FEW_ITERATIONS = {"max_iterations": 10, "time_limit": None, "threads": 1, "check": False}


@pytest.fixture(scope="module")
def plan(simple):
    return simple.solve(gap=0.005, time_limit=None, threads=1, check=False)


@pytest.fixture(scope="module")
def comparison(plan):
    return compare(plan)


def exact_costs(rules):
    batch = RuleBatch(rules[0].model, rules)
    forest = Forest.of(rules[0].model.pomdp, batch, None, 0, 0)
    tables, whole = forest.walk_exactly(batch.starts, 5000)
    assert whole.all()
    return forest.totals(tables)


def test_rules_walked_together_cost_what_they_do_alone(detailed):
    model = detailed.case.replace({"horizon": 7}).model()
    rules = [family.rule(len(family.schedules) // 3, -1) for family in families(model)]
    alone = [evaluate(model.pomdp, rule).mean for rule in rules]
    assert len(set(alone)) > 10
    assert exact_costs(rules) == pytest.approx(alone)


def test_the_search_comes_near_the_best_of_each_whole_grid(simple):
    kinds = families(simple)
    for kind, found in zip(kinds, best_rules(kinds), strict=True):
        grid = np.ndindex(len(kind.schedules), len(kind.responses))
        searched, *others = exact_costs([found, *(kind.rule(*point) for point in grid)])
        assert searched <= 1.005 * min(others), kind.name


def test_every_technique_meets_every_schedule_and_response(detailed):
    names = {family.name for family in families(detailed)}
    responses = ("one detection", "two detections", "failure probability", "expected size")
    for parts in product(("nde", "graded"), ("intervals", "a threshold"), responses):
        assert "{} at {}, {}".format(*parts) in names
    assert {"do nothing", "graded at intervals, by outcome"} <= names


def test_a_noticed_failure_leaves_no_failure_probability_to_repair_on(simple):
    model = simple.case.replace({"failure.noticed": True}).model()
    assert not any("failure probability" in family.name for family in families(model))
    with pytest.raises(InputError, match="is noticed"):
        Rule(model, repair="replace", failure_probability=0.1)


def test_no_rule_beats_the_lower_bound(plan, comparison, plain):
    costs = [row.cost for row in comparison.rules]
    assert plan.lower - 1e-9 <= comparison.plan.cost <= plan.value + 1e-9
    assert plan.lower <= costs[0]
    assert costs == pytest.approx(sorted(costs))
    assert comparison.do_nothing.cost == pytest.approx(plain.cost(lambda *_: None))
    for row in comparison.policies:
        assert sum(row.split.values()) == pytest.approx(row.cost)
        assert row.cost * (1 - row.saving) == pytest.approx(comparison.plan.cost)
        assert evaluate(plan.pomdp, row.policy).mean == pytest.approx(row.cost)


def test_a_plan_that_a_rule_beats_is_told_so(comparison):
    poor = replace(comparison, policies=(comparison.do_nothing, *comparison.rules))
    assert "longer time limit" in " ".join(poor.describe().split())
    spending = (replace(row, over_budget=float(n > 0)) for n, row in enumerate(poor.policies))
    verdict = " ".join(replace(poor, policies=tuple(spending)).describe().split())
    assert "passes the budget in 100%" in verdict and "time limit" not in verdict
    assert "It saves" in comparison.describe() and "saves at most" not in comparison.describe()
    assert "saves at most" in replace(comparison, is_cut_short=True).describe()
    limited = tuple(replace(row, past_limit=0.0) for row in comparison.policies)
    assert "saves at most" in replace(comparison, policies=limited, is_quick=True).describe()


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 1},
        {"horizon": "infinite", "discount": 0.7},
        {"discount": 1, "cost_timing": "immediate"},
        {"failure.noticed": True},
        {"failure.cost": 0},
        {"inspections.nde.cost": 0, "repairs.replace.instant": True},
        {"inspections.nde": None},
    ],
    ids=str,
)
def test_each_kind_of_case_is_compared(simple, changes):
    plan = simple.case.replace({"horizon": 8} | changes).plan(**FEW_ITERATIONS)
    found = compare(plan, quick=True)
    best = found.best_rule
    assert plan.lower - 2 * best.ci95 - 1e-9 <= best.cost <= found.do_nothing.cost + 1e-9
    assert best.name in found.describe()


@pytest.mark.parametrize("looks", [1, 6])
def test_a_comparison_that_is_cut_short_says_so_and_its_costs_hold(plan, monkeypatch, looks):
    monkeypatch.setattr(deadline, "monotonic", count().__next__)  # a second for each look at it
    found = compare(plan, time_limit=looks)
    assert found.is_cut_short and found.summary()["cut_short"] and "time limit" in found.describe()
    assert len(found.rules) == len(families(plan.model))
    for row, cost in zip(found.rules, exact_costs([r.policy for r in found.rules]), strict=True):
        assert row.cost == pytest.approx(cost, abs=2 * row.ci95 + 1e-9)


def test_time_to_spare_changes_nothing(plan, comparison):
    found = compare(plan, time_limit=1e6)
    assert found.summary() == comparison.summary() and not found.is_cut_short


def test_the_command_prints_a_table_or_json(plan, comparison, cli, tmp_path):
    plan.save(tmp_path / "weld.plan")
    policies = json.loads(cli("compare", tmp_path / "weld.plan", "--json").out)["policies"]
    assert [(p["name"], p["cost"]) for p in policies] == [
        (row.name, pytest.approx(row.cost)) for row in comparison.policies
    ]
    assert policies[0]["name"] == "plan"
    assert (
        "Never inspect and never repair." in cli("compare", tmp_path / "weld.plan", "--quick").out
    )


def test_what_is_not_a_plan_is_refused(simple, cli, tmp_path):
    (tmp_path / "weld.toml").write_text("horizon = 30")
    run = cli("compare", tmp_path / "weld.toml")
    assert (run.status, run.out) == (2, "")
    assert "weld.toml" in run.err
    with pytest.raises(InputError, match="needs a plan"):
        compare(simple.case)


def test_the_best_rule_on_the_published_tables(reference, tmp_path):
    case = table_case(tmp_path, reference.resolve() / "fatigue_tables.npz")
    best = compare(case.plan(**FEW_ITERATIONS), quick=True).best_rule
    assert 12.04 < best.cost <= 13.25
