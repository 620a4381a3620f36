"""A family's values at fixed prices, by point-based backups (Pineau, Gordon and Thrun, 2003).

A *family* is all kinds that differ in prices alone. Its *known state* is a block of its chain and a
memory of its surveys. Each step has, for each known state and action, one linear function for each
point. The least of them at a belief is what that action costs from there on.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.pomdp.system import ZERO, Flags, Indices, Singles, SystemModel, _kernels
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.memory import Memory, memories_of, minimised

MOST_POINTS, _LANES = 48, 8  # the kernel takes eight at a time


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Known state k is the block ``k % blocks`` with the memory ``k // blocks``.

    ``block_of`` numbers the chain's own blocks, of which those with the same future are one. A
    finding takes the way ``way_of[known, action, finding]``, with ``operators[way, state, next]``,
    to the known state ``leads_to[way]``. ``amounts[known, action, 1 + quantity, state]`` are paid
    for.
    """

    block_of: Integers
    shape: Integers
    operators: Floats
    leads_to: Integers
    way_of: Integers
    amounts: Floats
    is_barred: Flags

    @classmethod
    def of(cls, model: SystemModel, kind: int, first_step: int) -> Self:
        whole = model.chains[model.chain_of[kind]]
        everywhere = np.arange(whole.blocks)
        chain, block_of, _ = minimised(whole, everywhere, np.zeros((whole.blocks, 1), np.int64))
        memory, shape = Memory.of_demands(model, kind, slice(first_step, None))
        memories, blocks = np.divmod(np.arange(len(memory.after) * chain.blocks), chain.blocks)
        later = chain.next_block[blocks] + chain.blocks * memory.after[memories, :, None]
        is_last = np.arange(chain.outcomes) == chain.outcomes - 1  # which may bring a new part
        ways = np.stack(
            np.broadcast_arrays(later, chain.move[blocks], chain.likelihood[blocks], is_last), -1
        )
        ways[chain.likelihood[blocks] == ZERO] = 0
        ways, firsts, way_of = np.unique(
            ways.reshape(-1, 4), axis=0, return_index=True, return_inverse=True
        )
        places = zip(*np.unravel_index(firsts, later.shape), strict=True)
        operators = np.array([chain.operator(blocks[k], a, f).toarray() for k, a, f in places])
        amounts = chain.pool.vectors_at(0)[
            np.pad(chain.quantities[blocks], ((0, 0), (0, 0), (1, 0)))
        ]
        amounts[:, :, 0] = 1
        is_barred = np.isinf(memory.costs[:, memories]) | ~chain.admissible[blocks]
        moves = operators, ways[:, 0], way_of.reshape(later.shape)
        return cls(block_of, shape, *moves, amounts, is_barred)

    @property
    def states(self) -> int:
        return self.operators.shape[1]

    @property
    def numbers(self) -> int:
        """How many the ``Values`` of one column hold."""
        return (
            (self.is_barred.size + len(self.is_barred) * len(self.operators))
            * self.states
            * MOST_POINTS
        )

    def known(self, blocks: Indices, waited: np.ndarray) -> Integers:
        return self.block_of[blocks] + (self.block_of.max() + 1) * memories_of(waited, self.shape)


class Values(NamedTuple):
    """``by_action[step, column, known, action, state, point]``, valued at the step's start.

    ``by_way[step, column, way, state, point]`` is the part of that which follows a finding.
    """

    by_action: Singles
    by_way: Singles


def backed_up(
    dynamics: Dynamics, points: Floats, prices: Floats, barred: Flags, discount: float
) -> Values:
    """At ``prices[step, column, action, 1 + quantity]``. A column avoids what is ``barred``."""
    steps, columns, actions, _ = prices.shape
    size, operators = (columns, len(dynamics.amounts)), dynamics.operators
    points = np.resize(points, (-(-len(points) // _LANES) * _LANES, dynamics.states))
    by_way = np.zeros((steps, columns, len(operators), *points.T.shape), np.float32)
    by_action = np.zeros((steps, *size, actions, *points.T.shape), np.float32)
    values, pulling = np.zeros((*size, *points.shape)), discount * operators.swapaxes(1, 2)
    for step in reversed(range(steps)):
        pulled = values[:, dynamics.leads_to] @ pulling
        best = (points @ pulled.swapaxes(2, 3)).argmin(axis=3)
        chosen = np.take_along_axis(pulled, best[..., None], axis=2)
        now = np.einsum("caq,kaqs->ckas", prices[step], dynamics.amounts)
        vectors = chosen[:, dynamics.way_of].sum(axis=3) + now[:, :, :, None]
        by_action[step], by_way[step] = vectors.swapaxes(-1, -2), chosen.swapaxes(-1, -2)
        # As in the shield, each rule yields where it would leave no action.
        is_out = np.zeros(vectors.shape[:-1], dtype=bool)
        for more in (
            dynamics.is_barred[step, ..., None],
            barred[step, :, None, :, None],
        ):
            is_out |= more & ~(is_out | more).all(axis=2, keepdims=True)
        costs = np.where(is_out, np.inf, np.einsum("ckaps,ps->ckap", vectors, points))
        values = np.take_along_axis(vectors, costs.argmin(axis=2)[:, :, None, :, None], 2)[:, :, 0]
    return Values(by_action, by_way)


def least(vectors: Singles, tables: Integers, beliefs: Singles) -> Singles:
    """``[belief, any]``. ``tables[belief, any]`` count through ``vectors[..., state, point]``."""
    return _kernels.least_products(vectors.reshape(-1, *vectors.shape[-2:]), tables, beliefs)
