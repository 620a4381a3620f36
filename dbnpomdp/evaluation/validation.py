"""Any plan's cost in a simulation of continuous damage."""

import math
from collections.abc import Callable
from typing import Any

from dbnpomdp.arguments import checked_count, checked_positive, checked_progress, refusal
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.planning.check import Goal, Validation
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.plan import ComponentPlan
from dbnpomdp.planning.component.simulation.check import check_rule
from dbnpomdp.planning.plan import Plan, checked_plan

_FOR_RATINGS = (
    "What can be wrong is the matrices. The report and sensitivity() cost the plan with others, "
    "and with the [draws] that 'dbnpomdp fit ratings' writes, every plan says what it costs across "
    "them."
)


def validate(
    plan: Plan | CaseModel,
    policy: Any = None,
    *,
    half_width: float | None = None,
    time_limit: float | None = 10.0,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Validation:
    """Run a plan on fresh paths of continuous damage, to see whether its expected cost holds.

    Parameters
    ----------
    plan : Plan or CaseModel
    policy : object with a method ``action(belief)``, optional
        Another policy to run on the model, such as a ``Rule`` or a ``StructureRule``.
    half_width : float, optional
        Lives are added until the 95% interval is this narrow. By default, 0.2% of the cost, and for
        a structure 0.5%.
    time_limit : float or None, default 10
        Seconds after which to stop all the same.
    seed : int, default 0
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Validation
    """
    for name, value in (("half width", half_width), ("time limit", time_limit)):
        if value is not None:
            checked_positive(f"The {name}", value)
    seed, progress = checked_count("The seed", seed), checked_progress(progress)
    seconds = time_limit or math.inf
    if isinstance(policy, CaseData | CaseModel):  # each happens to have a method ``action``
        raise refusal("policy", policy, "a Rule, a StructureRule or a Policy")
    if isinstance(plan, CaseModel):
        if policy is None:
            raise InputError(
                "A model has no policy of its own. Give a plan, or a policy beside it."
            )
        goal = Goal(half_width, ComponentPlan.usual_precision, seconds, progress)
        return check_rule(plan, policy, goal, seed)
    if reason := checked_plan("validate", plan).why_no_simulation:
        instead = f" {_FOR_RATINGS}" * bool(plan.case.conditions)
        raise InputError(f"{plan.case.source}: There is nothing to validate on. {reason}{instead}")
    return plan.simulate(policy, Goal(half_width, plan.usual_precision, seconds, progress), seed)
