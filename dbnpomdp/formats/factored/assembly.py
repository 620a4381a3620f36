"""From factors to a POMDP in blocks.

Each factor is sliced at every pair of a block and an action. Pairs whose slices are all equal share
one matrix, which is worked out once: a grid world has thousands of pairs and a dozen matrices.
"""

import math
from collections.abc import Sequence
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.model import Conditional, Factor, FactoredModel, Group, join
from dbnpomdp.formats.factored.rewards import expected_amounts
from dbnpomdp.formats.factored.table import Cells, distinct, ranges, ravel, spread, unravel
from dbnpomdp.pomdp import POMDP, Branches, Shared, Transition
from dbnpomdp.pomdp.tables import Floats, Integers


class _Fork(NamedTuple):
    """The next blocks of a pair, each with a weight.

    Where they depend on the hidden state the weights are 1, and ``chances`` has for each block the
    states that lead to it, and their probabilities.
    """

    blocks: Integers
    weights: Floats
    chances: list[tuple[Integers, Floats]] | None


def assemble(model: FactoredModel, discount: float) -> POMDP:
    """Check every distribution of ``model``, and join them."""
    blocks, actions = len(model.known.space), len(model.actions.space)
    block, action = np.divmod(np.arange(blocks * actions), actions)
    choices = unravel(action, model.actions.before, model.actions.space.shape)
    before = choices | unravel(block, model.known.before, model.known.space.shape)
    after = choices | unravel(block, model.known.after, model.known.space.shape)

    initial = _initial(model)
    branches = _branches(model, before, len(block))
    index, pool = _emissions(model, after, len(block))
    emissions = Shared(index.reshape(blocks, actions), pool)
    return POMDP(
        known=model.known.space,
        hidden=model.hidden.space,
        actions=model.actions.space,
        observations=model.observations.space,
        initial=initial,
        branches=branches,
        emissions=emissions,
        terms={
            name: expected_amounts(model, table, before, branches, emissions)
            for name, table in model.terms.items()
        },
        objective=model.objective,
        discount=discount,
    )


def _combinations(
    model: FactoredModel, factors: Sequence[Factor], context: Cells, count: int
) -> tuple[Integers, list[list[Conditional]]]:
    """Which combination of the factors' slices each context has, and the combinations."""
    sliced = [model.conditionals(factor, context, count) for factor in factors]
    numbers, firsts = distinct([which for which, _ in sliced], count)
    return numbers, [[slices[which[first]] for which, slices in sliced] for first in firsts]


def _initial(model: FactoredModel) -> sparse.csr_array:
    _, (conditionals,) = _combinations(model, model.initial, {}, 1)
    _, cells, probability = join(conditionals, {}, 1)
    groups = (model.known, model.hidden)
    keys = tuple(ravel(cells, g.before, g.space.shape, len(probability)) for g in groups)
    return sparse.csr_array((probability, keys), shape=tuple(len(g.space) for g in groups))


def _branches(model: FactoredModel, before: Cells, pairs: int) -> Branches:
    """The known variables move first. The hidden ones may depend on where they went."""
    of_known = [f for f in model.transitions if f.children[0] in model.known.after]
    of_hidden = [f for f in model.transitions if f.children[0] in model.hidden.after]

    fork_of_pair, combinations = _combinations(model, of_known, before, pairs)
    forks = [_fork(model, conditionals) for conditionals in combinations]
    widths = np.array([len(fork.blocks) for fork in forks])
    start = np.concatenate([[0], np.cumsum(widths[fork_of_pair])])
    limits.check_limit(start[-1], limits.MAX_BRANCHES, "moves between fully observed states")
    pair, rank = ranges(np.zeros(pairs, np.int64), widths[fork_of_pair])
    fork = fork_of_pair[pair]
    prong = (np.cumsum(widths) - widths)[fork] + rank
    block = np.concatenate([fork.blocks for fork in forks])[prong]

    context = {axis: positions[pair] for axis, positions in before.items()}
    context |= unravel(block, model.known.after, model.known.space.shape)
    move, combinations = _combinations(model, of_hidden, context, len(pair))
    is_scaled = np.array([fork.chances is not None for fork in forks])[fork]
    matrix, firsts = distinct([move, np.where(is_scaled, prong + 1, 0)], len(pair))
    sizes = np.array([_expected_size(model.hidden, c) for c in combinations])[move[firsts]]
    limits.check_limit(sizes.sum(), limits.MAX_NUMBERS, "transition probabilities")
    moves = [_move(model.hidden, conditionals) for conditionals in combinations]
    return Branches(
        start=start,
        block=block,
        weight=np.concatenate([fork.weights for fork in forks])[prong],
        matrix=matrix,
        matrices=tuple(_scaled(moves[move[i]], forks[fork[i]], rank[i]) for i in firsts),
    )


def _sources(hidden: Group, conditionals: Sequence[Conditional]) -> tuple[Cells, int]:
    """The hidden states to start from: all of them, or a single one if none makes a difference."""
    if not _depends_on(hidden, conditionals):
        return {}, 1
    count = len(hidden.space)
    return unravel(np.arange(count), hidden.before, hidden.space.shape), count


def _depends_on(hidden: Group, conditionals: Sequence[Conditional]) -> bool:
    return any(parent in hidden.before for c in conditionals for parent in c.parents)


def _expected_size(hidden: Group, conditionals: Sequence[Conditional]) -> float:
    width = math.prod(c.mean_width for c in conditionals)
    return len(hidden.space) * (width if _depends_on(hidden, conditionals) else 1)


def _fork(model: FactoredModel, conditionals: Sequence[Conditional]) -> _Fork:
    cells, count = _sources(model.hidden, conditionals)
    source, cells, probability = join(conditionals, cells, count)
    block = ravel(cells, model.known.after, model.known.space.shape, len(source))
    order = np.argsort(block, kind="stable")
    source, block, probability = source[order], block[order], probability[order]
    if count == 1:
        return _Fork(block, probability, None)
    bounds = [0, *(np.flatnonzero(block[1:] != block[:-1]) + 1).tolist(), len(block)]
    chances = [(source[i:j], probability[i:j]) for i, j in pairwise(bounds)]
    return _Fork(block[bounds[:-1]], np.ones(len(chances)), chances)


def _move(hidden: Group, conditionals: Sequence[Conditional]) -> Transition:
    size = len(hidden.space)
    cells, count = _sources(hidden, conditionals)
    source, cells, probability = join(conditionals, cells, count)
    target = ravel(cells, hidden.after, hidden.space.shape, len(source))
    if count < size:
        arriving = np.bincount(target, probability, size).astype(np.float64)
        return Transition(sparse.csr_array((size, size)), np.ones(size), arriving)
    start = np.searchsorted(source, np.arange(size + 1))
    moves = sparse.csr_array((probability, target, start), shape=(size, size))
    moves.sort_indices()
    return Transition(moves)


def _scaled(move: Transition, fork: _Fork, rank: int) -> Transition:
    """``move``, with each row times the chance that its state takes this prong of the fork."""
    if fork.chances is None:
        return move
    moves, (states, chances) = copy(move.moves), fork.chances[rank]
    chance, widths = np.zeros(moves.shape[0]), moves.indptr[1:] - moves.indptr[:-1]
    chance[states] = chances
    # Filling a shallow copy skips the checks of scipy, which take far longer than this.
    factors, start = chance.repeat(widths), np.zeros_like(moves.indptr)
    np.cumsum(widths * (chance > 0), out=start[1:])
    moves.data, moves.indices = (moves.data * factors)[factors > 0], moves.indices[factors > 0]
    moves.indptr = start
    return Transition(moves, None if move.leaving is None else chance, move.arriving)


def _emissions(model: FactoredModel, after: Cells, pairs: int) -> tuple[Integers, Floats]:
    hidden, observations = model.hidden, model.observations
    which, combinations = _combinations(model, model.emissions, after, pairs)
    shape = (len(combinations), len(hidden.space), len(observations.space))
    limits.check_limit(math.prod(shape), limits.MAX_NUMBERS, "observation probabilities")
    pool = np.ones(shape)
    axes, sizes = hidden.after + observations.after, hidden.space.shape + observations.space.shape
    for emission, conditionals in zip(pool, combinations, strict=True):
        for c in conditionals:
            emission *= spread(c.dense(), c.parents + c.children, axes, sizes).reshape(shape[1:])
    return which, pool
