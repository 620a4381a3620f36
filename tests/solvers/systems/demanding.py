"""Random systems with demands, and plain loops that say what the demands mean."""

from dataclasses import replace
from itertools import product

import numpy as np

from dbnpomdp.pomdp import system as s
from dbnpomdp.pomdp.system.pool import ONE, ZERO, PoolBuilder

PAIRS = (
    (None, None), ("survey", None), ("look", None), ("survey+look", None),
    (None, "replace"), ("survey", "replace"),
)  # fmt: skip
ACTIONS = s.Actions({"survey": 2, "look": 2, "survey+look": 2}, {"replace": s.Repair()}, PAIRS)
SURVEY, LOOK, BOTH, REPLACE, REPLACE_AND_SURVEY = range(1, 6)
# By action: whether it makes the survey, the look and the repair.
MAKES = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1], [1, 0, 1]])
PLAIN = dict.fromkeys(("moved", "finding", "group", "closed", "survey", "budget", "must"), False)
CAMPAIGNS = "boat", "divers", "crane"


def chain(rng, factors, moved_by_z, needs_finding):
    """Four states, of which the last has failed. Block 1 follows a detection."""
    pool, steps = PoolBuilder(4, factors), np.sort(rng.uniform(0.02, 0.3, (factors, 3)), axis=0)
    steps = steps if moved_by_z else steps[:1].repeat(factors, axis=0)
    wear = pool.move([pool.matrix([np.diag([*1 - one, 1]) + np.diag(one, 1) for one in steps])])
    reset = pool.move([pool.matrix(np.tile([0.95, 0.05, 0, 0], (4, 1)))])
    misses = np.array([1, 1, 1, 0.05]), np.array([1, *np.sort(rng.uniform(0.05, 0.9, 3))[::-1]])
    seen = [[pool.vector(one), pool.vector(1 - one)] for one in (*misses, misses[0] * misses[1])]
    aging = [pool.vector(np.eye(4)[3]), pool.vector(np.outer(np.eye(4)[2], steps[:, 2]))]
    initial = rng.dirichlet([20, 4, 1, 0.2], factors)
    return s.Chain(
        np.ascontiguousarray(initial.T),
        0,
        pool.pool(),
        np.array([[True] * 4 + [not needs_finding] * 2, [True] * 6]),
        np.int32([[[wear] * 2] * 4 + [[reset] * 2] * 2] * 2),
        np.int32([[[ONE, ZERO], *seen, [ONE, ZERO], [ONE, ZERO]]] * 2),
        np.int32([[[block, block]] + [[block, 1]] * 3 + [[0, 0]] * 2 for block in (0, 1)]),
        pool.final(np.array([[aging] * 4 + [[ZERO, ZERO]] * 2] * 2)),
        np.full(2, s.NONE, np.int32),
        np.arange(2, dtype=np.int32),
    )


def demanding_system(seed, size=3, horizon=7, **given):
    """Each trait is drawn, unless it is given. Every component is of its own kind."""
    rng = np.random.default_rng(seed)
    has = {trait: rng.random() < 0.5 for trait in PLAIN} | {"limit": True} | given
    factors, kinds = int(rng.choice([1, 3, 5])), np.arange(size, dtype=np.int32)
    chains = tuple(chain(rng, factors, has["moved"], has["finding"]) for _ in range(min(size, 3)))
    prices = rng.uniform(0.5, 1.5, (size, 3)) * [0.2, 1, 12]
    by_year = np.stack([prices[:, 2:] * MAKES[:, 2], prices[:, :2] @ MAKES[:, :2].T], axis=-1)
    by_year = np.tile(by_year, (horizon, 1, 1, 1))
    # The survey needs next year's boat, the look its boat or its divers, the repair today's crane.
    bits = np.column_stack([np.full(size, 8), rng.choice([8, 16], size), np.full(size, 4)])
    needs = np.bitwise_or.reduce(bits[:, None] * MAKES, axis=2).astype(np.int32)
    set_ups = np.tile(rng.uniform(0.5, 1.5, 3) * [1, 4, 6], (horizon, 1))
    closed = (rng.random((horizon, 3)) < 0.3) @ [4, 8, 16] & ~(8 * (np.arange(horizon) % 2))
    closed = closed.astype(np.int32) if has["closed"] else None
    group = s.Group.k_out_of_n("", kinds[:3], int(rng.integers(2)), np.zeros(horizon))
    other = replace(group, members=kinds[1:3], by_count=np.array([0, 0.2, 1]))
    groups = (group, other)[: has["group"] * min(1 + seed % 2, size)]
    weights = rng.lognormal(size=size)
    limit = rng.uniform(0.015, 0.08) * weights.sum() if has["limit"] else np.inf
    every, money = (
        rng.integers(2, 5, (size, 1), dtype=np.int32),
        rng.uniform(2, 6 * size, horizon + 1),
    )
    demands = s.Demands(
        s.SystemLimit(weights, np.ones(len(groups)), limit, rng.uniform(1, 1.2)),
        s.Surveys(("survey",), every, MAKES[:, :1] > 0, horizon - 2) if has["survey"] else None,
        s.Budget(money, by_year, np.hstack([set_ups] * 2)) if has["budget"] else None,
    )
    must = s.Corrective(0.5, np.array([[False, True]] * size), np.ones(size, np.int32))
    return s.SystemModel(
        kinds,
        kinds % 3,
        chains,
        s.CommonFactor(np.linspace(-1, 1, factors), rng.dirichlet(np.full(factors, 3))),
        ACTIONS,
        (
            s.Cost("work", by_year.sum(axis=3)),
            s.Cost("risk", np.tile(weights[:, None] * 10, (horizon, 1, 1)), s.FAILING),
        ),
        s.Campaigns(set_ups, set_ups, needs, closed, CAMPAIGNS, ("campaign",) * 3),
        groups,
        s.Limits(np.ones(size)),
        0.95,
        must if has["must"] and not has["finding"] else None,
        demands=demands,
    )


def with_limit(model, limit):
    own = replace(model.demands.limit, limit=limit)
    return replace(model, demands=model.demands._replace(limit=own))


class Plainly:
    """One episode of some beliefs."""

    def __init__(self, beliefs, episode=0):
        self.model, self.step, self.weights = beliefs.model, beliefs.step, beliefs.weights[episode]
        self.rows = beliefs.rows.take(beliefs.row_of[episode])
        self.blocks, self.held = beliefs.blocks()[episode], int(beliefs.held[episode])
        self.spent, self.known = beliefs.spent[episode], {}

    def ahead(self, i, action, steps):
        """Given z: the chance of nothing new, and then that of lying failed."""
        if (i, action, steps) in self.known:
            return self.known[i, action, steps]
        chain, block, belief = self.model.chain(i), self.blocks[i], self.rows.conditional[i]
        likelihood, factors = np.ones(len(self.weights)), range(len(self.weights))
        self.known[key := (i, action, steps)] = None
        for _ in range(steps):
            joint = np.array(
                [
                    [belief[:, z] @ chain.operator(block, action, f, z) for z in factors]
                    for f in (0, 1)
                ]
            )
            finding = int(joint[0].sum(axis=1) @ self.rows.summary[i, -1] < 0.1)
            likelihood = likelihood * joint[finding].sum(axis=1)
            belief = joint[finding].T / joint[finding].sum(axis=1)
            block, action = chain.next_block[block, action, finding], 0
        self.known[key] = likelihood, (chain.amounts(block, action) * belief).sum(axis=(0, 1))
        return self.known[key]

    def share(self, actions, steps):
        """Of the limit, with the margin."""
        limit, each = (
            self.model.demands.limit,
            [self.ahead(*one, steps) for one in enumerate(actions)],
        )
        likelihood, failed = np.swapaxes(each, 0, 1)
        total = limit.weights @ failed
        for group, weight in zip(self.model.groups, limit.group_weights, strict=True):
            for down in product((0, 1), repeat=len(group.members)):
                own = np.where(
                    np.array(down)[:, None], failed[group.members], 1 - failed[group.members]
                )
                total = total + weight * group.by_count[sum(down)] * own.prod(axis=0)
        weights = self.weights * likelihood.prod(axis=0)
        return total @ weights / weights.sum() * limit.margin / limit.limit

    def calls(self, actions):
        needs = [self.model.campaigns.needs[i, action] for i, action in enumerate(actions)]
        return [
            n for n in range(6) if any(one >> n & 1 for one in needs) and not self.held >> n & 1
        ]

    def price(self, actions):
        work = sum(self.model.costs[0].prices[self.step, i, one] for i, one in enumerate(actions))
        return work + self.model.campaigns.costs[self.step, self.calls(actions)].sum()

    def spending(self, actions):
        budget, years = self.model.demands.budget, np.array([self.spent, 0.0])
        for i, action in enumerate(actions):
            years += budget.work[self.step, i, action]
        for call in self.calls(actions):
            years[call // 3] += budget.calls[self.step, call]
        return years
