"""A quick bound for one component, which is nearly exact where only its surveys are worth making.

The planner is told the state once it does anything but *routine* work, or finds anything. From then
on the cost is that of the underlying MDP, which is linear in the belief (Littman et al., 1995).

Before that, the surveys can still be timed in many ways. All that lead to the same block in the
same step share a *node*: the least mass that any of them leaves in each state. The planner is told
the state of the rest. The optimal cost is concave and homogeneous in the masses, so it is at least
the node's plus the rest's. This is the sawtooth bound (Hauskrecht, 2000), with nodes that fit
whole. It takes one pass through the MDP, and one through the nodes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.pomdp.system import FAILED, FAILING, Chain, Flags
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.system.pool import NONE, ZERO, pulled_back
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.allowance import Allowance
from dbnpomdp.solvers.systems.bounds.nodes import reachable
from dbnpomdp.solvers.systems.bounds.relaxation import Component, Relaxation

# These bound the memory. The entries are the blocks of all steps, times actions and states.
_MOST_ENTRIES, _STARTS_AT_ONCE = 2e7, 16


class Routine(NamedTuple):
    """For one component in the mean: the ``bound``, and what it would be with routine work only."""

    bound: float
    usual: float


def routine_bound(
    relaxation: Relaxation, kind: int, factors: Integers, allowance: Allowance
) -> Routine | None:
    """Given that z is one of these, which have the same moves. ``None`` if too large or late."""
    if allowance.is_over():
        return None
    own, z = relaxation.paying(kind), int(factors[0])
    (chain, firsts, unfolded), steps = own.minimal(), len(own.prices)
    in_step = reachable(chain, firsts, steps)
    if in_step.sum() * chain.move.shape[1] * chain.states > _MOST_ENTRIES:
        return None
    told = _if_told(own, chain, unfolded, in_step, relaxation.discount, z)
    is_routine = _is_routine(relaxation, kind)
    weights, totals = relaxation.weights[factors], np.zeros(2)
    for first in np.unique(firsts).tolist():
        starts = np.flatnonzero(firsts == first)
        for some in np.split(starts, range(_STARTS_AT_ONCE, len(starts), _STARTS_AT_ONCE)):
            if allowance.is_over():
                return None
            masses = own.starts.beliefs[some][..., factors] * own.starts.counts[some, None, None]
            nodes = {first: np.concatenate(masses * weights, axis=1)}
            totals += _on_nodes(chain, told, is_routine, nodes, relaxation.discount, z)
    return Routine(*totals / (own.starts.counts.sum() * weights.sum()))


def _is_routine(relaxation: Relaxation, kind: int) -> Flags:
    """``[action]``: the cheapest that makes each set of surveys, and any copies of it."""
    own, pairs = relaxation.components[kind], relaxation.actions.pairs
    order = np.lexsort((own.prices[0, :, 0], relaxation.actions.repair_of > 0))
    cheapest = order[np.unique(numbered(own.memory.after.T)[order], return_index=True)[1]]
    return np.array([any(pair == pairs[action] for action in cheapest) for pair in pairs])


class _Told(NamedTuple):
    """A step's ``costs[row, action, state]`` to the horizon, and their least ``values``."""

    row_of: Integers
    is_allowed: Flags
    costs: Floats
    values: Floats


def _if_told(
    own: Component, chain: Chain, unfolded: Integers, in_step: Flags, discount: float, z: int
) -> list[_Told]:
    """Backward induction in the MDP of the unfolded ``chain``."""
    vectors, found = chain.pool.vectors_at(z), list[_Told]()
    for step in reversed(range(len(in_step))):
        here = np.flatnonzero(in_step[step])
        memories, blocks = np.divmod(unfolded[here], own.chain.blocks)
        prices, paid = own.prices[step], own.memory.costs[step, memories]
        is_allowed = chain.admissible[here] & np.isfinite(paid)
        is_allowed |= chain.admissible[here] & ~is_allowed.any(axis=1, keepdims=True)
        # Many memories share a block, and so its amounts.
        blocks, places = np.unique(blocks, return_inverse=True)
        amounts = vectors[own.chain.quantities[blocks]]
        costs = np.einsum("baqs,aq->bas", amounts, prices[:, 1:])
        if own.by_step[step]:
            excess = own.excess(blocks, amounts[:, :, FAILED], amounts[:, :, FAILING])
            costs += own.by_step[step] * own.by_block[blocks, None, None] * excess
        costs = costs[places]
        costs += (prices[:, 0] + np.where(np.isfinite(paid), paid, 0))[..., None]
        if found:
            costs += _expected(chain, here, is_allowed, found[-1], discount, z)
        values = costs.min(axis=1, where=is_allowed[..., None], initial=np.inf)
        found.append(_Told(in_step[step].cumsum() - 1, is_allowed, costs, values))
    return found[::-1]


def _expected(
    chain: Chain, here: Integers, is_allowed: Flags, later: _Told, discount: float, z: int
) -> Floats:
    """``[row, action, state]``: the discounted mean of the next step's values."""
    pool, is_possible = chain.pool, (chain.likelihood[here] != ZERO) & is_allowed[..., None]
    rows, actions, findings = np.nonzero(is_possible)
    place = here[rows], actions, findings
    renews = chain.noticed & (findings == chain.outcomes - 1)
    ways = chain.move[place], chain.likelihood[place], later.row_of[chain.next_block[place]], renews
    way_of = numbered(np.column_stack(ways))
    moves, seen, after, renews = np.take(ways, np.unique(way_of, return_index=True)[1], axis=1)
    values = later.values[after]
    if renews.any():
        renewal = pool.products(chain.renewal, z)
        values[renews > 0] = pulled_back(renewal, values[renews > 0].T).T
    values *= pool.vectors_at(z)[seen]
    for move in np.unique(moves[moves != NONE]).tolist():
        values[moves == move] = pulled_back(pool.products(move, z), values[moves == move].T).T
    entries = np.full(len(rows), discount), (rows * is_allowed.shape[1] + actions, way_of)
    sums = sparse.csr_array(entries, (is_allowed.size, len(values))) @ values
    return np.asarray(sums.reshape(*is_allowed.shape, -1))


def _on_nodes(
    chain: Chain,
    told: list[_Told],
    is_routine: Flags,
    nodes: dict[int, Floats],
    discount: float,
    z: int,
) -> Floats:
    """The two totals of ``Routine``, from one first node of ``masses[state, start and z]``."""
    vectors, tape = chain.pool.vectors_at(z), []
    moving = cache(lambda move: chain.pool.written_out(move, z).T.tocsr())
    for step, (row_of, is_allowed, costs, values) in enumerate(told):
        later, record = dict[int, Floats](), {}
        for block, masses in nodes.items():
            row, children = row_of[block], dict[tuple[int, int, int], list[int]]()
            is_followed = is_routine & is_allowed[row] & (chain.likelihood[block, :, 0] != ZERO)
            for action in np.flatnonzero(is_followed & (step + 1 < len(told))).tolist():
                tables = chain.move, chain.likelihood, chain.next_block
                move, seen, after = (int(one[block, action, 0]) for one in tables)
                children.setdefault((move, seen, after), []).append(action)
            for move, seen, after in children:
                child = masses if move == NONE else moving(move) @ masses
                later[after] = np.minimum(later.get(after, np.inf), vectors[seen, :, None] * child)
            totals, own = np.full((len(is_routine), masses.shape[1]), np.inf), is_allowed[row]
            totals[own] = np.einsum("as,sc->ac", costs[row, own], masses)
            record[block] = totals, np.einsum("s,sc->c", values[row], masses), children, is_followed
        nodes = later
        tape.append(record)
    # A node's gain is how much more it costs than if its state were told.
    gains = dict[int, Floats]()
    for record in reversed(tape):
        earlier = {}
        for block, (totals, if_told, children, is_followed) in record.items():
            both = np.array([totals, totals])
            for (_, _, after), actions in children.items():
                both[:, actions] += discount * gains[after][:, None]
            both[1, ~is_followed & is_followed.any()] = np.inf
            earlier[block] = both.min(axis=1) - if_told
        gains = earlier
    return np.asarray((gains[block] + if_told).sum(axis=1))
