"""Bayesian filtering through a log, and the log held against a plan.

Year y holds, in this order: its inspections, a decision, and any repair, which fills the step to
y + 1. A model ties an inspection to the step before it. A log need not: it may inspect twice, or
straight after a renewal. So here time passes first, and each finding is then taken on its own.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from typing import NamedTuple

from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.files.text import warn
from dbnpomdp.records.entries import Entry, Kind
from dbnpomdp.records.impossible import refuse_impossible_ratings
from dbnpomdp.records.reach import doubtful_repairs, futile_repairs, repairs_of
from dbnpomdp.records.state import NOTICED_FAILURE, Codes, Model, State

SURPRISING_PROBABILITY = 1e-5
LOST_CRACK = (
    "this missed a crack that had been found. The crack is taken to be there still, and the miss "
    "earns no credit. If it was repaired, add that row. If detections can be false, give a "
    "false_alarm."
)

# Names of techniques or repairs, by the position of their component.
_Done = dict[int, list[str]]


class LoggedYear(NamedTuple):
    """The states ``before`` and ``after`` a year's ``inspections``, and the rest of its rows.

    ``surprises`` are those rows that the model all but rules out. Inspections that have ``lost``
    a crack which their technique had found say nothing of the damage.
    """

    before: State
    after: State
    inspections: list[Entry]
    failures: list[Entry]
    repairs: list[Entry]
    surprises: list[Entry]
    lost: list[Entry]


@dataclass(frozen=True, eq=False)
class Past:
    """Where the ``entries`` of a log lead: to the ``state`` after its last year's inspections.

    ``repairs`` are those that the log holds for that year already, by component. ``departure`` says
    where it first left the plan. ``overdue`` are the inspections that the plan had in the last
    year, for each component that the log has none for. ``had_failure`` says that a
    component was likely to have failed in an earlier year of the plan. ``lost`` are the
    inspections that missed a crack which had been found.
    """

    state: State
    entries: tuple[Entry, ...]
    repairs: dict[int, str]
    departure: str | None = None
    overdue: _Done = field(default_factory=dict)
    had_failure: bool = False
    lost: tuple[Entry, ...] = ()


def years_of(state: State, entries: Iterable[Entry], last_year: int) -> Iterator[LoggedYear]:
    """Filter through the log, from the year of ``state`` to ``last_year``."""
    model, before = state.model, state
    rows: dict[tuple[int, Kind], list[Entry]] = defaultdict(list)
    for entry in entries:
        rows[entry.year, entry.kind].append(entry)
    futile = futile_repairs(model.case_of, chain(*rows.values()))
    for year in range(state.step, last_year + 1):
        inspections, failures = rows[year, "inspection"], rows[year, "failure"]
        lost = _lost_cracks(before, inspections)
        no_news = lost + _known_at_start(model, inspections)
        is_no_news = set(no_news)
        taken = [entry for entry in inspections if entry not in is_no_news]
        # Where a technique has a miss and a detection, the miss came first.
        taken.sort(key=lambda entry: not _is_miss(model, entry))
        after, chances = before.observed(taken) if taken else (before, [])
        after = after.noted(no_news) if no_news else after
        chances += list(
            after.hazards()[[entry.component for entry in failures]] if failures else ()
        )
        pairs = zip([*taken, *failures], chances, strict=True)
        surprises = [entry for entry, chance in pairs if chance < SURPRISING_PROBABILITY]
        yield LoggedYear(
            before, after, inspections, failures, rows[year, "repair"], surprises, lost
        )
        if year < last_year:
            actions, outcomes = model.no_codes(), model.no_codes()
            for entry in rows[year, "repair"]:
                actions[entry.component] = 0 if entry in futile else model.code(repair=entry.action)
            # A new component follows a failure, whatever else the year held.
            for entry in failures:
                actions[entry.component], outcomes[entry.component] = 0, NOTICED_FAILURE
            before = after.stepped(actions, outcomes)[0]


def _known_at_start(model: Model, inspections: list[Entry]) -> list[Entry]:
    """Ratings of year 0 that the case gives as its last. Its first belief holds them already."""
    known: dict[int, Entry] = {}
    for entry in inspections:
        case = model.case_of(entry.component)
        if case.condition and entry.year == 0 == case.last_rated and entry.outcome is not None:
            rating = case.inspections[entry.action].outcome_of(entry.outcome)
            if rating == case.condition.last_rating:
                known.setdefault(entry.component, entry)
    return list(known.values())


def _is_miss(model: Model, entry: Entry) -> bool:
    case = model.case_of(entry.component)
    return (
        case.stays_found(entry.action)
        and entry.outcome == case.inspections[entry.action].outcomes[0]
    )


def _lost_cracks(before: State, year: list[Entry]) -> list[Entry]:
    """Within a year, a miss counts beside a detection only if its date is earlier."""
    model, found, misses = before.model, cache(before.found), []
    detections: dict[tuple[int, str], list[Entry]] = defaultdict(list)
    for entry in year:
        if not _is_miss(model, entry):
            detections[entry.component, entry.action].append(entry)
        elif not model.case_of(entry.component).inspections[entry.action].false_alarm:
            misses.append(entry)
    return [
        miss
        for miss in misses
        if found(miss.action)[miss.component]
        or any(
            not (miss.day and other.day and miss.day < other.day)
            for other in detections[miss.component, miss.action]
        )
    ]


def checked_years(model: Model, entries: Sequence[Entry], last_year: int) -> Iterator[LoggedYear]:
    """The years from the start of service, with a warning for each surprising row."""
    refuse_impossible_ratings(model, entries)
    for year in years_of(model.new_state(), entries, last_year):
        for entry in year.surprises:
            warn(
                entry.place,
                f"the case all but rules this out in year {entry.year}. Check the row. If it is "
                "right, the case does not fit this component, and nor will the advice.",
            )
        yield year


def last_state(model: Model, entries: Sequence[Entry], year: int) -> State:
    """What is known in that year, after its inspections."""
    for now in checked_years(model, entries, year):
        for entry in now.lost:
            warn(entry.place, LOST_CRACK)
    for entry, doubt in doubtful_repairs(model, entries):
        warn(entry.place, doubt)
    return now.after.with_repairs_made(entries)


def replay(
    model: Model,
    policy: Callable[[State], Codes],
    entries: Sequence[Entry],
    last_year: int,
    serves_any_log: bool,
) -> Past:
    """Follow the log to ``last_year``, and hold it against the policy from the model's start on.

    Unless the policy ``serves_any_log``, it is not asked once the log has left it.
    """
    departure, had_failure = _row_not_planned_from(model, entries), False
    due: _Done | None = {} if model.is_new else None
    overdue: _Done = {}
    lost: list[Entry] = []
    made_from = {(entry.component, entry.fact) for entry in model.log}
    for year, now in enumerate(checked_years(model, entries, last_year)):
        lost += now.lost
        if year < model.first_year or (departure and not serves_any_log):
            continue
        if now.lost and (entry := now.lost[0]).year > model.first_year:
            departure = (
                departure or f"in year {year}, {entry.action} lost a crack that it had found"
            )
        if due is not None:
            made = _done(now.inspections)
            departure = departure or _difference(model, year, due, made, "inspection")
            overdue = {one: due[one] for one in due if one not in made and year == last_year}
        is_open = year == last_year
        is_left = departure and (is_open or not serves_any_log)
        if year == model.case.horizon or is_left or (is_open and not now.repairs):
            continue
        had_failure = had_failure or bool((now.after.failed() > LIKELY_FAILED).any())
        # The repairs that the plan was made from are no departure from it.
        state = now.after.with_repairs_made(model.log)
        planned, failed = policy(state).copy(), {entry.component for entry in now.failures}
        planned[list(failed)] = 0
        new = (entry for entry in now.repairs if (entry.component, entry.fact) not in made_from)
        made = _done(entry for entry in new if entry.component not in failed)
        wanted = _planned(model, planned, "repair")
        if is_open:  # the year's other repairs may still be made
            wanted = {one: names for one, names in wanted.items() if one in made}
        departure = departure or _difference(model, year, wanted, made, "repair")
        due = _planned(model, planned, "inspection")
    repairs = {one.component: one.action for one in repairs_of(last_year, model.case_of, entries)}
    return Past(now.after, tuple(entries), repairs, departure, overdue, had_failure, tuple(lost))


def _row_not_planned_from(model: Model, entries: Sequence[Entry]) -> str | None:
    """The first row from before the start of a plan from today, that it was not made from."""
    earlier = Counter(
        (entry.component, entry.fact)
        for entry in entries
        if entry.kind != "nothing" and entry.year < model.first_year + (entry.kind == "inspection")
    )
    made_from = Counter((entry.component, entry.fact) for entry in model.log)
    for _, (year, _, action, _) in () if model.is_new else earlier - made_from:
        return f"the plan was made without the row for {action} in year {year}"
    return None


def _planned(model: Model, actions: Codes, kind: str) -> _Done:
    names = [
        sorted(action.inspections if kind == "inspection" else filter(None, [action.repair]))
        for action in model.actions
    ]
    return {one: names[code] for one, code in enumerate(actions.tolist()) if names[code]}


def _done(entries: Iterable[Entry]) -> _Done:
    done: _Done = {}
    for entry in sorted(entries, key=lambda entry: entry.action):
        done.setdefault(entry.component, []).append(entry.action)
    return done


def _difference(model: Model, year: int, planned: _Done, made: _Done, kind: str) -> str | None:
    odd = [one for one in sorted({*planned, *made}) if planned.get(one) != made.get(one)]
    if not odd:
        return None
    in_plan, in_log = (_listed(side.get(odd[0], [])) for side in (planned, made))
    whose = f" for component {model.ids[odd[0]]}" * model.has_ids
    more = f" (and they differ for {len(odd) - 1} more)" * (len(odd) > 1)
    return (
        f"in year {year} the plan had {in_plan or f'no {kind}'}{whose}, and the log has "
        f"{in_log or 'none'}{more}"
    )


def _listed(names: list[str]) -> str:
    return " and ".join(n if k == 1 else f"{n} {k} times" for n, k in Counter(names).items())
