"""The expected amount of a reward table, over all that may follow a state and an action."""

import numpy as np
from scipy import sparse

from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.model import FactoredModel
from dbnpomdp.formats.factored.table import Cells, Table, distinct, spread, unravel
from dbnpomdp.pomdp import Branches, Shared, Transition
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.pomdp.tensors import written_size

_CELLS_AT_ONCE = 2**20


def expected_amounts(
    model: FactoredModel, table: Table, before: Cells, branches: Branches, emissions: Shared
) -> Shared:
    """For each block and action, the expected value of ``table`` from each hidden state."""
    hidden, pairs = model.hidden, emissions.index.size
    which, tables = table.slices(before, pairs)
    if any(axis not in hidden.before for table in tables for axis in table.axes):
        which, pool = _over_branches(model, table, before, branches, emissions)
    else:
        limits.check_limit(len(tables) * len(hidden.space), limits.MAX_NUMBERS, "rewards")
        pool = np.empty((len(tables), len(hidden.space)))
        for row, part in zip(pool, tables, strict=True):
            row[:] = spread(part.dense(), part.axes, hidden.before, hidden.space.shape).ravel()
    return Shared(which.reshape(emissions.index.shape), pool)


def _over_branches(
    model: FactoredModel, table: Table, before: Cells, branches: Branches, emissions: Shared
) -> tuple[Integers, Floats]:
    pairs, actions = emissions.index.size, emissions.index.shape[1]
    pair = np.repeat(np.arange(pairs), np.diff(branches.start))
    context = {axis: positions[pair] for axis, positions in before.items()}
    context |= unravel(branches.block, model.known.after, model.known.space.shape)
    part, tables = table.slices(context, len(pair))
    emission = emissions.index[branches.block, pair % actions]
    kind, firsts = distinct([part, branches.matrix, emission], len(pair))
    size = max(pairs, len(firsts)) * len(model.hidden.space)
    limits.check_limit(size, limits.MAX_NUMBERS, "rewards")
    amounts = [
        _along(
            model,
            tables[part[i]],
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
    return np.bincount(moves.row, moves.data * amounts, size)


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
