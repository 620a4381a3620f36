"""A plan's cost across ``[draws]``, against plain recursions and plain simulators."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.cases.drawn import check_draws, drawn_world
from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.maintenance import Case, sensitivity
from dbnpomdp.planning.draws import AcrossDraws
from dbnpomdp.wording.draws import across_draws
from tests.small_cases import (
    CONDITIONS,
    REPORTS,
    SLOW_YEAR,
    YEAR,
    failing_ratings,
    small_stock,
    tiny_ratings,
)
from tests.words import check_words

BLURRED = [[0.7, 0.2, 0.1, 0], [0.2, 0.6, 0.2, 0], [0, 0.3, 0.5, 0.2], [0, 0.1, 0.2, 0.7]]
DRAWS = {
    "deterioration.matrix": [YEAR, SLOW_YEAR, YEAR],
    "inspections.visual.matrix": [REPORTS, REPORTS, BLURRED],
}
EXACTLY = {"gap": 1e-6, "time_limit": None, "max_iterations": 60, "threads": 1}


def by_recursion(case, decide, follow, state, year, reports, masses=None, step=0):
    """The cost of one component, and its highest hazard. ``masses`` are the true conditions'."""
    masses = case.first_conditions if masses is None else masses
    yearly, final = case.condition_costs
    if step == case.horizon:
        return masses @ final * case.cost_factor * case.discount, 0.0
    action = case.actions[decide(state)]
    cost, sound = 0.0, masses * [1, 1, 1, 0] / max(masses[:-1].sum(), 1e-300)
    if action.repair:
        masses, sound = [masses, sound] @ case.repairs[action.repair].leaves(4)
        cost += masses.sum() * case.repairs[action.repair].cost
    cost += masses @ yearly + masses.sum() * 0.4 * case.discount * bool(action.inspection)
    failing = masses[:-1] @ np.array(year)[:-1, -1]
    cost += failing * case.failure.cost
    hazard, later = sound @ np.array(year)[:, -1], 0.0
    seen = zip(CONDITIONS, np.transpose(reports), strict=True) if action.inspection else [(None, 1)]
    for rating, chances in seen:
        if (after := masses @ year * chances).any():
            own = follow(state, action.name, rating)
            rest = by_recursion(case, decide, follow, own, year, reports, after, step + 1)
            later, hazard = later + rest[0], max(hazard, rest[1])
    return case.discount * (cost * case.cost_factor + later), hazard


def exactly(plan, year, reports):
    def follow(state, action, rating):
        return plan.update(state, {"1": action}, rating and {"1": rating})

    def decide(state):
        return plan.decide(state).get("1", "do-nothing")

    return by_recursion(plan.case, decide, follow, plan.start(), year, reports)


@cache
def deck():
    return tiny_ratings({"horizon": 5, "quantity": 2, "draws": DRAWS}).plan(**EXACTLY)


def test_each_draw_of_ratings_costs_what_a_recursion_gives():
    plan = deck()
    expected = [exactly(plan, *world)[0] for world in zip(*DRAWS.values(), strict=True)]
    assert expected[0] == pytest.approx(plan.value, rel=1e-4)
    assert plan.draws.costs == pytest.approx(expected, rel=2e-3)
    assert plan.draws.mean == pytest.approx(np.mean(expected), rel=2e-3)
    spread = np.quantile(expected, [0.05, 0.95])
    assert (plan.draws.low, plan.draws.high) == pytest.approx(spread, rel=2e-3)


def test_a_limit_is_held_against_the_true_hazard():
    faster = [[0.7, 0.24, 0.06, 0], [0, 0.65, 0.25, 0.1], [0, 0, 0.5, 0.5], [0, 0, 0, 1]]
    draws = {"deterioration.matrix": [SLOW_YEAR, YEAR, faster]}
    keys = {"horizon": 4, "safety.annual_failure_probability": 0.08, "draws": draws}
    plan = failing_ratings(keys).plan(**EXACTLY)
    costs, hazards = np.transpose(
        [exactly(plan, year, REPORTS) for year in draws["deterioration.matrix"]]
    )
    assert plan.draws.costs == pytest.approx(costs, rel=2e-3)
    assert plan.draws.shares_of_limit == pytest.approx(hazards / 0.08, rel=2e-3)
    assert plan.draws.past_limit == 1
    assert "5% in 1 of" in across_draws(plan) and "budget for" not in across_draws(plan)
    dearer = replace(plan.draws, costs=[plan.value * share for share in (1.5, 1.6, 2)])
    assert "budget for" in across_draws(plan, dearer)


def test_a_plan_from_today_weighs_its_log_in_each_draw():
    log = [{"year": 1, "action": "visual", "outcome": "fair"}]
    plan = tiny_ratings({"draws": DRAWS}).plan(log=log, year=3, **EXACTLY)
    today = (np.array(SLOW_YEAR)[0] * np.array(REPORTS)[:, 1]) @ SLOW_YEAR @ SLOW_YEAR

    def follow(state, action, rating):
        return plan.update(state, {"1": action}, rating and {"1": rating})

    own = plan.case, lambda state: plan.decide(state).get("1", "do-nothing"), follow, plan.start()
    cost, _ = by_recursion(*own, SLOW_YEAR, REPORTS, today / today.sum(), 3)
    assert plan.draws.costs[1] == pytest.approx(cost, rel=2e-3)


def test_a_stock_in_a_draw_costs_what_a_recursion_gives_for_each_deck(tmp_path):
    draws = {"deterioration.groups.steel.matrix": [YEAR, SLOW_YEAR]}
    case = small_stock(tmp_path, 2, {"horizon": 4, "draws": draws, "structure.budget": None})
    plan = case.plan(time_limit=None, max_iterations=2, threads=1)
    expected = 0.0
    for place, name in enumerate(plan.ids):  # which share nothing

        def follow(state, action, rating, name=name):
            return plan.update(state, {name: action}, rating and {name: rating})

        def decide(state, name=name):
            return plan.decide(state).get(name, "do-nothing")

        own = plan.model.case_of(place)
        expected += by_recursion(own, decide, follow, plan.start(), SLOW_YEAR, REPORTS)[0]
    (own, slow), errors = plan.draws.costs, plan.draws.ci95
    assert abs(slow - expected) < 1.5 * errors[1] < 0.05 * expected
    assert abs(own - plan.value) < 1.5 * np.hypot(errors[0], plan.value_ci95) < own - slow


def wall(changes=None):
    return Case(
        horizon=8,
        discount=0.9,
        deterioration={"model": "gamma", "shape": 2, "scale": 0.25, "critical_size": 5},
        network={"samples": 10_000},
        failure={"cost": 100},
        draws={"deterioration.shape": [1.7, 2.4], "deterioration.scale": [0.28, 0.26]},
    ).replace(changes or {})


@pytest.mark.parametrize("count", [None, 3])
def test_continuous_damage_costs_what_the_gamma_distribution_gives(count):
    from scipy import stats

    case = wall({"structure": count and {"components": count}})
    plan = case.plan(time_limit=None, max_iterations=1, threads=1, check=False)
    found = plan.across_draws(np.inf, 0, lambda _: None)
    for cost, ci95, shape, scale in zip(found.costs, found.ci95, *case.draws.values(), strict=True):
        failing = np.diff(stats.gamma.sf(5, shape * np.arange(1, 9), scale=scale), prepend=0)
        expected = (count or 1) * 100 * failing @ 0.9 ** np.arange(1, 9)
        assert abs(cost - expected) < 1.5 * ci95 < 0.15 * expected


def test_sampling_noise_is_taken_out_of_the_range():
    rng = np.random.default_rng(0)
    costs = (100 + rng.normal(0, 10, 4000) + rng.normal(0, 10, 4000)).tolist()
    found = AcrossDraws(range(4000), costs, [20.0] * 4000, 4000)
    assert (found.low, found.high) == pytest.approx((83.6, 116.4), abs=1)


def test_draws_for_which_no_time_is_left_are_counted_and_give_no_range():
    plan = deck()
    found = plan.across_draws(1e-9, 0, lambda _: None)
    assert (len(found.costs), found.mean, found.is_whole) == (1, None, False)
    assert "2 of the 3" in across_draws(plan, found)
    assert sensitivity(replace(plan, draws=found), time_limit=None).draws.is_whole


def test_the_range_is_shown_stored_and_run_again(tmp_path, cli):
    plan, path = deck(), tmp_path / "deck.plan"
    plan.save(path)
    assert dp.load(path).summary()["draws"] == plan.summary()["draws"] == plan.draws.summary()
    assert f"{plan.draws.low:.2f} to {plan.draws.high:.2f}" in " ".join(plan.describe().split())
    again = json.loads(cli("validate", path, "--json").out)["draws"]
    assert again["mean"] == pytest.approx(plan.draws.mean, rel=0.01)
    check_words(cli("validate", path).out)
    assert "validate" in across_draws(replace(plan, draws=None))


@pytest.mark.parametrize(
    ("draws", "place"),
    [
        ({"deterioration.shape": [2, 2, -1]}, r"draws.deterioration.shape \(item 3\).*positive"),
        ({"deterioration.shape": [2, "x"]}, r"draws.deterioration.shape \(item 2\)"),
        (
            {"deterioration.shape": [2, 2], "deterioration.initial_size": [0, 9]},
            r"draws.deterioration.initial_size \(item 2\)",
        ),
        ({"failure.cost": [1, 2]}, "draws.failure.cost.*Remove"),
        ({"horizon": [5, 6]}, "draws.horizon.*Remove"),
        ({"deterioration.shape": [2]}, "draws.deterioration.shape.*each draw"),
    ],
)
def test_a_bad_draw_is_refused_with_its_key_and_position(draws, place):
    with pytest.raises(InputError, match=place):
        wall({"draws": draws}).plan()


def test_draws_that_no_longer_suit_the_case_get_a_warning():
    with pytest.warns(DbnPomdpWarning, match="draws.deterioration.shape.*remove"):
        check_draws(wall({"draws": {"deterioration.shape": [5.0, 5.1]}}))


def test_another_value_for_a_drawn_key_ends_the_draws_of_its_table():
    assert wall({"deterioration.shape": 3}).draws is None
    assert wall({"deterioration.shape": 2, "deterioration.critical_size": 6}).draws == wall().draws
    case = tiny_ratings({"draws": DRAWS})
    assert [*case.replace({"deterioration.matrix": SLOW_YEAR}).draws] == [
        "inspections.visual.matrix"
    ]
    assert [*case.replace({"inspections.visual": None}).draws] == ["deterioration.matrix"]
    assert case.replace({"inspections.visual.cost": 9}).draws == case.draws


def test_a_row_that_sets_a_drawn_key_keeps_its_own_values(tmp_path):
    (tmp_path / "walls.csv").write_text("id,deterioration.shape\nA,\nB,3\n")
    case = wall({"structure": {"components": str(tmp_path / "walls.csv")}})
    plan = case.plan(time_limit=None, max_iterations=1, threads=1, check=False)
    drawn = [drawn_world(case, 1)(plan.model.case_of(one)).deterioration for one in range(2)]
    assert [(one.shape, one.scale) for one in drawn] == [(2.4, 0.26), (3, 0.25)]
    found = AcrossDraws([0, 1], [1.0, 2.0], [0.0, 0.0], 2)
    assert "For 1 component" in across_draws(plan, found)
