"""The expected amount of a reward table, over all that may follow a state and an action."""

import numpy as np
from scipy import sparse

from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.model import FactoredModel
from dbnpomdp.formats.factored.slicing import slice_table
from dbnpomdp.formats.factored.table import Cells, Table, distinct, spread, unravel
from dbnpomdp.pomdp import Branches, Shared, Term, Transition
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.pomdp.tensors import written_size

_CELLS_AT_ONCE = 2**20


def expected_amounts(
    model: FactoredModel, table: Table, before: Cells, branches: Branches, emissions: Shared
) -> Term:
    """For each block and action, the expected value of ``table`` from each hidden state."""
    hidden, pairs = model.hidden, emissions.index.size
    slices = slice_table(table, before, pairs)
    looks_ahead = [axis not in hidden.before for axis in slices.rest.axes]
    if slices.varies[:, looks_ahead].any():
        which, pool = _over_branches(model, table, before, branches, emissions)
    else:
        limits.check_limit(len(slices) * len(hidden.space), limits.MAX_NUMBERS, "rewards")
        which, pool = slices.which, np.empty((len(slices), len(hidden.space)))
        for numbers, stack in slices.stacks():
            axes, shape = (stack.axes[0], *hidden.before), (len(numbers), *hidden.space.shape)
            pool[numbers] = spread(stack.dense(), stack.axes, axes, shape).reshape(len(numbers), -1)
    return Term(which.reshape(emissions.index.shape), pool)


def _over_branches(
    model: FactoredModel, table: Table, before: Cells, branches: Branches, emissions: Shared
) -> tuple[Integers, Floats]:
    pairs, actions = emissions.index.size, emissions.index.shape[1]
    pair = np.repeat(np.arange(pairs), np.diff(branches.start))
    context = {axis: positions[pair] for axis, positions in before.items()}
    context |= unravel(branches.block, model.known.after, model.known.space.shape)
    slices = slice_table(table, context, len(pair))
    emission = emissions.index[branches.block, pair % actions]
    kind, firsts = distinct([slices.which, branches.matrix, emission], len(pair))
    size = max(pairs, len(firsts)) * len(model.hidden.space)
    limits.check_limit(size, limits.MAX_NUMBERS, "rewards")
    amounts = [
        _along(
            model,
            slices[slices.which[i]],
            branches.matrices[branches.matrix[i]],
            emissions.pool[emission[i]],
        )
        for i in firsts
    ]
    weights = sparse.csr_array((branches.weight, kind, branches.start), shape=(pairs, len(firsts)))
    pool, which = np.unique(weights @ np.array(amounts), axis=0, return_inverse=True)
    return which, pool


def _along(model: FactoredModel, table: Table, matrix: Transition, emission: Floats) -> Floats:
    """The amount from each hidden state that one branch contributes."""
    size = len(emission)
    if not set(table.axes) & set(model.hidden.before):
        return matrix.backward(_on_arrival(model, table, None, np.arange(size), emission))
    if not set(table.axes) - set(model.hidden.before):
        amounts = spread(table.dense(), table.axes, model.hidden.before, model.hidden.space.shape)
        return amounts.ravel() * matrix.backward(np.ones(size))
    limits.check_limit(written_size(matrix), limits.MAX_NUMBERS, "rewards")
    moves = matrix.written_out().tocoo()
    amounts = _on_arrival(model, table, moves.row, moves.col, emission)
    return np.bincount(moves.row, moves.data * amounts, size).astype(np.float64)


def _on_arrival(
    model: FactoredModel, table: Table, source: Integers | None, target: Integers, emission: Floats
) -> Floats:
    """The amount of each move from ``source`` to ``target``, averaged over the observations."""
    hidden, observations = model.hidden, model.observations
    if not set(table.axes) & set(observations.after):
        emission = np.ones((len(emission), 1))
    amounts = np.empty(len(target))
    stride = max(1, _CELLS_AT_ONCE // emission.shape[1])
    for first in range(0, len(target), stride):
        chances = emission[target[first : first + stride]]
        move, seen = np.nonzero(chances)
        cells = unravel(seen, observations.after, observations.space.shape)
        for axes, states in ((hidden.before, source), (hidden.after, target)):
            if states is not None:
                cells |= unravel(states[first + move].astype(np.int64), axes, hidden.space.shape)
        weighted = chances[move, seen] * table.at(cells, len(move))
        amounts[first : first + stride] = np.bincount(move, weighted, len(chances))
    return amounts
