"""The bounds under surveys: compulsory work paid by its chance, shares by risk, routine work."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.pomdp.system import NONE, Beliefs
from dbnpomdp.solvers.systems.bounds.classes import Classes
from dbnpomdp.solvers.systems.bounds.compulsory import charged_by_chance, with_compulsory_work
from dbnpomdp.solvers.systems.bounds.proving import Jobs, least_cost, lower_bound
from dbnpomdp.solvers.systems.bounds.relaxation import relaxed
from dbnpomdp.solvers.systems.bounds.shares import shared_by_risk, steeper
from dbnpomdp.solvers.systems.evaluation import Evaluator
from tests.solvers.systems.demanded_optimum import drawn_start, optimum
from tests.solvers.systems.test_bounds import alone, quick
from tests.solvers.systems.test_demanded_bounds import NO_DEMANDS, flooding

CRANE = 2


def with_a_dear_crane(seed, size=2, steps=3, failed=0.2, looks=1.0, is_preventive=False, **traits):
    """A survey that finds a failure makes a repair compulsory. So many have ``failed`` unseen."""
    traits = NO_DEMANDS | {"survey": True, "must": True, "finding": False} | traits
    start = flooding(drawn_start(2 * seed, size, steps, **traits))
    model, rng = start.model, np.random.default_rng(seed)
    chains = []
    for chain in model.chains:
        shares, admissible = failed * rng.random(len(model.factor)), chain.admissible.copy()
        initial = chain.initial * (1 - shares) + np.outer(np.eye(4)[3], shares)
        admissible[0, 4:] = is_preventive
        chains.append(replace(chain, initial=initial, admissible=admissible))
    costs = model.campaigns.cost * [1, looks, 10]
    campaigns = replace(model.campaigns, cost=costs, next_cost=costs)
    surveys = model.demands.surveys
    every = rng.integers(1, steps, surveys.every.shape, dtype=np.int32)
    demands = model.demands._replace(surveys=replace(surveys, every=every))
    model = replace(model, chains=tuple(chains), campaigns=campaigns, demands=demands)
    return Beliefs.at_start(model)


def check_against_brute_force(seed):
    """Failures may be common, and z may tell much of them. Free looks let a policy time them."""
    rng = np.random.default_rng(seed)
    traits = {name: rng.random() < 0.3 for name in ("closed", "limit", "budget", "is_preventive")}
    size = int(rng.choice([1, 2, 2, 3]))
    start = with_a_dear_crane(
        seed, size, [5, 3, 2][size - 1], rng.choice([0.05, 0.3, 0.9]),
        rng.choice([0, 1]), **traits,
    )  # fmt: skip
    if size < 3 and rng.random() < 0.5:  # a past, which may have found a failure
        forecast = start.forecast(np.ones((1, size), np.int16))
        start = start.repeated()
        start.advance(forecast, np.int16([rng.random(size) < 0.4]))
    best, relaxation = optimum(start, is_strict=False) + 1e-9, shared_by_risk(relaxed(start))
    shares = rng.dirichlet(np.ones(len(relaxation.counts))) / relaxation.counts
    charged = charged_by_chance(relaxation, CRANE, shares, np.sort(rng.lognormal(size=3)))
    tuned = with_compulsory_work(steeper(relaxation))
    found = quick(relaxation), quick(charged), quick(tuned), alone(tuned)
    assert max(found) <= best


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_brute_force_lies_above_every_bound(seed):
    check_against_brute_force(seed)


@pytest.mark.parametrize("seed", [0, 3, 8])
def test_a_campaign_that_rare_failures_call_is_nearly_all_counted(seed):
    start = with_a_dear_crane(seed, moved=False)
    best, evaluator = optimum(start, is_strict=False), Evaluator(start)
    lower = lower_bound(start, evaluator, (), Jobs.on_threads(evaluator, 1), 6)
    assert alone(relaxed(start)) < 0.7 * best < 0.95 * best < lower <= best + 1e-9


@pytest.mark.parametrize("seed", [0, 1])
def test_routine_work_gives_nearly_the_optimum_where_nothing_else_pays(seed):
    start = with_a_dear_crane(seed, 1, 5, known_z=True)
    best = optimum(start, is_strict=False)
    assert least_cost(start) < 0.9 * best < quick(relaxed(start)) <= best + 1e-9


@pytest.mark.parametrize("chance", [0.01, 0.3, 0.45])
def test_failures_that_one_survey_finds_together_pay_for_one_campaign(chance):
    """Charging each its own chance of the whole campaign would pass the optimum."""
    start = with_a_dear_crane(0, 3, 2, known_z=True)
    initial = np.array([[1 - chance], [0], [0], [chance]])
    chains = tuple(replace(one, initial=initial) for one in start.model.chains)
    free = tuple(one._replace(prices=0 * one.prices) for one in start.model.costs)
    costs = start.model.campaigns.cost * [0, 0, 1]
    campaigns = replace(start.model.campaigns, cost=costs, next_cost=costs)
    start = Beliefs.at_start(replace(start.model, chains=chains, costs=free, campaigns=campaigns))
    exact = 0.95 * costs[1, CRANE] * (1 - (1 - 0.95 * chance) ** 3)
    assert optimum(start, is_strict=False) == pytest.approx(exact)
    assert 0.9 * exact < quick(with_compulsory_work(relaxed(start))) <= exact


def test_states_that_no_start_has_are_dropped_if_nothing_moves():
    model = with_a_dear_crane(0, 1, 4, known_z=True, moved=False).model
    chain = replace(model.chains[0], initial=np.array([[0.6], [0], [0.3], [0.1]]))
    for move, states in (chain.move, 4), (np.full_like(chain.move, NONE), 3):
        whole = relaxed(Beliefs.at_start(replace(model, chains=(replace(chain, move=move),))))
        fewer = replace(whole, components=(whole.components[0].with_possible_states(),))
        assert fewer.components[0].chain.states == states
        assert quick(fewer) == pytest.approx(quick(whole))


@pytest.mark.parametrize("size", [0.1, 10.0])
def test_a_class_of_unlike_sizes_pays_for_no_more_than_the_campaign(size):
    model = with_a_dear_crane(1, known_z=True).model
    like, prices = np.zeros(2, np.int32), np.array([1, size])[:, None]
    model = replace(
        model, chain_of=like, campaigns=model.campaigns.of_kinds(like),
        costs=tuple(one._replace(prices=one.prices[:, like] * prices / 100) for one in model.costs),
        demands=model.demands.of_kinds(like),
    )  # fmt: skip
    start = Beliefs.at_start(model)
    whole = relaxed(start, Classes(like, prices[:, 0]))
    assert quick(whole) < quick(with_compulsory_work(whole)) <= optimum(start, False) + 1e-9
