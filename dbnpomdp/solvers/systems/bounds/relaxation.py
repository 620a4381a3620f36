"""What is left of a system once its components are cut loose. Each step only lowers the optimum.

- The planner is told the common factor z, so that the components are independent.
- A cost on a count gives way to a line below it, which is a price for each member.
- No repair is compulsory, and one that may be compulsory needs no finding.
- A limit counts only in blocks with an action that keeps it in every state, since only there does
  the shield always keep it. It has the least margin that any number of renewals gives.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import (
    FAILED,
    FAILING,
    Actions,
    Beliefs,
    Chain,
    Flags,
    Group,
    SystemModel,
)
from dbnpomdp.pomdp.system.beliefs import BLOCK
from dbnpomdp.pomdp.system.pool import NONE
from dbnpomdp.pomdp.tables import Floats, Integers


class Starts(NamedTuple):
    """So many ``counts`` of a kind are in each of ``blocks``, with ``beliefs[start, state, z]``."""

    blocks: Integers
    beliefs: Floats
    counts: Integers


@dataclass(frozen=True, eq=False)
class Component:
    """One kind from the start on, so that step 0 is the start's.

    It pays ``prices[step, action]``: a plain price, and one for each quantity. Its hazard is at
    most ``limits[block, action]``, which is infinite where it is free. Its *excess* is ``FAILING /
    limit - (1 - FAILED)``, or 0 where it is free. The excess has a mean of at most 0 after every
    history, so charging for it lowers any policy's cost, if the price depends on nothing but that
    history. That is ``by_step[step] * by_block[block]``.
    """

    chain: Chain
    starts: Starts
    prices: Floats
    limits: Floats
    by_step: Floats
    by_block: Floats

    @property
    def is_moved_by_z(self) -> bool:
        """Whether more than its first belief depends on it."""
        return bool(self.chain.pool.vectors_by_z.size or self.chain.pool.data_by_z.size)

    @property
    def has_a_choice(self) -> bool:
        """False where doing nothing is always allowed, and costs the least that anything can."""
        least, most = self.extremes()
        is_free = self.chain.admissible[:, 0].all() and np.isinf(self.limits).all()
        return not (is_free and (most[:, 0] <= least.min(axis=1)).all())

    def excess(self, blocks: Integers, failed: Floats, failing: Floats) -> Floats:
        """All three are by ``[row, action, ...]``, for one of ``blocks`` in each row."""
        limits = self.limits[blocks].reshape(failed.shape[:2] + (1,) * (failed.ndim - 2))
        return np.where(np.isfinite(limits), failing / limits - 1 + failed, 0)

    def extremes(self) -> Floats:
        """``[least or most, step, action]`` of what it can pay, with no price on its limit."""
        pool, quantities = self.chain.pool, self.chain.quantities
        tables = pool.vectors, pool.vectors_by_z.reshape(-1, self.chain.initial.size)
        low = np.concatenate([one.min(axis=1) for one in tables])[quantities].min(axis=0)
        high = np.concatenate([one.max(axis=1) for one in tables])[quantities].max(axis=0)
        ends = np.sort([self.prices[..., 1:] * low, self.prices[..., 1:] * high], axis=0)
        return self.prices[..., 0] + ends.sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Components that only campaigns join, and a ``constant`` that is paid anyway.

    z has the probabilities ``weights``. An action calls the campaigns ``calls[action]``, as bits,
    which cost ``setups[step, campaign]``. Each component of a kind has ``shares[kind, step]`` of a
    step's campaign, and those of all components add up to 1.
    """

    components: tuple[Component, ...]
    weights: Floats
    actions: Actions
    calls: Integers
    setups: Floats
    shares: Floats
    discount: float
    is_endless: bool
    constant: float = 0.0

    @property
    def is_correlated(self) -> bool:
        return bool(np.count_nonzero(self.weights) > 1)

    @cached_property
    def counts(self) -> Integers:
        return np.array([one.starts.counts.sum() for one in self.components])

    @cached_property
    def discounts(self) -> Floats:
        """For each step. With no horizon, the last stands for all later ones too."""
        discounts = self.discount ** np.arange(len(self.setups), dtype=float)
        discounts[-1] /= 1 - self.discount if self.is_endless else 1
        return discounts

    def shared(self, kind: int, capped: bool = True) -> Floats:
        """``[step, campaign]``: what one of its components pays to take part.

        No policy pays more in shares than in campaigns: a component's own inspection or else its
        repair pays for a year. That is ``capped``, as another's inspection may call it for less.
        """
        shares, setups = self.shares[kind], self.setups.copy()
        if setups.shape[1] == 1:
            return shares[:, None] * setups
        if capped:
            setups[1:, 0] = np.minimum(setups[1:, 0], setups[:-1, 1] / self.discount)
        return np.column_stack([shares, np.append(shares[1:], shares[-1])]) * setups

    def only(self, kinds: list[int]) -> "Relaxation":
        components = tuple(self.components[kind] for kind in kinds)
        return replace(self, components=components, shares=self.shares[kinds])


def relaxed(start: Beliefs) -> Relaxation:
    """With equal shares, and no price on any limit."""
    model = start.model
    # With no horizon, two steps tell all: only the first can find its campaign held.
    steps = slice(0, 2) if model.is_endless else slice(start.step, None)
    setups = model.campaigns.costs[steps].copy()
    setups[0, 0] *= not (start.held > 0)[0]
    constants, prices = np.minimum(setups, 0).sum(axis=1), model.own_prices[steps].copy()
    firsts = np.unique(model.kinds, return_index=True)[1]
    for group in model.groups:
        intercepts, slopes = _line_below(group, group.cost[steps])
        constants += intercepts
        kinds = np.flatnonzero(np.isin(firsts, group.members))
        for sign, quantities in group.parts:
            for quantity in quantities:
                prices[..., 1 + quantity][:, kinds] += sign * slopes[:, None, None]
    components = tuple(_component(start, k, prices[:, k]) for k in range(model.kind_count))
    relaxation = Relaxation(
        components,
        start.weights[0],
        model.actions,
        model.campaigns_of[0].astype(np.int64),
        np.maximum(setups, 0),
        np.full((model.kind_count, len(setups)), 1 / len(model)),
        model.discount,
        model.is_endless,
    )
    return replace(relaxation, constant=float(relaxation.discounts @ constants))


def _line_below(group: Group, cost: Floats) -> tuple[Floats, Floats]:
    """For each step an intercept and a slope, in the count less any that is credited.

    It is the steepest line through the least cost, so it is never worse than that constant.
    """
    values, size = np.outer(cost, group.by_count), len(group.members)
    least = values.min(axis=1)
    if group.credited:
        # If every credited member is counted too, the cost is a sum of so many increments.
        increment = np.diff(values).min(axis=1)
        rises = (increment >= 0) & (set(group.credited) <= set(group.counted))
        return np.where(rises, 0, least - values.max(axis=1)), np.where(rises, increment, 0)
    away = np.arange(1, size + 1)
    rising = np.maximum(((values[:, 1:] - values[:, :1]) / away).min(axis=1), 0)
    falling = np.maximum(((values[:, -2::-1] - values[:, -1:]) / away).min(axis=1), 0)
    return least + falling * size, rising - falling


def _component(start: Beliefs, kind: int, prices: Floats) -> Component:
    model = start.model
    chain = model.chains[model.chain_of[kind]]
    rows, counts = np.unique(start.row_of[0, model.kinds == kind], return_counts=True)
    blocks, beliefs = start.rows.labels[rows, BLOCK], start.rows.conditional[rows, : chain.states]
    mends = np.ones(len(model.actions), dtype=bool)
    admissible = chain.admissible
    if model.corrective is not None and (usual := model.corrective.usual[kind]):
        mends = model.corrective.mends[kind, model.actions.repair_of]
        admissible = admissible | (model.actions.repair_of == usual)
    return Component(
        replace(chain, admissible=admissible),
        Starts(blocks.astype(np.int64), beliefs, counts),
        prices,
        _limits(model, kind, chain.admissible & mends),
        np.zeros(len(prices)),
        np.zeros(chain.blocks),
    )


def _limits(model: SystemModel, kind: int, always_permitted: Flags) -> Floats:
    chain, limit = model.chains[model.chain_of[kind]], model.limits.by_kind[kind]
    if limit >= 1:
        return np.full(chain.admissible.shape, np.inf)
    margins = np.ones((1, 1)) if model.limits.margins is None else model.limits.margins[kind]
    ages = np.where(model.actions.renews, 0, np.minimum(chain.age, margins.shape[1] - 1)[:, None])
    least = np.where(ages == NONE, margins.min(), margins.min(axis=0)[ages])
    most = np.where(ages == NONE, margins.max(), margins.max(axis=0)[ages])
    pairs, places = np.unique(
        chain.quantities[..., [FAILED, FAILING]].reshape(-1, 2), axis=0, return_inverse=True
    )
    vector = chain.pool.vector
    worst = np.array([(vector(b) / np.maximum(1 - vector(a), 1e-300)).max() for a, b in pairs])
    is_safe = always_permitted & (worst[places.reshape(ages.shape)] * most <= limit)
    binds = is_safe.any(axis=1, keepdims=True) & chain.admissible & (least > limit)
    return np.where(binds, limit / least, np.inf)


def flagged(chain: Chain, raises: Flags, stays: bool) -> Chain:
    """With a second copy of each block, to which an action leads if it ``raises`` the flag."""
    names = "admissible", "move", "likelihood", "quantities", "age", "family"
    twice: dict[str, Any] = {name: np.concatenate([getattr(chain, name)] * 2) for name in names}
    onward = [chain.next_block + chain.blocks * one[:, None] for one in (raises, raises | stays)]
    return replace(chain, next_block=np.concatenate(onward), observation=None, **twice)
