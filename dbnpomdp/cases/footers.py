"""Telling a register's assets from its totals and remarks.

A row with only an id is an asset with the base case, and an asset may be called "Total North". So
a row is left out only on good evidence, and one that is merely doubtful stays an asset.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from dbnpomdp.cases.columns import Columns
from dbnpomdp.files.spreadsheet import footers
from dbnpomdp.files.spreadsheet.cells import Cell, as_text, number_readings
from dbnpomdp.files.spreadsheet.sheet import Row

_FEWEST_WORDS_OF_A_REMARK = 3
# What sets "Checked on 3 May" apart from "east wing joint": a small word, a stop, or length.
_SENTENCE = re.compile(r" (?:are|as|by|for|from|in|is|on|per|to|was|were) |[.:] |\.$|(?: \S+){5}")
# 1000, 2000, 3000 are three assets as often as two and their total.
_FEWEST_ROWS_OF_AN_UNNAMED_TOTAL = 3

_TOTAL, _REMARK = "a total or an average", "a remark"


class Suspicion(NamedTuple):
    """What a row ``seems`` to be, and whether that is sure enough to leave it out."""

    seems: str
    is_sure: bool


def find_footers(rows: Sequence[Row], columns: Columns, mark: str | None) -> dict[int, Suspicion]:
    """The rows that may be no assets, by their number. ``mark`` is the decimal mark."""
    named = [row for row in rows if row.cells[columns.id] != ""]
    valued = [row for row in named if _sets_a_key(row, columns)]
    usual = _UsualIds(
        [as_text(row.cells[columns.id]) for row in valued[:-1] or valued or named[:1]]
    )
    found, last = {}, valued[-1].number if valued else 0
    whole, part = _Sums(), _Sums()  # Of all the assets above, and of those since the last total.
    for row in named:
        name = as_text(row.cells[columns.id])
        numbers = _numbers(row, columns, mark)
        if footers.is_summary(name):
            suspicion: Suspicion | None = Suspicion(_TOTAL, True)
        elif footers.mentions_summary(name) and not usual.has_totals:
            suspicion = Suspicion(_TOTAL, whole.give(numbers) or part.give(numbers))
        elif not _sets_a_key(row, columns):
            is_alone = set(row.cells) <= {"", row.cells[columns.id]}
            suspicion = usual.remark(name, is_alone, is_below=row.number > last)
        else:
            is_odd = whole.rows >= _FEWEST_ROWS_OF_AN_UNNAMED_TOTAL or usual.lacks_digit(name)
            is_total = row.number == last and is_odd and whole.give(numbers, means=False)
            suspicion = Suspicion(_TOTAL, False) if is_total else None
        if suspicion:
            found[row.number] = suspicion
        if suspicion and suspicion.is_sure:
            part = _Sums()
        else:
            whole.add(numbers)
            part.add(numbers)
    return found


class _UsualIds:
    """What the ids look like, judged by rows that are surely assets."""

    def __init__(self, names: list[str]) -> None:
        names = [name for name in names if not footers.is_summary(name)]
        self.most_words = max((len(name.split()) for name in names), default=1)
        self.have_digits = bool(names) and all(map(footers.has_digit, names))
        self.have_marks = any(map(footers.opens_as_remark, names))
        self.has_totals = bool(names) and all(map(footers.mentions_summary, names))

    def remark(self, name: str, is_alone: bool, is_below: bool) -> Suspicion | None:
        """For a row that sets no key. It may be alone in its row, and below all rows that do."""
        if footers.opens_as_remark(name) and not self.have_marks:
            return Suspicion(_REMARK, True)
        if len(name.split()) >= max(_FEWEST_WORDS_OF_A_REMARK, self.most_words + 2):
            return Suspicion(_REMARK, is_alone and is_below and bool(_SENTENCE.search(name)))
        return Suspicion(_REMARK, False) if self.lacks_digit(name) else None

    def lacks_digit(self, name: str) -> bool:
        return self.have_digits and not footers.has_digit(name)


class _Sums:
    """The running sum and count of each column of numbers."""

    def __init__(self) -> None:
        self.rows = 0
        self.columns: dict[int, tuple[float, int]] = {}

    def add(self, numbers: dict[int, float]) -> None:
        self.rows += bool(numbers)
        for column, number in numbers.items():
            total, count = self.columns.get(column, (0.0, 0))
            self.columns[column] = total + number, count + 1

    def give(self, numbers: dict[int, float], means: bool = True) -> bool:
        """Whether each number is the sum, or the mean, of two or more in its column."""
        above = [(n, *self.columns.get(column, (0.0, 0))) for column, n in numbers.items()]
        return bool(above) and all(
            count > 1 and (_agree(n, total) or (means and _agree(n, total / count)))
            for n, total, count in above
        )


def _agree(shown: float, exact: float) -> bool:
    return math.isclose(shown, exact, rel_tol=1e-3)  # A sheet rounds what it shows.


def _sets_a_key(row: Row, columns: Columns) -> bool:
    # A remark in merged cells repeats itself along the row.
    name = row.cells[columns.id]
    blank: set[Cell] = {""} if number_readings(name) else {"", name}
    return any(row.cells[column] not in blank for column in columns.keys)


def _numbers(row: Row, columns: Columns, mark: str | None) -> dict[int, float]:
    readings = {column: number_readings(row.cells[column]) for column in columns.keys}
    return {
        c: found.get(mark or ".", min(found.values())) for c, found in readings.items() if found
    }
