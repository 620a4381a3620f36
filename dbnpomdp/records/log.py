"""An inspection log: what was done to one component, in which year, and what was found."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from numbers import Real
from typing import Any

from dbnpomdp.arguments import checked_list, refusal
from dbnpomdp.cases.actions import FAILURE, NO_ACTION
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.yearly import completed_years
from dbnpomdp.errors import InputError, LimitError, suggest
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet import cells, footers
from dbnpomdp.files.spreadsheet.cells import Cell, as_text, check_cell, fold, quote
from dbnpomdp.files.spreadsheet.sheet import HeadedRows, Row, as_line, bare_heading, read_table
from dbnpomdp.files.spreadsheet.units import parse_quantity, split_cell
from dbnpomdp.files.text import warn
from dbnpomdp.records.entries import Entry, Kind
from dbnpomdp.records.findings import BLANK, FindingReader
from dbnpomdp.records.log_columns import (
    COMPONENT_COLUMNS,
    YEARS,
    id_headings,
    own_headings,
    read_log_columns,
    with_units_in_header,
)

MAX_YEAR = 1000
MAX_LOG_ROWS = 5000
_REQUIRED = (("year", "date"), ("action",), ("outcome",))
_DONE = (*BLANK, "ok", "done", "completed", "repaired", "replaced")
_NOT_DONE = (
    "planned", "scheduled", "booked", "due", "pending", "postponed", "deferred", "cancelled",
    "canceled", "aborted", "void", "not-done",
)  # fmt: skip

_OTHER_ACTIONS: dict[str, Kind] = {
    NO_ACTION: "nothing", "none": "nothing", "skipped": "nothing",
    FAILURE: "failure", "failure": "failure",
}  # fmt: skip


@dataclass(frozen=True)
class OwnLog:
    """One component's rows of a log, with the order of dates and the decimal mark of all of it."""

    table: HeadedRows
    order: str | None
    mark: str | None


# A file, or the rows themselves: mappings with the columns as keys, or a DataFrame.
Log = FilePath | Iterable[Mapping[str, Any]] | OwnLog


def read_log(log: Log, case: CaseData) -> list[Entry]:
    """The entries of a log in the words of the case, by year."""
    table = log_table(log, case)
    if len(table.rows) > MAX_LOG_ROWS:
        raise LimitError(
            f"{table.source}: a log may have {MAX_LOG_ROWS:,} rows, and this one has "
            f"{len(table.rows):,}. Keep the rows of one component only."
        )
    reader, rows = LogReader(table, case), list(table.rows)
    if isinstance(log, OwnLog):
        reader.order, reader.findings.mark = log.order, log.mark
    else:
        rows = reader.records()
        _check_one_component(table, rows, case)
    entries = [reader.entry(row) for row in rows]
    _check_years(entries)
    return sorted(entries, key=lambda entry: entry.year)


def log_table(log: Log, case: CaseData) -> HeadedRows:
    if isinstance(log, OwnLog):
        return log.table
    aliases = own_headings(case)
    if isinstance(log, str | os.PathLike):
        required = [_with_aliases(names, aliases) for names in _REQUIRED]
        cure = 'Rename the columns, or say what they hold under [columns], as "Result" = "outcome".'
        table = read_table(log, required, cure, share_numbers=True)
    else:
        table = _as_table(log, aliases)
    return with_units_in_header(replace(table, aliases=aliases), case)


def _with_aliases(names: tuple[str, ...], aliases: Mapping[str, str]) -> tuple[str, ...]:
    return (*names, *(heading for heading, use in aliases.items() if use in names))


def _check_one_component(table: HeadedRows, rows: list[Row], case: CaseData) -> None:
    """Findings on many welds would pass for many looks at one, and make it seem far safer."""
    found = (table.column(heading) for heading in (*id_headings(case), *COMPONENT_COLUMNS, "id"))
    for column in (column for column in found if column is not None):
        named = [(row, as_text(row.cells[column])) for row in rows if row.cells[column] != ""]
        for row, name in [pair for pair in named if fold(pair[1]) != fold(named[0][1])][:1]:
            raise InputError(
                f"{table.place(row)}: this row is about {quote(name)}, and an earlier one about "
                f"{quote(named[0][1])}. Keep the rows of one component. If the column "
                f"{quote(table.header[column])} names something else, such as reports, rename it."
            )


def _as_table(rows: Any, aliases: Mapping[str, str]) -> HeadedRows:
    is_frame = hasattr(rows, "to_dict") and hasattr(rows, "iloc") and rows.ndim == 2
    rows = rows.to_dict("records") if is_frame else rows
    wanted = (
        "a file, a DataFrame, or a list of rows such as "
        "{'year': 18, 'action': 'nde', 'outcome': 'no-detection'}"
    )
    records = checked_list("The log", rows, wanted)
    if not all(isinstance(record, Mapping) for record in records):
        raise refusal("The log", rows, wanted)
    folded = [{str(key).casefold(): value for key, value in row.items()} for row in records]
    header = tuple(dict.fromkeys(key for record in folded for key in record))
    for names in _REQUIRED[:2]:
        if records and set(map(bare_heading, header)).isdisjoint(_with_aliases(names, aliases)):
            raise InputError(
                f"The log has no column {' or '.join(map(repr, names))}. Give {wanted}. A "
                "DataFrame's index is no column until you call reset_index()."
            )
    lines = (tuple(_as_cell(record.get(name)) for name in header) for record in folded)
    return HeadedRows("The log", header, tuple(Row(*line) for line in enumerate(lines, 1)), ",")


def _as_cell(value: object) -> Cell:
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, Real) and str(value) not in ("True", "False"):
        return float(value)
    return cells.tidy(str(value))


class LogReader:
    """Turns the rows of a log into entries, in the words of one case."""

    def __init__(self, table: HeadedRows, case: CaseData) -> None:
        self.table, self.case = table, case
        self.columns = read_log_columns(table, case)
        self.findings = FindingReader(table, self.columns, case)
        self.status = table.column("status")
        self.actions: dict[str, tuple[Kind, str]] = {
            **{word: (kind, word) for word, kind in _OTHER_ACTIONS.items()},
            **{fold(name): ("inspection", name) for name in case.inspections},
            **{fold(name): ("repair", name) for name in case.repairs},
        }
        self.earliest = case.in_service.year if case.in_service else 1970
        times = (cell for row in table.rows for cell in self.columns.cells(row)[:2])
        self.order = self.columns.order or cells.date_order(times, self.earliest)
        self.seen: dict[object, list[tuple[int, set[date]]]] = {}

    def records(self) -> list[Row]:
        """The rows that are neither totals nor remarks. Those get a warning, and join the notes."""
        records, notes = [], list(self.table.notes)
        for row in self.table.rows:
            if kind := self._footer(row):
                notes.append(as_line(row.cells))
                warn(self.table.place(row), f"left out, as {quote(notes[-1])} looks like {kind}.")
            else:
                records.append(row)
        self.findings.notes = notes
        return records

    def _footer(self, row: Row) -> str | None:
        """What the row is, if it surely holds no action and no finding."""
        year, day, action, outcome = own = self.columns.cells(row)
        label = as_text(next((cell for cell in row.cells if cell != ""), ""))
        if fold(as_text(action)) in self.actions or any(map(cells.is_faulty, own)):
            return None
        has_time = any(
            cells.number_readings(split_cell(cell)[0]) or cells.date_readings(cell)
            for cell in (year, day)
        )
        is_finding = outcome != label and (
            cells.number_readings(split_cell(outcome)[0]) or self._names_a_record(as_text(outcome))
        )
        if footers.opens_as_remark(label) and " " in label and not (has_time or is_finding):
            return "a remark"
        if self._names_a_record(as_line((*row.cells, *row.surplus))):
            return None
        # "Max" may as well be the inspector.
        if footers.is_total(label) or (
            footers.is_summary(label) and (label in own or outcome == "")
        ):
            return "a total" if action == "" or cells.number_readings(action) else None
        # A remark in merged cells repeats itself along the row.
        is_empty = not has_time and not row.surplus and {action, outcome} <= {"", year or day}
        return "a remark" if is_empty else None

    def _names_a_record(self, text: str) -> bool:
        """As a row does whose cells have run together, or have slipped sideways."""
        words = f"-{_words(text)}-"
        outcomes = [name for one in self.case.inspections.values() for name in one.outcomes]
        names = (*self.case.inspections, *self.case.repairs, *outcomes, FAILURE, "failure")
        return any(f"-{_words(n)}-" in words for n in names if not cells.number_readings(n))

    def entry(self, row: Row) -> Entry:
        place, (year, day, action, outcome) = self.table.place(row), self.columns.cells(row)
        try:
            self.table.check_width(row)
            for cell in (year, day, action, outcome):
                check_cell(cell)
            completed, when = self._when(year, day)
            kind, name = self._action(action)
            self._check_done(row, kind)
            found = self.findings.read(name, row) if kind == "inspection" else None
            if kind == "inspection":
                self._check_new(row, (completed, name, found), when or day)
            elif fold(as_text(outcome)) not in _DONE:
                raise InputError(
                    f"{name!r} has no outcome, but this row gives {quote(outcome)}. Leave the "
                    "cell empty, and give a finding a row of its own."
                )
        except InputError as error:
            raise type(error)(f"{place}: {error}") from None
        return Entry(completed, kind, name, found, place, when)

    def _check_done(self, row: Row, kind: Kind) -> None:
        status = "" if self.status is None else as_text(row.cells[self.status])
        if kind != "nothing" and fold(status) in _NOT_DONE:
            raise InputError(
                f"the status is {quote(status)}, and every row of a log counts as done. Delete the "
                "row, or correct its status."
            )

    def _check_new(self, row: Row, fact: object, day: Cell) -> None:
        """A copied row would count as a second inspection, and make the component seem safer."""
        days = set(cells.date_readings(day, self.earliest).values())
        for number, others in self.seen.setdefault(fact, []):
            if not days or not others or days & others:
                raise InputError(
                    f"this repeats row {number}, and would count as a second inspection. Delete "
                    "it. If it was one, give both rows their own day in a column 'date'."
                )
        self.seen[fact].append((row.number, days))

    def _when(self, year: Cell, day: Cell) -> tuple[int, date | None]:
        if day == "" and cells.date_readings(year):
            year, day = "", year
        if year == day == "":
            raise InputError("the year is missing. Give every row its year or its date.")
        given = None if year == "" else self._year(year)
        start = self.case.in_service
        if given is not None and (day == "" or start is None):
            return given, None
        if start is None:
            raise InputError(
                f"{quote(day)} cannot be counted from anything, as the plan's case has no "
                "in_service date. Give a column 'year' with the completed years of service, or "
                "add in_service to the case and plan again."
            )
        when = cells.parse_date(day, self.order, self.earliest)
        counted = completed_years(start, when)
        if counted < 0:
            raise InputError(f"{when} is before the service began, on {start}. Correct the date.")
        if given not in (None, counted):
            raise InputError(
                f"the year is {given}, but on {when} the component had completed {counted} years "
                f"of service, counted from {start}. Correct one of the two."
            )
        return check_year(counted, self.case, f" ({when})"), when

    def _year(self, cell: Cell) -> int:
        number = -1.0
        if cells.number_readings(split_cell(cell)[0]):
            # No life has a thousand years, so 8.000 is 8. It may have a thousand months.
            is_in_years = not (self.columns.year_unit or split_cell(cell)[1])
            mark = ("," if "," in as_text(cell) else ".") if is_in_years else None
            number = parse_quantity(cell, YEARS, self.columns.year_unit, mark)
        if number < 0 or not number.is_integer():
            unit = self.columns.year_unit and f" under {quote(self.columns.year.text)}"
            cure = " If the row is a remark, open it with '# '." * (" " in as_text(cell))
            raise InputError(
                f"the year is {quote(cell)}{unit}. Give the completed years of service, such as "
                f"18.{cure}"
            )
        return check_year(int(number), self.case)

    def _action(self, cell: Cell) -> tuple[Kind, str]:
        text, names = as_text(cell), [*self.case.inspections, *self.case.repairs]
        if fold(text) not in self.actions:
            if "+" in text:
                raise InputError(f"{quote(cell)} joins two actions. Give each a row of its own.")
            fault = f"the case has no action {quote(cell)}" if text else "the action is missing"
            raise InputError(f"{fault}. {suggest(text, names)}")
        kind, name = self.actions[fold(text)]
        if kind == "failure" and not self.case.can_fail:
            raise InputError("nothing can fail in this case. Log the rating or the repair instead.")
        if kind == "failure" and not self.case.failure.noticed:
            raise InputError(
                "in this case only an inspection shows a failure. Log the replacement instead, or "
                "set noticed = true under [failure] and plan again."
            )
        return kind, name


def _words(text: str) -> str:
    return "-".join(re.findall(r"[^\W_]+", text.casefold()))


def check_year(year: int, case: CaseData, remark: str = "") -> int:
    """Refuse a year that the plan does not reach."""
    last = case.horizon or MAX_YEAR
    if year <= last:
        return year
    end = f"the plan's horizon of {last} years" if case.horizon else f"the limit of {last:,} years"
    cure = "Correct it, or plan with a longer horizon."
    if 1900 <= year <= 2200:
        cure = f"Give the completed years of service{', or a whole date' * bool(case.in_service)}."
    raise InputError(f"year {year:g}{remark} is past {end}. {cure}")


def _check_years(entries: list[Entry]) -> None:
    """A year holds its inspections, then one repair at most."""
    repairs: dict[int, Entry] = {}
    for entry in entries:
        if entry.kind == "repair" and repairs.setdefault(entry.year, entry) is not entry:
            raise InputError(
                f"{entry.place}: year {entry.year} already has the repair "
                f"{repairs[entry.year].action!r}, and a year has room for one. Keep the one that "
                "does the most."
            )
    for entry in entries:
        repair = repairs.get(entry.year)
        repaired = repair.day if repair else None
        if entry.kind == "inspection" and entry.day and repaired and entry.day > repaired:
            raise InputError(
                f"{entry.place}: this inspection follows the repair of {repaired} within year "
                f"{entry.year}, but a year's inspections see the damage before its repair. Clear "
                f"its date and give it {entry.year + 1} in a column 'year', or delete it."
            )
