"""A stock under a budget: against brute force, a linear program and a plain simulator."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.formats.systems.solution import (
    pack_system_policy,
    pack_system_solution,
    unpack_system_policy,
    unpack_system_solution,
)
from dbnpomdp.pomdp import system as s
from dbnpomdp.pomdp.system import _kernels
from dbnpomdp.solvers import systems
from dbnpomdp.solvers.systems import HeuristicRule, PricedPolicy, RuleRun, solve_system
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.mean_field import sharing
from dbnpomdp.solvers.systems.mean_field.iteration import MeanFieldIteration
from dbnpomdp.solvers.systems.priced import search
from dbnpomdp.solvers.systems.priced.search import PriceSearch
from dbnpomdp.solvers.systems.reduction import without_factor
from tests.small_cases import small_stock
from tests.solvers.systems import test_demands
from tests.solvers.systems.demanded_optimum import drawn_start, optimum
from tests.solvers.systems.stocks import LOOKS, REPAIR_OF, changed, stock

SMALL = {"steps": 8, "states": 3, "groups": 2}


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    monkeypatch.setattr(search, "_COMPONENTS", 2000)
    monkeypatch.setattr(search, "_MOST_EPISODES", 20)
    monkeypatch.setattr(search, "_PASSES", 2)
    monkeypatch.setattr(search, "_NEW_NODES", 16)
    monkeypatch.setattr(search, "_TEMPERATURES", (0.1, 0.02, 0.004))
    monkeypatch.setattr("dbnpomdp.solvers.systems.solving._AT_PRICES", 100)


def searched(start):
    found = PriceSearch(Evaluator(start))
    found.run(0.05)
    return found


@cache
def solved():
    own = stock(0, 200, 4.0, traffic=0.3, **SMALL)
    sizes = own.work[:, -1, 0]
    return own, solve_system(own.start.model, start=own.start, threads=1, quantities=sizes)


def brute_force(own):
    """The least cost of any policy that keeps the budget and the surveys, over all histories."""
    model, everyone = own.start.model, np.arange(len(own.first))
    amounts, surveys = model.demands.budget.amounts, model.demands.surveys

    def cost(step, beliefs, waits, spent):
        if step == model.horizon:
            return 0.0
        options = []
        for actions in map(np.array, product(range(len(LOOKS)), repeat=len(everyone))):
            now, booked = own.work[everyone, actions].sum(axis=0)
            later = (waits + 1) * ~LOOKS[actions]
            is_late = step <= surveys.last and (later >= surveys.every[:, 0]).any()
            is_futile = step + 1 == model.horizon and booked > 0
            if is_late or is_futile or spent + now > amounts[step] or booked > amounts[step + 1]:
                continue
            moved = np.einsum("cs,cst->ct", beliefs, own.moves[own.groups, actions])
            total = now + booked + (moved * own.harm[step]).sum()
            pairs = zip(moved, LOOKS[actions], strict=True)
            for joint in map(
                np.array, product(*(n * own.readings.T if look else [n] for n, look in pairs))
            ):
                chances = joint.sum(axis=1, keepdims=True)
                total += (
                    model.discount * chances.prod() * cost(step + 1, joint / chances, later, booked)
                )
            options.append(total)
        return min(options, default=np.inf)

    return cost(0, own.first, np.zeros(len(everyone), int), 0.0)


def plain_lives(own, policy, lives, seed):
    """On drawn conditions: the costs, ``spent[life, year]``, the longest wait, the last states."""
    rng, model, everyone = np.random.default_rng(seed), own.start.model, np.arange(len(own.first))

    def drawn(chances):
        return (chances.cumsum(axis=-1)[..., :-1] < rng.random((lives, len(everyone), 1))).sum(-1)

    states, beliefs, costs = drawn(own.first), own.start.repeated(lives), np.zeros(lives)
    spent, waits, longest = np.zeros((lives, model.horizon + 1)), 0, 0
    for step in range(model.horizon):
        actions = policy(beliefs)
        work, states = own.work[everyone, actions], drawn(own.moves[own.groups, actions, states])
        costs += 0.96**step * (work.sum(axis=2) + own.harm[step, everyone, states]).sum(axis=1)
        spent[:, step : step + 2] += work.sum(axis=1)
        waits = (waits + 1) * ~LOOKS[actions] * (step < model.horizon - 1)
        longest = max(longest, waits.max())
        beliefs.advance(
            beliefs.forecast(actions), np.int16(drawn(own.readings[states]) * LOOKS[actions])
        )
    return costs, spent, longest, states


@pytest.mark.parametrize(("seed", "money"), [(0, 6), (1, 14), (2, 22), (3, 1000)])
def test_the_bound_is_below_brute_force_and_meets_it_if_money_is_ample(seed, money):
    own = stock(
        seed,
        2,
        money,
        steps=2 + (money < 20),
        states=2,
        every=1 + (money < 20),
        groups=1,
        traffic=0.5,
        look=4.0,
    )
    best, lower = brute_force(own), searched(own.start).lower
    assert (0.995 if money == 1000 else 0.7) * best < lower <= best * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_with_campaigns_closed_years_and_compulsory_repairs(seed):
    start = without_factor(drawn_start(seed, limit=False, group=False, budget=True))
    assert searched(start).lower <= optimum(start, is_strict=False) + 1e-9


def test_the_prices_and_the_bound_are_those_of_the_linear_program():
    start, bound, prices = test_demands.stock(np.random.default_rng(0), 400, 6, 12)
    found = searched(start)
    assert 0.998 * bound < found.lower <= bound * (1 + 1e-9)
    assert found.policy.prices[:6] == pytest.approx(prices[:6], abs=0.05 * prices.max())


def test_a_plain_simulator_finds_the_stated_cost_and_conditions_and_every_budget_kept():
    own, solution = solved()
    estimate, amounts = solution.estimate, own.start.model.demands.budget.amounts
    costs, spent, longest, states = plain_lives(own, solution.policy, 150, 0)
    assert costs.mean() == pytest.approx(estimate.value, abs=3 * costs.std() / 150**0.5)
    assert solution.lower < estimate.value < 1.02 * solution.lower
    assert (spent <= amounts * (1 + 1e-9)).all()
    assert (spent[:, 0] > 0.98 * amounts[0]).all()
    assert longest == 1
    shares = np.average(np.eye(3)[states].mean(axis=0), axis=0, weights=own.work[:, -1, 0])
    assert solution.at_budgets[1].shares[-1] == pytest.approx(shares, abs=0.03)


def test_a_tenth_more_or_less_money_is_worth_about_what_the_prices_say():
    own, solution = solved()
    (less, same, more), amounts = solution.at_budgets, own.start.model.demands.budget.amounts
    worth = 0.1 * solution.prices @ (amounts * 0.96 ** np.arange(len(amounts)))
    assert (same.value, same.lower) == (solution.estimate.value, solution.lower)
    assert (less.change - more.change) / 2 == pytest.approx(worth, rel=0.25)
    assert more.lower < same.lower < less.lower < less.value
    assert more.shares[-1, 0] > less.shares[-1, 0]


def test_the_repairs_that_are_made_gain_more_for_their_money_than_those_that_wait():
    own, solution = solved()
    ranked = systems.ranked_repairs(own.start, solution.policy.decide(own.start))
    made, merits = (ranked.repairs > 0) & ~ranked.waits, ranked.merits
    assert ranked.money[made].sum() <= own.start.model.demands.budget.amounts[0]
    assert 0 < np.quantile(merits[ranked.waits], 0.9) < np.median(merits[made])


def test_a_stored_policy_decides_the_same_and_a_damaged_one_is_refused():
    own, solution = solved()
    content, model = pack_system_solution(solution), own.start.model
    stored = unpack_system_solution(content, model)
    assert stored.at_budgets[0].value == solution.at_budgets[0].value
    for now in s.rollout(own.start, solution.policy, s.ModelEnvironment(own.start, 2, 0)):
        assert np.array_equal(stored.policy(now.beliefs), now.actions)
    doubled = tuple(2 * one for one in solution.policy.points)
    for damage in (
        {"sizes": 0 * solution.policy.sizes},
        {"prices": np.zeros(3)},
        {"first_step": 8},
        {"prices": -1 - solution.policy.prices},
        {"column_of": solution.policy.column_of + 0.5},
        {"interval": 1.5},
        {"phase": 1},
        {"points": pack_system_policy(replace(solution.policy, points=doubled))["points"]},
    ):
        with pytest.raises(InputError):
            unpack_system_solution(content | {"policy": content["policy"] | damage}, model)


def test_proportional_kinds_are_solved_once_and_with_no_budget_the_gap_closes():
    start = stock(1, 300, None, **SMALL).start
    solution = solve_system(start.model, start=start, threads=1)
    assert isinstance(solution.policy, PricedPolicy)
    assert not solution.policy.column_of.any()
    assert (solution.stopped, solution.prices) == ("gap", None)


@pytest.mark.parametrize("every", [2, 3])
def test_surveys_that_no_year_could_pay_for_together_are_spread(every):
    own = stock(2, 60, 4.0 / every + 0.4, look=4.0, every=every, **SMALL)
    policy = replace(PriceSearch(Evaluator(own.start)).policy, prices=np.zeros(9))
    _, spent, longest, _ = plain_lives(own, policy, 4, 0)
    assert (spent <= own.start.model.demands.budget.amounts * (1 + 1e-9)).all()
    assert longest < every


@pytest.mark.parametrize(("giant", "chance"), [(0.8, 1), (1.2, 0)])
def test_a_very_large_repair_is_made_soon_or_is_named_as_out_of_reach(giant, chance):
    start = stock(3, 100, 6.0, giant=giant, steps=14, states=3, groups=1).start
    evaluator = Evaluator(start)
    record = evaluator.record(searched(start).policy, s.ModelEnvironment(start, 10, 0))[1]
    assert record.actions[:8, 0, REPAIR_OF == 2].sum() == pytest.approx(chance, abs=0.11)
    assert systems.never_affordable(start.model)[0].tolist() == [False, False, not chance]


def test_a_campaign_is_held_only_for_work_that_pays_for_it():
    own, calls = stock(4, 50, None, every=0, **SMALL), []
    for cost in (1.0, 1e6):
        start = changed(own, campaigns=s.Campaigns(np.full(8, cost))).start
        calls.append(PriceSearch(Evaluator(start)).policy(start).any())
    assert calls == [True, False]


def test_a_campaign_that_all_work_needs_counts_in_the_bound_with_its_cost_and_its_money():
    own = stock(0, 200, 4.0, **SMALL)
    demands, cost = own.start.model.demands, np.full(8, 150.0)
    budget = replace(demands.budget, calls=np.full((8, 2), 150.0))
    changes = {
        "campaigns": s.Campaigns(cost, 0.96 * cost),
        "demands": demands._replace(budget=budget),
    }
    found = searched(changed(own, **changes).start)
    assert found.lower < found.evaluator.cost(found.policy, 20, (0, 0)) < 1.02 * found.lower


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_knapsack_is_that_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    prices = rng.lognormal(size=(5, 1)) * rng.integers(4, size=(5, 4)) * [0, 1, 1, 1]
    gains = np.float32(prices * rng.normal(1, 0.5, (5, 4)))
    gains[:, 1:][rng.random((5, 3)) < 0.2], room = -np.inf, rng.uniform(0, 8)
    actions, every = np.int16([gains.argmax(axis=1)]), np.indices((4,) * 5).reshape(5, -1).T
    _kernels.Knapsack(gains[None], prices).pack(np.array([room]), actions)
    best = gains[range(5), every[prices[range(5), every].sum(axis=1) <= room]].sum(axis=1).max()
    assert prices[range(5), actions[0]].sum() <= room
    assert gains[range(5), actions[0]].sum() == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("by", ["rating", "condition"])
def test_worst_first_fills_each_budget_from_the_top_of_its_list(by):
    own = stock(5, 40, 3.0, **SMALL)
    start, amounts = own.start, own.start.model.demands.budget.amounts
    terms = {"repair": "patch", "from_level": 1.9, "heavier": "replace", "heavier_from": 2.9}
    run = RuleRun(HeuristicRule("visual", worst_first=by, **terms), start.model)
    ratings = own.first.argmax(axis=1)
    for now in s.rollout(start, run, s.ModelEnvironment(start, 2, 0)):
        means = np.array([now.beliefs.distribution(n) for n in range(40)]) @ range(3)
        levels = 1 + (means if by == "condition" else ratings + 1e-6 * means)
        left, repairs = amounts[now.beliefs.step] - now.beliefs.spent[0], np.zeros(40, int)
        for n in np.argsort(-levels):
            repair = int(levels[n] >= 1.9) + (levels[n] >= 2.9 and own.work[n, 4, 0] <= amounts[0])
            if own.work[n, 2 * repair, 0] <= left:
                repairs[n], left = repair, left - own.work[n, 2 * repair, 0]
        assert REPAIR_OF[now.actions[0]].tolist() == repairs.tolist()
        ratings = np.where(LOOKS[now.actions[0]], now.events.findings[0], ratings * (repairs == 0))


def test_worst_first_is_tuned_and_the_plans_values_narrow_its_interval_without_bias(few_episodes):
    own, solution = solved()
    options = own.start, solution.estimate.value, True, 0, lambda _: None
    idle, *rules = systems.tune_rules(*options, by_condition=True, plan=solution.policy)
    assert [one.family for one in rules] == ["worst first, by rating", "worst first, by condition"]
    best = min(rules, key=lambda one: one.estimate.value)
    assert solution.estimate.value < best.estimate.value < idle.estimate.value
    plain, narrow = (
        systems.evaluate_rule(own.start, best.rule, 60, 1, n) for n in (None, solution.policy)
    )
    assert narrow.value == pytest.approx(plain.value, abs=1.5 * plain.ci95)
    assert narrow.ci95 < plain.ci95 / 2


@pytest.mark.parametrize(
    ("terms", "cure"),
    [
        ({"from_level": 2}, "worst_first"),
        ({"worst_first": "condition", "repair": "patch"}, "from_level"),
        ({"worst_first": "rating", "repair": "patch", "from_level": 2}, "inspection"),
        (
            {"worst_first": "condition", "repair": "a", "from_level": 2, "heavier": "b"},
            "heavier_from",
        ),
    ],
)
def test_a_worst_first_rule_that_lacks_a_term_is_refused(terms, cure):
    with pytest.raises(InputError, match=cure):
        HeuristicRule(**terms)


def test_in_the_mean_field_proportional_kinds_share_values_and_decide_as_with_their_own(
    monkeypatch,
):
    start, gains = stock(6, 8, None, **SMALL).start, []
    grids = test_demands.iteration_from(start).grids
    for few, count in ((8, 8), (4, 2)):
        monkeypatch.setattr(sharing, "_FEW_KINDS", few)
        iteration = MeanFieldIteration(Evaluator(start), grids, ComponentClasses.of(start.model))
        policy = iteration.respond(iteration.initial())[0].rounded()
        stored = unpack_system_policy(pack_system_policy(policy), start.model)
        assert len(stored.values) == count
        gains.append(stored.decide(start).details.gains)
    assert gains[1] == pytest.approx(gains[0], rel=0.02, abs=0.1)


def test_a_compulsory_repair_does_not_make_a_stock_afraid_to_look(tmp_path):
    """The repair costs far more than the failure does, so the cheapest would be never to know."""
    changes = {"failure": {"cost": 1}, "repairs.rebuild.cost": 400, "structure.budget": 60}
    case, looks = small_stock(tmp_path, 20, changes), []
    for own in (case.replace({"failure": None}), case):
        with (
            pytest.warns(DbnPomdpWarning, match="structure.budget")
            if own is not case
            else nullcontext()
        ):
            plan = own.plan(check=False, max_iterations=1, time_limit=None, threads=1)
        looks.append(plan.expected_counts()["inspection"])
    assert looks[1] > 0.8 * looks[0] > 10


def test_a_budget_that_forced_work_passes_in_most_years_is_warned_of(tmp_path):
    case = small_stock(tmp_path, 6, {"inspections.visual.at_least_every": 1, "structure.budget": 1})
    with pytest.warns(DbnPomdpWarning) as caught:
        case.plan(check=False, max_iterations=1, time_limit=None, threads=1)
    assert any("larger budget" in str(one.message) for one in caught)
    assert any("'B1'" in str(one.message) and "'patch'" in str(one.message) for one in caught)


def test_the_bound_holds_after_a_repair_that_was_made_past_the_budget():
    start = stock(3, 8, 6.0, giant=30, **SMALL).start
    found = searched(replace(start, made=np.int32([2] + [0] * 7)))
    assert 0 < found.lower < found.evaluator.cost(found.policy, 40, (0, 0))
