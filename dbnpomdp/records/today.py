"""From a log to today: the year, and the rows that count."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import chain
from typing import NamedTuple

from dbnpomdp.arguments import checked_count
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.yearly import completed_years
from dbnpomdp.errors import InputError
from dbnpomdp.files.text import warn
from dbnpomdp.records.dates import Today
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.log import MAX_YEAR, Log, check_year, read_log
from dbnpomdp.records.log_ids import split_log
from dbnpomdp.records.reach import repairs_of
from dbnpomdp.records.state import Model
from dbnpomdp.settings import digest


class Known(NamedTuple):
    """The rows of a log that are known at the start of a year."""

    year: int
    entries: tuple[Entry, ...]

    @property
    def is_new(self) -> bool:
        return not self.year and not self.entries

    @property
    def last_inspections(self) -> dict[tuple[int, str], int]:
        """By component and technique, the last year with one."""
        rows = sorted(self.entries, key=lambda entry: entry.year)
        return {(one.component, one.action): one.year for one in rows if one.kind == "inspection"}

    def marked(self, fingerprint: str) -> str:
        """A case's fingerprint, made to tell apart plans that start from different knowledge."""
        facts = [list(entry.fact) for entry in self.entries]
        return fingerprint if self.is_new else digest([fingerprint, self.year, facts])


def known_by(
    year: Today | None, entries: Sequence[Entry], case: CaseData, earliest: int = 0
) -> Known:
    """By default the year is the log's last, or the ``earliest`` if that is later."""
    day = date(year.year, year.month, year.day) if isinstance(year, date) else date.max
    if isinstance(year, date):
        year = _year_on(day, case)
    elif year is None:
        year = min(max([earliest, *(e.known_in for e in entries)]), case.horizon or MAX_YEAR)
    year = check_year(checked_count("The year", year, 0), case)
    if year < earliest:
        raise InputError(
            f"The plan starts in year {earliest}, so it says nothing of year {year}. Give a year "
            f"from {earliest} on."
        )
    later = [one for one in entries if one.known_in > year or (one.day or day) > day]
    if later:
        more = f" and {len(later) - 1} more" if len(later) > 1 else ""
        when = f"on {day}" if (later[0].day or day) > day else f"at the start of year {year}"
        warn(f"{later[0].place}{more}", f"left out, as it is not known {when}.")
    left_out = set(later)
    return Known(year, tuple(entry for entry in entries if entry not in left_out))


def _year_on(day: date, case: CaseData) -> int:
    if case.in_service is None:
        raise InputError(
            f"{case.source}: in_service: {day} cannot be counted from anything. Give the case this "
            "date, or give the completed years of service in place of today's date."
        )
    if day < case.in_service:
        raise InputError(f"{day} is before the service began, on {case.in_service}. Correct it.")
    return check_year(completed_years(case.in_service, day), case, f" ({day})")


def known_today(case: CaseData, log: Log | None, year: Today | None) -> Known:
    """What one component's plan starts from."""
    return known_for_a_plan(year, [] if log is None else read_log(log, case), case)


def read_logs(log: Log, case: CaseData, cases: dict[str, CaseData]) -> list[Entry]:
    """The entries of a log with a column of ids, by year. ``cases`` has each component's own."""
    own = split_log(log, cases, case)
    entries = [
        replace(entry, component=component)
        for component, (name, its_case) in enumerate(cases.items())
        for entry in (read_log(own[name], its_case) if own[name].table.rows else ())
    ]
    return sorted(entries, key=lambda entry: entry.year)


def check_in_service(entries: Sequence[Entry], ids: Sequence[str], offsets: Sequence[int]) -> None:
    """Refuse a row from before the year in which its component came into service."""
    for entry in (one for one in entries if one.year < offsets[one.component]):
        raise InputError(
            f"{entry.place}: this row is of year {entry.year}, and {ids[entry.component]!r} came "
            f"into service in year {offsets[entry.component]}. A log counts the "
            "structure's years. Correct the year, or delete the row if it is of an earlier part."
        )


def known_for_advice(model: Model, log: Log, year: Today | None) -> Known:
    """With the rows that the model was made from, where the log leaves them out."""
    cases = {name: model.case_of(component) for component, name in enumerate(model.ids)}
    entries = read_logs(log, model.case, cases) if model.has_ids else read_log(log, model.case)
    check_in_service(entries, model.ids, model.offsets.tolist())
    own = _by_component(entries)
    earlier = [_left_out(rows, own[one]) for one, rows in _by_component(model.log).items()]
    entries = [*chain(*earlier), *entries]
    return known_by(year, entries, model.case, model.first_year)


def known_for_a_plan(year: Today | None, entries: Sequence[Entry], case: CaseData) -> Known:
    """A plan starts with a decision, so one component's year is over once it is repaired.

    In a structure, the other components still have that year's decision.
    """
    known = known_by(year, entries, case)
    is_alone = case.structure is None or case.structure.components == 1
    made = repairs_of(known.year, lambda _: case, known.entries) if is_alone else []
    repair = next(iter(made), None)
    first = known.year + (repair is not None)
    if case.horizon is not None and first >= case.horizon:
        raise InputError(
            f"{case.source}: horizon: By year {first}, nothing is left of a life of {case.horizon} "
            f"years. To cost a life extension, give a horizon above {first}."
        )
    if repair is not None and year is not None:
        warn(repair.place, f"this repair fills year {year}, so the plan starts in year {first}.")
    return Known(first, tuple(entry for entry in known.entries if entry.kind != "nothing"))


def _by_component(entries: Sequence[Entry]) -> dict[int, list[Entry]]:
    rows = defaultdict(list)
    for entry in entries:
        rows[entry.component].append(entry)
    return rows


def _left_out(made_from: list[Entry], entries: list[Entry]) -> list[Entry]:
    """A component's log may repeat all the rows that its plan was made from, or none."""
    missing = Counter(entry.fact for entry in made_from) - Counter(entry.fact for entry in entries)
    if not missing:
        return []
    last = made_from[-1].year
    # A year's repair or failure follows its inspections, so it may be the first new row.
    is_open = all(entry.kind == "inspection" for entry in made_from if entry.year == last)
    earlier = [
        entry
        for entry in entries
        if entry.kind != "nothing"
        and entry.year < last + (entry.kind == "inspection" or not is_open)
    ]
    if not earlier:
        return made_from
    year, _, action, outcome = next(iter(missing))
    row = action if outcome is None else f"{action} with the outcome {outcome!r}"
    raise InputError(
        f"{earlier[0].place}: the log goes back to year {earlier[0].year}, but lacks {row} in year "
        f"{year}, which the plan was made from. Give the whole log, or only the rows after year "
        f"{last}. If that row was wrong, plan again."
    )
