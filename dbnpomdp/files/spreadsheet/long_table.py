"""A table of measurements that may have millions of rows, found by its headings.

It is read in batches. Loggers and analysis programs write such tables, so spaces may part the
columns, and the units may have a row of their own.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, repeat

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    Line,
    as_line,
    as_text,
    clean,
    decimal_mark,
    filled_width,
    quote,
)
from dbnpomdp.files.spreadsheet.footers import opens_as_remark
from dbnpomdp.files.spreadsheet.header import MOST_TITLE_ROWS, Required, Wanted, find_table
from dbnpomdp.files.spreadsheet.units import (
    Heading,
    is_number,
    is_unit,
    is_unit_row,
    parse_quantity,
    split_cell,
    split_heading,
    unit_factor,
)

_BATCH_CELLS = 1000  # Larger batches outlive the quick garbage collections, which halves the speed.
_SAMPLED_CELLS = 500
_OPENS_A_NUMBER = frozenset("0123456789+-")


@dataclass(frozen=True)
class HeadedTable:
    """``notes`` has the title and the remarks. Only a text file has a ``separator``."""

    source: str
    separator: str | None
    headings: tuple[Heading, ...]
    notes: list[str]

    def columns(self, names: Collection[str]) -> list[int]:
        return [place for place, heading in enumerate(self.headings) if heading.name in names]

    def fault(self, row: int | None, message: object) -> InputError:
        return InputError(f"{self.source}{f', row {row}' if row else ''}: {message}")


@dataclass(frozen=True)
class LongTable(HeadedTable):
    """``batches`` can be gone through once. Each of their rows has a cell for every heading.

    ``notes`` gains each remark among the rows as that is passed.
    """

    batches: Iterator[list[Line]]


class NumberColumn:
    """Reads a column's numbers in its heading's ``unit``, or in ``wanted`` if that gives none."""

    def __init__(self, table: HeadedTable, place: int, unit: str, wanted: str) -> None:
        self.table, self.place, self.unit, self.wanted = table, place, unit, unit or wanted
        self.mark: str | None = None
        # The first cell that gave a unit of its own, and the first of those that was converted.
        self.with_unit: Cell | None = None
        self.converted: Cell | None = None
        self._bare_row: int | None = None

    def read(self, lines: Sequence[Line], beside: Iterable[int] = ()) -> NDArray[np.float64]:
        """The columns at the places ``beside`` help to show the decimal mark."""
        cells = [row[self.place] for _, row in lines]
        if self.mark not in (".", ","):
            others = (row[place] for place in beside for _, row in lines)
            self.mark = shown_mark([*cells, *others], self.table.separator)
        values = self._plain(cells)
        if values is None:
            values = np.array([self._parse(number, row[self.place]) for number, row in lines])
        elif lines:
            self._bare_row = self._bare_row or lines[0][0]
        if self.converted is not None and self._bare_row:
            raise self.table.fault(
                self._bare_row,
                f"this number has no unit, though {quote(self.converted)} in its column has. Give "
                "the unit once, in the heading.",
            )
        return values

    def _plain(self, cells: list) -> NDArray[np.float64] | None:
        """All at once, if the text has nothing that Python would read otherwise than we do."""
        if self.table.separator is None:
            are_plain = all(type(cell) is float and math.isfinite(cell) for cell in cells)
            return np.array(cells, dtype=np.float64) if are_plain else None
        text = "".join(cells)
        if "_" in text or ("." in text and self.mark in (None, ",")):
            return None
        with suppress(ValueError):
            texts = [cell.replace(",", ".") for cell in cells] if self.mark == "," else cells
            if np.isfinite(values := np.array(texts, dtype=np.float64)).all():
                return values
        return None

    def _parse(self, number: int, cell: Cell) -> float:
        cell = clean(cell)
        try:
            value = parse_quantity(cell, self.wanted, self.unit, self.mark)
        except InputError as error:
            raise self.table.fault(number, error) from None
        if not (own := split_cell(cell)[1]):
            self._bare_row = self._bare_row or number
        elif self.converted is None:
            self.with_unit = cell
            self.converted = None if unit_factor(own, self.wanted) == 1 else cell
        return value


def read_long_table(path: FilePath, required: Required, most_rows: int, cure: str) -> LongTable:
    """The table whose header has the ``required`` names. ``cure`` is for a file with none."""
    too_long = (
        f"this has more rows than the limit of {most_rows:,}. Give a shorter record, or merge its "
        "rows into fewer."
    )
    wanted = Wanted(required, cure, too_long, most_rows + 2 * MOST_TITLE_ROWS, is_numeric=True)
    separator, notes, header, lines = find_table(path, wanted)
    first = list(islice(lines, 1))
    units = [clean(cell) for _, cells in first for cell in cells]
    if not _gives_units(header, units, wanted):
        units, lines = [], chain(first, lines)
    headings = tuple(map(split_heading, header, chain(units, repeat(""))))
    # A comma in "Stress, ksi" leaves the unit over a column of its own.
    notes += [f"({heading.text})" for heading in headings if is_unit(heading.text)]
    batches = _batches(lines, len(header), [header, units], notes, str(path), separator)
    return LongTable(str(path), separator, headings, notes, batches)


def shown_mark(cells: Iterable[Cell], separator: str | None) -> str | None:
    """The decimal mark that a sample of the cells shows."""
    marked = (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    numbers = [split_cell(clean(cell))[0] for cell in islice(marked, _SAMPLED_CELLS)]
    # Nobody groups the digits before an exponent, so the mark of -2.150E+01 is the decimal one.
    return decimal_mark((re.sub(r"(?<=\d)(?=[eE])", "0000", str(n)) for n in numbers), separator)


def _gives_units(header: Sequence[Cell], below: Sequence[Cell], wanted: Wanted) -> bool:
    """Judged by the columns that are needed. Others may have units that we do not know."""
    needed = [below[at] for at in wanted.places(header) if at < len(below)]
    # The unit of a column of cycles may be "cycles".
    units = [cell for cell in needed if cell != "" and not wanted.places([cell])]
    has_figures = any(as_text(cell)[:1].isdigit() and not is_unit(as_text(cell)) for cell in below)
    return not has_figures and not any(map(is_number, below)) and is_unit_row(units or below)


def _batches(
    lines: Iterator[Line],
    width: int,
    repeats: list[list[Cell]],
    notes: list[str],
    source: str,
    separator: str | None,
) -> Iterator[list[Line]]:
    has_rows = False
    while lines_read := list(islice(lines, max(_BATCH_CELLS // width, MOST_TITLE_ROWS))):
        batch = []
        for number, cells in lines_read:
            first = cells[0]
            if len(cells) != width or type(first) is not str or first[:1] not in _OPENS_A_NUMBER:
                cells = [*map(clean, cells)]
                # Joined files and printed pages repeat their header.
                if cells in repeats or as_line(cells) in ("", "```"):
                    continue
                if is_remark(cells, width, separator):
                    notes.append(as_line(cells))
                    continue
                if filled_width(cells) > width or (separator == " " and len(cells) < width):
                    raise InputError(f"{source}, row {number}: {uneven(separator)}")
                cells = [*cells[:width], *[""] * (width - len(cells))]
            batch.append((number, cells))
        if batch:
            has_rows = True
            yield batch
    if not has_rows:
        raise InputError(f"{source}: there are no rows below the header. Add them.")


def is_remark(cells: Sequence[Cell], width: int, separator: str | None) -> bool:
    label = next(cell for cell in cells if cell != "")
    # A spreadsheet's errors, such as #N/A, open as a remark does, but have no space in them.
    if not opens_as_remark(label) or " " not in as_line(cells if separator == " " else [label]):
        return False
    return not any(map(is_number, cells)) or (separator == " " and len(cells) != width)


def uneven(separator: str | None) -> str:
    cure = f", and put quotes around any cell that holds a {separator!r}" if separator else ""
    return f"this row does not have one cell for each heading. Give each column a heading{cure}."
