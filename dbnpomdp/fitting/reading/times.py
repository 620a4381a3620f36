"""The times of visits: dates, calendar years, or plain numbers in some unit."""

import calendar
import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    as_text,
    date_order,
    date_readings,
    fold,
    parse_date,
    quote,
)
from dbnpomdp.files.spreadsheet.columns import Column, ColumnTable
from dbnpomdp.files.spreadsheet.notes import split_date_order
from dbnpomdp.files.spreadsheet.units import Heading, is_number, is_unit, ratio_of
from dbnpomdp.fitting.reading.headings import spaced, words
from dbnpomdp.pomdp.tables import Floats, Mask

FIRST_YEAR, LAST_YEAR = 1700, 2200
_EARLIEST_SHORT_YEAR = 1950
_SPELLINGS = {
    "years": "year years yr yrs",
    "months": "month months",
    "weeks": "week weeks",
    "days": "day days",
    "hours": "hour hours hr hrs",
    "minutes": "minutes",
    "seconds": "seconds",
    "cycles": "cycle cycles",
    "kilocycles": "kilocycles kcycles",
    "megacycles": "megacycles mcycles",
}
UNITS = {word: unit for unit, spellings in _SPELLINGS.items() for word in spellings.split()}
SYMBOLS = {"a": "years", "y": "years", "d": "days", "h": "hours", "s": "seconds"}
_CYCLES = {1.0: "cycles", 1e3: "kilocycles", 1e6: "megacycles"}
_MONTH = re.compile(r"(\d{4})[-/](\d\d?)|(\d\d?|[a-z]{3,9})[-/ ](\d{4})", re.IGNORECASE)


class Times(NamedTuple):
    """``is_year`` marks the bare calendar years."""

    values: Floats
    unit: str
    is_calendar: bool
    is_year: Mask


def is_year(cell: Cell) -> bool:
    text = as_text(cell).removesuffix(".0").removesuffix(",0")
    return len(text) == 4 and text.isdecimal() and FIRST_YEAR <= int(text) <= LAST_YEAR


def is_date(cell: Cell) -> bool:
    return bool(date_readings(_with_day(cell))) or _is_financial_year(cell)


def unit_in(table: ColumnTable, heading: Heading) -> str:
    """The unit of time that a heading gives, in brackets or as its name, or else ""."""
    heading = split_date_order(spaced(heading))[0]
    unit = next((UNITS[word] for word in words(heading) if word in UNITS), "")
    for remark in heading.remarks:
        if unit == "cycles" and is_unit(remark) and (multiple := ratio_of(remark, "")) in _CYCLES:
            unit = _CYCLES[multiple]
        elif known := spelled(remark):
            unit = known
        elif is_unit(remark) or any(word in UNITS for word in fold(remark).split("-")):
            raise table.fault(
                None,
                f"the heading {quote(heading.text)} says {quote(remark)}, which is no known unit "
                f"of time. Use one of {', '.join(_SPELLINGS)}.",
            )
    return unit


def spelled(unit: str) -> str:
    """The one spelling of a unit of time, or "" if it is none."""
    return UNITS.get(fold(unit)) or SYMBOLS.get(fold(unit), "")


def checked_unit(unit: str | None) -> str:
    if unit is not None and not spelled(unit):
        raise InputError(f"--time-unit is {quote(unit)}. Use one of {', '.join(_SPELLINGS)}.")
    return spelled(unit or "")


def read_times(table: ColumnTable, column: Column, heading: Heading, unit: str = "") -> Times:
    """Every entry must hold a time. ``unit`` is that of plain numbers, if it is known."""
    sample = column.cells[:: len(column.cells) // 50 + 1]
    # 20240131 is a date under a heading that says so, and may be a count of cycles elsewhere.
    says_date = "date" in words(heading)
    if any(is_date(cell) and (says_date or not is_number(cell)) for cell in sample) or (
        says_date and not all(map(is_year, sample))
    ):
        return read_dates(table, column, heading)
    values, own = table.numbers(column)
    if own and not spelled(own):
        raise table.fault(column.rows[0], f"{quote(own)} is no known unit of time. Use years.")
    unit = spelled(own) or unit
    inside = (values >= FIRST_YEAR) & (values <= LAST_YEAR)
    is_calendar = unit in ("", "years") and 2 * inside.sum() > len(values)
    if is_calendar and not inside.all():
        stray = int(np.argmin(inside))
        raise table.fault(
            column.rows[stray],
            f"{quote(column.cells[column.codes[stray]])} is no calendar year, though most times "
            "are. Write the year with four digits, or give --time-unit if these are no years.",
        )
    return Times(
        values, "years" if is_calendar else unit, is_calendar, is_calendar & (values % 1 == 0)
    )


def read_dates(table: ColumnTable, column: Column, heading: Heading) -> Times:
    """Of dates, months and bare years, which may be mixed."""
    if all(map(_is_financial_year, column.cells)):
        column = replace(column, cells=[as_text(cell)[:4] for cell in column.cells])
    days = [_with_day(cell) for cell in column.cells]
    order = split_date_order(heading)[1] or date_order(days, _EARLIEST_SHORT_YEAR)
    values = np.empty(len(days))
    for at, (row, cell) in enumerate(column.lines()):
        try:
            values[at] = (
                int(as_text(cell)[:4])
                if is_year(cell)
                else in_years(parse_date(days[at], order, _EARLIEST_SHORT_YEAR))
            )
        except InputError as error:
            cure = " Or add (dd/mm/yyyy) or (mm/dd/yyyy) to the heading." * is_date(cell)
            raise table.fault(row, f"{error}{cure}") from None
        if not FIRST_YEAR <= values[at] <= LAST_YEAR:
            raise table.fault(row, f"{quote(cell)} has an unlikely year. Correct it.")
    return Times(values[column.codes], "years", True, column.each(is_year))


def in_years(day: date) -> float:
    """The middle of the day, so that no date is taken for a bare year."""
    return day.year + (day.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(day.year))


def _with_day(cell: Cell) -> Cell:
    """A month, such as 2024-06, stands for its middle."""
    if type(cell) is str and (found := _MONTH.fullmatch(cell)):
        return f"{found[1] or found[4]}-{found[2] or found[3]}-15"
    return cell


def _is_financial_year(cell: Cell) -> bool:
    """Such as 2019/20. Only its fellows tell 2010/11 from a month."""
    found = re.fullmatch(r"(\d{4})[-/](?:\d\d)?(\d\d)", as_text(cell))
    return found is not None and (int(found[1]) + 1) % 100 == int(found[2])
