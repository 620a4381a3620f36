"""The value of information: what each technique saves, and what perfect knowledge would."""

from typing import NamedTuple

import numpy as np

from dbnpomdp.maintenance.plan import Plan
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.simulation import steps_to_fade

PERFECT_KNOWLEDGE = "perfect knowledge"
_LAST_WEIGHT = 1e-9


class Saving(NamedTuple):
    """A saving on the network, proved to lie from ``lower`` to ``upper``.

    ``estimate`` is the difference between the best plans found. It is the figure to quote where a
    loose proof leaves the interval wide.
    """

    name: str
    estimate: float
    lower: float
    upper: float


def value_of_information(
    plan: Plan, time_limit: float | None = 5.0, **options: object
) -> list[Saving]:
    """What each inspection technique saves over not having it, and last, perfect knowledge.

    That is what the plan would save if the network's hidden state were seen every year for
    nothing. ``time_limit`` is shared among the techniques; ``options`` go to ``dbnpomdp.solve``.
    """
    case, savings = plan.case, []
    seconds = time_limit and time_limit / max(len(case.inspections), 1)
    for name in case.inspections:
        model = case.without_inspection(name).model(plan.model.tables)
        other = model.solve(check=False, time_limit=seconds, **options)
        # A further technique can always be left unused, so it never costs.
        differences = other.value - plan.value, other.lower - plan.upper, other.upper - plan.lower
        savings.append(Saving(name, *(max(difference, 0.0) for difference in differences)))
    known = _cost_with_perfect_knowledge(plan.pomdp)
    differences = plan.value - known, plan.lower - known, plan.upper - known
    return [*savings, Saving(PERFECT_KNOWLEDGE, *(max(d, 0.0) for d in differences))]


def _cost_with_perfect_knowledge(pomdp: POMDP) -> float:
    """The optimal cost when the hidden state is seen, by backward induction."""
    blocks, actions = len(pomdp.known), len(pomdp.actions)
    immediate = np.array([[pomdp.immediate(b, a) for a in range(actions)] for b in range(blocks)])
    moves = [
        (pair, after, weight, matrix)
        for pair in range(blocks * actions)
        for after, weight, matrix in pomdp.branches.row(pair)
    ]
    values = np.zeros((blocks, len(pomdp.hidden)))
    for _ in range(pomdp.horizon or steps_to_fade(pomdp.discount, _LAST_WEIGHT)):
        future = np.zeros((blocks * actions, len(pomdp.hidden)))
        for pair, after, weight, matrix in moves:
            future[pair] += weight * matrix.backward(values[after])
        values = (immediate + pomdp.discount * future.reshape(immediate.shape)).min(axis=1)
    return float(pomdp.initial.multiply(values).sum())
