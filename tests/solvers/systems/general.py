"""Systems of any components, drawn at random, each again as dense arrays for plain loops."""

from itertools import product
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp import system as s

NAMES = ["wait", "look", "mend"]


class Dense(NamedTuple):
    """``steps[block, action, finding, z, state, next]``, ``amounts[..., quantity, state, z]``."""

    chain: s.Chain
    steps: np.ndarray
    amounts: np.ndarray


def random_component(rng, factors, states=3, blocks=2, findings=2):
    """Each move has a part by z and a reset. Any action, but not all, may be barred in a block."""
    pool, shape = s.PoolBuilder(states, factors), (blocks, len(NAMES))
    steps = np.zeros((*shape, findings, factors, states, states))
    amounts = rng.random((*shape, 4, states, factors)) * np.reshape([0, 0, 1, 1], (4, 1, 1))
    amounts[:, :, 3] = amounts[:, :, 3, :, :1]
    move, likelihood = np.zeros((2, *shape, findings), dtype=np.int32)
    for place in np.ndindex(shape):
        leaving, arriving = rng.random((states, 1)), rng.dirichlet(np.ones(states))[None]
        stays = (1 - leaving) * rng.dirichlet(np.full(states, 0.3), (factors, states))
        reset = [pool.matrix(leaving), pool.matrix(arriving)]
        move[place] = pool.move([pool.matrix(list(stays))], reset)
        seen = rng.dirichlet(np.full(findings, 0.5), (states, rng.choice([1, factors])))
        likelihood[place] = [pool.vector(one) for one in np.moveaxis(seen, -1, 0)]
        steps[place] = (stays + leaving * arriving) * seen.T[:, :, None]
    quantities = np.array([pool.vector(one) for one in amounts.reshape(-1, states, factors)])
    admissible = rng.random(shape) < 0.8
    admissible[np.arange(blocks), rng.integers(len(NAMES), size=blocks)] = True
    chain = s.Chain(
        initial=rng.dirichlet(np.ones(states), factors).T.copy(),
        first_block=blocks - 1,
        pool=pool.pool(),
        admissible=admissible,
        move=move,
        likelihood=pool.final(likelihood),
        next_block=rng.integers(blocks, size=move.shape, dtype=np.int32),
        quantities=pool.final(quantities.reshape(*shape, -1)),
        age=np.full(blocks, s.NONE, dtype=np.int32),
        family=np.arange(blocks, dtype=np.int32),
    )
    return Dense(chain, steps, amounts)


def random_system(seed, components=3, horizon=2, factors=2):
    """With rewards, costs of any shape on counts that overlap, and work with no set-up."""
    rng = np.random.default_rng(seed)
    parts = [random_component(rng, factors, states=2 + n % 2) for n in range(components)]
    everyone, shape = np.arange(components, dtype=np.int32), (horizon, components, len(NAMES))
    groups = [
        s.Group("", own, np.ones(horizon), 3 * rng.normal(size=len(own) + 1), (quantity,), ())
        for own, quantity in ((everyone, 3), (everyone[components // 2 :].copy(), 2))
    ]
    model = s.system_of_chains(
        [one.chain for one in parts],
        everyone,
        everyone,
        NAMES,
        [s.Cost("work", rng.random(shape)), s.Cost("use", 4 * rng.normal(size=shape), 2)],
        rng.dirichlet(np.full(factors, 3)),
        s.Campaigns(np.full(horizon, 0.7), needs=np.int32([[0, 0, 1]] * components)),
        groups,
        s.Limits(np.ones(components)),
        0.9,
    )
    return model, parts


def plain_cost(model, parts, choose=None, best=min):
    """By a tree of all histories: of the policy ``choose``, or else the ``best`` of any.

    A component's ``masses[z, state]`` are not normalised: they hold the chance of its findings.
    """

    def cost(step, blocks, masses, beliefs):
        if step == model.horizon:
            return 0.0
        allowed = [
            np.flatnonzero(p.chain.admissible[b]) for p, b in zip(parts, blocks, strict=True)
        ]
        options = list(product(*allowed))
        if choose:
            chosen = tuple(choose(beliefs)[0])
            assert chosen in options
            options = [chosen]
        return best(of_actions(step, blocks, masses, beliefs, np.array(one)) for one in options)

    def of_actions(step, blocks, masses, beliefs, actions):
        own = list(zip(parts, blocks, actions, masses, strict=True))
        chances = np.array([one.sum(axis=1) for one in masses])
        means = np.array([np.einsum("qsz,zs->qz", p.amounts[b, a], m) for p, b, a, m in own])
        means, everyone = means / chances[:, None], np.arange(len(parts))
        work, use = (one.prices[step, everyone, actions] for one in model.costs)
        now = work.sum() + use @ means[:, 2] + model.campaigns.cost[step, 0] * (actions == 2).any()
        for group in model.groups:
            p = means[group.members, group.counted[0]]
            for counted in product((0, 1), repeat=len(p)):
                chance = np.where(np.array(counted)[:, None], p, 1 - p).prod(axis=0)
                now = now + chance * group.by_count[sum(counted)]
        total = model.factor.weights * chances.prod(axis=0) @ now
        for findings in product(range(2), repeat=len(parts)) if step + 1 < model.horizon else ():
            seen, later = list(zip(own, findings, strict=True)), None
            if choose:
                later = beliefs.repeated()
                later.advance(later.forecast(np.int16([actions])), np.int16([findings]))
            total += model.discount * cost(
                step + 1,
                [p.chain.next_block[b, a, f] for (p, b, a, _), f in seen],
                [np.einsum("zs,zst->zt", m, p.steps[b, a, f]) for (p, b, a, m), f in seen],
                later,
            )
        return total

    first = [one.chain.first_block for one in parts], [one.chain.initial.T for one in parts]
    return cost(0, *first, s.Beliefs.at_start(model))


def machines(count=4, *, discount=0.8, horizon=None, limit=1.0, success=1.0):
    """Each has one of two faults, which cost alike and need a repair each. Nothing joins them.

    The limit is on having a fault after the step.
    """
    wear = np.array([[0.8, 0.1, 0.1], [0, 1, 0], [0, 0, 1]])
    moves, faulty = [wear, wear, wear.copy(), wear.copy()], np.array([0.0, 1, 1])
    moves[2][1], moves[3][2] = [1, 0, 0], [1, 0, 0]
    moves.append(success * np.eye(3)[[0, 0, 0]] + (1 - success) * wear)
    pool, seen = s.PoolBuilder(3, 1), 0.05 + 0.85 * np.eye(3)
    likelihood = np.tile(np.int32([s.ONE, s.ZERO, s.ZERO]), (1, 5, 1))
    likelihood[0, 1] = [pool.vector(one) for one in seen]
    move = np.int32([[[pool.move([pool.matrix(one)])] * 3 for one in moves]])
    quantities = np.int32([[[s.ZERO, pool.vector(m @ faulty), pool.vector(faulty)] for m in moves]])
    tables = np.ones((1, 5), dtype=bool), move, likelihood, 0 * move, quantities
    chain = s.Chain(np.eye(3, 1), 0, pool.pool(), *tables, np.int32([s.NONE]), np.int32([0]))
    ones = np.ones((horizon or s.steps_for(discount), 1, 1))
    return s.system_of_chains(
        [chain],
        [0],
        [0] * count,
        ["wait", "look", "mend one", "mend the other", "replace"],
        [s.Cost("work", ones * [0, 0.5, 4, 4, 14]), s.Cost("faults", 5 * ones, 2)],
        None,
        s.Campaigns(np.zeros(len(ones))),
        (),
        s.Limits(np.array([limit])),
        discount,
        is_endless=horizon is None,
    )
