"""Safe vectors: against every history of small models, and on trees too wide for the graph."""

import math
from dataclasses import replace

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.formats.packing import pack_policy, unpack_policy
from dbnpomdp.solvers.limited import point_based, solving
from dbnpomdp.solvers.limited.graph import BeliefGraph
from tests.small_cases import SLOW_YEAR, failing_ratings, solved
from tests.solvers.limited.brute_force import cost_of, least_cost, random_model
from tests.solvers.limited.test_solving import ROUNDING, worn


def vectors_alone(pomdp):
    """The policy of the passes, with no graph and no relaxation to help."""
    starts = pomdp.initial_beliefs()
    graph = BeliefGraph(pomdp, starts, 10**7)
    passes = point_based.Passes(pomdp, starts, graph.search.model)
    for _ in passes.run(0.01, math.inf, math.inf, lambda: math.inf):
        pass
    vectors = passes.vectors() if passes.upper < math.inf else None
    return replace(graph.shield_alone(), safe_vectors=vectors)


def deck(limit, changes=None):
    long_life = {"horizon": 30, "deterioration.matrix": SLOW_YEAR}
    return failing_ratings({**long_life, "safety.annual_failure_probability": limit}).replace(
        changes or {}
    )


@pytest.mark.parametrize("seed", range(14))
def test_a_vector_keeps_its_cost_and_the_limits_wherever_it_is_used(seed):
    kinds = {"safe_action": seed % 3 > 0, "limits": 1 + (seed % 5 == 0), "blocks": 1 + (seed > 10)}
    pomdp, tables = random_model(seed, horizon=3 if seed > 10 else 4, **kinds)
    policy, sign, end = vectors_alone(pomdp), pomdp.cost_sign, pomdp.horizon
    for _, start in pomdp.initial_beliefs():
        best = least_cost(pomdp, tables, start, end)
        assert best - ROUNDING <= sign * policy.value(start) <= best + 0.01
    for masses in np.random.default_rng(seed).dirichlet([0.5] * 3, 10):
        belief = dp.Belief(masses)
        if (bound := sign * policy.value(belief)) < math.inf:
            assert cost_of(pomdp, tables, policy, belief, end) <= bound + ROUNDING


def test_cones_that_were_merged_hold_no_belief_with_an_unsafe_history():
    pomdp = random_model(1, horizon=3)[0].with_start(dp.Belief(np.full(3, 1 / 3)))
    rng = np.random.default_rng(0)
    # Thirty limits each cut a slice off the beliefs, and a cone has room for twelve facets.
    sides = np.cos(np.add.outer(np.arange(30) / 30, np.arange(3) / 3) * 2 * np.pi)
    tables = [(np.outer([1, 1, 0], side)[:, None], 0.45, None) for side in sides]
    limits = {str(n): dp.Constraint.from_array(*table[:2]) for n, table in enumerate(tables)}
    pomdp = pomdp.with_constraints(limits)
    policy, actions = vectors_alone(pomdp), set()
    for masses in rng.dirichlet([2] * 3, 60):
        actions.add(policy.action(belief := dp.Belief(masses)))
        bound = policy.value(belief)
        assert cost_of(pomdp, tables, policy, belief, 3) <= bound + ROUNDING < math.inf
    assert len(actions) > 1 and np.diff(policy.safe_vectors.facet_start).max() == 12


def test_with_no_horizon_the_vectors_cost_what_they_say():
    pomdp, tables = random_model(1, horizon=None)
    policy, start = vectors_alone(pomdp), pomdp.initial_belief()
    rest = np.array([-0.3, 2]) * 0.5**8 / 0.5
    least, most = cost_of(pomdp, tables, policy, start, 8) + rest
    assert least <= policy.value(start) <= most + 0.002


@pytest.mark.parametrize(
    ("case", "most"),
    [
        (deck(0.03), 32.8),
        (deck(0.008), 40.7),
        (deck(0.03, {"horizon": "infinite", "condition.final_cost": None}), 42.8),
    ],
)
def test_a_long_life_of_noisy_ratings_gets_a_plan_near_its_lower_bound(case, most):
    # The graph alone gave 47.6 for the first, where a simple rule costs 35.2. Each figure is
    # within 2% of a lower bound that a longer search proves.
    plan = solved(case, max_iterations=12)
    found = dp.evaluate(plan.pomdp, plan.policy, max_beliefs=300)
    assert plan.lower <= plan.value <= most
    assert found.mean == pytest.approx(plan.value, abs=2 * found.ci95 + 0.05)
    assert plan.highest_annual_failure_probability <= case.safety.limit


def test_passes_that_are_due_after_the_abstraction_has_begun_are_made(monkeypatch):
    monkeypatch.setattr(solving, "_WORK_BEFORE_ABSTRACTING", 0)
    assert solved(deck(0.008), max_iterations=12).value <= 40.7


def test_safe_vectors_are_stored_and_checked():
    pomdp, _ = worn(9, 0.02)
    solution = dp.solve(pomdp, time_limit=None, max_iterations=0)
    alone = vectors_alone(pomdp)
    policy = replace(solution.policy, decisions=alone.decisions, safe_vectors=alone.safe_vectors)
    content, start = pack_policy(policy), pomdp.initial_belief()
    assert unpack_policy(content, pomdp).value(start) == policy.value(start) < math.inf
    content["shielding"]["safe_vectors"]["facet_start"][-1] += 1
    with pytest.raises(dp.InputError):
        unpack_policy(content, pomdp)
