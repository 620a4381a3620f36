"""Plans of condition ratings, against recursions that are written from the manual."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dbnpomdp as dp
from dbnpomdp.cases.members import read_members
from dbnpomdp.errors import DbnPomdpWarning, ImpossibleObservationError, InputError
from tests.planning.plain_ratings import PlainRatings, simulated_life
from tests.small_cases import (
    PATCHED,
    REPORTS,
    YEAR,
    failing_ratings,
    small_stock,
    solved,
    tiny_ratings,
)
from tests.structures.small import QUICK, model_of

SHORT = {"horizon": 3, "condition.initial": [0.4, 0.3, 0.25, 0.05]}
FAILS = {"failure": {"cost": 150}}
EXACT = {"gap": 1e-6, "max_iterations": 200}
VARIED = {
    "plain": {"horizon": 4},
    "immediate costs": {"cost_timing": "immediate", "quantity": 2.5},
    "the paper's conventions": {"conventions": "paper"},
    "exact ratings": {"inspections.visual.matrix": None},
    "no final cost": {"condition.final_cost": [0, 0, 0, 0]},
    "a hidden failure": FAILS | {"conventions": "paper", "quantity": 3},
    "a noticed failure": FAILS | {"failure.noticed": True, "condition.initial": [0.5, 0.3, 0.2, 0]},
    "no prevention": {"repairs.patch.preventive": False},
    "a survey": {"inspections.visual.at_least_every": 2, "inspections.visual.cost": 9},
}


@pytest.mark.parametrize("name", VARIED)
def test_the_plan_is_the_optimum_and_costs_what_it_says(name):
    case = tiny_ratings(SHORT | VARIED[name])
    plan, plain = solved(case, **EXACT), PlainRatings(case)
    best = plain.optimum(case.first_conditions)
    assert (plan.lower, plan.value) == pytest.approx((best, best), rel=1e-4)
    assert plain.cost_of(plan, plan.start(), case.first_conditions) == pytest.approx(best, rel=1e-4)
    assert ("risk" in plan.cost_split()) == case.can_fail
    lone = case.replace({"structure": {"components": 1}}).plan(**QUICK)
    assert lone.value == pytest.approx(best, rel=0.01, abs=2 * lone.value_ci95)
    assert ("risk" in lone.cost_split()) == case.can_fail


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_any_matrices_give_the_optimum(seed):
    rng = np.random.default_rng(seed)

    def rows(allowed):
        table = allowed * rng.uniform(0.05, 1, (4, 4))
        return table / table.sum(axis=1, keepdims=True)

    case = tiny_ratings({
        "horizon": 3,
        "deterioration.matrix": rows(np.tri(4).T),
        "inspections.visual.matrix": rows(1 + 9 * np.eye(4)),
        "repairs.patch": {"cost": rng.uniform(1, 20), "matrix": rows(np.tri(4))},
        "condition.initial": rng.dirichlet(np.ones(4)),
    })  # fmt: skip
    best = PlainRatings(case).optimum(case.first_conditions)
    assert solved(case, **EXACT).value == pytest.approx(best, rel=1e-4)


def test_with_no_end_and_free_exact_ratings_it_is_value_iteration():
    free = {"inspections.visual": {"cost": 0}, "condition.final_cost": None}
    case = tiny_ratings(free | {"horizon": "infinite", "discount": 0.9})
    repairs = [(0, np.eye(4)), (12, np.array(PATCHED)), (55, np.eye(4)[[0] * 4])]
    values = np.zeros(4)
    for _ in range(200):
        later = case.condition.yearly_cost + np.array(YEAR) @ values
        values = 0.9 * np.min([cost + matrix @ later for cost, matrix in repairs], axis=0)
    assert solved(case, **EXACT).value == pytest.approx(values[0], rel=1e-4)


def test_no_repair_gains_a_year_without_deterioration():
    plan = solved(tiny_ratings({"repairs.rebuild.cost": 0.01}))
    assert plan.update(plan.start(), {"1": "rebuild"}).conditions()[0] == pytest.approx(YEAR[0])


def test_a_survey_is_counted_from_the_last_rating():
    dear = {"inspections.visual.at_least_every": 4, "inspections.visual.cost": 30, "horizon": 4}
    case = tiny_ratings(dear | {"in_service": "2026-01-01", "condition.last_rated": 2024})
    best = PlainRatings(case).optimum(case.first_conditions, waited=2)
    for plan in (
        solved(case, **EXACT),
        case.replace({"structure": {"components": 1}}).plan(**QUICK),
    ):
        assert plan.start().surveys_due()["visual"] == [2]
        assert plan.value == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("structure", [None, {"components": 2}])
def test_a_limit_that_no_repair_keeps_is_refused(structure):
    sudden = {"deterioration.matrix": [[0.8, 0.15, 0, 0.05], *YEAR[1:]], "structure": structure}
    with pytest.raises(InputError, match=r"safety: .*leaves a condition"):
        solved(failing_ratings(sudden | {"safety.annual_failure_probability": 0.01}))


def test_the_diagram_is_the_model(tmp_path):
    case = tiny_ratings(SHORT)
    pomdp = dp.compile_pomdp(case.diagram(), case.discount, case.horizon)
    best = PlainRatings(case).optimum(case.first_conditions)
    assert dp.solve(pomdp, threads=1, **EXACT).value == pytest.approx(best, rel=1e-4)
    stock = small_stock(tmp_path, 2, {"horizon": 3, "structure.budget": None})
    each = [PlainRatings(m.case).optimum(m.case.first_conditions) for m in read_members(stock)]
    assert dp.solve(stock.pomdp(), threads=1, max_iterations=30).value == pytest.approx(
        sum(each), rel=0.01
    )


def test_a_stock_costs_what_it_says_within_its_budget(tmp_path):
    case = small_stock(tmp_path, 10, {"horizon": 3, "structure.budget": 60})
    plan, rng = case.plan(**QUICK), np.random.default_rng(0)
    costs, spent = zip(*(simulated_life(plan, rng) for _ in range(50)), strict=True)
    error = 3 * np.std(costs) / len(costs) ** 0.5 + plan.value_ci95
    assert np.mean(costs) == pytest.approx(plan.value, abs=error)
    assert 45 < np.max(spent) <= 60 + 1e-6
    alone = sum(PlainRatings(one).optimum(one.first_conditions) for one in plan.model.members)
    assert alone <= plan.lower * 1.001 <= 1.001 * (plan.value + plan.value_ci95)
    plan.save(tmp_path / "plan")
    assert dp.load(tmp_path / "plan").model.members == plan.model.members


def rated(*rows, **whose):
    return [whose | dict(zip(("year", "action", "rating"), row, strict=False)) for row in rows]


@pytest.mark.parametrize(
    ("bands", "first", "second"),
    [
        (None, " FAIR ", "poor"),
        (None, 2, "3.0"),
        ([80, 70, 60], 70, "69,5"),
        ([1, 2, 3], 1, 2.9),
        ([80, 70, 60], "fair", 60),
    ],
)
def test_a_log_gives_a_name_a_number_or_an_index(bands, first, second):
    case = tiny_ratings({"inspections.visual.bands": bands})
    rows, reports = [(1, "visual", first), (1, "patch"), (3, "visual", second)], np.array(REPORTS)
    belief = (np.array(YEAR[0]) * reports[:, 1]) @ PATCHED @ YEAR @ YEAR * reports[:, 2]
    stock = model_of(case.replace({"structure": {"components": 2}}), rated(*rows, id=2))
    for model in (case.model(log=rated(*rows)), stock):
        assert model.first_state().conditions()[-1] == pytest.approx(belief / belief.sum())


def test_a_repair_of_this_year_is_in_a_structures_conditions():
    case = tiny_ratings({"structure": {"components": 2}, "condition.initial": "poor"})
    state = model_of(case, rated((0, "patch"), id=1)).first_state()
    assert state.conditions() == pytest.approx(np.array([PATCHED[2], [0, 0, 1, 0]]))


@pytest.mark.parametrize(
    ("rows", "cure"),
    [
        ([(1, "visual", "grim")], "row 1: 'grim' is not on the scale. Use one of 'good'"),
        ([(1, "failure")], "nothing can fail"),
        ([(1, "visual", 72)], "inspections.visual.bands"),
        ([(0, "visual", "poor")], "row 1: .*condition.initial"),
        ([(2, "visual", "poor"), (3, "visual", "good")], "row 2: .*If it was repaired"),
        ([(1, "visual", "good"), (2, "visual", "bad")], "row 2: .*deterioration.matrix"),
    ],
)
def test_a_rating_that_cannot_be_gets_its_cause(rows, cure):
    with pytest.raises((InputError, ImpossibleObservationError), match=cure):
        tiny_ratings({"inspections.visual.matrix": None}).model(log=rated(*rows))


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"condition.final_cost": None}, "condition.final_cost"),
        ({"condition.yearly_cost": [25, 6, 1, 0]}, "condition.yearly_cost"),
        ({"deterioration.matrix": [*YEAR[:3], [0.1, 0, 0, 0.9]]}, "deterioration.matrix"),
        (
            {"failure": {"cost": 1, "noticed": True}, "repairs.rebuild": None},
            "failure.replacement_cost",
        ),
    ],
)
def test_what_a_plan_would_exploit_gets_a_warning(changes, key):
    with pytest.warns(DbnPomdpWarning, match=key):
        tiny_ratings(changes).learn()


def test_the_first_rating_follows_the_cases_own_last_one():
    case = tiny_ratings({"condition.initial": [0.6, 0.4, 0, 0], "condition.last_rating": "fair"})
    assert case.plan(time_limit=None, max_iterations=1, check=False).by_rating.last_rating == "fair"


def test_a_last_rating_is_not_planned_as_the_best_condition(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,condition.last_rating\nA,bad\nB,good\n")
    with pytest.raises(InputError, match=r"(?s)last_rating.*condition\.initial"):
        tiny_ratings({"structure": {"components": str(path)}}).plan(**QUICK)


def test_past_the_limit_the_best_plausible_rating_is_tried():
    changes = {"safety.annual_failure_probability": 0.05, "condition.initial": [0, 0.3, 0.7, 0]}
    case = failing_ratings(changes | {"horizon": 2})
    plan = case.plan(time_limit=None, max_iterations=1, check=False)
    remedies = dp.maintenance.advise(plan, []).condition.standing.remedies
    assert [one.outcome for one in remedies if one.action == "visual"] == ["fair"]
