"""Stress ranges from a file: a table of ranges and cycles, or a history that is counted here."""

from pathlib import Path

import numpy as np
import rainflow

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.arrays import read_npy
from dbnpomdp.files.spreadsheet.cells import as_text, decimal_mark, fold, parse_number
from dbnpomdp.files.spreadsheet.sheet import MAX_ROWS, HeadedRows, read_numbers, read_table
from dbnpomdp.files.text import format_suffix
from dbnpomdp.pomdp.tables import Floats

MAX_READINGS = 10_000_000
_RANGE_HEADINGS = ("range", "stress-range", "ranges", "stress-ranges")
_CYCLE_HEADINGS = ("cycles", "count", "number-of-cycles", "n")
_STRESS_HEADINGS = ("stress",)
# More ranges than this are merged with those that lie within the same 1%.
_MOST_BLOCKS, _BLOCK_WIDTH = 1000, 0.01


def read_blocks(path: Path) -> Floats:
    """``[range or cycles, block]``, from a table with a column of each."""
    table = read_table(path, [_RANGE_HEADINGS, _CYCLE_HEADINGS])
    blocks = _columns(table, _RANGE_HEADINGS, _CYCLE_HEADINGS)
    if (negative := np.flatnonzero((blocks < 0).any(axis=0))).size:
        raise InputError(
            f"{table.place(table.rows[negative[0]])}: a range or its cycles are negative. Give "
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
        return _columns(read_table(path, [_STRESS_HEADINGS]), _STRESS_HEADINGS)[0]
    except LimitError:
        return _read_long_history(path)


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


def _columns(table: HeadedRows, *headings: tuple[str, ...]) -> Floats:
    """``[column, row]``, for the first column under each of some alternative headings."""
    places = [next(p for p in map(table.column, names) if p is not None) for names in headings]
    mark = decimal_mark((row.cells[p] for row in table.rows for p in places), table.separator)
    values = np.empty((len(places), len(table.rows)))
    for number, row in enumerate(table.rows):
        try:
            table.check_width(row)
            if fold(as_text(row.cells[0])).rstrip(":") in ("total", "sum", "mean", "average"):
                raise InputError("This sums up the other rows, and would count as one. Delete it.")
            values[:, number] = [parse_number(row.cells[place], mark) for place in places]
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
    if not table.rows:
        raise InputError(f"{table.source}: there are no rows below the header. Add them.")
    return values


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
    if (place := HeadedRows(str(path), numbers.header or (), ()).column("stress")) is None:
        raise InputError(f"{path}: no column of numbers is headed 'stress'. {cure}")
    return numbers.values[:, place]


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
