"""A model that starts later, against one that is cut down to its remaining steps."""

from dataclasses import replace

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.environment import Environment
from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.simulation import realise
from tests.pomdp.models import CountsAlarms, random_model

EXACT = {"gap": 1e-9, "time_limit": None, "threads": 1}


def pair(seed, horizon):
    """The model from step 2, and the same problem with its steps counted from 0."""
    pomdp, rng = random_model(seed, horizon=horizon, discount=0.6).pomdp, np.random.default_rng(0)
    belief = dp.Belief(rng.dirichlet(np.ones(3)), block=1, step=2)
    cut = pomdp.with_start(replace(belief, step=0)).with_horizon(horizon and horizon - 2)
    if horizon:
        risk, prices = pomdp.terms["risk"], rng.random(horizon)
        pomdp = pomdp.with_terms({**pomdp.terms, "risk": risk.times(prices)})
        cut = cut.with_terms({**cut.terms, "risk": risk.times(prices[2:])})
    return pomdp.with_start(belief), cut


@pytest.mark.parametrize("horizon", [5, None])
def test_totals_are_in_money_of_the_first_step(horizon):
    later, cut = pair(1, horizon)
    policy = dp.solve(later, gap=1e-4, time_limit=None, threads=1).policy
    best = dp.solve(cut, gap=1e-4, time_limit=None, threads=1).value
    assert policy.value(later.initial_belief()) == pytest.approx(best, rel=3e-4)
    found = dp.evaluate(later, policy, max_beliefs=300)
    assert found.mean == pytest.approx(best, abs=2 * found.ci95 + 3e-4 * abs(best))
    assert found.action_probabilities.sum(axis=1)[:3] == pytest.approx([0, 0, 1])
    simulated = dp.simulate(later, policy, 3000)
    assert simulated.mean == pytest.approx(best, abs=2 * simulated.ci95)


def test_an_episode_keeps_the_numbers_of_its_steps():
    later, _ = pair(2, 5)
    assert [belief.step for belief in realise(later, CountsAlarms()).beliefs] == [2, 3, 4, 5]
    world = Environment(later, max_steps=3)
    world.reset(seed=0)
    assert [world.step(0)[2:4] for _ in range(3)] == [(False, False)] * 2 + [(True, False)]


@pytest.mark.parametrize("suffix", [".dbnpomdp", ".pomdpx", ".pomdp"])
def test_a_file_keeps_the_start(suffix, tmp_path):
    later, cut = pair(3, 5)
    dp.write_pomdp(later, tmp_path / f"later{suffix}")
    again = dp.read_pomdp(tmp_path / f"later{suffix}")
    found = dp.solve(again, **EXACT).value * (1 if again.objective == "cost" else -1)
    assert found == pytest.approx(dp.solve(cut, **EXACT).value, rel=1e-6)


def test_its_policy_is_read_back_with_no_doubt(tmp_path, recwarn):
    later, _ = pair(3, 5)
    solution = dp.solve(later, **EXACT)
    dp.write_policy(solution.policy, tmp_path / "later.policy", later)
    again = dp.read_policy(tmp_path / "later.policy", later)
    assert again.value(later.initial_belief()) == pytest.approx(solution.value)
    assert not recwarn.list


def test_a_cost_of_one_step_stays_in_its_step_with_no_horizon():
    pomdp = dp.POMDP.from_arrays([[[1]]], cost=[[0]], discount=0.5, horizon=4)
    toll = replace(dp.Term.from_array([[1]], by_step=[100, 10, 4, 2]), then_zero=True)
    later = pomdp.with_terms({"toll": toll}).with_start(dp.Belief(np.ones(1), step=2))
    assert dp.solve(later.with_horizon(None), **EXACT).value == pytest.approx(4 + 0.5 * 2)


def test_a_horizon_before_the_start_is_refused():
    later, _ = pair(1, 5)
    for call in (later.with_horizon, lambda end: dp.evaluate(later, CountsAlarms(), horizon=end)):
        with pytest.raises(InputError, match="Give a horizon above 2"):
            call(2)
        call(3)
