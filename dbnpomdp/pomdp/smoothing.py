"""The forward-backward algorithm for a hidden Markov chain, over many sequences at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dbnpomdp.pomdp import _smoothing
from dbnpomdp.pomdp.tables import Floats


class Sequences(NamedTuple):
    """Which tables each sequence uses. At a visit the chain first moves, and is then observed."""

    starts: NDArray[np.integer]
    """``[sequence + 1]``: the first visit of each sequence, and then the number of all visits."""
    initial_of: NDArray[np.integer]
    """``[sequence]``: its row of ``initial``."""
    move_of: NDArray[np.integer]
    """``[visit]``: the matrix of ``moves`` that leads to it, or -1 for no move."""
    likelihood_of: NDArray[np.integer]
    """``[visit]``: its row of ``likelihoods``."""
    weights: Floats
    """``[sequence]``: how many times it counts."""


class Smoothed(NamedTuple):
    """The log-likelihoods, and the gradients of their weighted sum by each table.

    A gradient times its table gives the expected counts. An impossible sequence adds to none.
    """

    log_likelihoods: Floats
    """``[sequence]``, without the weights: -inf if it is impossible, and 0 if it has no visit."""
    by_initial: Floats
    by_moves: Floats
    by_likelihoods: Floats
    filtered: Floats | None
    """``[visit, state]`` given the visits so far. It is zero from an impossible visit on."""
    smoothed: Floats | None
    """``[visit, state]`` given the whole sequence. It is zero if that is impossible."""


def smooth(
    initial: ArrayLike,
    moves: ArrayLike,
    likelihoods: ArrayLike,
    sequences: Sequences,
    *,
    posteriors: bool = False,
) -> Smoothed:
    """Scaled forward and backward passes (Rabiner, 1989), in O(visits x states^2).

    The tables are ``initial[i, state]``, ``moves[m, before, after]`` and ``likelihoods[l, state]``.
    None is negative, and none needs to sum to one. ``posteriors`` asks for the probabilities of
    the states at each visit.
    """
    tables = [np.ascontiguousarray(t, dtype=np.float64) for t in (initial, moves, likelihoods)]
    starts, *uses = (np.ascontiguousarray(index, dtype=np.int64) for index in sequences[:4])
    weights = np.ascontiguousarray(sequences.weights, dtype=np.float64)
    size, count, visits = tables[0].shape[-1], len(weights), len(uses[1])
    fits = (
        size > 0
        and [table.shape[1:] for table in tables] == [(size,), (size, size), (size,)]
        and [len(index) for index in (starts, *uses)] == [count + 1, count, visits, visits]
        and (starts[0], starts[-1]) == (0, visits)
        and (starts[1:] >= starts[:-1]).all()
        and all(
            least <= index.min() and index.max() < len(table)
            for index, table, least in zip(uses, tables, (0, -1, 0), strict=True)
            if index.size
        )
    )
    if not fits:
        raise IndexError("The sequences do not fit the tables.")
    initial_of, move_of, likelihood_of = uses
    return Smoothed(
        *_smoothing.passes(
            tables[0],
            tables[1],
            tables[2],
            starts,
            initial_of,
            move_of,
            likelihood_of,
            weights,
            posteriors,
        )
    )
