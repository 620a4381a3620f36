"""Setting up a solve: from a model to the engine's layout, within the solve's limits."""

from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import LimitError
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.solvers import warm
from dbnpomdp.solvers.allowance import Allowance, TimeLimitError
from dbnpomdp.solvers.budget import Budget
from dbnpomdp.solvers.dynamics import Dynamics
from dbnpomdp.solvers.graph import CellGraph, connect_cells
from dbnpomdp.solvers.layout import Layout, lay_out, stage_bytes
from dbnpomdp.solvers.record import SearchRecord
from dbnpomdp.solvers.reduction import is_worth_reducing

# Reducing is abandoned at these shares of the limits. The digests for a warm start get less.
_SHARE_OF_TIME, _SHARE_OF_MEMORY, _SHARE_FOR_DIGESTS = 0.4, 0.5, 0.1
_ALWAYS_ALLOWED_SECONDS = 0.2


class Prepared(NamedTuple):
    """``outside`` is the bytes held outside the engine, and ``free`` those that nothing needs."""

    layout: Layout
    dynamics: Dynamics | None
    reuse: warm.Reuse | None
    outside: float
    free: float


def prepare(pomdp: POMDP, starts: Starts, budget: Budget, record: SearchRecord | None) -> Prepared:
    """``record`` is that of a warm start."""
    if not is_worth_reducing(pomdp, budget.planned):
        try:
            return _prepared(pomdp, starts, budget, record, reduce=False)
        except TimeLimitError:
            raise
        except LimitError:
            pass  # a reduced model may fit in the memory
    return _prepared(pomdp, starts, budget, record, reduce=True)


def _prepared(
    pomdp: POMDP, starts: Starts, budget: Budget, record: SearchRecord | None, reduce: bool
) -> Prepared:
    beliefs, allowance = [belief for _, belief in starts], budget.allowance()
    dynamics, reuse = _digests(pomdp, budget, allowance), None
    if dynamics and record and record.graph.is_reduced >= reduce:
        reuse = warm.reuse_graph(record, pomdp, dynamics, beliefs)
    graph = reuse.graph if reuse else _reduced(pomdp, starts, budget, allowance) if reduce else None
    if graph is None:
        _check_whole(pomdp, starts, allowance)
        graph = connect_cells(pomdp, beliefs, False, allowance)
    layout, inside = lay_out(pomdp, graph, starts, allowance)
    taken = allowance.memory_taken
    return Prepared(layout, dynamics, reuse, taken - inside, budget.memory - taken)


def _digests(pomdp: POMDP, budget: Budget, allowance: Allowance) -> Dynamics | None:
    part = allowance.part(max(_SHARE_FOR_DIGESTS * budget.planned, _ALWAYS_ALLOWED_SECONDS), 1)
    try:
        dynamics = Dynamics.of(pomdp, part)
    except LimitError:
        return None
    allowance.seconds_taken += part.seconds_taken
    return dynamics


def _reduced(
    pomdp: POMDP, starts: Starts, budget: Budget, allowance: Allowance
) -> CellGraph | None:
    seconds = max(_SHARE_OF_TIME * budget.planned, _ALWAYS_ALLOWED_SECONDS)
    part = allowance.part(seconds, _SHARE_OF_MEMORY)
    try:
        graph = connect_cells(pomdp, [belief for _, belief in starts], True, part)
    except LimitError:
        return None
    finally:
        allowance.seconds_taken += part.seconds_taken
    allowance.memory_taken += part.memory_taken
    return graph


def _check_whole(pomdp: POMDP, starts: Starts, allowance: Allowance) -> None:
    """Refuse at once an unreduced model whose tables and one stage in each step do not fit."""
    hidden, branches = len(pomdp.hidden), pomdp.branches
    steps = 1 if pomdp.horizon is None else pomdp.horizon - starts[0][1].step
    copies = sum(12 * matrix.moves.nnz for matrix in branches.matrices)
    seen = pomdp.emissions.pool.any(axis=1).sum(axis=1)
    copies += 8 * hidden * int(seen[np.unique(pomdp.emissions.index)].sum())
    stages = steps * stage_bytes(len(pomdp.actions), hidden, hidden, len(pomdp.actions))
    allowance.check(calls=len(branches.block), kept=copies + stages)
