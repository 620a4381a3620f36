"""Exact figures on the tables that the paper's authors published."""

import pytest

from dbnpomdp import evaluate
from dbnpomdp.maintenance import Rule
from tests.planning.rules.plain import table_case

CHEAP, DEAR, POINTLESS = (1, 50, 1000), (5, 100, 10000), (1, 10, 100)


@pytest.fixture(scope="module")
def models(reference, tmp_path_factory):
    folder, file = tmp_path_factory.mktemp("published"), reference.resolve() / "fatigue_tables.npz"
    return {costs: table_case(folder, file, costs).model() for costs in (CHEAP, DEAR, POINTLESS)}


def every(years):
    return {"every": years, "first": years - 1}


def above(probability):
    return {"annual_probability": probability}


@pytest.mark.parametrize(
    ("costs", "schedule", "printed"),
    [
        (CHEAP, every(11), "17.06"),
        (DEAR, every(4), "69.175"),
        (CHEAP, above(1e-3), "16.63"),
        (DEAR, above(3e-4), "65.62"),
    ],
)
def test_the_single_branch(models, costs, schedule, printed):
    rule = Rule(models[costs], "nde", **schedule, until=28, repair="replace")
    assert f"{rule.single_branch_cost():.{len(printed) - 3}f}" == printed


@pytest.mark.parametrize(
    ("costs", "schedule", "detections", "printed"),
    [
        (CHEAP, every(11), 1, "16.29"),
        (DEAR, every(4), 1, "68.74"),
        (CHEAP, above(1.5e-3), 1, "16.59"),
        (DEAR, above(3e-4), 1, "65.47"),
        (CHEAP, every(5), 2, "14.31"),
        (CHEAP, above(8e-4), 2, "13.24"),
    ],
)
def test_the_whole_tree(models, costs, schedule, detections, printed):
    rule = Rule(models[costs], "nde", **schedule, repair="replace", detections=detections)
    found = evaluate(models[costs].pomdp, rule)
    assert found.ci95 < 1e-4
    assert f"{found.mean:.2f}" == printed


def test_doing_nothing(models):
    model = models[POINTLESS]
    assert f"{evaluate(model.pomdp, Rule(model)).mean:.5f}" == "2.25357"


@pytest.mark.parametrize(
    ("inspected", "digits", "printed"),
    [
        ((), 5, {10: 0.0039829, 30: 0.063436}),
        ((), 6, {20: 0.0265537}),
        ((18, 25), 5, {17: 0.017865}),
        ((18, 25), 6, {18: 0.00179889, 24: 0.00792823, 25: 0.000817284, 30: 0.00381625}),
    ],
)
def test_the_failure_probability(models, inspected, digits, printed):
    model, found = models[CHEAP], {}
    belief = model.pomdp.initial_belief()
    for year in range(1, 31):
        step = ("nde", "no-detection") if year in inspected else ("do-nothing",)
        belief = model.update(belief, *step)
        found[year] = float(f"{model.failure_probability(belief):.{digits}g}")
    assert {year: found[year] for year in printed} == printed
