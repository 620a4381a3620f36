"""Bounds from the underlying MDP, in which the state is seen: its best and its worst policy."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.pomdp.constraints import Constraint
from dbnpomdp.pomdp.frontier import groups
from dbnpomdp.pomdp.tables import Floats, Integers

# With no horizon, every sweep gives valid bounds. They stop once the discount has fallen to this.
_LAST_WEIGHT, _MAX_SWEEPS = 1e-3, 300


@dataclass(frozen=True, eq=False)
class MdpBounds:
    """No policy costs less than ``least``, or more than ``most``: ``[step, block, hidden]``.

    One that starts with a given action costs ``regret[step, block, action]`` more than ``least``.
    Steps count from the start, and there is only one if the model has no horizon. With a horizon,
    a block that cannot be reached in a step has zeros there.
    """

    least: Floats
    most: Floats
    regret: Floats


class Lookahead:
    """The expectation of a table ``[block, hidden, column]`` one step on, for each action.

    It is taken from all blocks, or from ``sources``, which are in rising order.
    """

    def __init__(self, pomdp: POMDP, sources: Integers | None = None) -> None:
        branches, blocks, self._actions = pomdp.branches, len(pomdp.known), len(pomdp.actions)
        self.sources = np.arange(blocks) if sources is None else sources
        is_asked = np.isin(np.arange(blocks), self.sources).repeat(self._actions)
        counts = np.diff(branches.start)
        taken, start = is_asked.repeat(counts), np.append(0, np.cumsum(counts[is_asked]))
        self.targets = np.unique(branches.block[taken])
        keys = branches.matrix[taken] * blocks + branches.block[taken]
        moves, which = np.unique(keys, return_inverse=True)
        self._parts = [
            (branches.matrices[matrix], rows, moves[rows] % blocks)
            for matrix, rows in groups(moves // blocks)
        ]
        shape = (len(start) - 1, len(moves))
        self._weights = sparse.csr_array((branches.weight[taken], which, start), shape=shape)

    def __call__(self, values: Floats) -> Floats:
        """``[source, action, hidden, column]``."""
        _, hidden, columns = values.shape
        moved = np.empty((self._weights.shape[1], hidden, columns))
        for matrix, rows, targets in self._parts:
            ahead = matrix.backward(values[targets].swapaxes(0, 1).reshape(hidden, -1))
            moved[rows] = ahead.reshape(hidden, -1, columns).swapaxes(0, 1)
        expected = self._weights @ moved.reshape(len(moved), -1)
        return expected.reshape(-1, self._actions, hidden, columns)


def sweeps_with_no_horizon(discount: float) -> int:
    return min(math.ceil(math.log(_LAST_WEIGHT, discount)), _MAX_SWEEPS)


def mdp_bounds(pomdp: POMDP, starts: Starts) -> MdpBounds:
    first_step = starts[0][1].step
    costs, ends = _costs(pomdp, first_step), np.zeros((len(pomdp.known), len(pomdp.hidden), 2))
    if pomdp.horizon is None:
        ends += np.array([costs.min(), costs.max()]) / (1 - pomdp.discount)
        aheads, layers = [Lookahead(pomdp)], [0] * sweeps_with_no_horizon(pomdp.discount)
    else:
        aheads = [Lookahead(pomdp, np.unique([belief.block for _, belief in starts]))]
        for _ in range(first_step + 1, pomdp.horizon):
            last = aheads[-1]
            is_same = np.array_equal(last.sources, last.targets)
            aheads.append(last if is_same else Lookahead(pomdp, last.targets))
        layers = list(reversed(range(len(aheads))))
    least, most = np.zeros((2, len(aheads), *ends.shape[:2]))
    regret = np.zeros((len(aheads), *costs.shape[:2]))
    for layer in layers:
        if pomdp.depends_on_step:
            costs = _costs(pomdp, first_step + layer)
        blocks, later = aheads[layer].sources, pomdp.discount * aheads[layer](ends)
        low, high = costs[blocks] + later[..., 0], costs[blocks] + later[..., 1]
        ends[blocks, :, 0] = least[layer, blocks] = lowest = low.min(axis=1)
        ends[blocks, :, 1] = most[layer, blocks] = high.max(axis=1)
        regret[layer, blocks] = (low - lowest[:, None]).min(axis=2)
    return MdpBounds(least, most, regret)


def fails_on_average(pomdp: POMDP, constraint: Constraint, starts: Starts, steps: int) -> bool:
    """Whether, in some step, even a planner who sees the state exceeds the limit on average.

    A limit that holds after every history holds on average. So no policy can then keep it.
    """
    ahead, table = Lookahead(pomdp), constraint.excess()
    excess = table.pool[table.index].min(axis=1)
    for _ in range(steps):
        if any(belief.probabilities @ excess[belief.block] > 0 for _, belief in starts):
            return True
        excess = ahead(excess[..., None])[..., 0].min(axis=1)
    return False


def _costs(pomdp: POMDP, step: int) -> Floats:
    """``[block, action, hidden]``, with a reward as a negative cost."""
    total = np.zeros((len(pomdp.known), len(pomdp.actions), len(pomdp.hidden)))
    for term in pomdp.terms.values():
        total += term.factor(step) * term.pool[term.index_in(step)]
    return pomdp.cost_sign * total
