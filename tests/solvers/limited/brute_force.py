"""Small models with limits, and every plan of them, with no code of the search."""

import math

import numpy as np

import dbnpomdp as dp
from tests.pomdp.models import distributions


def random_model(seed, *, horizon=4, safe_action=True, limits=1, blocks=1):
    """Three actions on three hidden states. The last may be a dear renewal that is always safe."""
    rng = np.random.default_rng(seed)
    shape = (3, blocks, 3)
    moves = distributions(rng, *shape, 3 * blocks).reshape(*shape, blocks, 3)
    costs = rng.uniform(-0.3, 1, shape)
    if safe_action:
        moves[-1], costs[-1] = moves[-1, 0, 0], 2
    amounts = {"cost": costs} if seed % 2 else {"reward": -costs}
    pomdp = dp.POMDP.from_arrays(
        moves,
        distributions(rng, *shape, 2),
        **amounts,
        discount=0.9 if horizon else 0.5,
        horizon=horizon,
        initial=distributions(rng, 3 * blocks).reshape(blocks, 3),
        by_step=rng.uniform(0.5, 2, horizon) if horizon and seed % 3 == 0 else None,
    )
    constraints = {}
    for name in "ab"[:limits]:
        values, given = rng.random(shape), rng.random(shape) if seed % 4 < 2 else None
        values[-1] *= not safe_action
        constraints[name] = (values, rng.uniform(0.35, 0.65), given)
    made = {n: dp.Constraint.from_array(v, x, given=g) for n, (v, x, g) in constraints.items()}
    return pomdp.with_constraints(made), list(constraints.values())


def excess(tables, belief, action):
    """By how much the worst figure passes its limit."""
    worst = -math.inf
    for values, limit, given in tables:
        weights = belief.probabilities * (1 if given is None else given[action, belief.block])
        if weights.any():
            worst = max(worst, np.average(values[action, belief.block], weights=weights) - limit)
    return worst


def _step(pomdp, belief, action, rest):
    sign = 1 if pomdp.objective == "cost" else -1
    now = sign * belief.probabilities @ pomdp.immediate(belief.block, action, belief.step)
    return now + pomdp.discount * sum(p * rest(b) for p, _, b in pomdp.outcomes(belief, action))


def least_cost(pomdp, tables, belief, end):
    """Of all plans up to step ``end`` that keep the limits. Infinite if there is none."""
    if belief.step == end:
        return 0.0
    costs = [
        _step(pomdp, belief, action, lambda after: least_cost(pomdp, tables, after, end))
        for action in range(len(pomdp.actions))
        if excess(tables, belief, action) <= 0
    ]
    return min(costs, default=math.inf)


def cost_of(pomdp, tables, policy, belief, end):
    """Of a policy up to step ``end``. Infinite if any history at all breaks a limit."""
    if belief.step == end:
        return 0.0
    action = pomdp.actions.index(policy.action(belief))
    if excess(tables, belief, action) > 1e-10:
        return math.inf
    return _step(pomdp, belief, action, lambda after: cost_of(pomdp, tables, policy, after, end))


def lowest_limit(pomdp, table, belief):
    """The least, over all plans, of the highest figure of any history."""
    if belief.step == pomdp.horizon:
        return -math.inf
    return min(
        max(
            excess([table], belief, action) + table[1],
            *(lowest_limit(pomdp, table, after) for *_, after in pomdp.outcomes(belief, action)),
        )
        for action in range(len(pomdp.actions))
    )


def from_the_start(pomdp, function):
    return sum(chance * function(belief) for chance, belief in pomdp.initial_beliefs())
