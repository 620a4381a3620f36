"""This year's work, from a plan and a log, with the facts behind each line."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.arguments import checked_path
from dbnpomdp.cases.actions import LIKELY_FAILED, Action
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.planning.collapse import CollapseStanding
from dbnpomdp.planning.course import (
    Course,
    Visit,
    best_plausible,
    follow,
    measures_again,
    nothing_found,
)
from dbnpomdp.planning.decision import Choice, demands_by_year
from dbnpomdp.planning.plan import Plan
from dbnpomdp.planning.structure.ranking import RankedProgramme
from dbnpomdp.pomdp.system import Reason
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.replay import Past
from dbnpomdp.records.spending import Bill, bills, campaigns_of, price, spent_in
from dbnpomdp.records.state import Codes, State
from dbnpomdp.records.unrepaired import has_findings
from dbnpomdp.service.condition import passes
from dbnpomdp.service.work_sheet import write_work_list
from dbnpomdp.wording.work_list import notes_on, reason

_FORCING_A_LOOK = Reason.SURVEY | Reason.SYSTEM_LIMIT


class WorkLine(NamedTuple):
    """One component's work. The probabilities are if left alone, the annual one given survival."""

    id: str
    action: str
    reason: str
    cost: float
    gain: float
    forced: bool
    failure_probability: float
    annual_failure_probability: float
    limit: float | None
    campaigns: tuple[str, ...] = ()
    collapse_probability: float | None = None


class WorkItem(NamedTuple):
    """The facts behind a line. The probabilities are those of leaving the component alone.

    ``own_hazard`` leaves out findings on the others, and ``hazard_with_margin`` holds any margin.
    ``limit_year`` is the first in which that would pass the limit. ``history`` has its rows.
    ``collapse`` is what it adds to the probability of that, and ``surveys_due`` has the last year
    for each survey in its action. If that limit demands its repair, it has a ``next_collapse`` too.
    A rated component has the probabilities of its ``conditions``.
    """

    component: int
    action: Action
    cost: float
    gain: float
    forced: bool
    failure_probability: float
    hazard: float
    own_hazard: float
    hazard_with_margin: float
    limit_year: int | None
    history: tuple[Entry, ...]
    is_precaution: bool
    is_measured_again: bool
    reasons: Reason
    collapse: float | None
    surveys_due: dict[str, float]
    next_collapse: float
    conditions: Floats | None = None

    @property
    def is_routine(self) -> bool:
        """Whether it is only a survey, which is made because it is demanded."""
        is_survey = not self.action.repair and len(self.surveys_due) == len(self.action.inspections)
        is_due = all(map(math.isfinite, self.surveys_due.values()))
        return is_survey and is_due and self.reasons & Reason.FORCED == Reason.SURVEY


class Alarm(NamedTuple):
    """A component that is likely to have failed, or that passes its limit unless it is repaired.

    ``lowest`` is what the limit binds, after the safest action. ``repair`` is this year's, which
    ``is_logged`` or else advised.
    """

    component: int
    failure_probability: float
    lowest: float
    repair: str | None
    is_logged: bool
    is_beyond_repair: bool

    @property
    def is_likely_failed(self) -> bool:
        return self.failure_probability > LIKELY_FAILED


@dataclass(frozen=True, eq=False, repr=False)
class WorkList:
    """This year's work. What ``advise`` returns is one.

    Attributes
    ----------
    year : int
    work : tuple of WorkLine
        The most pressing first. Each has an ``id``, an ``action`` and its ``reason``, its ``cost``,
        what it is expected to ``gain`` beyond that, whether a ``limit``, a failure or a demanded
        survey has ``forced`` it, and the ``campaigns`` that it needs. Without it, the component has
        its ``failure_probability`` and ``annual_failure_probability``, and adds its
        ``collapse_probability``. A repair is made now, and an inspection sees the next year.
    collapse_probability : float or None
        That of the structure in the coming year, after this year's repairs.
    put_off : list of str
        The ids that would get more work with a larger budget. In a stock of rated components they
        are in the order of their gain for the money, as the repairs in ``work`` are.
    likely_failed, past_limit : list of str
        The ids that are more likely failed than not, and those that pass their safety limit unless
        they are repaired. A failed component is past any limit.
    beyond_repair : list of str
        Those among them that no action in the case would put right.
    state : State
        All that is known, for the plan's ``decide`` and ``update``.
    campaign_years : list of int
        The years in which later work is due, while nothing is found. In a stock of rated
        components, those in which it is expected.
    departure : str or None
        Where the log left the plan, if it did.
    notes : tuple of str
    """

    plan: Plan
    past: Past
    choice: Choice | None  # None at the horizon

    @property
    def year(self) -> int:
        return self.state.step

    @property
    def state(self) -> State:
        return self.past.state

    @property
    def departure(self) -> str | None:
        return self.past.departure

    @property
    def notes(self) -> tuple[str, ...]:
        return notes_on(self)

    @cached_property
    def work(self) -> tuple[WorkLine, ...]:
        model = self.plan.model
        return tuple(
            WorkLine(
                model.ids[item.component], item.action.name, reason(model, item, self.year),
                item.cost, item.gain, item.forced, item.failure_probability, item.hazard,
                self.limit_of(item.component), campaigns_of(model, item.component, item.action),
                item.collapse,
            )
            for item in self.items
        )  # fmt: skip

    @property
    def likely_failed(self) -> list[str]:
        return [self.plan.ids[one.component] for one in self.alarms if one.is_likely_failed]

    @property
    def past_limit(self) -> list[str]:
        return [self.plan.ids[one.component] for one in self.alarms if self.limit_of(one.component)]

    @property
    def beyond_repair(self) -> list[str]:
        return [self.plan.ids[one.component] for one in self.alarms if one.is_beyond_repair]

    @cached_property
    def collapse(self) -> CollapseStanding | None:
        if self.choice is None:
            return None
        actions = self.choice.decision.actions
        return CollapseStanding.of(self.state, actions, self.past.entries, self.past.repairs)

    @property
    def collapse_probability(self) -> float | None:
        return self.collapse.probability if self.collapse else None

    @cached_property
    def ranked(self) -> RankedProgramme | None:
        if self.choice is None or not self.plan.case.conditions:
            return None
        state = self.state.with_repairs_made(self.past.entries)
        return self.plan.ranked_from(state, self.choice.decision, self.past.entries)

    @cached_property
    def put_off(self) -> list[str]:
        if self.ranked:
            return [self.plan.ids[one.component] for one in self.ranked.waiting]
        decision, ids = self.choice and self.choice.decision, enumerate(self.plan.ids)
        return [name for one, name in ids if decision and Reason.PUT_OFF in decision.reason(one)]

    @property
    def cost_of_missing_inspections(self) -> float:
        """Of this year's surveys and planned inspections that the log lacks, if made now."""
        model, late = self.plan.model, self.state.overdue_surveys()
        missing = {(name, one) for name, years in late.items() for one in years}
        missing |= {(name, one) for one, names in self.past.overdue.items() for name in names}
        return sum(
            price(model, Entry(self.year, "inspection", name, None, "The list", None, one))
            for name, one in sorted(missing)
        )

    @cached_property
    def bills(self) -> list[Bill]:
        """For the list's own work: this year's repairs, and next year's inspections."""
        rows = [row for item in self.items for row in self.entries_of(item.component, item.action)]
        return bills(self.plan.model, rows, self._logged)

    @cached_property
    def _logged(self) -> list[Bill]:
        return bills(self.plan.model, self.past.entries)

    @property
    def spent(self) -> float:
        """What the log's work has cost in this year."""
        return spent_in(self.year, self._logged)

    @property
    def demands(self) -> dict[int, Reason]:
        """What forces work in this year, and in the next."""
        if self.choice is None:
            return {}
        actions = self.plan.model.no_codes()
        for item in self.items:  # which leave out the log's repairs
            actions[item.component] = self.plan.model.nearest_code(item.action)
        return demands_by_year(self.state, self.choice.decision._replace(actions=actions))

    @property
    def campaign_years(self) -> list[int]:
        if self.ranked:
            return [year for year in self.ranked.projection.years_with() if year > self.year]
        return list(self.later_work)

    @property
    def later_work(self) -> dict[int, list[Visit]]:
        return self.course.visits(after_step=self.year) if self.course else {}

    @cached_property
    def course(self) -> Course | None:
        """From this year's work on, for as long as nothing is found."""
        if self.choice is None or (policy := self.choice.policy) is None:
            return None
        now = self.choice.decision.actions

        def advised(state: State) -> Codes:
            return now if state.step == self.year else policy(state)

        return Course.of(self.state, advised, best_plausible, self.past.entries)

    @cached_property
    def items(self) -> tuple[WorkItem, ...]:
        """The most pressing first. A repair that the log holds already is left out."""
        if self.choice is None:
            return ()
        model, state, decision = self.plan.model, self.state, self.choice.decision
        (actions, gains, forced, _), due = decision, state.surveys_due()
        failed, hazards, own_hazards = state.failed(), state.hazards(), state.own_hazards()
        limited = state.hazards_with_margin()[:, 0]
        is_called_for = has_findings(model, self.past.entries) | (failed > LIKELY_FAILED)
        again, standing = measures_again(state, actions), self.collapse
        conditions, items = state.conditions() if model.case.conditions else None, []
        funded = self.ranked.funded if self.ranked else []
        ranks = {one.component: rank for rank, one in enumerate(funded)}
        for one in np.flatnonzero(actions).tolist():
            _, inspection, repair = model.actions[actions[one]]
            is_logged = one in self.past.repairs
            if code := model.code(inspection, repair := None if is_logged else repair):
                action, reasons = model.actions[code], decision.reason(one)
                surveys = {
                    name: float(due[name][one]) for name in action.inspections if name in due
                }
                is_due = min(surveys.values(), default=math.inf) <= self.year + 1
                is_demanded = repair and Reason.SYSTEM_LIMIT in reasons
                item = WorkItem(
                    one,
                    action,
                    sum(price(model, row) for row in self.entries_of(one, action)),
                    funded[ranks[one]].gain if one in ranks else float(gains[one]),
                    bool(forced[one] and repair) or bool(reasons & _FORCING_A_LOOK) or is_due,
                    float(failed[one]),
                    float(hazards[one]),
                    float(own_hazards[one]),
                    float(limited[one]),
                    None if is_logged else self._limit_years.get(one),
                    tuple(self._rows_of.get(one, ())),
                    bool(repair and not is_called_for[one] and conditions is None),
                    bool(again[one]),
                    reasons,
                    float(standing.shares[one]) if standing else None,
                    surveys,
                    float(standing.next_shares[one]) if standing and is_demanded else 0.0,
                    None if conditions is None else conditions[one],
                )
                items.append(item)
        items.sort(key=lambda item: (ranks.get(item.component, len(ranks)), _urgency(item)))
        return tuple(items)

    @property
    def findings_left(self) -> dict[int, tuple[Entry, ...]]:
        """The rows of each component whose finding gets neither work nor an alarm this year."""
        named = {one.component for one in self.items} | {one.component for one in self.alarms}
        found = np.flatnonzero(has_findings(self.plan.model, self.past.entries)).tolist()
        return {one: tuple(self._rows_of[one]) for one in found if one not in named}

    @cached_property
    def alarms(self) -> tuple[Alarm, ...]:
        """The failed ones first. At the horizon no limit binds."""
        model, failed, logged = self.plan.model, self.state.failed(), self.past.repairs
        figures = self.state.hazards_with_margin() if self.choice else np.zeros((len(failed), 1))
        lowest = np.where(self.state.open_repairs(), figures, np.inf).min(axis=1)
        is_failed, alarms = failed > LIKELY_FAILED, []
        for one in np.flatnonzero(is_failed | passes(figures[:, 0], model.limits)).tolist():
            mending = model.case_of(one).corrective_repairs
            repair = logged.get(one) or next(iter(mending), None)
            if self.choice:
                repair = model.actions[self.choice.decision.actions[one]].repair
            is_left = not mending or (repair not in mending and one not in logged)
            is_beyond = is_left if is_failed[one] else passes(lowest[one], model.limits[one])
            chances = float(failed[one]), float(lowest[one])
            alarms.append(Alarm(one, *chances, repair, one in logged, bool(is_beyond)))
        weights = self.collapse.shares if self.collapse else failed
        return tuple(sorted(alarms, key=lambda a: (not a.is_likely_failed, -weights[a.component])))

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Write the list as a table. With its outcomes filled in, its rows are those of a log.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.csv`` or ``.xlsx``.
        force : bool, default False
            Replace a file that is there even if it is not a blank work list.
        """
        write_work_list(self, checked_path("The path", path), force)

    def entries_of(self, component: int, action: Action) -> Iterator[Entry]:
        """The rows that a log will have for it."""
        if action.repair:
            yield Entry(self.year, "repair", action.repair, None, "The list", None, component)
        for name in action.inspections:
            yield Entry(self.year + 1, "inspection", name, None, "The list", None, component)

    @cached_property
    def _rows_of(self) -> dict[int, list[Entry]]:
        rows: dict[int, list[Entry]] = {}
        # A year's repair follows its inspections.
        for entry in sorted(self.past.entries, key=lambda e: (e.year, e.kind != "inspection")):
            rows.setdefault(entry.component, []).extend([entry] * (entry.kind != "nothing"))
        return rows

    def limit_of(self, component: int) -> float | None:
        safety = self.plan.model.case_of(component).safety
        return safety.limit if safety else None

    @cached_property
    def _limit_years(self) -> dict[int, int]:
        """For each component that would pass its limit if all were left alone, the first year."""
        model, years = self.plan.model, dict[int, int]()
        if model.has_limits:
            for step, _ in follow(self.state, lambda _: model.no_codes(), nothing_found):
                for one in np.flatnonzero(step.state.hazards_with_margin()[:, 0] > model.limits):
                    years.setdefault(int(one), step.state.step)
        return years


def _urgency(item: WorkItem) -> tuple[float, ...]:
    """Likely failures, forced repairs, other repairs, inspections and surveys, each by weight."""
    if item.failure_probability > LIKELY_FAILED:
        return 0, not item.action.repair, -(item.collapse or 0), -item.failure_probability
    is_repair = bool(item.action.repair)
    rank = 4 if item.is_routine else 3 - is_repair - (is_repair and item.forced)
    return (rank,) if item.is_routine else (rank, -(item.collapse or 0), -item.gain)
