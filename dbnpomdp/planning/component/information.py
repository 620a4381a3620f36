"""The value of information: what each technique saves, and what perfect knowledge would."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.analysis.information import Costs, Saving, costs_without, of_actions, savings
from dbnpomdp.analysis.series import Series
from dbnpomdp.arguments import checked_instance
from dbnpomdp.planning.component.corrective import cost_with_corrective_repairs
from dbnpomdp.planning.component.plan import ComponentPlan
from dbnpomdp.planning.component.surveys import falling_due
from dbnpomdp.planning.plan import Plan
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.frontier import BatchRule, as_batch_rule
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers import Solution


def value_of_information(
    plan: Plan, time_limit: float | None = 5.0, **options: Any
) -> list[Saving]:
    """What each inspection technique saves over not having it, and what perfect knowledge would.

    Perfect knowledge is to see the model's hidden state every year, for nothing. Under a safety
    limit its figure is only the most that it could save, and a technique without which the limit
    cannot be kept saves an infinite amount.

    Parameters
    ----------
    plan : Plan
    time_limit : float or None, default 5
        Seconds, shared among the techniques.
    **options
        Those of ``dbnpomdp.solve``.

    Returns
    -------
    list of Saving
        One for each technique that is not a demanded survey, and last that of perfect knowledge.
        Each has a ``name``, an ``estimate``, and bounds ``lower`` and ``upper`` that are proved to
        hold the saving.
    """
    own = checked_instance("plan", plan, ComponentPlan, "the plan of one component")
    model, pomdp = own.model, own.pomdp
    losses = [
        of_actions(pomdp, name, np.array([name in action.inspections for action in model.actions]))
        for name in own.case.inspections
        if name not in falling_due(own.case)
    ]

    def with_corrective_repairs(solution: Solution) -> Costs:
        assert solution.pomdp is not None
        positions = np.array([pomdp.actions.index(action) for action in solution.pomdp.actions])
        rule = _Renumbered(as_batch_rule(solution.pomdp, solution.policy), positions)
        corrected = cost_with_corrective_repairs(model, rule)  # type: ignore[arg-type]
        return Costs(solution.lower, max(solution.upper, corrected or 0.0))

    series = Series(len(losses), time_limit, options)
    without = costs_without(losses, own.solution, series, with_corrective_repairs)
    return savings(pomdp, Costs(own.lower, own.upper), losses, without)


@dataclass(frozen=True, eq=False)
class _Renumbered:
    """A solved policy for some of the actions, which have these ``positions`` among all."""

    rule: BatchRule
    positions: Integers

    def choose(self, step: int, blocks: Integers, beliefs: Floats, memory: NDArray) -> Integers:
        return self.positions[self.rule.choose(step, blocks, beliefs, memory)]

    def remember(self, memory: NDArray, actions: Integers, observations: Integers) -> NDArray:
        return memory

    def as_batch(self, pomdp: POMDP) -> "_Renumbered":
        return self
