"""Stress ranges from a file: a table of ranges and cycles, or a history that is counted here."""

import re
from pathlib import Path

import numpy as np
import rainflow

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.arrays import read_npy
from dbnpomdp.files.spreadsheet.cells import decimal_mark, number_readings, parse_number
from dbnpomdp.files.spreadsheet.footers import is_summary, opens_as_remark
from dbnpomdp.files.spreadsheet.sheet import MAX_ROWS, HeadedRows, Row, read_numbers, read_table
from dbnpomdp.files.text import format_suffix
from dbnpomdp.pomdp.tables import Floats

MAX_READINGS = 10_000_000
_RANGE_HEADINGS = ("range", "stress-range", "ranges", "stress-ranges")
_CYCLE_HEADINGS = ("cycles", "count", "number-of-cycles", "n")
_STRESS_HEADINGS = ("stress",)
# A remark after a heading that changes the meaning of its numbers, as in "cycles (millions)".
_OTHER_MEANING = re.compile(
    r"amplitude|strain|cumul|exceed|million|thousand|%|[x\u00d7*] ?1|10\^|1e\d|1,?000", re.I
)
_UNIT = re.compile(r"[\[(]?(?:mpa|n/mm\^?[2\u00b2]|-|cycles)?[\])]?", re.I)
# More ranges than this are merged with those that lie within the same 1%.
_MOST_BLOCKS, _BLOCK_WIDTH = 1000, 0.01


def read_blocks(path: Path) -> Floats:
    """``[range or cycles, block]``, from a table with a column of each."""
    table = read_table(path, [_RANGE_HEADINGS, _CYCLE_HEADINGS])
    rows, blocks = _columns(table, _RANGE_HEADINGS, _CYCLE_HEADINGS)
    if (negative := np.flatnonzero((blocks < 0).any(axis=0))).size:
        raise InputError(
            f"{table.place(rows[negative[0]])}: a range or its cycles are negative. Give "
            "ranges, from trough to peak. For measured stresses, use the key history."
        )
    if not blocks.all(axis=0).any():
        raise InputError(f"{path}: no row has both a range and cycles above zero. Add some.")
    return _merged(blocks)


def read_history(path: Path) -> np.ndarray:
    """The stresses in the order of time, from a .npy file or from the column headed "stress"."""
    if format_suffix(path) == ".npy":
        return read_npy(path)
    try:
        table = read_table(path, [_STRESS_HEADINGS])
    except LimitError:
        return _read_long_history(path)
    return _columns(table, _STRESS_HEADINGS)[1][0]


def count_cycles(stresses: np.ndarray) -> Floats:
    """``[range or cycles, block]`` by ASTM E1049's rainflow count. What is left counts half."""
    if stresses.dtype.kind not in "iuf" or stresses.size != max(stresses.shape, default=0):
        raise InputError("This is not one row of numbers. Give the stresses alone, in their order.")
    if stresses.size > MAX_READINGS:
        raise LimitError(
            f"{stresses.size:,} readings are past the limit of {MAX_READINGS:,}. Give a shorter "
            "history, or count it elsewhere and give its ranges and cycles."
        )
    if (gaps := np.flatnonzero(~np.isfinite(stresses))).size:
        raise InputError(f"Reading {gaps[0] + 1} is not a number. Remove the gap, or fill it.")
    cycles = rainflow.extract_cycles(stresses.ravel().astype(np.float64).data)
    blocks = np.fromiter(((span, count) for span, _, count, _, _ in cycles), (np.float64, 2)).T
    if not blocks[0].any():
        raise InputError("The stress never changes, so it has no cycles. Give a longer history.")
    return _merged(blocks)


def _columns(table: HeadedRows, *headings: tuple[str, ...]) -> tuple[list[Row], Floats]:
    """The rows of data, and ``[column, row]`` for the first of each set of alternative headings."""
    places = [_place(table, names) for names in headings]
    rows = [row for row in table.rows if not _is_footer(row)]
    if rows and all(_UNIT.fullmatch(str(rows[0].cells[place]) or "?") for place in places):
        rows = rows[1:]  # Loggers write a row of units under the header.
    mark = decimal_mark((row.cells[p] for row in rows for p in places), table.separator)
    values = np.empty((len(places), len(rows)))
    for number, row in enumerate(rows):
        try:
            table.check_width(row)
            values[:, number] = [parse_number(row.cells[place], mark) for place in places]
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
    if not rows:
        raise InputError(f"{table.source}: there are no rows below the header. Add them.")
    return rows, values


def _place(table: HeadedRows, names: tuple[str, ...]) -> int:
    place = next((p for p in map(table.column, names) if p is not None), None)
    if place is None:
        raise InputError(f"{table.source}: no column of numbers is headed {names[0]!r}. Add one.")
    if _OTHER_MEANING.search(heading := table.header[place]):
        raise InputError(
            f"{table.source}: the column {heading!r} would be read as plain {names[0]}. Convert "
            f"its numbers to that, and head it {names[0]!r}."
        )
    return place


def _is_footer(row: Row) -> bool:
    """A total or a remark. A total with no label has no range, and is refused for that."""
    label = next((cell for cell in row.cells if cell != ""), "")
    if isinstance(label, str) and label[:1].isdigit():
        return False
    # A spreadsheet's errors, such as #N/A, open as a remark does, but have no space in them.
    is_remark = opens_as_remark(label) and " " in str(label)
    return is_summary(label) or (is_remark and not any(map(number_readings, row.cells)))


def _read_long_history(path: Path) -> Floats:
    """The reader of large blocks takes numbers alone, and two columns or more."""
    cure = (
        f"A history of more than {MAX_ROWS:,} rows needs two columns of plain numbers, headed "
        '"seconds" and "stress". Or save the stresses with numpy.save, as a .npy file.'
    )
    try:
        numbers = read_numbers(path)
    except InputError as error:
        raise InputError(f"{error} {cure}") from None
    if not numbers.header:
        raise InputError(f"{path}: the columns have no headings. {cure}")
    return numbers.values[:, _place(HeadedRows(str(path), numbers.header, ()), _STRESS_HEADINGS)]


def _merged(blocks: Floats) -> Floats:
    """Without empty blocks, and few enough to store. Merging keeps the mean cube of the ranges."""
    ranges, cycles = blocks[:, blocks.all(axis=0)]
    is_long = len(np.unique(ranges)) > _MOST_BLOCKS
    marks = np.minimum(np.log(ranges.max() / ranges) // _BLOCK_WIDTH, _MOST_BLOCKS - 1)
    kept, block = np.unique(-marks if is_long else ranges, return_inverse=True)
    totals = np.bincount(block, cycles)
    if is_long:
        kept = np.cbrt(np.bincount(block, cycles * ranges**3) / totals)
    return np.array([kept, totals])
