"""Names, numbers and dates as people type them into a cell.

What could be read two ways is settled by the other cells of the table, or else refused. The errors
raised here say what is wrong with the cell, and leave it to the caller to say where it is.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple, Self

from dbnpomdp.errors import InputError

# A workbook keeps its numbers and dates as such. Every cell of a text file is a string.
Cell = str | float | date
# A row's number in the file, and its cells.
Line = tuple[int, list[Cell]]

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_JOINERS = re.compile(r"[\s_\-\u2010-\u2015\u2212]+")
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
_LONGEST_NUMBER = 100
_LONGEST_QUOTE = 60
# #N/A, #REF! and their kind in any language, and a number that was too wide for its column.
_ERROR_VALUE = re.compile(r"#(?:N/?[ABDV]|[A-Z\u00a1\u00bf][A-Z/0]+[!?]|#{2,})")


class NumberFormat(NamedTuple):
    """The text ``before`` and ``after`` a number, and the least ``digits`` and ``decimals``."""

    before: str
    digits: int
    decimals: int
    after: str
    is_percent: bool


class Formatted(float):
    """A workbook's number that its format shows as 001, 1.10, 35% or 2.5 in, but not rounded."""

    __slots__ = ("form",)
    form: NumberFormat

    @classmethod
    def of(cls, number: float, form: NumberFormat) -> Self:
        cell = cls(number)
        cell.form = form
        return cell

    @property
    def figure(self) -> Decimal:
        """The number that stands beside the ``unit``."""
        return Decimal(f"{self:.15g}").scaleb(2 * self.form.is_percent)

    @property
    def unit(self) -> str:
        return tidy(f"{self.form.before} {self.form.after}")

    @property
    def text(self) -> str:
        whole, _, decimals = f"{self.figure:f}".partition(".")
        digits = f"{whole.zfill(self.form.digits)}.{decimals.ljust(self.form.decimals, '0')}"
        return self.form.before + digits.rstrip(".") + self.form.after


class Unreadable(str):
    """A workbook's cell that must not be taken as it stands. It does no harm while unused."""

    fault: str

    @classmethod
    def of(cls, text: str, fault: str) -> Self:
        cell = cls(text)
        cell.fault = fault
        return cell


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+"
    mantissa = rf"(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(rf"([+-]?(?:{mantissa})(?:[eE][+-]?\d+)?) ?(%?)", re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:,? |t)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?"
    r" ?(?:z|utc|gmt)?(?:[+-]\d\d:?(?:\d\d)?)?$"
)
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b(?: of\b)?")
_DATE = re.compile(r"(\d{1,4}|[a-z]+)([-/., ]+)(\d\d?|[a-z]+)[-/., ]+(\d{1,4})\.?", re.ASCII)


def tidy(text: str) -> str:
    """The text without the spaces around it and the invisible marks that pasting leaves."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def clean(cell: Cell) -> Cell:
    """As ``tidy``, for any cell."""
    return tidy(cell) if type(cell) is str else cell


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """One spelling for names that differ only in letter case, spaces, dashes and underscores."""
    return _JOINERS.sub("-", unicodedata.normalize("NFKC", tidy(name)).casefold())


def as_text(cell: Cell) -> str:
    """The cell as a spreadsheet shows it, but with all its digits."""
    if isinstance(cell, Formatted):
        return cell.text
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return cell if isinstance(cell, str) else cell.isoformat()


def as_line(cells: Iterable[Cell]) -> str:
    """A row's text. A merged cell stands in it once."""
    return " ".join(text for text, _ in groupby(as_text(cell) for cell in cells if cell != ""))


def filled_width(cells: Sequence[Cell]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1] != ""), 0)


def quote(cell: Cell) -> str:
    """The cell for a message: in quotes, on one line, and short."""
    text = as_text(cell)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def is_faulty(cell: Cell) -> bool:
    """Whether the cell holds an error, or a value that cannot be trusted."""
    return isinstance(cell, Unreadable) or bool(_ERROR_VALUE.fullmatch(as_text(cell)))


def check_cell(cell: Cell) -> None:
    """Refuse a cell that ``is_faulty``."""
    if isinstance(cell, Unreadable):
        raise InputError(f"{quote(cell)} {cell.fault}")
    if isinstance(cell, str) and is_faulty(cell):
        raise InputError(f"{quote(cell)} is a spreadsheet's error. Correct the cell, or clear it.")


def number_readings(cell: Cell) -> dict[str, float]:
    """What the cell is worth under each decimal mark that makes a number of it."""
    if isinstance(cell, Formatted) and cell.unit not in ("", "%"):
        return {}
    if isinstance(cell, float):
        return {".": float(cell), ",": float(cell)}
    if isinstance(cell, date) or len(cell) > _LONGEST_NUMBER:
        return {}
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS)
    if any(letter.isdigit() and not letter.isdecimal() for letter in cell):
        return {}  # Normalising would turn ten squared into 102.
    readings = {
        mark: float(found[1].translate(_TO_PYTHON[mark])) / (100 if found[2] else 1)
        for mark, pattern in _NUMBERS.items()
        if (found := pattern.fullmatch(text.strip()))
    }
    return {mark: number for mark, number in readings.items() if math.isfinite(number)}


def spelling(cell: Cell) -> str | float:
    """The same for "Fair" and "fair", and for "7" and "7.0"."""
    return next(iter(number_readings(cell).values()), fold(as_text(cell)))


def decimal_mark(cells: Iterable[Cell], separator: str | None = None) -> str | None:
    """The decimal mark that the cells agree on, if any of them shows it."""
    shown = {mark for cell in cells if len(found := number_readings(cell)) == 1 for mark in found}
    if len(shown) == 1:
        return shown.pop()
    # Commas between the cells speak for 1.234 as a fraction. They say nothing of "1,234".
    return "likely ." if separator == "," and not shown else None


def parse_number(cell: Cell, mark: str | None = None) -> float:
    """The number in a cell. ``mark``, from ``decimal_mark``, settles the likes of ``1,234``."""
    if isinstance(cell, Unreadable):
        check_cell(cell)
    readings = number_readings(cell)
    if not readings:
        raise InputError(f"{quote(cell)} is not a number. Give a plain one, such as 12 or 0.5.")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if mark == "likely ." and "," not in as_text(cell):
        mark = "."
    if mark in readings:
        return readings[mark]
    small, large = sorted(readings.values(), key=abs)
    raise InputError(
        f"{quote(cell)} could be {small:g} or {large:g}. Write it as {small:.4f} or as {large:g}."
    )


def date_readings(cell: Cell, earliest: int = 1970) -> dict[str, date]:
    """The date in the cell under each order ("dmy", "mdy", "ymd") that makes one of it.

    A year of two digits is the first such from the year ``earliest`` on.
    """
    if isinstance(cell, date):
        return {"plain": cell}
    text = " ".join(_plain(as_text(cell)).casefold().split())[:_LONGEST_NUMBER]
    text = _ORDINAL.sub("", _TIME.sub("", _WEEKDAY.sub("", text)))
    found = _DATE.fullmatch(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    if not found:
        return {}
    first, joint, second, third = found.groups()
    readings = {}
    orders = _orders(first, joint.strip(), second, third)
    for order in orders:
        part = dict(zip(order, (first, second, third), strict=True))
        with suppress(ValueError):
            day = date(_year(part["y"], earliest), _month(part["m"]), int(part["d"]))
            readings[order if len(orders) > 1 else "plain"] = day
    return readings


def date_order(cells: Iterable[Cell], earliest: int = 1970) -> str | None:
    """The order of day, month and year that the cells agree on, if any of them shows it."""
    readings = (date_readings(cell, earliest) for cell in cells)
    shown = {order for found in readings if len(found) == 1 for order in found} - {"plain"}
    return shown.pop() if len(shown) == 1 else None


def parse_date(cell: Cell, order: str | None = None, earliest: int = 1970) -> date:
    """The date in a cell. ``order``, from ``date_order``, settles the likes of ``01/02/2024``."""
    check_cell(cell)
    readings = date_readings(cell, earliest)
    days = sorted(set(readings.values()))
    if len(days) == 1:
        return days[0]
    if order in readings:
        return readings[order]
    if days:
        raise InputError(
            f"{quote(cell)} could be {' or '.join(f'{d.day} {d:%B %Y}' for d in days)}. "
            f"Write it as {' or '.join(map(date.isoformat, days))}."
        )
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", as_text(cell)):
        raise InputError(
            f"{quote(cell)} looks like a spreadsheet's count of days. Format the column as dates, "
            "and save the file again."
        )
    raise InputError(f"{quote(cell)} is not a date. Write it as year-month-day: 2031-06-24.")


def _plain(text: str) -> str:
    """The text with plain spaces and digits in place of their wide and unbreakable kinds."""
    return unicodedata.normalize("NFKC", tidy(text))


def _orders(first: str, joint: str, second: str, third: str) -> tuple[str, ...]:
    if first.isalpha():
        return ("mdy",)
    if len(first) == 4:
        return ("ymd",)
    # Nobody who writes dots puts the month first.
    if second.isalpha() or joint == ".":
        return ("dmy",)
    return ("dmy", "mdy", "ymd") if joint == "-" and len(third) == 2 else ("dmy", "mdy")


def _year(text: str, earliest: int) -> int:
    if len(text) not in (2, 4):
        raise ValueError(text)
    return int(text) if len(text) == 4 else earliest + (int(text) - earliest) % 100


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return 1 + [len(text) >= 3 and name.startswith(text) for name in _MONTHS].index(True)
