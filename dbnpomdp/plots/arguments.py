"""The checks on what the figures of cases and plans are given."""

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Plan
from dbnpomdp.pomdp import DecisionRule
from dbnpomdp.pomdp.frontier import as_batch_rule

_YEARS_OF_AN_ENDLESS_LIFE = 40
_MOST_YEARS = 200


def years_to_show(case: CaseData, years: int | None = None) -> int:
    """The horizon, or the first years of a life without end, unless the caller asks for others."""
    if years is None:
        return case.horizon or _YEARS_OF_AN_ENDLESS_LIFE
    most = case.horizon or _MOST_YEARS
    if not isinstance(years, int | np.integer) or not 1 <= years <= most:
        raise InputError(f"years is {years!r}. Give a whole number from 1 to {most}.")
    return int(years)


def policy_to_show(plan: Plan, rule: DecisionRule | None = None) -> DecisionRule:
    """The plan's own policy, unless the caller gives another for its case."""
    if not isinstance(plan, Plan):
        raise InputError(
            f"Give a plan, not a {type(plan).__name__}. case.plan() makes one; load() opens one."
        )
    if rule is None:
        return plan.policy
    as_batch_rule(plan.pomdp, rule)
    return rule


def case_of(subject: CaseData | Plan) -> CaseData:
    if not isinstance(subject, CaseData | Plan):
        raise InputError(f"Give a case or a plan, not a {type(subject).__name__}.")
    return subject if isinstance(subject, CaseData) else subject.case
