"""One component in one year: its past, what lies ahead, and where it stands against its limit."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dbnpomdp.cases.actions import LIKELY_FAILED, Action
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.planning.course import Course, first_plausible
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry, Kind
from dbnpomdp.records.reach import futile_repairs
from dbnpomdp.records.replay import years_of
from dbnpomdp.records.state import Model, State
from dbnpomdp.records.unrepaired import has_finding_after

_QUANTILES = (0.05, 0.5, 0.95)
# A log and the solver reach one belief by different sums.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Event:
    """An inspection, a repair or a noticed failure. ``found`` is false for the best outcome."""

    action: str
    kind: Kind
    outcome: str | None = None
    found: bool = False


@dataclass(frozen=True)
class YearRecord:
    """The component in one year, after that year's inspections and before its repair.

    The sizes are the 5%, 50% and 95% points. A failed component counts at the critical size.
    Ratings have none, but the probabilities of their ``conditions``.
    """

    year: int
    failure_probability_before: float
    failure_probability: float
    size_low: float
    size_median: float
    size_high: float
    events: tuple[Event, ...] = ()
    conditions_before: tuple[float, ...] = ()
    conditions: tuple[float, ...] = ()


@dataclass(frozen=True)
class Remedy:
    """A repair made now, or an inspection made now that shows ``outcome``, and the figure then."""

    action: str
    outcome: str | None
    figure: float
    suffices: bool


@dataclass(frozen=True)
class Standing:
    """A component beside its safety limit, in ``advise(...).safety``.

    Attributes
    ----------
    limit : float
    figure : float
        The probability of failing in the coming year with no repair, given survival so far. It
        includes any margin that the plan keeps. For a component that is likely to have failed,
        survival is not assumed: it is the probability of lying failed at the year's end.
    is_past : bool
        Whether that passes the limit. A failed component always does.
    remedies : tuple of Remedy
        If it does: each open repair, and each inspection that can show something new, as an
        ``action``. An inspection comes with its best ``outcome``. Each has the ``figure`` that it
        leaves, and whether that ``suffices``.
    """

    limit: float
    figure: float
    is_past: bool
    remedies: tuple[Remedy, ...]

    def summary(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        return asdict(self)


@dataclass(frozen=True, eq=False)
class Condition:
    """The only component: its ``state``, its record ``now``, its ``action`` and its outlook.

    ``has_finding`` says that a finding awaits repair.
    """

    state: State
    now: YearRecord
    action: Action
    outlook: tuple[YearRecord, ...]
    has_finding: bool

    @property
    def is_over(self) -> bool:
        return self.state.step == self.state.model.case.horizon

    @property
    def is_likely_failed(self) -> bool:
        return self.now.failure_probability > LIKELY_FAILED

    @property
    def is_repair_logged(self) -> bool:
        return any(event.kind == "repair" for event in self.now.events)

    @property
    def closed_repairs(self) -> list[str]:
        """Those that what is known does not allow now."""
        pairs = zip(self.state.model.case.repairs, self.state.open_repairs()[0, 1:], strict=True)
        return [name for name, is_open in pairs if not is_open]

    @property
    def precautions(self) -> set[int]:
        """The years, from this one on, of the advised repairs that no finding calls for."""
        case, found, years = self.state.model.case, self.has_finding, set[int]()
        if case.conditions:
            return years
        today = [Event(self.action.repair, "repair")] if self.action.repair else []
        for record in (replace(self.now, events=(*today,)), *self.outlook):
            for event in record.events:
                is_called_for = found or record.failure_probability > LIKELY_FAILED
                if event.kind == "repair" and not is_called_for:
                    years.add(record.year)
                found = has_finding_after(case, found, event.kind, event.action, event.outcome)
        return years - {self.now.year} if self.is_repair_logged else years

    @property
    def annual_failure_probability(self) -> float | None:
        """With no repair, and not given survival."""
        failed = self.now.failure_probability
        return None if self.is_over else float(self.state.hazards()[0]) * (1 - failed)

    @property
    def standing(self) -> Standing | None:
        model, state = self.state.model, self.state
        if self.is_over or not model.has_limits:
            return None
        limit, (figure, *after_repairs) = (
            float(model.limits[0]),
            state.hazards_with_margin()[0].tolist(),
        )
        figures = dict(zip(model.case.repairs, after_repairs, strict=True))
        if self.is_likely_failed:
            figure = self.now.failure_probability + (self.annual_failure_probability or 0)
            figures = {name: figures[name] for name in model.case.corrective_repairs}
        elif not passes(figure, limit):
            return Standing(limit, figure, False, ())
        remedies = [
            Remedy(name, None, one, not passes(one, limit))
            for name, one in figures.items()
            if name not in self.closed_repairs
        ]
        remedies += [] if self.is_likely_failed else _inspections_now(state, limit)
        return Standing(limit, min(figure, 1.0), True, tuple(remedies))

    def ahead(self, kind: Kind) -> list[tuple[int, str]]:
        """The (year, name) of each inspection, or each repair, to come. A + joins techniques."""
        names = ((r.year, [e.action for e in r.events if e.kind == kind]) for r in self.outlook)
        return [(year, "+".join(some)) for year, some in names if some]


def passes(figure: Any, limit: Any) -> Any:
    return figure > limit * (1 + _ROUNDING)


def _inspections_now(state: State, limit: float) -> list[Remedy]:
    model, remedies = state.model, []
    for name, technique in model.case_of(0).inspections.items():
        if len(technique.outcomes) == 2 and state.found(name)[0]:  # it can only find it again
            continue
        after = [_after(state, name, outcome) for outcome in technique.outcomes]
        chances = np.array([[chance for _, chance in after]])
        best = first_plausible(chances, technique.is_measurement or bool(model.case.conditions))[0]
        if (seen := after[best][0]) and seen.failed()[0] <= LIKELY_FAILED:
            figure = float(seen.hazards_with_margin()[0, 0])
            remedies.append(
                Remedy(name, technique.outcomes[best], figure, not passes(figure, limit))
            )
    return remedies


def _after(state: State, inspection: str, outcome: str) -> tuple[State | None, float]:
    try:
        after, (chance,) = state.observed(
            [Entry(state.step, "inspection", inspection, outcome, "")]
        )
    except ImpossibleObservationError:
        return None, 0.0
    return after, chance


def history_of(model: Model, entries: Sequence[Entry], last_year: int) -> tuple[YearRecord, ...]:
    """From year 0. A repair that earns no credit is left out."""
    futile, records = futile_repairs(model.case_of, entries), []
    for year in years_of(model.new_state(), entries, last_year):
        rows = (*year.inspections, *year.failures, *year.repairs)
        events = [_event(model, entry) for entry in rows if entry not in futile]
        records.append(record_year(year.before, year.after, events, year.inspections))
    return tuple(records)


def outlook_of(state: State, course: Course) -> tuple[YearRecord, ...]:
    """The years after that of ``state``, on a course on which no new damage is found."""
    last_year = course.last_year - (not course.probability)
    return tuple(
        record_year(
            year.before,
            year.after,
            [_event_ahead(state.model, one) for one in (*year.inspections, *year.repairs)],
        )
        for year in years_of(state, course.entries, last_year)
    )[1:]


def record_year(
    before: State, after: State, events: Iterable[Event], inspections: Sequence[Entry] = ()
) -> YearRecord:
    sizes = [math.nan] * len(_QUANTILES)
    if distribution := _sizes_as_read(before, inspections) or after.sizes(0):
        edges, chances = distribution
        sizes = np.interp(_QUANTILES, np.cumsum([0.0, *chances[:-1]]), edges[:-1]).tolist()
    prior, posterior = (float(state.failed()[0]) for state in (before, after))
    low, median, high = sizes
    record = YearRecord(after.step, prior, posterior, low, median, high, tuple(events))
    if not after.model.case.conditions:
        return record
    earlier, now = (tuple(state.conditions()[0].tolist()) for state in (before, after))
    return replace(record, conditions_before=earlier, conditions=now)


def _sizes_as_read(before: State, inspections: Sequence[Entry]) -> tuple[Floats, Floats] | None:
    """A reading tells more of this year's size than a state can keep, as that spans many sizes."""
    techniques = before.model.case_of(0).inspections
    readings = [
        (techniques[entry.action], entry.outcome)
        for entry in inspections
        if isinstance(entry.outcome, float) and not techniques[entry.action].sees_length
    ]
    if not readings or not (distribution := before.sizes(0)):
        return None
    edges, chances = distribution
    for technique, size in readings:
        chances = chances * technique.density_in_bins(size, edges)
    return (edges, chances / chances.sum()) if chances.sum() > 0 else None


def _event_ahead(model: Model, entry: Entry) -> Event:
    """With no detection curve, the lowest plausible range counts as nothing found."""
    event = _event(model, entry)
    return replace(event, found=event.found and bool(model.case.inspections[entry.action].pod))


def _event(model: Model, entry: Entry) -> Event:
    if entry.kind != "inspection":
        return Event(entry.action, entry.kind)
    technique = model.case_of(0).inspections[entry.action]
    if model.case.conditions:
        rating = technique.outcome_of(entry.outcome)
        return Event(entry.action, entry.kind, rating, rating != technique.outcomes[0])
    if isinstance(entry.outcome, float):
        found = bool(technique.pod) or entry.outcome >= technique.thresholds[0]
        return Event(entry.action, entry.kind, f"{entry.outcome:g} {model.case.size_unit}", found)
    return Event(entry.action, entry.kind, entry.outcome, entry.outcome != technique.outcomes[0])
