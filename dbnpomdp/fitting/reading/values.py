"""The ratings or measurements in a sheet, and the codes that stand for none."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import Cell, as_text, check_cell, fold, quote, spelling
from dbnpomdp.files.spreadsheet.columns import Column, ColumnTable, Indices
from dbnpomdp.files.spreadsheet.units import is_number
from dbnpomdp.fitting.reading.layout import Subject
from dbnpomdp.fitting.records import Records
from dbnpomdp.pomdp.tables import Floats, Mask

# With this among the user's codes, no number is taken for one.
ONLY_EMPTY = "empty"
_NOTHING = frozenset((
    "", "-", "?", ".", "null", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "nat", "unknown",
    "missing", "no-data", "not-inspected", "not-rated", "not-measured",
))  # fmt: skip
_SIGNED = re.compile(r"\d ?[+-]")  # a grade such as "2+"
_USUAL_CODES = (-9999, -999, -99, -9, -1, 9999, 999, 99, 9, 0)
_MOST_STEPS_OF_A_SCALE = 20  # One with more values is an index.


class Values(NamedTuple):
    """As in ``Records``."""

    values: Floats
    labels: tuple[str, ...] | None
    unit: str


def is_nothing(cell: Cell) -> bool:
    """Whether the cell is empty, or says so."""
    return type(cell) is str and not cell[:1].isdigit() and fold(cell) in _NOTHING


def is_coded(column: Column, codes: Collection[str]) -> Mask:
    """Which entries say that there is no reading, in the usual words or in the user's."""
    spellings = set(map(spelling, codes))
    return column.each(
        lambda cell: is_nothing(cell) or (bool(codes) and spelling(cell) in spellings)
    )


def usual_codes(column: Column, subject: Subject) -> list[str]:
    """Among ratings that are numbers, N is "not applicable", as in the US bridge inventory."""
    is_numeric = subject.is_rating and any(map(is_number, column.cells))
    return ["N"] if is_numeric and "n" not in (fold(str(one)) for one in subject.scale) else []


def read_values(table: ColumnTable, column: Column, subject: Subject, unit: str) -> Values:
    """Every entry must hold a reading."""
    try:
        values, own = table.numbers(column, unit)
    except InputError:
        strays = [(row, cell) for row, cell in column.lines() if not is_number(cell)]
        if not strays:
            raise
    else:
        return Values(values, None, own)
    scale = {spelling(str(name)) for name in subject.scale}
    is_named = any(
        spelling(cell) in scale or _SIGNED.fullmatch(as_text(cell)) for _, cell in strays
    )
    if subject.is_rating and (is_named or column.each(is_number).mean() < 0.5):
        codes, labels = read_names(table, column)
        return Values(codes.astype(float), labels, "")
    row, cell = min(strays, key=lambda line: line[0])
    _check(table, row, cell)
    fault = "is not on the scale, which has numbers" if subject.is_rating else "is not a number"
    raise table.fault(
        row, f"{quote(cell)} {fault}. Correct it, or give it to --missing if it is no reading."
    )


def read_names(table: ColumnTable, column: Column) -> tuple[Indices, tuple[str, ...]]:
    """Each entry's position among the names, which are sorted. Letter case makes no difference."""
    for row, cell in column.lines():
        _check(table, row, cell)
    texts = [" ".join(as_text(cell).split()) for cell in column.cells]
    keys = [text.casefold() for text in texts]
    commonest = np.argsort(np.bincount(column.codes, minlength=len(texts)), kind="stable")
    names = {keys[at]: texts[at] for at in commonest.tolist()}
    # The shorter first, so that unit 9 comes before unit 10.
    position = {key: at for at, key in enumerate(sorted(sorted(names), key=len))}
    codes = np.array([position[key] for key in keys], np.intp)[column.codes]
    return codes, tuple(names[key] for key in position)


def joint_names(table: ColumnTable, places: Sequence[int]) -> tuple[Indices, tuple[str, ...]]:
    """As ``read_names``, for names that several columns give together, such as "B7 / deck"."""
    codes, names = read_names(table, table.data[places[0]])
    for at in places[1:]:
        own, texts = read_names(table, table.data[at])
        pairs, codes = np.unique(codes * len(texts) + own, return_inverse=True)
        parts = zip(*np.divmod(pairs, len(texts)), strict=True)
        names = tuple(
            f"{names[first]} / {texts[last]}".removesuffix(" / ") for first, last in parts
        )
    return codes, names


def _check(table: ColumnTable, row: int, cell: Cell) -> None:
    try:
        check_cell(cell)
    except InputError as error:
        raise table.fault(row, error) from None


def without_codes(records: Records, subject: Subject, missing: Sequence[str]) -> Records:
    """Leave out a number that plainly stands for no reading, and refuse one that may.

    Such a code lies at an end of the values, and has nothing to do with the unit's other readings.
    """
    if records.labels is not None or ONLY_EMPTY in map(fold, missing):
        return records
    scale = {spelling(str(name)) for name in subject.scale}
    for code in _USUAL_CODES:
        if code in scale or not (is_code := records.value == code).any():
            continue
        rest = np.unique(records.value[~is_code])
        if len(rest) < 3 or rest[0] < code < rest[-1]:
            continue
        spread = rest[-1] - rest[0]
        is_apart = code > 2 * rest[-1] if code > 0 else code < rest[0] - spread
        is_apart |= subject.is_rating and code < 0 <= rest[0]
        before, after = _neighbours(records, is_code)
        jumps = np.fmin(np.abs(before - code), np.abs(after - code))
        is_index = subject.is_rating and len(rest) > _MOST_STEPS_OF_A_SCALE
        far = (jumps > spread / 2).sum() > (jumps <= spread / 2).sum()
        if (is_apart and abs(code) > 9) or (is_index and far and code <= 0):
            reason = f"of {code}, taken for no reading (to keep them, add --missing {ONLY_EMPTY})"
            records = records.keep(~is_code, reason)
            continue
        # After a true reading the unit would not be back where it was.
        step = 1.5 * np.median(np.diff(rest))
        spikes = (jumps > max(spread / 4, step)) & (np.abs(after - before) < jumps / 2)
        if 4 * spikes.sum() > len(spikes) or (is_apart and subject.is_rating):
            raise records.fault(
                np.flatnonzero(is_code)[np.argmax(spikes)],
                f"{code} is far from the readings around it, so it may stand for no reading. If it "
                f"does, add --missing {code}. If it is a true one, add --missing {ONLY_EMPTY}.",
            )
    return records


def _neighbours(records: Records, marked: Mask) -> tuple[Floats, Floats]:
    """For each marked visit, its unit's other readings just before and after it, or NaN."""
    others, own = np.flatnonzero(~marked), np.flatnonzero(marked)
    following = np.searchsorted(others, own)

    def reading(at: Indices) -> Floats:
        visit = others[at.clip(0, len(others) - 1)]
        is_there = (at >= 0) & (at < len(others)) & (records.unit[visit] == records.unit[own])
        return np.where(is_there, records.value[visit], np.nan)

    return reading(following - 1), reading(following)
