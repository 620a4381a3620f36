"""A model's costs or rewards as the engine takes them: scaled to below 2, and to be minimised."""

import math
from dataclasses import dataclass

import numpy as np

from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.layout import Layout


@dataclass(frozen=True, eq=False)
class Costs:
    """``values[stage_start[stage]:]`` begins with that stage's table ``[action, class]``.

    Stages with the same costs share one table. A value times ``unit`` is the model's cost or
    reward. ``lifetime`` is the sum of the steps' discounts.

    ``least`` and ``highest`` are the trivial bounds on the cost from each layer on, in the states
    that the start can reach. ``worst`` is the worst total from any state, in the model's units.
    """

    values: Floats
    stage_start: Integers
    unit: float
    least: Floats
    highest: Floats
    lifetime: float
    worst: Floats


def lay_out_costs(pomdp: POMDP, layout: Layout) -> Costs:
    """The classes of ``layout`` must be ones that the costs do not tell apart."""
    stage_start = np.zeros(len(layout.stage_cells), dtype=np.int64)
    places, actions = layout.graph.places, len(pomdp.actions)
    ends = np.cumsum(np.bincount(layout.stage_cells, minlength=len(places))).tolist()
    tables, used, varies = [], 0, pomdp.depends_on_step
    steps = _first_like_steps(pomdp)[layout.stage_steps] if varies else layout.stage_steps
    starts: dict[tuple[object, ...], int] = {}
    for (block, cell), first, end in zip(places, [0, *ends], ends, strict=False):
        stages, own = layout.cell_stages[first:end], np.zeros(1, int)
        if varies:
            own, table_of = np.unique(steps[stages], return_inverse=True)
            stage_start[stages] = actions * len(cell) * table_of
        rows = (term.index[..., block, :].tobytes() for term in pomdp.terms.values())
        start = starts.setdefault((cell, own.tobytes(), *rows), used)
        stage_start[stages] += start
        if start == used:
            tables.append(_amounts(pomdp, block, cell.representatives, own).ravel())
            used += tables[-1].size
    values = np.concatenate(tables)
    unit = math.ldexp(1, math.frexp(np.abs(values).max())[1] - 1)  # a power of two scales exactly
    unit *= pomdp.cost_sign
    values /= unit
    remaining = _remaining_weights(layout)
    least, highest = remaining * values.min(), remaining * values.max()
    worst_cost = sum(max(end / unit for end in term.extremes()) for term in pomdp.terms.values())
    worst = unit * np.maximum(remaining * worst_cost, highest)
    return Costs(values, stage_start, unit, least, highest, remaining[0], worst)


def _first_like_steps(pomdp: POMDP) -> Integers:
    """For each step, the first that has the same costs."""
    firsts: dict[tuple[object, ...], int] = {}
    terms = [term for term in pomdp.terms.values() if term.steps is not None]

    def key(step: int) -> tuple[object, ...]:
        tables = (term.index[step].tobytes() for term in terms if term.index.ndim == 3)
        return *tables, *(term.factors[step] for term in terms if term.factors is not None)

    return np.array([firsts.setdefault(key(step), step) for step in range(pomdp.horizon or 1)])


def _amounts(pomdp: POMDP, block: int, states: Integers, steps: np.ndarray) -> Floats:
    """The sum of the terms, as ``[step, action, state]``."""
    total = np.zeros((len(steps), len(pomdp.actions), len(states)))
    for term in pomdp.terms.values():
        rows = term.index[steps, block] if term.index.ndim == 3 else term.index[block]
        amounts = term.pool[rows].take(states, axis=-1)
        total += amounts if term.factors is None else term.factors[steps, None, None] * amounts
    return total


def _remaining_weights(layout: Layout) -> Floats:
    if layout.steps is None:
        return np.full(len(layout.loops), 1 / (1 - layout.discount))
    return np.cumsum(float(layout.discount) ** np.arange(layout.steps))[::-1]
