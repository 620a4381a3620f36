"""A step of a model as POMDPX wants it: first the next block, then the hidden state given that."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.pomdp import POMDP, Transition
from dbnpomdp.pomdp.tables import Floats

_ROUNDING = 1e-13


class NextBlock(NamedTuple):
    """A block that can follow, and the ``move`` of the hidden state given that block.

    ``chance`` is one number, or one for each hidden state if it depends on that.
    """

    block: int
    chance: float | Floats
    move: Transition


def split_steps(pomdp: POMDP) -> list[list[NextBlock]]:
    """The branches of each pair of a block and an action. Equal moves are one object."""
    branches = pomdp.branches
    totals = {matrix: matrix.backward(np.ones(len(pomdp.hidden))) for matrix in branches.matrices}
    moves = {matrix: _normalised(matrix, total) for matrix, total in totals.items()}
    shared: dict[tuple[Transition, ...], Transition | None] = {}
    steps = []
    for pair in range(len(branches.start) - 1):
        row = [(b, w, matrix) for b, w, matrix in branches.row(pair) if w * totals[matrix].any()]
        matrices = tuple(dict.fromkeys(matrix for _, _, matrix in row))
        if matrices not in shared:
            shared[matrices] = _common_move([(moves[m], totals[m] > 0) for m in matrices])
        steps.append(
            [NextBlock(b, _chance(w * totals[m]), shared[matrices] or moves[m]) for b, w, m in row]
        )
    return steps


def _chance(chances: Floats) -> float | Floats:
    if np.ptp(chances) > _ROUNDING * chances.max():
        return chances
    return 1.0 if abs(chances[0] - 1) < _ROUNDING else float(chances[0])


def _normalised(matrix: Transition, totals: Floats) -> Transition:
    """Rows scaled to total 1. An empty row is never used, and is filled as the format demands."""
    if np.abs(totals - 1).max() < _ROUNDING:
        return matrix
    if matrix.arriving is not None and matrix.moves.nnz == 0 and matrix.arriving.any():
        return Transition(
            matrix.moves, np.ones(len(totals)), matrix.arriving / matrix.arriving.sum()
        )
    moves = matrix.written_out().copy()
    moves.data = moves.data / np.repeat(np.where(totals > 0, totals, 1), np.diff(moves.indptr))
    return Transition(sparse.csr_array(moves + sparse.diags_array((totals == 0) * 1.0)))


def _common_move(moves: list[tuple[Transition, np.ndarray]]) -> Transition | None:
    """One move that agrees with each of ``moves`` on the rows that it uses, if there is one."""
    if len(moves) == 1:
        return moves[0][0]
    common, is_set = 0 * moves[0][0].moves, np.zeros(len(moves[0][1]), bool)
    for move, is_used in moves:
        matrix = move.written_out()
        if abs(_rows(matrix - common, is_used & is_set)).max() > _ROUNDING:
            return None
        common, is_set = common + _rows(matrix, is_used & ~is_set), is_set | is_used
    return Transition(common)


def _rows(matrix: sparse.csr_array, chosen: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(chosen * 1.0) @ matrix)
