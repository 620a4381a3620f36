"""The checks on what the figures of cases and plans are given."""

import numpy as np

from dbnpomdp.arguments import checked_instance
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.evaluation.comparison import Comparison
from dbnpomdp.maintenance import Plan, StructurePlan
from dbnpomdp.planning.component.plan import ComponentPlan
from dbnpomdp.planning.structure.ranking import RankedProgramme
from dbnpomdp.plots.subject import model_and_policy
from dbnpomdp.pomdp import DecisionRule
from dbnpomdp.solvers import Solution

_YEARS_OF_AN_ENDLESS_LIFE = 40
_MOST_YEARS = 200


def years_to_show(subject: Plan | Comparison, years: int | None = None) -> int:
    """The last year to draw: the caller's, the horizon, or some way into a life without end."""
    first, horizon = subject.first_year, subject.case.horizon
    if years is None:
        return horizon or first + _YEARS_OF_AN_ENDLESS_LIFE
    most = horizon or first + _MOST_YEARS
    if not isinstance(years, int | np.integer) or not first < years <= most:
        raise InputError(f"years is {years!r}. Give a whole number from {first + 1} to {most}.")
    return int(years)


def last_step(years: int | None, steps: int | None) -> int | None:
    """A plan's steps are years, so a picture of a plan or a solution takes either word."""
    if years is not None and steps is not None:
        raise InputError("years and steps say the same. Give one of them.")
    return steps if years is None else years


def component_plan(plan: object) -> ComponentPlan:
    if isinstance(plan, StructurePlan):
        raise InputError(
            "This draws one component. For a structure, use plot_campaigns, plot_programme, "
            "plot_structure_risk, plot_risk_shares or plot_structure."
        )
    if not isinstance(plan, ComponentPlan):
        raise InputError(
            f"Give a plan, not a {type(plan).__name__}. case.plan() makes one; load() opens one."
        )
    return plan


def structure_plan(plan: object) -> StructurePlan:
    wanted = "the plan of a case with a [structure] table"
    return checked_instance("The plan", plan, StructurePlan, wanted)


def failing_structure(plan: object) -> StructurePlan:
    if not (plan := structure_plan(plan)).case.can_fail:
        raise InputError(
            "This draws the risk, and the case has no [failure] table. Use plot_conditions."
        )
    return plan


def ranked_programme(plan: object) -> RankedProgramme:
    if (programme := structure_plan(plan).ranked) is None:
        raise InputError(
            'This draws a structure with model = "ratings". For this one, use plot_programme or '
            "plot_structure_risk."
        )
    return programme


def policy_to_show(
    plan: ComponentPlan, rule: DecisionRule | Solution | None = None
) -> DecisionRule:
    """The plan's own policy, unless the caller gives another for its case."""
    if rule is None:
        return plan.corrective_policy
    return model_and_policy(plan.pomdp, rule)[1]


def case_of(subject: CaseData | Plan) -> CaseData:
    if not isinstance(subject, CaseData | Plan):
        raise InputError(f"Give a case or a plan, not a {type(subject).__name__}.")
    return subject if isinstance(subject, CaseData) else subject.case


def case_with_sizes(subject: CaseData | Plan) -> CaseData:
    if (case := case_of(subject)).conditions:
        raise InputError(
            f"{case.source}: A case of ratings has nothing to draw here. Its matrices are in "
            "case.assumptions(), and plot_conditions draws what a plan makes of them."
        )
    return case


def failing_plan(plan: object) -> ComponentPlan:
    if not (own := component_plan(plan)).case.can_fail:
        raise InputError(f"{own.case.source}: This case has no [failure]. Use plot_conditions.")
    return own
