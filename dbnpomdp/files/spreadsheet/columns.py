"""A table with the user's own headings, from a file or a DataFrame, held column by column.

A column has each of its different cells once. Records repeat their dates, names and ratings, so
few cells need to be parsed, and the rest of the work is numpy's.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count, islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    Line,
    as_line,
    as_text,
    clean,
    filled_width,
    number_readings,
)
from dbnpomdp.files.spreadsheet.header import Wanted, find_table
from dbnpomdp.files.spreadsheet.long_table import (
    HeadedTable,
    NumberColumn,
    is_remark,
    shown_mark,
    uneven,
)
from dbnpomdp.files.spreadsheet.units import is_unit_row, split_cell, split_heading
from dbnpomdp.files.spreadsheet.workbook import as_cell
from dbnpomdp.files.text import MIB

MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 2_000_000, 2_000, 25_000_000
MAX_BYTES = 256 * MIB
_BATCH_ROWS = 200
_SAMPLED_CELLS = 20
_TOO_LONG = (
    f"records may have {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells, and "
    "these have more. Delete the columns that are not needed, or fit a part of the units."
)

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Column:
    """Entry ``i`` is ``cells[codes[i]]``, and stands in row ``rows[i]``. Every cell is in use."""

    cells: Sequence[Cell]
    codes: NDArray[np.integer]
    rows: Indices

    def take(self, which: NDArray[Any]) -> Self:
        codes = self.codes[which]
        used = np.bincount(codes, minlength=len(self.cells)) > 0
        cells = [self.cells[at] for at in np.flatnonzero(used).tolist()]
        return type(self)(cells, (np.cumsum(used) - 1)[codes], self.rows[which])

    def each(self, function: Callable[[Cell], object], kind: type = bool) -> NDArray[Any]:
        """The function's value for every entry."""
        return np.array([function(cell) for cell in self.cells], kind)[self.codes]

    def lines(self) -> Iterator[tuple[int, Cell]]:
        """Each different cell, after the first row that has it."""
        first = np.full(len(self.cells), np.iinfo(np.intp).max)
        np.minimum.at(first, self.codes, self.rows)
        return zip(first.tolist(), self.cells, strict=True)


def stacked(columns: Sequence[Column]) -> Column:
    """One column below the other."""
    if len(columns) == 1:
        return columns[0]
    seen: dict[Any, int] = defaultdict(count().__next__)
    codes = [
        np.array([seen[_key(cell)] for cell in one.cells], np.int32)[one.codes] for one in columns
    ]
    rows = np.concatenate([one.rows for one in columns])
    return Column([key[0] for key in seen], np.concatenate(codes), rows)


@dataclass(frozen=True)
class ColumnTable(HeadedTable):
    """``header`` has the cells that the ``headings`` were read from."""

    header: tuple[Cell, ...]
    data: tuple[Column, ...]

    @property
    def rows(self) -> Indices:
        return self.data[0].rows

    def take(self, which: NDArray[Any]) -> Self:
        return replace(self, data=tuple(column.take(which) for column in self.data))

    def numbers(self, column: Column, unit: str = "") -> tuple[NDArray[np.float64], str]:
        """Each entry's number, and their unit: that of the heading, or else that of the cells."""
        own = unit or next((split_cell(cell)[1] for cell in column.cells[:1]), "")
        reader = NumberColumn(self, 0, unit, own)
        mark = shown_mark(column.cells, self.separator)
        reader.mark = mark if mark in (".", ",") else self._mark
        return reader.read([(row, [cell]) for row, cell in column.lines()])[column.codes], own

    def texts(self, place: int) -> list[str]:
        """A column's different cells as text, for another file. Numbers get a decimal point."""
        cells = self.data[place].cells
        if "," not in (mark := shown_mark(cells, self.separator) or self._mark or ""):
            return [*map(as_text, cells)]
        return [as_text(number_readings(cell).get(mark, cell)) for cell in cells]

    @cached_property
    def _mark(self) -> str | None:
        samples = (column.cells[:_SAMPLED_CELLS] for column in self.data)
        return shown_mark(chain.from_iterable(samples), self.separator)


def read_columns(source: Any, usual: Collection[str], cure: str) -> ColumnTable:
    """``usual`` headings help to tell the header from a title. ``cure`` is for a file with none."""
    if hasattr(source, "columns") and hasattr(source, "reset_index"):
        table = _of_frame(source)
    else:
        limits = _TOO_LONG, MAX_ROWS + 1, MAX_CELLS, MAX_BYTES
        table = _of_file(source, Wanted((), cure, *limits, share_numbers=True, usual=usual))
    if not table.data or not len(table.rows):
        raise table.fault(None, "there are no rows below the header. Add them.")
    return table


def _of_file(path: Any, wanted: Wanted) -> ColumnTable:
    separator, notes, header, lines = find_table(path, wanted)
    source, width = str(path), len(header)
    _check_size(source, 0, width)
    first = list(islice(lines, 1))
    units = [clean(cell) for _, cells in first for cell in cells]
    if not is_unit_row(units):
        units, lines = [], chain(first, lines)
    seen: list[dict[Any, int]] = [defaultdict(count().__next__) for _ in header]
    codes, numbers = [array("i") for _ in header], array("q")
    rows = _even_rows(lines, header, notes, source, separator)
    while batch := list(islice(rows, _BATCH_ROWS)):
        numbers.extend(number for number, _ in batch)
        _check_size(source, len(numbers), width)
        for at, cells in enumerate(zip(*(cells for _, cells in batch), strict=True)):
            codes[at].extend(map(seen[at].__getitem__, cells if separator else map(_key, cells)))
    places = np.array(numbers, np.intp)
    data = tuple(
        Column([clean(key) if separator else key[0] for key in keys], np.array(own), places)
        for keys, own in zip(seen, codes, strict=True)
    )
    headings = tuple(map(split_heading, header, chain(units, [""] * width)))
    return ColumnTable(source, separator, headings, notes, tuple(header), data)


def _even_rows(
    lines: Iterable[Line], header: list[Cell], notes: list[str], source: str, separator: str | None
) -> Iterator[Line]:
    """With a cell for each heading. Remarks go to the ``notes``."""
    width = len(header)
    for number, cells in lines:
        if len(cells) != width or cells[0] == header[0] or not str(cells[1]).strip():
            cells = [*map(clean, cells)]
            if filled_width(cells) > width:
                raise InputError(f"{source}, row {number}: {uneven(separator)}")
            cells = [*cells[:width], *[""] * (width - len(cells))]
            # Joined files and printed pages repeat their header.
            if cells == header or not filled_width(cells):
                continue
            if is_remark(cells, width, separator):
                notes.append(as_line(cells))
                continue
        yield number, cells


def _of_frame(frame: Any) -> ColumnTable:
    source = "The DataFrame"
    _check_size(source, *frame.shape)
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[n or "" for n in frame.index.names], allow_duplicates=True)
    rows, data = np.arange(1, len(frame) + 1), []
    for _, series in frame.items():
        try:
            codes, values = series.factorize()
        except TypeError:  # Lists and the like have no hash.
            codes, values = series.astype(str).factorize()
        cells = [*map(as_cell, values.tolist()), *[""] * bool((codes < 0).any())]
        data.append(Column(cells, np.where(codes < 0, len(values), codes), rows))
    header = tuple(
        as_line(map(as_cell, name)) if isinstance(name, tuple) else as_cell(name)
        for name in frame.columns.tolist()
    )
    return ColumnTable(source, None, tuple(map(split_heading, header)), [], header, tuple(data))


def _key(cell: Cell) -> tuple[Any, ...]:
    """A workbook's cells can be equal and yet differ: in their format, or in being hidden."""
    return cell, type(cell), getattr(cell, "form", None)


def _check_size(source: str, rows: int, width: int) -> None:
    if rows > MAX_ROWS or width > MAX_COLUMNS or rows * width > MAX_CELLS:
        raise LimitError(f"{source}: {_TOO_LONG}")
