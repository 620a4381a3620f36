"""Hits that a sheet gives as counts: "7 of 10", or hits beside the trials or the misses."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dbnpomdp.files.spreadsheet.cells import Cell, as_text, quote
from dbnpomdp.files.spreadsheet.columns import ColumnTable
from dbnpomdp.files.spreadsheet.units import is_number
from dbnpomdp.fitting.reading import headings
from dbnpomdp.fitting.reading.times import FIRST_YEAR, LAST_YEAR
from dbnpomdp.fitting.reading.values import is_coded
from dbnpomdp.phrases import listed
from dbnpomdp.pomdp.tables import Floats

_OUT_OF = re.compile(r"(\d{1,9})\s*(?:/|of|out\sof)\s*(\d{1,9})", re.IGNORECASE)
_WHOLE = re.compile(r"(\d{1,9})(?:[.,]0)?")
_HITS = ("hits", "hit", "found", "detected", "detections", "finds")
_MISSES = ("misses", "miss", "missed")
_LOOKS = ("trials", "looks", "inspections", "attempts", "opportunities", "tested", "total", "n")
_CRACKS = ("cracks", "flaws", "defects")
_LEAST_SHARE = 0.3  # of its rows that a column of counts has filled with them


class Counts(NamedTuple):
    """By row, from the columns at ``places``. A row with no count has no looks."""

    places: list[int]
    hits: Floats
    looks: Floats


def find_counts(
    table: ColumnTable, given: Sequence[str], missing: Sequence[str], free: list[int]
) -> Counts | None:
    """None if the sheet has a result for each look. ``given`` names columns of hits."""
    named = [at for text in given for at in headings.matching(table, text)]
    if places := [
        at for at in named or free if table.data[at].each(_is_count).mean() > _LEAST_SHARE
    ]:
        # Several columns are several inspectors, or several techniques.
        places = places if named else [headings.only(table, places, "the counts", "--result")]
        hits, looks = np.sum([_read(table, at, _OUT_OF, missing) for at in places], axis=0)
        return _checked(table, places, hits, looks)
    free = [at for at in free if any(map(is_number, table.data[at].cells))]
    misses = headings.usual(table, free, _MISSES)
    found = named or [at for at in headings.usual(table, free, _HITS) if at not in misses]
    numbering = [str(row + 1) for row in range(len(table.rows))]  # "N" may number the rows
    rest = [at for at in free if at not in found and table.texts(at) != numbering]
    totals = headings.usual(table, rest, _LOOKS, _CRACKS)
    if len(found) != 1 or not (totals or misses) or not _has_several(table.data[found[0]].cells):
        return None
    other, *others = totals or misses
    if others:
        texts = listed(quote(table.headings[at].text) for at in (other, *others))
        raise table.fault(None, f"{texts} could each count the trials. Delete all but one.")
    (hits,), (more,) = (_read(table, at, _WHOLE, missing) for at in (found[0], other))
    return _checked(table, [found[0], other], hits, more if totals else hits + more)


def _is_count(cell: Cell) -> bool:
    """Rather than a month such as 6/2024."""
    found = _OUT_OF.fullmatch(as_text(cell))
    return found is not None and not FIRST_YEAR <= int(found[2]) <= LAST_YEAR


def _has_several(cells: Sequence[Cell]) -> bool:
    return any((found := _WHOLE.fullmatch(as_text(cell))) and int(found[1]) > 1 for cell in cells)


def _read(table: ColumnTable, place: int, form: re.Pattern[str], missing: Sequence[str]) -> Floats:
    """``[number in the cell, row]``, which is NaN where there is no count."""
    is_filled = ~is_coded(table.data[place], missing)
    column, numbers = table.data[place].take(is_filled), []
    for row, cell in column.lines():
        if not (found := form.fullmatch(as_text(cell))):
            like = "7 of 10" if form is _OUT_OF else "7"
            raise table.fault(row, f"{quote(cell)} is no count. Write it as in {like}.")
        numbers.append([int(one) for one in found.groups()])
    counts = np.full((len(is_filled), form.groups), 0 if form is _OUT_OF else np.nan, float)
    counts[is_filled] = np.reshape(numbers, (-1, form.groups))[column.codes]
    return counts.T


def _checked(table: ColumnTable, places: list[int], hits: Floats, looks: Floats) -> Counts:
    for at in np.flatnonzero(hits > looks)[:1]:
        raise table.fault(
            table.rows[at],
            f"{hits[at]:g} hits are more than the {looks[at]:g} trials. Correct one.",
        )
    return Counts(places, hits, np.where(np.isnan(hits + looks), 0, looks))
