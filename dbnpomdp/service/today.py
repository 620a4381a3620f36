"""A structure's plan, costed again from a later log."""

from dbnpomdp.errors import InputError
from dbnpomdp.planning.plan import Plan
from dbnpomdp.planning.structure.plan import StructurePlan
from dbnpomdp.records.dates import Today
from dbnpomdp.records.log import Log
from dbnpomdp.records.today import known_for_a_plan, known_for_advice
from dbnpomdp.solvers.deadline import Deadline


def from_today(
    plan: Plan, log: Log | None, year: Today | None, deadline: Deadline, seed: int
) -> Plan:
    """The same policy, from the year in which a new plan with this log would start."""
    if log is None and year is None:
        return plan
    if not isinstance(plan, StructurePlan):
        raise InputError(
            "Only a structure's plan serves any later log or year. For one component, plan again "
            "from today with the log, and report on that plan."
        )
    today, entries = known_for_advice(plan.model, [] if log is None else log, year)
    is_over = year is None and any((one.kind, one.year) == ("repair", today) for one in entries)
    known = known_for_a_plan(None if is_over else today, entries, plan.case)
    facts = [
        {(one.component, one.fact) for one in rows} for rows in (known.entries, plan.model.log)
    ]
    is_same = len(known.entries) == len(plan.model.log) and facts[0] == facts[1]
    if is_same and known.year == plan.first_year:
        return plan
    return plan.started_from(known, deadline, seed)
