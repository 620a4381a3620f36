"""What is left of a system once its components are cut loose. Each step only lowers the optimum.

- The planner is told the common factor z, so that the components are independent.
- A cost on a count gives way to a line below it, which is a price for each member.
- Closed campaigns, surveys and compulsory repairs bind as far as ``certainties`` proves that they
  do. A repair that may be compulsory needs no finding.
- A limit counts only in blocks with an action that keeps it in every state, since only there does
  the shield always keep it. It has the least margin that any number of renewals gives.
- The budget and the limit on a sum are left out, until ``resources`` prices them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.pomdp.system import (
    FAILED,
    FAILING,
    Actions,
    Beliefs,
    Chain,
    Flags,
    Group,
    Indices,
    SystemModel,
)
from dbnpomdp.pomdp.system.beliefs import BLOCK
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.system.pool import NONE, ONE, ZERO
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.classes import EXACT, Classes
from dbnpomdp.solvers.systems.bounds.memory import (
    Memory,
    is_met,
    memories_of,
    minimised,
    remembering,
)
from dbnpomdp.solvers.systems.certainties import is_closed, likely_failures

# So many kinds stay apart. More are put in classes, which cost the bound at most the tolerance.
FEW_KINDS, _MANY_CLASSES, _TOLERANCES = 6, 24, (EXACT, 0.003, 0.01)


class FirstBeliefs(NamedTuple):
    """So many ``counts`` are in each of ``blocks``, with ``beliefs[start, state, z]``.

    A component counts with its size.
    """

    blocks: Integers
    beliefs: Floats
    counts: Floats
    memories: Integers


@dataclass(frozen=True, eq=False)
class Component:
    """One class of ``kinds`` from the start on, so that step 0 is the start's.

    It pays ``prices[step, action]``: a plain price, and one for each quantity. It also pays the
    costs of its ``memory``, and an action needs the campaigns ``calls[action]``, as bits.

    Its hazard is at most ``limits[block, action]``, which is infinite where it is free. Its
    *excess* is ``FAILING / limit - (1 - FAILED)``, or 0 where it is free. The excess has a mean of
    at most 0 after every history, so charging for it lowers any policy's cost, if the price depends
    on nothing but that history. That is ``by_step[step] * by_block[block]``.

    ``start_of`` has the start of each component of its kinds, as ``relaxed`` numbered them.
    """

    kinds: Integers
    chain: Chain
    starts: FirstBeliefs
    prices: Floats
    memory: Memory
    calls: Indices
    limits: Floats
    by_step: Floats
    by_block: Floats
    start_of: Indices

    @property
    def is_moved_by_z(self) -> bool:
        """Whether more than its first belief depends on it."""
        return bool(self._is_moved.any())

    @property
    def has_a_choice(self) -> bool:
        """False where doing nothing is always allowed, and costs the least that anything can."""
        least, most = self.extremes()
        is_free = self.chain.admissible[:, 0].all() and np.isinf(self.limits).all()
        is_least = (most[:, 0] <= least.min(axis=1)).all() and not self.memory.costs[..., 0].any()
        return not (is_free and is_least)

    @cached_property
    def _is_moved(self) -> Flags:
        """``[block, action]``."""
        chain, plain = self.chain, len(self.chain.pool.vectors)
        moves = np.array([*map(chain.pool.depends_on_z, [*range(len(chain.pool.moves)), NONE])])
        ways = moves[chain.move] & (chain.likelihood != ZERO) | (chain.likelihood >= plain)
        ways[..., -1] |= moves[chain.renewal] & (chain.likelihood[..., -1] != ZERO)
        return np.asarray(ways.any(axis=2) | (chain.quantities >= plain).any(axis=2))

    def unfolded(self) -> tuple[Chain, Integers]:
        """A chain whose blocks are a memory and then one of its own; and the starts' blocks."""
        chain = remembering(self.chain, self.memory.after[..., None])
        return chain, self.starts.blocks + self.chain.blocks * self.starts.memories

    def minimal(self) -> tuple[Chain, Integers, Integers]:
        """As ``unfolded``, with the fewest blocks. Also gives an unfolded block for each."""
        costs, actions = self.memory.costs, len(self.calls)
        by_memory = numbered(costs.reshape(len(costs), -1).T).reshape(-1, 1, actions)
        paid = np.where(self.chain.admissible, by_memory, NONE).reshape(-1, actions)
        limits = numbered(np.column_stack([self.limits, self.by_block]))
        labels = np.column_stack([paid, np.tile(limits, costs.shape[1])])
        return minimised(*self.unfolded(), labels)

    def with_fewest_blocks(self) -> Self:
        """Those with the same future are one, such as the ages of a chain that does not age."""
        labels = numbered(np.column_stack([self.limits, self.by_block]))[:, None].astype(np.int64)
        chain, blocks, kept = minimised(self.chain, self.starts.blocks, labels)
        starts, limits = self.starts._replace(blocks=blocks), self.limits[kept]
        return replace(
            self, chain=chain, starts=starts, limits=limits, by_block=self.by_block[kept]
        )

    def with_possible_states(self) -> Self:
        """If nothing moves the hidden state, only those that a start has."""
        chain, pool, starts = self.chain, self.chain.pool, self.starts
        if chain.noticed or (chain.move[is_met(chain, starts.blocks)] != NONE).any():
            return self
        kept = np.flatnonzero(starts.beliefs.any(axis=(0, 2)))
        vectors, by_z = (one.take(kept, axis=1) for one in (pool.vectors, pool.vectors_by_z))
        pool = replace(pool, vectors=vectors, vectors_by_z=by_z, moves=pool.moves[:0])
        still = np.full_like(chain.move, NONE)
        chain = replace(chain, initial=chain.initial[kept], pool=pool, move=still)
        return replace(self, chain=chain, starts=starts._replace(beliefs=starts.beliefs[:, kept]))

    def until_z_moves_it(self) -> Self:
        """It is free of all risk from any move that depends on z, such as a renewal's.

        That lowers its cost if no risk is negative. Otherwise it stays as it is, and also if it
        would be free when left alone.
        """
        chain, ends = self.chain, self._is_moved
        lowest = min(chain.pool.vectors.min(), chain.pool.vectors_by_z.min(initial=0))
        if ends[:, 0].any() or min(lowest, self.prices[..., 1:].min()) < 0:
            return self
        ends = np.vstack([ends | ~chain.admissible, np.ones_like(ends[:1])])[..., None]

        def ended(table: np.ndarray, value: np.ndarray | int) -> np.ndarray:
            return np.where(ends, value, np.concatenate([table, table[:1]])).astype(table.dtype)

        is_by_z = chain.quantities >= len(chain.pool.vectors)
        quantities = np.pad(np.where(is_by_z, ZERO, chain.quantities), ((0, 1), (0, 0), (0, 0)))
        chain = replace(
            chain,
            admissible=np.pad(chain.admissible, ((0, 1), (0, 0)), constant_values=True),
            move=ended(chain.move, NONE),
            likelihood=ended(chain.likelihood, ONE * np.eye(1, chain.outcomes)),
            next_block=ended(chain.next_block, chain.blocks),
            quantities=quantities,
            age=np.append(chain.age, np.int32(NONE)),
            family=np.append(chain.family, chain.family.max() + 1),
            observation=None,
        )
        limits = np.where(is_by_z.any(axis=2), np.inf, self.limits)
        limits = np.pad(limits, ((0, 1), (0, 0)), constant_values=np.inf)
        return replace(self, chain=chain, limits=limits, by_block=np.append(self.by_block, 0))

    def excess(self, blocks: Integers, failed: Floats, failing: Floats) -> Floats:
        """All three are by ``[row, action, ...]``, for one of ``blocks`` in each row."""
        limits = self.limits[blocks].reshape(failed.shape[:2] + (1,) * (failed.ndim - 2))
        return np.where(np.isfinite(limits), failing / limits - 1 + failed, 0)

    def extreme_quantities(self) -> Floats:
        """``[least or most, action, quantity]``, in any state."""
        pool, quantities = self.chain.pool, self.chain.quantities
        tables = pool.vectors, pool.vectors_by_z.reshape(-1, self.chain.initial.size)
        low = np.concatenate([one.min(axis=1) for one in tables])[quantities].min(axis=0)
        high = np.concatenate([one.max(axis=1) for one in tables])[quantities].max(axis=0)
        return np.array([low, high])

    def extremes(self) -> Floats:
        """``[least or most, step, action]`` of its ``prices``."""
        low, high = self.extreme_quantities()
        ends = np.sort([self.prices[..., 1:] * low, self.prices[..., 1:] * high], axis=0)
        return self.prices[..., 0] + ends.sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Components that only campaigns join, and a ``constant`` that is paid anyway.

    z has the probabilities ``weights``. The calls cost ``setups[step, call]``. A component of size
    1 has ``shares[class, step, campaign]``, and those of all components add up to at most 1.
    """

    components: tuple[Component, ...]
    classes: Classes
    weights: Floats
    actions: Actions
    setups: Floats
    shares: Floats
    discount: float
    is_endless: bool
    constant: float = 0.0

    @property
    def is_correlated(self) -> bool:
        return bool(np.count_nonzero(self.weights) > 1)

    @property
    def campaigns(self) -> int:
        return int(self.shares.shape[2])

    @cached_property
    def counts(self) -> Floats:
        return np.array([one.starts.counts.sum() for one in self.components])

    @cached_property
    def discounts(self) -> Floats:
        """For each step. With no horizon, the last stands for all later ones too."""
        discounts = self.discount ** np.arange(len(self.setups), dtype=float)
        discounts[-1] /= 1 - self.discount if self.is_endless else 1
        return discounts

    def shared(self, kind: int, capped: bool = True) -> Floats:
        """``[step, call]``: what one of its components pays to take part.

        No policy pays more in shares than in campaigns: a component's own inspection or else its
        repair pays for a year. That is ``capped``, as another's inspection may call it for less.
        """
        shares, setups, own = self.shares[kind], self.setups.copy(), self.campaigns
        if setups.shape[1] == own:
            return np.asarray(shares * setups)
        if capped:
            setups[1:, :own] = np.minimum(setups[1:, :own], setups[:-1, own:] / self.discount)
        return np.hstack([shares, np.vstack([shares[1:], shares[-1:]])]) * setups

    def paying(self, kind: int, campaigns: Flags | bool = True) -> Component:
        """With its shares of these campaigns among the costs of its memory."""
        own, count = self.components[kind], self.campaigns
        shared = self.shared(kind) * np.resize(campaigns, self.setups.shape[1])
        memory, held = own.memory.paying(own.calls, shared, count)
        # With no horizon, the first step has the prices of the others. So it holds what is free.
        free = 2 ** np.arange(count) @ (self.setups[0, :count] == 0)
        memories = own.starts.memories + np.argmax(held == held.max() & free) * len(
            own.memory.after
        )
        return replace(own, memory=memory, starts=own.starts._replace(memories=memories))

    def least(self, kind: int) -> float:
        """The mean cost of a component whose states are always the best that it can have."""
        own = self.paying(kind)
        prices = own.extremes()[0]
        if self.is_endless:
            return float(prices.min(axis=1) @ self.discounts)
        values = own.memory.cheapest(prices, self.discounts)[0, own.starts.memories].min(axis=1)
        return float(np.average(values, weights=own.starts.counts))

    def stakes(self, kind: int) -> Floats:
        """For each start, roughly the risk of its components if they are left alone."""
        own, z = self.components[kind], int(self.weights.argmax())
        chain, starts, totals = own.chain, own.starts, np.zeros(len(own.starts.counts))
        for first in np.unique(starts.blocks):
            block, some = first, starts.blocks == first
            masses = starts.beliefs[some] @ self.weights
            for prices, discount in zip(own.prices[:, 0, 1:], self.discounts, strict=True):
                totals[some] += masses @ (
                    discount * prices @ chain.amounts(block, 0)[: len(prices), :, z]
                )
                if chain.move[block, 0, 0] != NONE:
                    masses = masses @ chain.pool.written_out(chain.move[block, 0, 0], z)
                block = chain.next_block[block, 0, 0]
        return np.asarray(np.abs(totals) * starts.counts)

    def only(self, kinds: list[int]) -> "Relaxation":
        components = tuple(self.components[kind] for kind in kinds)
        return replace(self, components=components, shares=self.shares[kinds])


def steps_from(start: Beliefs) -> slice:
    """With no horizon, two steps tell all: only the first can find its campaigns held."""
    return slice(0, 2) if start.model.is_endless else slice(start.step, None)


def classes_of(
    start: Beliefs, tolerances: Sequence[float] = _TOLERANCES, most: int = _MANY_CLASSES
) -> Classes:
    model, steps, (limit, _, budget) = start.model, steps_from(start), start.model.demands
    if model.kind_count <= FEW_KINDS:
        return Classes.apart(model.kind_count)
    tables = [_prices(start)[0].swapaxes(0, 1), *([limit.weights] if limit else [])]
    tables += [budget.work[steps].swapaxes(0, 1)] if budget else []
    columns = [one.reshape(model.kind_count, -1) for one in tables]
    return Classes.found(model, np.hstack(columns), tolerances, most)


def relaxed(start: Beliefs, classes: Classes | None = None) -> Relaxation:
    """With equal shares, and no price on any limit."""
    model, classes = start.model, classes or classes_of(start)
    setups, count = model.campaigns.costs[steps_from(start)].copy(), len(model.campaigns)
    setups[0] *= ~model.campaigns.unpacked(start.held[0])
    prices, constants = _prices(start)
    components = tuple(
        _component(start, classes, own, classes.least(prices, own)) for own in classes.members
    )
    shares = np.repeat(_equal_shares(components, count)[:, None], len(setups), axis=1)
    relaxation = Relaxation(
        components, classes, start.weights[0], model.actions, np.maximum(setups, 0), shares,
        model.discount, model.is_endless,
    )  # fmt: skip
    constants += np.minimum(setups, 0).sum(axis=1)
    return replace(relaxation, constant=float(relaxation.discounts @ constants))


def _equal_shares(components: Sequence[Component], count: int) -> Floats:
    """``[class, campaign]``, among those whose surveys need it, or else all that may need it."""

    def unpacked(calls: np.ndarray) -> Flags:
        return np.asarray((calls | calls >> count)[:, None] >> np.arange(count) & 1 > 0)

    def surveyed(one: Component) -> int:
        is_open = np.isfinite(one.memory.costs)
        return int(
            np.bitwise_or.reduce(np.bitwise_and.reduce(np.where(is_open, one.calls, -1), 2), None)
        )

    may = unpacked(np.array([np.bitwise_or.reduce(one.calls) for one in components]))
    must = unpacked(np.array([*map(surveyed, components)]))
    pays, counts = (
        np.where(must.any(axis=0), must, may),
        [c.starts.counts.sum() for c in components],
    )
    return np.asarray(pays / np.maximum(counts @ pays, 1e-300))


def _prices(start: Beliefs) -> tuple[Floats, Floats]:
    """``[step, kind, action, 1 + quantity]`` with the groups' lines, and each step's constant."""
    model, steps = start.model, steps_from(start)
    prices, firsts = model.own_prices[steps].copy(), np.unique(model.kinds, return_index=True)[1]
    constants = np.zeros(len(prices))
    for group in model.groups:
        intercepts, slopes = _line_below(group, group.cost[steps])
        constants += intercepts
        kinds = np.flatnonzero(np.isin(firsts, group.members))
        for sign, quantities in group.parts:
            for quantity in quantities:
                prices[..., 1 + quantity][:, kinds] += sign * slopes[:, None, None]
    return prices, constants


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


def _component(start: Beliefs, classes: Classes, kinds: Integers, prices: Floats) -> Component:
    model, kind, members = start.model, int(kinds[0]), np.isin(start.model.kinds, kinds)
    chain = model.chains[model.chain_of[kind]]
    memory, shape = Memory.of_demands(model, kind, steps_from(start))
    rows, memories = start.row_of[0, members], memories_of(start.waited[0, members], shape)
    blocks, beliefs = start.rows.labels[rows, BLOCK], start.rows.conditional[rows, : chain.states]
    alike = numbered(map(np.append, beliefs, blocks + chain.blocks * memories))
    first = np.unique(alike, return_index=True)[1]
    counts = np.bincount(alike, classes.sizes[model.kinds[members]]).astype(float)
    permitted = chain.admissible & ~is_closed(model, kind).any(axis=0)
    admissible = chain.admissible
    if model.corrective is not None and (usual := model.corrective.usual[kind]):
        is_usual = model.actions.repair_of == usual
        mends = model.corrective.mends[kind, model.actions.repair_of]
        sure, maybe = likely_failures(start, members)
        admissible = admissible & (mends | ~sure[:, None]) | is_usual & maybe[:, None]
        permitted &= mends
    return Component(
        kinds,
        replace(chain, admissible=admissible),
        FirstBeliefs(blocks[first].astype(np.int64), beliefs[first], counts, memories[first]),
        prices,
        memory,
        model.campaigns_of[kind],
        _limits(model, kind, permitted),
        np.zeros(len(prices)),
        np.zeros(chain.blocks),
        alike,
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
