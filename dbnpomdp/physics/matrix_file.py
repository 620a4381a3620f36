"""A matrix of transitions between conditions, from a sheet.

The names may head its columns and its rows, in any order. Without them, the best comes first.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    as_text,
    check_cell,
    clean,
    decimal_mark,
    fold,
    number_readings,
    parse_number,
    quote,
)
from dbnpomdp.files.spreadsheet.footers import is_summary
from dbnpomdp.files.spreadsheet.numbers import read_grid
from dbnpomdp.files.spreadsheet.sheet import Row, bare_heading
from dbnpomdp.files.text import MIB
from dbnpomdp.pomdp.tables import Floats

MAX_MATRIX_BYTES = MIB // 4
_ZEROS = ("", "-")


def read_matrix(path: Path, conditions: Sequence[str]) -> Floats:
    """``[from, to]``. An empty cell is 0, and rows that all total 100 are percentages."""
    lines, separator = read_grid(path, MAX_MATRIX_BYTES)
    rows = [Row(number, tuple(map(clean, cells))) for number, cells in lines]
    rows, columns = _below_header(path, rows, conditions)
    rows = _in_order(path, rows, min(columns), conditions)
    mark = decimal_mark((_cell(row, at) for row in rows for at in columns), separator)
    matrix = np.array([[_share(path, row, at, mark) for at in columns] for row in rows])
    return matrix / 100 if np.allclose(matrix.sum(axis=1), 100, atol=1) else matrix


def _below_header(
    path: Path, rows: list[Row], conditions: Sequence[str]
) -> tuple[list[Row], list[int]]:
    """The rows of numbers, and the column of each condition."""
    count = len(conditions)
    for top, header in enumerate(rows[:-count]):
        places = [_place(cell, conditions) for cell in header.cells]
        if all(places.count(one) == 1 for one in range(count)):
            below, columns = rows[top + 1 :], [*map(places.index, range(count))]
            # R gives the column of row names no heading.
            shift = min(columns) == 0 and all(
                _cell(row, count) != "" and _place(row.cells[0], conditions) is not None
                for row in below[:count]
            )
            columns = [column + shift for column in columns]
            return _with_numbers(below, columns), columns
    data = _with_numbers(rows, range(max((len(row.cells) for row in rows), default=0)))
    if not data:
        raise InputError(f"{path}: no numbers were found. Give each a cell of its own.")
    above = rows[: rows.index(data[0])][-1:]
    for row in (row for row in above if len(set(row.cells) - {""}) >= count):
        places = [_place(cell, conditions) for cell in row.cells]
        lacking = next(name for one, name in enumerate(conditions) if places.count(one) != 1)
        if len(data) >= count:
            raise InputError(
                f"{path}, row {row.number}: one column must be headed {lacking!r}. Head them with "
                "the case's conditions, or delete this row."
            )
    filled = [at for row in data for at, cell in enumerate(row.cells) if number_readings(cell)]
    if (width := max(filled) + 1 - min(filled)) != count:
        raise InputError(
            f"{path}: there are {width} columns of numbers for {count} conditions. Give one for "
            "each, or head them with the conditions' names."
        )
    return data, list(range(min(filled), max(filled) + 1))


def _with_numbers(rows: Sequence[Row], columns: Sequence[int]) -> list[Row]:
    """A row of totals is left out."""
    return [
        row
        for row in rows
        if any(number_readings(_cell(row, at)) for at in columns)
        and not is_summary(next(cell for cell in row.cells if cell != ""))
    ]


def _in_order(path: Path, rows: list[Row], left: int, conditions: Sequence[str]) -> list[Row]:
    """By any names in the column before the one at ``left``."""
    labels = [_cell(row, left - 1) if left else "" for row in rows]
    places = [_place(label, conditions) for label in labels]
    for row, label, place in zip(rows, labels, places, strict=True):
        if any(labels) and (place is None or places.count(place) > 1):
            fault = f"is no condition. {suggest(label, conditions)}"
            fault = fault if place is None else "has two rows. Keep one."
            raise InputError(f"{path}, row {row.number}: {quote(label)} {fault}")
    if len(rows) != len(conditions):
        raise InputError(
            f"{path}: there are {len(rows)} rows of numbers for {len(conditions)} conditions. "
            "Give one for each, and nothing else."
        )
    return [rows[places.index(one)] for one in range(len(rows))] if any(labels) else rows


def _place(heading: Cell, conditions: Sequence[str]) -> int | None:
    """Conditions whose names are no numbers may be counted from 1."""
    names = [*map(fold, conditions)]
    if not any(map(number_readings, conditions)):
        names += [str(place + 1) for place in range(len(conditions))]
    spellings = fold(as_text(heading)), bare_heading(heading)
    return next((names.index(one) % len(conditions) for one in spellings if one in names), None)


def _cell(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def _share(path: Path, row: Row, column: int, mark: str | None) -> float:
    cell = _cell(row, column)
    try:
        check_cell(cell)
        return 0.0 if fold(as_text(cell)) in _ZEROS else parse_number(cell, mark)
    except InputError as error:
        raise InputError(f"{path}, row {row.number}, column {column + 1}: {error}") from None
