"""What a component must remember beside its block: its waits for surveys, and its campaigns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Chain, Flags, Indices, SystemModel
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.system.pool import ZERO
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.certainties import certain_waits, has_room_for_surveys, is_closed


class Memory(NamedTuple):
    """A finite automaton. An action takes it to ``after[memory, action]``, whatever is found.

    It pays ``costs[step, memory, action]``, which is infinite for an action that is barred.
    """

    after: Integers
    costs: Floats

    @classmethod
    def of_demands(cls, model: SystemModel, kind: int, steps: slice) -> tuple["Memory", Integers]:
        """With the steps that it counts up to for each survey, which ``memories_of`` takes."""
        surveys, barred = model.demands.surveys, is_closed(model, kind)[steps, None]
        if surveys is None or not has_room_for_surveys(model, kind):
            after = np.zeros((1, len(model.actions)), np.int64)
            return cls(after, np.where(barred, np.inf, 0)), np.ones(0, np.int64)
        shape = np.maximum(surveys.every[kind], 1)
        waits = np.indices(shape).reshape(len(shape), -1).T
        due = np.array([certain_waits(model, kind, step) for step in range(model.horizon)[steps]])
        costs = np.where(barred | (waits >= due[:, None]) @ ~surveys.makes.T, np.inf, 0)
        return cls(memories_of((waits[:, None] + 1) * ~surveys.makes, shape), costs), shape

    def paying(self, calls: Indices, shared: Floats, campaigns: int) -> tuple["Memory", Integers]:
        """It also pays ``shared[step, call]`` for its ``calls[action]``, unless it holds them.

        Gives the bits that it may hold, too. Memory m with the h-th of those is m + h * len(after).
        """
        worth_holding = 2 ** np.arange(campaigns) @ shared[:, :campaigns].any(axis=0)
        holds = calls >> campaigns & np.bitwise_or.reduce(calls) & worth_holding
        held = np.unique(np.arange(2**campaigns) & np.bitwise_or.reduce(holds))
        made = (calls & ~held[:, None])[..., None] >> np.arange(shared.shape[1]) & 1
        costs = self.costs[:, None] + np.einsum("sc,hac->sha", shared, made)[:, :, None]
        after = np.tile(self.after + len(self.after) * held.searchsorted(holds), (len(held), 1))
        return Memory(after, costs.reshape(len(costs), -1, len(calls))), held

    def cheapest(self, prices: Floats, discounts: Floats) -> Floats:
        """``[step, memory, action]``: the least total from there, with ``prices[step, action]``."""
        totals = np.maximum(discounts, 1e-300)[:, None, None] * (self.costs + prices[:, None])
        for step in reversed(range(len(totals) - 1)):
            totals[step] += totals[step + 1].min(axis=1)[self.after]
        return np.asarray(totals)


def memories_of(waited: np.ndarray, shape: Integers) -> Integers:
    """From ``waited[..., survey]``."""
    if not len(shape):
        return np.zeros(waited.shape[:-1], np.int64)
    return np.asarray(np.ravel_multi_index(np.moveaxis(waited, -1, 0), shape, mode="clip"))


def remembering(chain: Chain, after: Integers) -> Chain:
    """With its blocks once for each memory, which goes on to ``after[memory, action, finding]``."""
    blocks = np.tile(np.arange(chain.blocks), len(after))
    next_block = chain.next_block[blocks] + chain.blocks * after.repeat(chain.blocks, axis=0)
    return _of_blocks(chain, blocks, next_block)


def is_met(chain: Chain, firsts: Integers) -> Flags:
    """``[block]``: whether any actions can ever lead to it from these."""
    is_met, new = np.zeros(chain.blocks, bool), np.unique(firsts)
    while len(new):
        is_met[new] = True
        new = np.unique(chain.next_block[new][chain.likelihood[new] != ZERO])
        new = new[~is_met[new]]
    return is_met


def minimised(chain: Chain, firsts: Integers, labels: Integers) -> tuple[Chain, Integers, Integers]:
    """Only the blocks that the ``firsts`` lead to, and one of those that have the same future.

    That is Moore's (1956) partition refinement, which keeps blocks with unlike ``labels`` apart.
    Also gives the new numbers of the ``firsts``, and an old block for each new one.
    """
    met, classes = np.flatnonzero(is_met(chain, firsts)), np.zeros(chain.blocks, np.int64)
    tables = labels, chain.admissible, chain.move, chain.likelihood, chain.quantities
    classes[met] = numbered(np.hstack([one[met].reshape(len(met), -1) for one in tables]))
    onward = chain.next_block[met].reshape(len(met), -1)
    is_possible = chain.likelihood[met].reshape(onward.shape) != ZERO
    while True:
        finer = numbered(np.column_stack([classes[met], classes[onward] * is_possible]))
        if finer.max() == classes.max():
            break
        classes[met] = finer
    kept = met[np.unique(classes[met], return_index=True)[1]]
    return _of_blocks(chain, kept, classes[chain.next_block[kept]]), classes[firsts], kept


def _of_blocks(chain: Chain, blocks: Integers, next_block: Integers) -> Chain:
    names = "admissible", "move", "likelihood", "quantities", "age", "family"
    tables = {name: getattr(chain, name)[blocks] for name in names}
    return replace(chain, **tables, next_block=next_block.astype(np.int32), observation=None)
