"""The Lagrangian bound: each component alone, with its shares (Hawkins, 2003).

No policy pays more in shares than in campaigns, so the system's optimum is at least the sum of its
components', and the point-based solver bounds those. The work is one solve for each kind, or one
for each kind and z where z changes more than the first belief.

With no common factor, the findings on the others are only noise to a component. Its limit then
holds on its own belief, and the solver keeps it. With one, it holds only in the mean over z, so its
excess is priced.
"""

from dataclasses import replace
from time import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.errors import LimitError
from dbnpomdp.pomdp import POMDP, Constraint, Term
from dbnpomdp.pomdp.system import (
    FAILED,
    FAILING,
    Campaigns,
    Chain,
    CommonFactor,
    Cost,
    Flags,
    Limits,
    SystemModel,
)
from dbnpomdp.pomdp.system.pool import NONE
from dbnpomdp.pomdp.system.writing import written_out
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.solving import solve_flat
from dbnpomdp.solvers.systems.bounds.allowance import Allowance
from dbnpomdp.solvers.systems.bounds.relaxation import Component, Relaxation

_GAP, _LEAST_SECONDS = 0.002, 0.01
# A solve proves nothing until it is set up, so it gets so many times what its writing took.
_TIMES_THE_WRITING = 6
# Solves may run side by side, beside the planner's own tables.
_MEMORY = 2**29


class Task(NamedTuple):
    """One solve: a kind, given that z is one of ``factors``, which have the same moves."""

    kind: int
    factors: Integers


def tasks_of(relaxation: Relaxation, kind: int) -> list[Task]:
    possible = np.flatnonzero(relaxation.weights)
    parts = possible[:, None] if relaxation.components[kind].is_moved_by_z else [possible]
    return [Task(kind, factors) for factors in parts]


def bound_tasks(
    relaxation: Relaxation,
    tasks: list[Task],
    allowance: Allowance,
    iterations: int | None,
    threads: int,
) -> list[float]:
    """For each, a bound on the mean cost of one component: minus infinity if time ran out.

    Kinds of one chain differ in costs alone, so each solve starts from the one before.
    """
    end, bounds, solution, solved = allowance.end(), [], None, None
    sizes = np.sqrt([relaxation.weights[task.factors].sum() for task in tasks])
    for number, task in enumerate(tasks):
        bounds.append(-np.inf)
        allowance.check()
        if (began := time()) >= allowance.deadline:
            continue
        pomdp = _pomdp(relaxation, task)
        own = (end - time()) * sizes[number] / sizes[number:].sum()
        own = max(own, _TIMES_THE_WRITING * (time() - began))
        own = max(min(own, allowance.deadline - time()), _LEAST_SECONDS)
        layout = task.factors[0], pomdp.initial.shape
        try:
            solution = solve_flat(
                pomdp,
                gap=_GAP,
                time_limit=own if np.isfinite(own) else None,
                max_iterations=iterations,
                threads=threads,
                memory_limit=int(np.clip(allowance.memory, _MEMORY / 8, _MEMORY)),
                progress=allowance.check,
                warm_start=solution if layout == solved else None,
            )
        except LimitError:
            continue
        if solution.stopped == "interrupt":
            raise KeyboardInterrupt
        bounds[-1], solved = solution.lower, layout
    return bounds


def combined(relaxation: Relaxation, tasks: list[Task], bounds: list[float]) -> float:
    """The system's bound. The least that can be paid stands in for any that is missing."""
    least = np.array([*map(relaxation.least, range(len(relaxation.components)))])
    totals = np.zeros(len(least))
    for (kind, factors), bound in zip(tasks, bounds, strict=True):
        own = relaxation.components[kind]
        # An excess is at least -1. Its price must be paid under every z, or under none.
        credit = relaxation.discounts @ own.by_step * own.by_block.max() * relaxation.is_correlated
        totals[kind] += relaxation.weights[factors].sum() * max(bound, least[kind] - credit)
    is_solved = np.bincount([task.kind for task in tasks], minlength=len(least)) > 0
    totals = np.where(is_solved, np.maximum(totals, least), least)
    return relaxation.constant + float(relaxation.counts @ totals)


def _pomdp(relaxation: Relaxation, task: Task) -> POMDP:
    """It starts in a block of its own for each start and z, so the planner knows which it has."""
    own, z = relaxation.paying(task.kind), int(task.factors[0])
    (chain, firsts, unfolded), starts = own.minimal(), own.starts
    firsts = firsts.repeat(len(task.factors))
    # The solver is quick only if some allowed action shows what a barred one would.
    is_priced = ~chain.admissible & ~chain.admissible[:, :1]
    chain = replace(chain, admissible=chain.admissible | is_priced)
    written = written_out(_lone(relaxation, own, chain), 0, z, firsts.tolist())
    pomdp, (memories, blocks) = written.pomdp, np.divmod(unfolded[written.blocks], own.chain.blocks)
    memory = _memory_term(relaxation, own, memories, is_priced[written.blocks])
    pomdp = pomdp.with_terms({**pomdp.terms, "memory": memory})
    masses = np.outer(starts.counts, relaxation.weights[task.factors])
    initial = np.zeros(pomdp.initial.shape)
    initial[: len(firsts)] = np.concatenate(starts.beliefs[..., task.factors].swapaxes(1, 2))
    initial[: len(firsts)] *= masses.reshape(-1, 1) / masses.sum()
    pomdp = replace(pomdp, initial=sparse.csr_array(initial))
    if np.isinf(own.limits).all():
        return pomdp
    failed, failing = (one.pool[one.index] for one in map(written.term, (FAILED, FAILING)))
    if not relaxation.is_correlated:
        tables = failing / own.limits[blocks, :, None], np.maximum(1 - failed, 0)
        limit = Constraint(_term(tables[0]), _term(tables[1]), 1.0)
        return replace(pomdp, constraints={**pomdp.constraints, "limit": limit})
    price = _term(own.excess(blocks, failed, failing) * own.by_block[blocks, None, None])
    if relaxation.is_endless:
        price = replace(price, pool=price.pool * own.by_step[-1])
    price = price if relaxation.is_endless else price.times(own.by_step)
    return pomdp.with_terms({**pomdp.terms, "limit": price})


def _term(table: Floats) -> Term:
    return Term.from_array(table.swapaxes(0, 1))


def _lone(relaxation: Relaxation, own: Component, chain: Chain) -> SystemModel:
    prices = own.prices[-1:] if relaxation.is_endless else own.prices
    costs = [Cost(str(n), prices[:, None, :, 1 + n], n) for n in range(NONE, prices.shape[2] - 1)]
    one, weights = np.zeros(1, np.int32), relaxation.weights
    return SystemModel(
        one, one, (chain,), CommonFactor(weights, weights), relaxation.actions, tuple(costs),
        Campaigns(np.zeros(len(prices))), (), Limits(np.ones(1)), relaxation.discount,
        is_endless=relaxation.is_endless,
    )  # fmt: skip


def _memory_term(
    relaxation: Relaxation, own: Component, memories: Integers, is_priced: Flags
) -> Term:
    """For blocks with these ``memories``, where an action that ``is_priced`` is barred too.

    A POMDP bars nothing by step, so a barred action costs what all steps can. Any price is true.
    """
    costs, is_barred = own.memory.costs, np.isinf(own.memory.costs)
    most = np.ptp(own.extremes()) + costs.max(where=~is_barred, initial=0)
    most *= relaxation.discounts.sum()
    costs = np.where(is_barred, most, costs)
    if relaxation.is_endless or (costs == costs[-1]).all():
        costs = costs[-1]
    amounts, index = np.unique(costs, return_inverse=True)
    index = np.where(is_priced, len(amounts), index[..., memories, :])
    return Term(index, np.outer([*amounts, most], np.ones(own.chain.states)))
