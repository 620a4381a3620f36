"""The advice after each likely run of findings, worked out in advance for a reader with no Python.

The runs form a graph. Its nodes are stages: from one inspection's outcome, a plan does the same
whatever happens, up to its next inspection. Runs meet again where a repair wipes out their past.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from dbnpomdp.cases.actions import NO_ACTION, Action, techniques_of
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.plan import ComponentPlan
from dbnpomdp.planning.component.state import ComponentState
from dbnpomdp.planning.course import best_plausible
from dbnpomdp.pomdp import Belief
from dbnpomdp.records.replay import SURPRISING_PROBABILITY, Past
from dbnpomdp.records.unrepaired import has_finding_after, has_findings
from dbnpomdp.service.condition import Condition, Event, YearRecord, history_of, record_year
from dbnpomdp.solvers.deadline import Deadline

# The years worked out over all runs, which take a second or two on a small network.
_MOST_YEARS = 3000
_SHARE_AT_LEAST = 0.2  # of those, however short the time
# A year costs as much as this many multiplications before its belief is looked at.
_OVERHEAD_OF_A_YEAR = 1e6
# ``advise`` also solves briefly after each repair, which is too slow for every stage. So it is
# done from the closest call on, until the plan's action has stood several times running. A plan so
# poor that this takes too long gives no answer at its remaining close calls.
_CALLS_TO_UPHOLD, _MOST_CALLS_TO_WEIGH = 4, 16
_MOST_A_SOLVE_SAVES = 0.5  # twice the most that was seen on the bundled cases
_ALIKE = 0.04
_GAP = 0.01  # by default, ``advise`` keeps the plan's action unless another saves this share


@dataclass(eq=False)
class Stage:
    """From the start or from an outcome, up to the next inspection.

    ``years`` begin with that of ``belief``, and stop short of the inspection's. ``chances`` and
    ``sequels`` are by the inspection's outcomes, and ``sequels`` lacks those that are not followed.
    ``had_finding`` and ``has_finding`` say whether one awaits repair, at its start and at its end.
    """

    belief: Belief
    action: Action
    years: list[YearRecord]
    had_finding: bool
    has_finding: bool
    inspection: str | None = None
    before: Belief | None = None
    quiet: str | None = None
    chances: dict[str, float] = field(default_factory=dict)
    sequels: dict[str, "Stage"] = field(default_factory=dict)
    is_overruled: bool = False  # whether ``advise`` would depart from the plan here

    @property
    def year(self) -> int:
        return self.belief.step

    def is_surprising(self, outcome: str) -> bool:
        return self.chances[outcome] < SURPRISING_PROBABILITY


def foresee(plan: ComponentPlan, last_year: int, deadline: Deadline | None = None) -> list[Stage]:
    """The stages of the likeliest runs up to ``last_year``, with the plan's start first.

    Each stage comes with all that follows it while nothing is found. At the ``deadline``, rarer
    runs are left out, and close calls get no answer.
    """
    graph, deadline = _Graph(plan, last_year), deadline or Deadline()
    graph.grow(years_so_far(plan)[-1], _years_to_afford(plan), deadline.part(0.5))
    stages = list(graph.stages.values())
    # The repair of a failed component is beyond doubt.
    sound = [stage for stage in stages if not plan.model.is_likely_failed(stage.belief)]
    _mark_overruled(plan, [stage for stage in sound if stage.year < last_year], deadline)
    return stages


def years_so_far(plan: ComponentPlan) -> tuple[YearRecord, ...]:
    """From year 0 to the year in which the plan starts."""
    return history_of(plan.model, plan.model.log, plan.first_year)


def condition_at(plan: ComponentPlan, stage: Stage) -> Condition:
    """As ``advise`` has it, for a log that has followed the plan to ``stage``."""
    now, *outlook = _years_from(plan, stage)
    found = tuple(event for event in now.events if event.kind != "repair")
    state = ComponentState(plan.model, stage.belief)
    return Condition(
        state, replace(now, events=found), stage.action, tuple(outlook), stage.had_finding
    )


def _record(model: CaseModel, before: Belief, after: Belief, events: list[Event]) -> YearRecord:
    return record_year(ComponentState(model, before), ComponentState(model, after), events)


def _content(model: CaseModel, belief: Belief) -> bytes:
    """In single precision, since two ways to one belief round differently.

    Runs of ratings only come near each other. They meet once each probability agrees to a few
    percent of itself, a ratio that no later rating can widen. So what is shown hardly differs.
    """
    if model.case.conditions and not model.case.can_fail:
        return (np.log(belief.probabilities.clip(1e-300)) // _ALIKE).tobytes()
    return belief.probabilities.astype(np.float32).tobytes()


def _years_from(plan: ComponentPlan, stage: Stage) -> Iterator[YearRecord]:
    yield from stage.years
    while stage.quiet in stage.sequels:
        stage = stage.sequels[stage.quiet]
        yield from stage.years
    if stage.inspection and stage.before:
        certain = [
            Event(name, "inspection", found=True) for name in techniques_of(stage.inspection)
        ]
        yield _record(plan.model, stage.before, stage.before, certain)


def _years_to_afford(plan: ComponentPlan) -> float:
    """Counted, so that with time enough a plan gives the same page on every machine."""
    states, vectors = len(plan.pomdp.hidden), len(plan.policy.vectors) / (plan.case.horizon or 1)
    return _MOST_YEARS / (1 + states * (states + vectors) / _OVERHEAD_OF_A_YEAR)


class _Graph:
    def __init__(self, plan: ComponentPlan, last_year: int) -> None:
        self.model, self.policy, self.last_year = plan.model, plan.corrective_policy, last_year
        self.stages: dict[object, Stage] = {}
        self.years_worked = 0
        # Findings that are not yet followed, each with its probability. First comes the one with
        # the most of it for each year that it takes to work out. The count settles ties.
        self.waiting: list[tuple[float, int, Stage, float, str]] = []
        self.order = count()

    def grow(self, today: YearRecord, most_years: float, deadline: Deadline) -> None:
        start = self.model.pomdp.initial_belief()
        has_finding = bool(has_findings(self.model, self.model.log)[0])
        self.stages["start"] = first = self._stage(start, start, [], has_finding)
        # A plan from today may start from an inspection of that very year.
        first.years[0] = replace(today, events=today.events + first.years[0].events)
        self._follow(first, self._offer(first, 1.0), first.quiet)
        while self.waiting and self.years_worked < most_years:
            if self.years_worked > _SHARE_AT_LEAST * most_years and deadline.stops():
                return
            self._follow(*heapq.heappop(self.waiting)[2:])

    def _follow(self, stage: Stage, probability: float, outcome: str | None) -> None:
        """Add the stage after an outcome, and those after it for as long as nothing is found."""
        while stage.inspection and stage.before and outcome:
            before, inspection = stage.before, stage.inspection
            content = _content(self.model, before)
            key = (before.step, before.block, content, inspection, outcome, stage.has_finding)
            if key in self.stages:
                stage.sequels[outcome] = self.stages[key]
                return
            try:
                belief = self.model.observe(before, inspection, outcome)
            except ImpossibleObservationError:
                return
            is_found = outcome != next(iter(stage.chances))
            case = self.model.case
            events = [
                Event(name, "inspection", own, own != case.inspections[name].outcomes[0])
                for name, own in case.findings_of(inspection, outcome).items()
            ]
            sequel = self._stage(before, belief, events, stage.has_finding or is_found)
            stage.sequels[outcome] = self.stages[key] = sequel
            stage, probability, outcome = sequel, self._offer(sequel, probability), sequel.quiet

    def _offer(self, stage: Stage, probability: float) -> float:
        """Queue the findings that can end a stage. Returns the probability of there being none."""
        years_left = 1 + self.last_year - stage.year - len(stage.years)
        for outcome, chance in stage.chances.items():
            if outcome != stage.quiet and not stage.is_surprising(outcome):
                rank = -probability * chance / years_left
                finding = (stage, probability * chance, outcome)
                heapq.heappush(self.waiting, (rank, next(self.order), *finding))
        return probability * stage.chances.get(stage.quiet or "", 0.0)

    def _stage(
        self, before: Belief, belief: Belief, events: list[Event], has_finding: bool
    ) -> Stage:
        model, action = self.model, self._action(belief)
        stage = Stage(belief, action, [], has_finding, has_finding)
        while True:
            if repair := action.repair:
                events.append(Event(repair, "repair"))
                stage.has_finding = has_finding_after(
                    model.case, stage.has_finding, "repair", repair
                )
            stage.years.append(_record(model, before, belief, events))
            self.years_worked += 1
            if belief.step == self.last_year:
                return stage
            try:
                before = belief = model.update(belief, model.case.action(repair=action.repair))
            except ImpossibleObservationError:  # a failure is certain, and would be noticed
                return stage
            if action.inspection:
                self._end_with(stage, action.inspection, before)
                return stage
            action, events = self._action(belief), []

    def _end_with(self, stage: Stage, inspection: str, before: Belief) -> None:
        stage.inspection, stage.before = inspection, before
        model, outcomes = self.model, self.model.case.outcomes_of(inspection)
        stage.chances = {one: model.chance(before, inspection, one) for one in outcomes}
        action = np.array([model.code(inspection)], dtype=np.int16)
        stage.quiet = outcomes[
            best_plausible(model, action, np.array([[*stage.chances.values()]]))[0]
        ]

    def _action(self, belief: Belief) -> Action:
        if belief.step == self.last_year:
            return Action(NO_ACTION)
        return self.model.action(str(self.policy.action(belief)))


def _mark_overruled(plan: ComponentPlan, stages: list[Stage], deadline: Deadline) -> None:
    """A solver spends little on rare runs, and there ``advise`` can improve on the plan."""
    if plan.model.limit is not None:
        # Such a plan knows the cost of its own actions alone, and of none off the runs it searched.
        for stage in stages:
            stage.is_overruled = plan.policy.value(stage.belief) == math.inf
        return
    shortfalls = {stage: _shortfall(plan, stage) for stage in stages}
    upheld = weighed = 0
    for stage in sorted(stages, key=shortfalls.__getitem__):
        if upheld == _CALLS_TO_UPHOLD or shortfalls[stage] > _MOST_A_SOLVE_SAVES:
            return
        stage.is_overruled = True
        is_late = weighed >= _CALLS_TO_UPHOLD and deadline.stops()
        if shortfalls[stage] >= 0 and weighed < _MOST_CALLS_TO_WEIGH and not is_late:
            past = Past(ComponentState(plan.model, stage.belief), (), {})
            advised = plan.reconsider(past, {"gap": _GAP}).options[0]
            stage.is_overruled = advised.action != stage.action.name
            upheld, weighed = 0 if stage.is_overruled else upheld + 1, weighed + 1


def _shortfall(plan: ComponentPlan, stage: Stage) -> float:
    """The share that a solve must take off the years after a repair, for that repair to be advised.

    It is below zero if another action is cheaper than the plan's as it is.
    """
    # The plan's own action costs at most its upper bound, so a rival must at least beat that.
    belief, least = stage.belief, math.inf
    to_beat = plan.policy.value(belief) * (1 - _GAP)
    codes = np.flatnonzero(plan.model.admissible[belief.block])
    for code in np.unique(plan.model.surveying.taken(belief.step, belief.block, codes)):
        rival = plan.model.actions[code]
        if rival == stage.action or (now := _now(plan, belief, rival)) >= to_beat:
            continue
        later = _later(plan, belief, rival)
        if now + later < to_beat:
            own = _now(plan, belief, stage.action) + _later(plan, belief, stage.action)
            if now + later < own * (1 - _GAP):
                return -1
        if rival.repair and set(rival.inspections) <= plan.case.surveys.keys() and later:
            least = min(least, max(now + later - to_beat, 0) / later)
    return least


def _now(plan: ComponentPlan, belief: Belief, action: Action) -> float:
    costs = plan.pomdp.immediate(belief.block, plan.pomdp.actions.index(action.name), belief.step)
    return float(costs @ belief.probabilities)


def _later(plan: ComponentPlan, belief: Belief, action: Action) -> float:
    """The cost of the years after an action, under the plan."""
    outcomes = plan.pomdp.outcomes(belief, action.name)
    return plan.pomdp.discount * sum(o.probability * plan.policy.value(o.belief) for o in outcomes)
