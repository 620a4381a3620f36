"""Invented stocks of bridges with hidden conditions, and again as dense arrays for plain loops."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp import system as s

REPAIRS = (None, "patch", "replace")
PAIRS = tuple((look, repair) for repair in REPAIRS for look in (None, "visual"))
LOOKS = np.array([look is not None for look, _ in PAIRS])
REPAIR_OF = np.array([REPAIRS.index(repair) for _, repair in PAIRS])


class Stock(NamedTuple):
    """``moves[group, action, state, next]``, ``readings[state, finding]``, ``first[bridge,
    state]``, ``work[bridge, action, year]``, and ``harm[step, bridge, state]`` after the step.
    """

    start: s.Beliefs
    groups: np.ndarray
    moves: np.ndarray
    readings: np.ndarray
    first: np.ndarray
    work: np.ndarray
    harm: np.ndarray


def chain_of(moves, readings):
    """Its further quantities are the states after the step."""
    states = len(readings)
    pool = s.PoolBuilder(states, 1)
    move = np.int32([[[pool.move([pool.matrix(one)])] * states for one in moves]])
    blind = [s.ONE] + [s.ZERO] * (states - 1)
    seen = np.int32([[[*map(pool.vector, readings.T)] if look else blind for look in LOOKS]])
    harms = np.linspace(0, 1, states) ** 3, np.linspace(0, 1, states) ** 1.5
    quantities = np.int32([[[s.ZERO, s.ZERO, *(pool.vector(m @ h) for h in harms)] for m in moves]])
    tables = np.ones((1, len(PAIRS)), bool), move, seen, 0 * move, quantities
    return s.Chain(np.eye(states, 1), 0, pool.pool(), *tables, *np.int32([[s.NONE], [0]])), harms


def stock(
    seed, count, money, *, steps=30, states=5, groups=3, every=2, traffic=0.0, look=0.1, giant=0
):
    """``money`` is a year's budget for a bridge of size 1, whose replacement costs 100.

    Sizes are heavy-tailed. With ``traffic``, the cost of a bad condition is not in proportion. The
    first bridge may be a ``giant`` in the worst state, whose replacement costs so many budgets.
    """
    rng, eye = np.random.default_rng(seed), np.eye(states)
    rates = rng.uniform(0.05, 0.15, (groups, states - 1))
    wear = [eye + np.diag(one, 1) - np.diag([*one, 0]) for one in rates]
    patch = 0.15 * eye + 0.85 * eye[np.r_[0, : states - 2, states - 1]]
    moves = np.array([[one @ own for one in (eye, patch, eye[[0] * states])] for own in wear])
    moves = moves[:, REPAIR_OF]
    readings = 0.8 * eye + 0.1 * (eye[np.r_[0, : states - 1]] + eye[np.r_[1:states, states - 1]])
    chains, harms = zip(*(chain_of(one, readings) for one in moves), strict=True)
    sizes = np.exp(0.75 * rng.standard_t(7, count).clip(-4, 5.5))
    amount = None if money is None else money * sizes.sum()
    sizes[0] = giant * amount / 100 if giant else sizes[0]
    work = sizes[:, None, None] * np.column_stack([np.array([0, 18, 100])[REPAIR_OF], look * LOOKS])
    use = 25 * sizes * rng.lognormal(0, traffic, count)
    final = np.outer(np.arange(steps) == steps - 1, 100 * sizes)
    likely = rng.choice(states, count, p=rng.dirichlet(8 * np.linspace(1.2, 0.2, states)))
    first = 0.5 * rng.dirichlet(np.full(states, 0.1), count) * rng.random((count, 1)) ** 3
    first += readings[likely] * (1 - first.sum(axis=1, keepdims=True))
    first[0] = eye[-1] if giant else first[0]
    by_step, kinds = np.ones((steps, 1, 1)), np.arange(count, dtype=np.int32)
    costs = (
        s.Cost("repair", by_step * work[..., 0]),
        s.Cost("inspection", by_step * work[..., 1]),
        s.Cost("condition", by_step * use[:, None], 2),
        s.Cost("condition", final[..., None], 3),
    )
    demands = s.Demands()
    if every:
        each = np.full((count, 1), every, np.int32)
        demands = s.Demands(surveys=s.Surveys(("visual",), each, LOOKS[:, None], steps - 2))
    if money is not None:
        amounts = np.full(steps + 1, amount)
        budget = s.Budget(amounts, by_step[..., None] * work, np.zeros((steps, 1)))
        demands = demands._replace(budget=budget)
    actions = s.Actions({"visual": states}, dict.fromkeys(REPAIRS[1:], s.Repair()), PAIRS)
    model = s.SystemModel(
        kinds, kinds % groups, chains, s.CommonFactor.for_correlation(0), actions, costs,
        s.Campaigns(np.zeros(steps)), (), s.Limits(np.ones(count)), 0.96, demands=demands,
    )  # fmt: skip
    start = s.Beliefs.of(model, 0, np.ones(1), [0] * count, first[..., None])
    harm = use[:, None] * harms[0][0] + final[..., None] * harms[0][1]
    return Stock(start, kinds % groups, moves, readings, first, work, harm)


def changed(own, **changes):
    start = replace(own.start, model=replace(own.start.model, **changes))
    return own._replace(start=start)
