"""What to do now, from a stored plan and the log so far."""

from collections.abc import Callable
from datetime import date
from functools import cached_property
from typing import Any

from dbnpomdp.arguments import checked_count, checked_progress
from dbnpomdp.cases.data import CaseData
from dbnpomdp.display import card
from dbnpomdp.errors import InputError
from dbnpomdp.planning.decision import Option, corrected
from dbnpomdp.planning.plan import Plan, checked_plan
from dbnpomdp.records.log import Log
from dbnpomdp.records.replay import replay
from dbnpomdp.records.today import known_for_advice
from dbnpomdp.records.unrepaired import has_findings
from dbnpomdp.service.condition import Condition, Standing, YearRecord, history_of, outlook_of
from dbnpomdp.service.work_list import WorkList
from dbnpomdp.solvers import Progress
from dbnpomdp.solvers.options import check_gap_and_time, checked_threads
from dbnpomdp.wording.advice import describe_advice
from dbnpomdp.wording.conditions import likely_conditions
from dbnpomdp.wording.keys import meaningful


class Advice(WorkList):
    """What to do in one year, from ``advise``.

    It is a ``WorkList``. Where the plan is for a single component, it has these attributes too.

    Attributes
    ----------
    action : str
        This year's decision. A repair in it is made now, and an inspection sees the next year.
    options : tuple of Option
        Each ``action`` that is still open, the advised one first, and the most that the rest of the
        life is expected to ``cost`` after it, in money of ``year``. Under a safety limit, only
        those after which it can be kept. If there is none, ``action`` is the safest for this year.
    failure_probability : float
        That the component in place has failed by ``year``.
    annual_failure_probability : float or None
        That it fails in the coming year, without a repair. In ``work``, and for a structure, the
        figure of this name is given survival.
    next_inspection_year : int or None
    history, outlook : tuple of YearRecord
        The years from 0 to ``year``, and those ahead while nothing new is found.
    lower : float or None
        If the case was solved again from today, a lower bound: no plan costs less from here on.
    safety : Standing or None
        Under a safety limit: the ``figure`` beside the ``limit``, whether it ``is_past`` it, and if
        so the ``remedies``.
    """

    def __repr__(self) -> str:
        if len(self.plan.ids) > 1:
            return f"<Advice for year {self.year}: {len(self.work)} lines of work>"
        known = f"failure probability {self.failure_probability:.3g}"
        if chances := self.condition.now.conditions:
            known = likely_conditions(self.case, chances)
        return (
            f"<Advice for year {self.year}: {self.action}, {known}, next inspection in year "
            f"{self.next_inspection_year}>"
        )

    def _repr_html_(self) -> str:
        return card("Advice", self.describe())

    @property
    def case(self) -> CaseData:
        return self.plan.case

    @property
    def options(self) -> tuple[Option, ...]:
        return self.choice.options if self.choice else ()

    @property
    def lower(self) -> float | None:
        return self.choice.lower if self.choice else None

    @property
    def action(self) -> str:
        return self.condition.action.name

    @property
    def failure_probability(self) -> float:
        return self.condition.now.failure_probability

    @property
    def annual_failure_probability(self) -> float | None:
        return self.condition.annual_failure_probability

    @property
    def next_inspection_year(self) -> int | None:
        return next((year for year, _ in self.condition.ahead("inspection")), None)

    @property
    def outlook(self) -> tuple[YearRecord, ...]:
        return self.condition.outlook

    @property
    def safety(self) -> Standing | None:
        return self.condition.standing

    @cached_property
    def history(self) -> tuple[YearRecord, ...]:
        if (count := len(self.plan.ids)) > 1:
            raise InputError(
                f"That is for one component, and this advice is for {count:,}. Use its work list."
            )
        return history_of(self.plan.model, self.past.entries, self.year)

    @cached_property
    def condition(self) -> Condition:
        model, now = self.plan.model, self.history[-1]
        codes = (
            self.choice.decision.actions if self.choice else corrected(self.state, model.no_codes())
        )
        outlook = outlook_of(self.state, self.course) if self.course else ()
        has_finding = bool(has_findings(model, self.past.entries)[0])
        return Condition(self.state, now, model.actions[codes[0]], outlook, has_finding)

    def describe(self) -> str:
        """The advice in an engineer's words."""
        return describe_advice(self)

    def summary(self) -> dict[str, Any]:
        """The advice, ready for JSON."""
        work = (line._asdict() | {"campaigns": [*line.campaigns]} for line in self.work)
        figures = {
            "year": self.year,
            "likely_failed": self.likely_failed,
            "past_limit": self.past_limit,
            "beyond_repair": self.beyond_repair,
            **(self._figures_by_id() if self.plan.model.has_ids else self._figures()),
            **(self._figures_of_the_whole() if self.plan.model.has_ids else {}),
            "work": [meaningful(self.case, line) for line in work],
            "campaign_years": self.campaign_years,
            "departure": self.departure,
            "notes": list(self.notes),
        }
        return meaningful(self.case, figures)

    def _figures_by_id(self) -> dict[str, Any]:
        return {
            "failure_probability": self.state.failure_probabilities(),
            "annual_failure_probability": self.choice and self.state.annual_failure_probabilities(),
        }

    def _figures_of_the_whole(self) -> dict[str, Any]:
        collapse = self.collapse
        at_once = collapse.clearing.inspections if collapse else ()
        return {
            "collapse_probability": self.collapse_probability,
            "collapse_probability_unrepaired": collapse and collapse.left_alone,
            "past_collapse_limit": bool(collapse and collapse.passes(collapse.probability)),
            "inspect_at_once": {self.plan.ids[row.component]: row.action for row in at_once},
            "put_off": self.put_off,
            **({"programme": self.ranked.summary()} if self.ranked else {}),
        }

    def _figures(self) -> dict[str, Any]:
        now, inspections = self.condition.now, self.condition.ahead("inspection")
        names = self.case.conditions
        return {
            "action": self.action,
            "failure_probability": self.failure_probability,
            "annual_failure_probability": self.annual_failure_probability,
            "next_inspection_year": self.next_inspection_year,
            "next_inspection": inspections[0][1] if inspections else None,
            "size": {"low": now.size_low, "median": now.size_median, "high": now.size_high},
            **({"conditions": dict(zip(names, now.conditions, strict=True))} if names else {}),
            "options": [option._asdict() for option in self.options],
            "solved_again": self.lower is not None,
            "lower": self.lower,
            "safety": (safety := self.safety) and safety.summary(),
        }


def advise(
    plan: Plan,
    log: Log,
    *,
    year: int | date | None = None,
    gap: float = 0.01,
    time_limit: float | None = 10.0,
    threads: int | None = None,
    max_iterations: int | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Advice:
    """Say what to do now, given the inspections and repairs so far.

    Parameters
    ----------
    plan : Plan
    log : str, path, DataFrame or list of dict
        A CSV or Excel file, or rows such as
        ``{"year": 18, "action": "nde", "outcome": "no-detection"}``. A structure's rows each have
        an ``"id"`` too.
    year : int or date, optional
        Completed years of service, or today's date. By default, the last year of the log.
    gap, time_limit, threads, max_iterations, progress
        As in ``dbnpomdp.solve``. Where one component's log has left its plan, the case is solved
        again from today's belief. A structure's plan serves any log as it is.

    Returns
    -------
    Advice
    """
    model = checked_plan("advise", plan).model
    # A wrong option must not lie in wait for the year in which the log leaves the plan.
    check_gap_and_time(gap, time_limit)
    checked_threads(threads)
    checked_progress(progress)
    if max_iterations is not None:
        checked_count("max_iterations", max_iterations)
    year, entries = known_for_advice(model, log, year)
    past = replay(model, plan.advised, entries, year, plan.serves_any_log)
    if year == plan.case.horizon:
        return Advice(plan, past, None)
    options = {"gap": gap, "time_limit": time_limit, "max_iterations": max_iterations}
    choice = plan.reconsider(past, {**options, "threads": threads, "progress": progress})
    return Advice(plan, past, choice)
