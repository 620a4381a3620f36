"""Everything that the report works out from a plan, each thing once."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.maintenance import Plan, compare, validate, value_of_information
from dbnpomdp.maintenance.comparison import Comparison
from dbnpomdp.planning.information import Saving
from dbnpomdp.planning.promise import QUICK_SECONDS
from dbnpomdp.plots.arguments import years_to_show
from dbnpomdp.plots.lanes import Lanes, lanes_of
from dbnpomdp.plots.risk import annual_failure
from dbnpomdp.pomdp.tables import Floats

# A check on the physics confirms a promise only if it is at least this precise.
PRECISE_CHECK = 0.02
STAGES = ("Checking the physics", "Optimising the rules", "Valuing information", "Drawing")
_SHARE_FOR_THE_CHECK = 0.4
_MOST_YEARS_IN_THE_CHART = 50


@dataclass(frozen=True, eq=False)
class Analysis:
    """A plan, with the results that the report's sentences, tables and figures share."""

    plan: Plan
    lanes: Lanes
    comparison: Comparison
    savings: list[Saving]
    annual_with_plan: Floats
    annual_with_no_action: Floats
    seed: int


def analyse(plan: Plan, time_limit: float, seed: int, begin: Callable[[str], None]) -> Analysis:
    """Work out what the report shows, calling ``begin`` with the name of each stage.

    ``time_limit`` is for the value of information, and for a check that the plan lacks.
    """
    if _needs_a_check(plan, _SHARE_FOR_THE_CHECK * time_limit):
        begin(STAGES[0])
        with suppress(ImpossibleObservationError):  # the page then says that it is unchecked
            check = validate(plan, time_limit=_SHARE_FOR_THE_CHECK * time_limit, seed=seed)
            if plan.check is None or check.ci95 < plan.check.ci95:
                plan = replace(plan, check=check)
        time_limit *= 1 - _SHARE_FOR_THE_CHECK
    begin(STAGES[1])
    comparison = compare(plan, quick=True, seed=seed)
    begin(STAGES[2])
    savings = value_of_information(plan, time_limit, seed=seed)
    begin(STAGES[3])
    last = min(years_to_show(plan), plan.first_year + _MOST_YEARS_IN_THE_CHART)
    lanes = lanes_of(plan, years=last)
    return Analysis(plan, lanes, comparison, savings, *annual_failure(plan), seed)


def _needs_a_check(plan: Plan, seconds: float) -> bool:
    """A rough check is made again only if there is more time for it than ``plan`` gave it."""
    if plan.case.why_no_physics is not None:
        return False
    if plan.check is None:
        return True
    return plan.check.ci95 > PRECISE_CHECK * plan.check.physics_cost and seconds > QUICK_SECONDS
