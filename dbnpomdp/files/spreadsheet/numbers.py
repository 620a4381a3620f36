"""A large block of numbers, from CSV or a workbook.

The first rows show how the file is laid out. The rest goes through numpy's parser in batches, and
only a batch that it refuses is read cell by cell, to take the untidy cells or name the bad one.
"""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    as_line,
    as_text,
    decimal_mark,
    filled_width,
    fold,
    number_readings,
    parse_number,
    quote,
    tidy,
)
from dbnpomdp.files.spreadsheet.footers import has_digit, is_summary, mentions_summary
from dbnpomdp.files.spreadsheet.units import is_unit_row, split_heading
from dbnpomdp.files.spreadsheet.workbook import Sheet, is_workbook, only_sheet, read_sheets
from dbnpomdp.files.text import decode, read_bytes, warn

MAX_NUMBERS = 100_000_000
_MAX_COLUMNS = 20_000
_SAMPLED_ROWS = 120
_SAMPLED_LETTERS = 200_000
_MOST_FOOTERS = 5
_BATCH_LETTERS = 2**20
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LABEL_HEADINGS = {"", "#", "id", "index", "no", "no.", "path", "run", "sample", "simulation"}
_TIME_HEADINGS = {"age", "t", "time", "year", "years"}
_WORDS = {
    "": math.nan, "nan": math.nan, "na": math.nan, "n/a": math.nan, "#n/a": math.nan,
    "inf": math.inf, "+inf": math.inf, "infinity": math.inf, "\u221e": math.inf, "-inf": -math.inf,
}  # fmt: skip
_FILLED_LINE = re.compile(r"[^\s,;|\"]")

_Line = tuple[int, Sequence[Cell]]


@dataclass(frozen=True, eq=False)
class Numbers:
    """``values[i]`` stood in row ``rows[i]`` of the file. An empty cell is NaN.

    ``labels_dropped`` says that a first column, which named or counted the rows, was left out.
    ``notes`` has the lines of the title, and that column's heading. A row of units is joined to
    the ``header``.
    """

    header: tuple[str, ...] | None
    values: NDArray[np.float64]
    rows: NDArray[np.int64]
    labels_dropped: bool
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Layout:
    """The numbers fill columns ``left`` to ``right``, that one excluded, from row ``top`` on."""

    source: str
    header: tuple[str, ...] | None
    top: int
    left: int
    right: int
    has_labels: bool
    mark: str | None
    notes: tuple[str, ...]


def read_numbers(path: FilePath) -> Numbers:
    """The numbers of a table, without its title, its header and any column of row labels."""
    data = read_bytes(path)
    if is_workbook(data):
        return _from_workbook(read_sheets(data, path), str(path))
    text = decode(data, path, comment="#")
    del data
    return _from_text(text, str(path))


def read_grid(path: FilePath, limit: int) -> tuple[list[_Line], str | None]:
    """All the filled rows of a small table of numbers, of ``limit`` bytes, and its separator."""
    data = read_bytes(path, limit=limit)
    if is_workbook(data):
        sheets = read_sheets(data, path)
        names = [name for name, sheet in sheets.items() if any(map(_is_data, sheet.values()))]
        return [*sheets[only_sheet(names, str(path))].items()] if names else [], None
    filled = list(_filled(decode(data, path).split("\n"), 1))
    grids = {mark: list(_split(filled, mark, str(path))) for mark in _SEPARATORS}
    separator = max(grids, key=lambda mark: _likeness_to_numbers(grids[mark]))
    return grids[separator], separator


def _from_workbook(sheets: dict[str, Sheet], source: str) -> Numbers:
    samples = {name: list(islice(sheet.items(), _SAMPLED_ROWS)) for name, sheet in sheets.items()}
    names = [name for name, lines in samples.items() if any(_is_data(row) for _, row in lines)]
    sheet = sheets[only_sheet(names, source)] if names else {}
    width = max(map(filled_width, sheet.values()), default=0)
    layout = _find_layout(samples[names[0]] if names else [], source, None, width)
    lines = [(number, cells) for number, cells in sheet.items() if number >= layout.top]
    rows = np.array([number for number, _ in lines], dtype=np.int64)
    _check_labels(lines, layout)
    return Numbers(
        layout.header, _parse_cells(lines, layout), rows, layout.has_labels, layout.notes
    )


def _from_text(text: str, source: str) -> Numbers:
    head = text if len(text) <= _SAMPLED_LETTERS else text[: text.find("\n", _SAMPLED_LETTERS)]
    if len(head) > 10 * _SAMPLED_LETTERS:
        raise _too_large(source)
    filled = list(islice(_filled(head.split("\n"), 1), _SAMPLED_ROWS))
    samples = {mark: list(_split(filled, mark, source)) for mark in _SEPARATORS}
    separator = max(samples, key=lambda mark: _likeness_to_numbers(samples[mark]))
    layout = _find_layout(samples[separator], source, separator, 0)
    most_rows, width = text.count("\n") + 1, layout.right - layout.left
    if most_rows * width > MAX_NUMBERS:
        raise _too_large(source)
    values, rows, count = np.empty((most_rows, width)), np.empty(most_rows, dtype=np.int64), 0
    for batch in _batches(text, layout.top):
        _check_labels(_first_cells(batch, separator, layout), layout)
        parsed = _parse_quickly([line for _, line in batch], separator, layout)
        if parsed is None:
            parsed = _parse_cells(_split(batch, separator, source), layout)
        values[count : count + len(batch)] = parsed
        rows[count : count + len(batch)] = [number for number, _ in batch]
        count += len(batch)
    return Numbers(layout.header, values[:count], rows[:count], layout.has_labels, layout.notes)


def _first_cells(batch: list[tuple[int, str]], separator: str, layout: _Layout) -> Iterator[_Line]:
    """Each line as far as its label, split with no care for quotes, which is quick."""
    for number, line in batch:
        cells = line.split(separator.strip(" ") or None, layout.left)[: layout.left]
        yield number, [cell.strip(' "') for cell in cells]


def _check_labels(lines: Iterable[_Line], layout: _Layout) -> None:
    """A row of means or totals is numbers like any other, and only its label tells."""
    are_numbered, unnumbered = False, []
    for number, cells in lines if layout.has_labels else ():
        label = as_text(cells[layout.left - 1]) if len(cells) >= layout.left else ""
        if not label or label[-1].isdigit():
            are_numbered = are_numbered or bool(label)
        elif is_summary(label) or (mentions_summary(label) and not has_digit(label)):
            raise InputError(
                f"{layout.source}, row {number}: {label!r} sums up the other rows, and would count "
                "as one of them. Delete it."
            )
        elif not has_digit(label):
            unnumbered.append((number, label))
    if are_numbered and 0 < len(unnumbered) <= _MOST_FOOTERS:
        for number, label in unnumbered:
            warn(
                f"{layout.source}, row {number}",
                f"{label!r} is not numbered as the other rows are. Delete it if it is no sample.",
            )


def _filled(lines: Iterable[str], first: int) -> Iterator[tuple[int, str]]:
    return ((n, line) for n, line in enumerate(lines, first) if _FILLED_LINE.search(line))


def _batches(text: str, top: int) -> Iterator[list[tuple[int, str]]]:
    start, number = 0, 1
    while start < len(text):
        stop = text.find("\n", start + _BATCH_LETTERS) % (len(text) + 1)
        lines = text[start:stop].split("\n")
        if batch := [(n, line) for n, line in _filled(lines, number) if n >= top]:
            yield batch
        start, number = stop + 1, number + len(lines)


def _split(lines: Iterable[tuple[int, str]], separator: str, source: str) -> Iterator[_Line]:
    for number, line in lines:
        if separator == " ":
            line = " ".join(line.removeprefix("#").split())
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]  # One enormous cell, which is no number.
        if len(cells) > _MAX_COLUMNS:
            raise _too_large(source)
        yield number, [tidy(cell) for cell in cells]


def _is_number(cell: Cell) -> bool:
    return bool(number_readings(cell)) or (cell != "" and as_text(cell).casefold() in _WORDS)


def _is_data(cells: Sequence[Cell]) -> bool:
    """Mostly numbers. One bad cell must not turn a first row of data into a title."""
    numbers = sum(map(_is_number, cells))
    return numbers >= 2 and 2 * numbers > len(cells) - cells.count("")


def _likeness_to_numbers(lines: Sequence[_Line]) -> int:
    cells = [cell for _, row in lines[-10:] if _is_data(row) for cell in row if cell != ""]
    return sum(1 if _is_number(cell) else -1 for cell in cells)


def _find_layout(lines: Sequence[_Line], source: str, separator: str | None, width: int) -> _Layout:
    lines, units = _without_units(lines)
    first = next((i for i, (_, cells) in enumerate(lines) if _is_data(cells)), None)
    if first is None:
        raise InputError(
            f"{source}: no row of numbers was found. Give each number a cell of its own, with a "
            "comma, a semicolon or a tab between cells."
        )
    if _is_axis(lines[first][1], lines[first + 1][1] if first + 1 < len(lines) else []):
        first += 1
        if first == len(lines):
            raise InputError(f"{source}: there are no numbers below the header. Add them.")
    data = [cells for _, cells in lines[first:]]
    right = max(width, *map(filled_width, data))
    above = lines[first - 1][1] if first else []
    header = [as_text(cell) for cell in above] if _is_header(above, right) else None
    title = [cells for _, cells in lines[: first - bool(header)]]
    if units and header:
        header = [split_heading(*pair).text for pair in zip_longest(header, units, fillvalue="")]
    elif units:
        title.append([f"({as_text(unit).strip('()[]')})" for unit in set(units) if unit])
    notes = map(as_line, title)
    right = max(right, filled_width(header or []))
    left = min(next((i for i, cell in enumerate(row) if cell != ""), right) for row in data)
    if header and any(header[:left]):
        left = next(i for i, heading in enumerate(header) if heading)
    if header and len(header) == right - 1:  # R gives the column of row names no heading.
        header.insert(0, "")
    labels = [row[left] if left < len(row) else "" for row in data]
    has_labels = _are_labels(labels, header[left] if header else None, source)
    left += has_labels
    return _Layout(
        source,
        header=tuple((header + [""] * right)[left:right]) if header else None,
        top=lines[first][0],
        left=left,
        right=right,
        has_labels=has_labels,
        mark=decimal_mark((cell for row in data for cell in row[left:]), separator),
        notes=(*notes, *(header or [])[:left]),
    )


def _without_units(lines: Sequence[_Line]) -> tuple[Sequence[_Line], Sequence[Cell]]:
    """The lines without a row of units above the numbers, and that row."""
    for at, (_, cells) in enumerate(lines):
        if _is_data(cells) and at and _is_data(lines[at - 1][1]):
            break
        # The first cell may stand over the labels. A header "a,d" has letters that are units too.
        is_one_unit = len(set(cells[1:]) - {""}) == 1 and (len(cells) > 2 or cells[0] == cells[1])
        if is_one_unit and is_unit_row(cells[1:]):
            return [*lines[:at], *lines[at + 1 :]], cells
    return lines, []


def _is_header(cells: Sequence[Cell], width: int) -> bool:
    return len(set(cells) - {""}) >= 2 and filled_width(cells) >= width - 1


def _plain_numbers(cells: Sequence[Cell]) -> NDArray[np.float64]:
    found = [number_readings(as_text(cell).lstrip("# ")) for cell in cells]
    return np.array([min(readings.values()) for readings in found if readings])


def _is_axis(cells: Sequence[Cell], below: Sequence[Cell]) -> bool:
    """Whether a row of numbers is a header of years: evenly spaced, unlike the row below it."""
    years = _plain_numbers(cells)
    steps, steps_below = np.diff(years), np.diff(_plain_numbers(below)[-len(years) :])
    if len(steps) < 2 or steps[0] <= 0 or not np.allclose(steps, steps[0], rtol=1e-9, atol=0):
        return False
    if steps[0] == 1 and years[0].is_integer():
        return True
    return len(steps_below) > 1 and not np.allclose(steps_below, steps_below[0], rtol=0.05)


def _are_labels(cells: Sequence[Cell], heading: str | None, source: str) -> bool:
    if heading is not None and fold(heading).lstrip("#-") in _LABEL_HEADINGS:
        return True
    if 2 * sum(cell != "" and not _is_number(cell) for cell in cells) > len(cells):
        return True
    counts = _plain_numbers(cells)
    is_count = len(counts) > 2 and counts[0] in (0, 1) and (np.diff(counts) == 1).all()
    if is_count and fold(heading or "") in _TIME_HEADINGS:
        return False  # The table stands on its side, which the caller must get to see.
    if is_count:
        warn(
            source,
            "the first column counts the rows, so it was left out. Delete it, or give it the "
            "heading 'id', and this warning will stop.",
        )
        return True
    return False


def _parse_quickly(lines: list[str], separator: str, layout: _Layout) -> NDArray[np.float64] | None:
    """The batch, if it is plain numbers alone and all its rows are whole."""
    if layout.mark is None:
        is_plain = not any("." in line or "," in line for line in lines)
    elif layout.mark == ",":
        is_plain = separator != "," and not any("." in line for line in lines)
        lines = [line.replace(",", ".") for line in lines]
    else:
        is_plain = True
    if not is_plain:
        return None
    try:
        values = np.loadtxt(
            [line.rstrip(separator) for line in lines],
            delimiter=None if separator == " " else separator,
            converters=dict.fromkeys(range(layout.left), len),
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except (ValueError, IndexError):
        return None
    is_whole = values.shape == (len(lines), layout.right)
    return values[:, layout.left :] if is_whole and layout.left <= layout.has_labels else None


def _parse_cells(lines: Iterable[_Line], layout: _Layout) -> NDArray[np.float64]:
    rows = []
    for number, cells in lines:
        margin = cells[: layout.left - layout.has_labels]
        if filled_width(cells) > layout.right or filled_width(margin):
            raise InputError(
                f"{layout.source}, row {number}: this row has more cells than those above it. "
                "Give every row the same columns, with a heading for each."
            )
        if filled_width(cells) <= layout.left:
            raise InputError(f"{layout.source}, row {number}: this row has no numbers. Delete it.")
        row = np.full(layout.right - layout.left, math.nan)
        for column, cell in enumerate(cells[layout.left : layout.right]):
            try:
                row[column] = _parse_cell(cell, layout.mark)
            except InputError as error:
                place = f"{layout.source}, row {number}, column {layout.left + column + 1}"
                raise InputError(f"{place}: {error}") from None
        rows.append(row)
    return np.array(rows)


def _parse_cell(cell: Cell, mark: str | None) -> float:
    if type(cell) is str:  # One that is Unreadable is refused below.
        if cell.casefold() in _WORDS:
            return _WORDS[cell.casefold()]
        if mark == "." and cell.isascii() and cell.replace(".", "", 1).isdigit():
            return float(cell)
    if as_text(cell).endswith("%"):
        raise InputError(f"{quote(cell)} is a share. Give the size itself, as a plain number.")
    return parse_number(cell, mark)


def _too_large(source: str) -> LimitError:
    return LimitError(
        f"{source}: a table of numbers may have {_MAX_COLUMNS:,} columns and {MAX_NUMBERS:,} "
        "cells, and this one has more. Keep fewer rows or columns."
    )
