"""An inspection log: what was done to one component, in which year, and what was found."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from numbers import Real
from typing import Any

from dbnpomdp.arguments import checked_list, refusal
from dbnpomdp.cases.actions import FAILURE, NO_ACTION
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError, LimitError, suggest
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet import cells, footers
from dbnpomdp.files.spreadsheet.cells import Cell, as_text, fold, quote
from dbnpomdp.files.spreadsheet.sheet import HeadedRows, Row, bare_heading, read_table
from dbnpomdp.files.text import warn
from dbnpomdp.planning.today import Entry, Kind
from dbnpomdp.service.dates import completed_years

MAX_YEAR = 1000
MAX_LOG_ROWS = 5000
_COLUMNS = ("year", "date", "action", "outcome")
COMPONENT_COLUMNS = ("asset", "asset-id", "component", "weld")
_BLANK = ("", "-", "n/a")
_DONE = (*_BLANK, "ok", "done", "completed", "repaired", "replaced")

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
    table = log_table(log)
    if len(table.rows) > MAX_LOG_ROWS:
        raise LimitError(
            f"{table.source}: a log may have {MAX_LOG_ROWS:,} rows, and this one has "
            f"{len(table.rows):,}. Keep the rows of one component only."
        )
    reader, rows = LogReader(table, case), list(table.rows)
    if isinstance(log, OwnLog):
        reader.order, reader.mark = log.order, log.mark
    else:
        rows = [row for row in rows if not reader.leaves_out(row)]
        _check_one_component(table, rows)
    entries = [reader.entry(row) for row in rows]
    _check_years(entries)
    return sorted(entries, key=lambda entry: entry.year)


def log_table(log: Log) -> HeadedRows:
    if isinstance(log, str | os.PathLike):
        return read_table(log, [("year", "date"), ("action",), ("outcome",)])
    return log.table if isinstance(log, OwnLog) else _as_table(log)


def _check_one_component(table: HeadedRows, rows: list[Row]) -> None:
    """Findings on many welds would pass for many looks at one, and make it seem far safer."""
    for heading in (*COMPONENT_COLUMNS, "id"):
        if (column := table.column(heading)) is None:
            continue
        named = [(row, as_text(row.cells[column])) for row in rows if row.cells[column] != ""]
        for row, name in [pair for pair in named if fold(pair[1]) != fold(named[0][1])][:1]:
            fault = (
                f"this row is about {quote(name)}, and an earlier one about {quote(named[0][1])}"
            )
            if heading != "id":
                raise InputError(f"{table.place(row)}: {fault}. Keep the rows of one component.")
            # An id may as well number the reports.
            warn(table.place(row), f"{fault}. All rows were taken to be about one component.")


def _as_table(rows: Any) -> HeadedRows:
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
    for names in (("year", "date"), ("action",)):
        if records and set(map(bare_heading, header)).isdisjoint(names):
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
    return float(value) if isinstance(value, Real) else cells.tidy(str(value))


class LogReader:
    """Turns the rows of a log into entries, in the words of one case."""

    def __init__(self, table: HeadedRows, case: CaseData) -> None:
        self.table, self.case = table, case
        self.columns = [table.column(name) for name in _COLUMNS]
        self.actions: dict[str, tuple[Kind, str]] = {
            **{word: (kind, word) for word, kind in _OTHER_ACTIONS.items()},
            **{fold(name): ("inspection", name) for name in case.inspections},
            **{fold(name): ("repair", name) for name in case.repairs},
        }
        self.unit = re.compile(rf" ?{re.escape(case.size_unit)}$", re.IGNORECASE)
        lines = [self._cells(row) for row in table.rows]
        self.earliest = case.in_service.year if case.in_service else 1970
        self.order = cells.date_order((c for line in lines for c in line[:2]), self.earliest)
        sizes = (self._without_unit(line[3]) for line in lines)
        self.mark = cells.decimal_mark(sizes, table.separator)
        self.seen: dict[tuple[Cell, ...], int] = {}

    def leaves_out(self, row: Row) -> bool:
        """Whether the row is a remark or a total, which gets a warning. None names an action."""
        year, day, action, outcome = self._cells(row)
        first = next((cell for cell in row.cells if cell != ""), "")
        if fold(as_text(action)) in self.actions:
            return False
        has_time = any(cells.number_readings(c) or cells.date_readings(c) for c in (year, day))
        if as_text(row.cells[0]).startswith("#"):
            reason = "opens with #, so it was taken for a remark."
        elif footers.is_summary(first):
            reason = f"opens with {quote(first)}, so it was taken for a total and left out."
        # A remark in merged cells repeats itself along the row.
        elif not has_time and not row.surplus and {action, outcome} <= {"", year or day}:
            reason = "has no year, action or outcome, so it was taken for a remark."
        else:
            return False
        warn(self.table.place(row), reason)
        return True

    def entry(self, row: Row) -> Entry:
        place, (year, day, action, outcome) = self.table.place(row), self._cells(row)
        try:
            self.table.check_width(row)
            completed, when = self._when(year, day)
            kind, name = self._action(action)
            found = self._finding(name, outcome) if kind == "inspection" else None
            if kind != "inspection" and fold(as_text(outcome)) not in _DONE:
                raise InputError(
                    f"{name!r} has no outcome, but this row gives {quote(outcome)}. Leave the "
                    "cell empty, and give a finding a row of its own."
                )
        except InputError as error:
            raise type(error)(f"{place}: {error}") from None
        first = self.seen.setdefault(row.cells, row.number)
        if first != row.number and kind == "inspection":
            warn(
                place, f"repeats row {first}, and counts as a second inspection. Delete it if not."
            )
        return Entry(completed, kind, name, found, place, when)

    def _cells(self, row: Row) -> list[Cell]:
        return ["" if column is None else row.cells[column] for column in self.columns]

    def _without_unit(self, cell: Cell) -> Cell:
        return self.unit.sub("", cell) if isinstance(cell, str) else cell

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
        readings = cells.number_readings(cell).values()
        number = min(readings, default=-1.0)
        if number < 0 or not number.is_integer():
            raise InputError(
                f"the year is {quote(cell)}. Give the completed years of service, such as 18."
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
        if kind == "failure" and not self.case.failure.noticed:
            raise InputError(
                "in this case only an inspection shows a failure. Log the replacement instead, or "
                "set noticed = true under [failure] and plan again."
            )
        return kind, name

    def _finding(self, name: str, cell: Cell) -> str | float:
        inspection, text = self.case.inspections[name], as_text(cell)
        known = {fold(outcome): outcome for outcome in inspection.outcomes}
        if fold(text) in known:
            return known[fold(text)]
        # Listed, not guessed: the nearest word to "not detected" may well be "detection".
        choices = f"Use one of {', '.join(map(repr, inspection.outcomes))}"
        if inspection.is_measurement:
            choices += f", or the measured size in {self.case.size_unit}"
        if fold(text) in _BLANK:
            raise InputError(
                f"the outcome is missing. {choices}. Delete the row if nothing was inspected."
            )
        if not cells.number_readings(self._without_unit(cell)):
            raise InputError(f"{name!r} has no outcome {quote(cell)}. {choices}.")
        if not inspection.is_measurement:
            raise InputError(
                f"{quote(cell)} is a size, but {name!r} measures none in this case. {choices}."
            )
        size = cells.parse_number(self._without_unit(cell), self.mark)
        if not 0 <= size < float("inf"):
            raise InputError(f"{quote(cell)} cannot be a size. Give a finite one, zero or more.")
        return size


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
