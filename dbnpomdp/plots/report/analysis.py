"""What the report works out for any plan, each thing once."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.evaluation.sensitivity import Sensitivity, sensitivity
from dbnpomdp.evaluation.variations import variations_of
from dbnpomdp.maintenance import Comparison, Plan, compare, validate
from dbnpomdp.solvers.deadline import Deadline
from dbnpomdp.workers.forking import can_fork, in_background

STAGES = (
    "Varying the inputs",
    "Simulating",
    "Optimising the rules",
    "Valuing information",
    "Drawing",
)
# Each is a share of the time that is left. The inputs are varied beside the rest, or else first.
_FOR_THE_INPUTS_BESIDE, _FOR_THE_INPUTS_FIRST = 0.7, 0.4
_FOR_THE_CHECK, _FOR_THE_RULES = 0.25, 0.7


@dataclass(frozen=True, eq=False)
class Analysis:
    """A plan beside the rules. ``sensitivity`` waits for the result, if there can be one."""

    plan: Plan
    comparison: Comparison
    deadline: Deadline
    seed: int
    begin: Callable[[str], None]
    sensitivity: Callable[[], Sensitivity | None] = lambda: None


@contextmanager
def analyse(
    plan: Plan, deadline: Deadline, seed: int, begin: Callable[[str], None]
) -> Iterator[Analysis]:
    """``begin`` is called with the name of each stage."""
    begin(STAGES[0])
    seconds = deadline.seconds(_FOR_THE_INPUTS_BESIDE if can_fork() else _FOR_THE_INPUTS_FIRST)
    with in_background(partial(_sensitivity, plan, seconds, seed)) as varied:
        plan = with_a_check(plan, deadline, seed, begin)
        begin(STAGES[2])
        rules = compare(plan, quick=True, time_limit=deadline.seconds(_FOR_THE_RULES), seed=seed)
        yield Analysis(plan, rules, deadline, seed, begin, varied)


def with_a_check(plan: Plan, deadline: Deadline, seed: int, begin: Callable[[str], None]) -> Plan:
    if _needs_a_check(plan, (seconds := deadline.seconds(_FOR_THE_CHECK)) or math.inf):
        begin(STAGES[1])
        with suppress(ImpossibleObservationError):  # the report then says that it is unchecked
            check = validate(plan, time_limit=seconds, seed=seed)
            if plan.check is None or check.ci95 < plan.check.ci95:
                return replace(plan, check=check)
    return plan


def _sensitivity(plan: Plan, seconds: float | None, seed: int) -> Sensitivity | None:
    if not plan.why_no_other_world and (plan.case.draws or variations_of(plan.model)[0]):
        with suppress(ImpossibleObservationError):
            return sensitivity(plan, time_limit=seconds, seed=seed)
    return None


def _needs_a_check(plan: Plan, seconds: float) -> bool:
    """A rough check is made again only with twice the time that the plan gave it."""
    if plan.why_no_simulation is not None:
        return False
    if plan.check is None:
        return True
    is_rough = not (plan.check.is_conclusive or plan.check.warning)
    return is_rough and seconds > 2 * plan.quick_goal(is_timed=True).seconds
