"""A system from any chains, whose tables tell the planner what it needs to know of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from dbnpomdp.pomdp.system.actions import Actions, Repair
from dbnpomdp.pomdp.system.chain import FAILED, FAILING, Chain
from dbnpomdp.pomdp.system.couplings import Campaigns, Group, Limits
from dbnpomdp.pomdp.system.demands import Demands, SystemLimit
from dbnpomdp.pomdp.system.factor import CommonFactor
from dbnpomdp.pomdp.system.model import Cost, SystemModel
from dbnpomdp.pomdp.system.pool import ZERO, Flags
from dbnpomdp.pomdp.tables import Floats

# The states of z are ranked by what so many kinds cost in so many steps.
_RANKED_KINDS, _RANKED_STEPS = 4, 20


def system_of_chains(
    chains: Sequence[Chain],
    chain_of: Sequence[int] | np.ndarray,
    kinds: Sequence[int] | np.ndarray,
    actions: Actions | Sequence[str],
    costs: Sequence[Cost],
    factor: CommonFactor | Floats | None,
    campaigns: Campaigns,
    groups: Sequence[Group],
    limits: Limits,
    discount: float,
    is_endless: bool = False,
    demands: Demands = Demands(),  # noqa: B008  # a tuple
) -> SystemModel:
    """``actions`` may be only names, and ``factor`` only the prior of a common parent."""
    if not isinstance(factor, CommonFactor):
        weights = np.ones(1) if factor is None else np.array(factor, dtype=np.float64)
        factor = CommonFactor(np.zeros(len(weights)), weights, is_normal=False)
    if not isinstance(actions, Actions):
        actions = _actions(chains, actions, _limited(demands.limit, groups))
    model = SystemModel(
        kinds=np.array(kinds, dtype=np.int32),
        chain_of=np.array(chain_of, dtype=np.int32),
        chains=tuple(chains),
        factor=factor,
        actions=actions,
        costs=tuple(costs),
        campaigns=campaigns,
        groups=tuple(groups),
        limits=limits,
        discount=discount,
        is_endless=is_endless,
        demands=demands,
    )
    if factor.is_normal:
        return model
    return replace(model, factor=replace(model.factor, points=_severity_scores(model)))


def _limited(limit: SystemLimit | None, groups: Sequence[Group]) -> list[int]:
    """The quantities that any limit reads."""
    if limit is None:
        return [FAILED, FAILING]
    counted = (groups[place].counted for place in np.flatnonzero(limit.group_weights).tolist())
    return sorted({FAILED, FAILING, *limit.counted}.union(*counted))


def _actions(chains: Sequence[Chain], names: Sequence[str], limited: list[int]) -> Actions:
    """An action that changes only what is seen inspects. Any other repairs."""
    inspects = np.logical_and.reduce([_only_inspects(chain, limited) for chain in chains])
    most = max(chain.outcomes for chain in chains)
    own = [*zip(names, inspects.tolist(), strict=True)][1:]
    return Actions(
        {name: most for name, is_inspection in own if is_inspection},
        {name: Repair() for name, is_inspection in own if not is_inspection},
        ((None, None), *((n, None) if is_inspection else (None, n) for n, is_inspection in own)),
    )


def _only_inspects(chain: Chain, limited: list[int]) -> Flags:
    """For each action. It is true of one that the chain lacks."""
    pool = chain.pool.averaged(np.full(chain.pool.factors, 1 / chain.pool.factors))
    # Two transitions that give the same mean of irrational numbers are taken for the same.
    probe, ages = np.cbrt(np.arange(2, chain.states + 2))[:, None], np.maximum(chain.age, 0)
    vectors = pool.vectors_at(0)

    @cache
    def mean(move: int, likelihood: int) -> Floats:
        return pool.backward(move, pool.vector(likelihood) * probe)

    def onward(block: int, action: int) -> Floats:
        ways = (t[block, action].tolist() for t in (chain.move, chain.likelihood, chain.next_block))
        means = [mean(m, n) * (1 + ages[b]) for m, n, b in zip(*ways, strict=True) if n != ZERO]
        return np.sum(means, axis=0)

    is_hidden = chain.states > 1 or chain.pool.factors > 1
    inspects = np.array([
        is_hidden and (chain.likelihood[own, a] != chain.likelihood[own, 0]).any()
        for a, own in enumerate(chain.admissible.T)
    ])  # fmt: skip
    for block, action in np.argwhere(
        chain.admissible & chain.admissible[:, :1] & inspects
    ).tolist():
        idle, own = (vectors[chain.quantities[block, a, limited]] for a in (0, action))
        inspects[action] = (
            inspects[action]
            and np.allclose(onward(block, action), onward(block, 0), rtol=1e-9)
            and np.allclose(own, idle, rtol=1e-9, atol=0)
        )
    return inspects | ~chain.admissible.any(axis=0)


def _severity_scores(model: SystemModel) -> Floats:
    """For each state of z, the normal score of its rank by what components cost if left alone."""
    weights, steps = model.factor.weights, range(min(model.horizon, _RANKED_STEPS))
    if len(weights) == 1:
        return np.zeros(1)
    prices, costs = model.own_prices[:, :, 0, 1:].mean(axis=0), np.zeros(len(weights))
    prices[:, FAILING] += model.limits.by_kind < 1
    if limit := model.demands.limit:
        prices[:, list(limit.counted)] += (limit.weights > 0)[:, None]
    for group in model.groups:
        slope = group.cost.mean() * (group.by_count[-1] - group.by_count[0]) / len(group.members)
        prices[np.ix_(np.unique(model.kinds[group.members]), np.array(group.counted))] += slope
    for kind, number in enumerate(model.chain_of[:_RANKED_KINDS]):
        for z in range(len(weights)):
            chain = model.chains[number].at(np.array([z]))
            for quantity in np.flatnonzero(prices[kind]).tolist():
                own = chain.left_alone(quantity, steps, np.ones(1))[
                    chain.idle_class[chain.first_block]
                ]
                costs[z] += prices[kind, quantity] * (own @ chain.initial).sum()
    order, scores = costs.argsort(kind="stable"), np.zeros(len(weights))
    middles = np.cumsum(weights[order]) - weights[order] / 2
    scores[order] = special.ndtri(np.clip(middles, 1e-3, 1 - 1e-3))
    scores -= weights @ scores
    return scores / max(np.sqrt(weights @ scores**2), np.abs(scores).max() / 3)
