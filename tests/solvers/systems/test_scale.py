"""Very many components: samples in several batches, and a search on some of them."""

from dataclasses import replace

import numpy as np
import pytest

from dbnpomdp.pomdp import system as s
from dbnpomdp.solvers.systems import evaluation, search, solve_system, solving, thinning
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.rules.fallback import RulePolicy
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule
from dbnpomdp.solvers.systems.thinning import with_fewer_components
from tests.solvers.systems.demanding import demanding_system
from tests.solvers.systems.small import QUICK, exact_cost, flat_pomdp, small_system

pytestmark = pytest.mark.usefixtures("few_episodes")


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(evaluation, "batch_size", lambda _: 11)
    monkeypatch.setattr(solving, "fallback_rule", lambda _: None)
    monkeypatch.setattr(solving, "lower_bound", lambda *_: 0.0)
    for module in (search, solving):
        monkeypatch.setattr(module, "episodes_per_iteration", lambda _: 20)


def many(times):
    """So many copies of a small system's components, with as much more of all that they share."""
    model = demanding_system(1, size=6, group=False, survey=True, budget=True, must=True)
    limit, surveys, budget = model.demands
    limit = replace(limit, limit=times * limit.limit)
    demands = s.Demands(limit, surveys, replace(budget, amounts=times * budget.amounts))
    return replace(model, kinds=np.tile(model.kinds, times), demands=demands)


def test_samples_in_small_batches_give_the_exact_cost(small_batches):
    model = small_system(2, horizon=3, group=400, correlation=0.7)
    start, pomdp = s.Beliefs.at_start(model), flat_pomdp(model)
    assert max(len(one.weights) for one in Evaluator(start).environments(50, (0, 0))) <= 11
    found = solve_system(model, **QUICK | {"max_iterations": 1})
    cost, estimate = exact_cost(pomdp, pomdp.initial_belief(), found.policy, start), found.estimate
    assert estimate.value == pytest.approx(cost, abs=2 * estimate.ci95 + 1e-9)
    assert estimate.actions.sum(axis=2) == pytest.approx(1, abs=0.05)


def test_rare_values_of_z_keep_their_weight_in_a_sparing_sample():
    model = small_system(2, group=400, correlation=0.7)
    prior = np.exp(-2 * model.factor.points**2)
    start = replace(s.Beliefs.at_start(model), weights=prior[None] / prior.sum())
    samples = [s.ModelEnvironment(start, 6, seed, is_sparing=True) for seed in range(500)]
    weights = np.mean([np.bincount(one.strata, one.weights, len(prior)) for one in samples], axis=0)
    assert weights == pytest.approx(start.weights[0], abs=0.005)


def test_a_sample_of_the_components_has_its_share_of_the_cost():
    start, policy = s.Beliefs.at_start(many(100)), RulePolicy(HeuristicRule())
    sample = with_fewer_components(start)
    share = len(sample.model) / len(start.model)
    assert share < 0.4
    whole, part = (Evaluator(one).cost(policy, 60, (0, 0)) for one in (start, sample))
    assert part == pytest.approx(share * whole, rel=0.05)


def test_no_sample_stands_for_one_component_with_most_of_the_risk():
    model = many(100)
    limit = replace(model.demands.limit, weights=np.eye(model.kind_count)[0])
    kinds = np.where(model.kinds == 0, 1, model.kinds).astype(np.int32)
    kinds[0] = 0
    start = s.Beliefs.at_start(
        replace(model, kinds=kinds, demands=model.demands._replace(limit=limit))
    )
    assert with_fewer_components(start) is start


def test_a_search_on_a_sample_gives_a_policy_for_all(small_batches, monkeypatch):
    monkeypatch.setattr(thinning, "SAMPLED", 12)
    model = many(10)
    start = s.Beliefs.at_start(model)
    assert len(with_fewer_components(start).model) < len(model)
    policy = solve_system(model, **QUICK).policy
    for now in s.rollout(start, policy, s.ModelEnvironment(start, 4, 0)):
        assert np.array_equal(s.shielded(now.beliefs, now.actions.copy()), now.actions)


def test_an_interrupt_in_the_first_sample_keeps_the_policy(small_batches):
    pressed = []

    def interrupt(now):
        if now.stage == "costing" and not pressed:
            pressed.append(now)
            raise KeyboardInterrupt

    model = small_system(4, horizon=3, group=400, correlation=0.7)
    estimate = solve_system(model, progress=interrupt, **QUICK | {"max_iterations": 1}).estimate
    assert pressed
    assert estimate.actions.sum(axis=2) == pytest.approx(1, abs=0.05)
