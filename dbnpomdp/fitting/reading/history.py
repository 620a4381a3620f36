"""What a sheet says of a unit beside its visits: when it was built, and when it was repaired."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.files.spreadsheet.cells import Cell, as_text, fold, quote, spelling
from dbnpomdp.files.spreadsheet.columns import Column, ColumnTable, Indices
from dbnpomdp.fitting.reading import headings, times
from dbnpomdp.fitting.reading.headings import NONE, is_none
from dbnpomdp.fitting.reading.layout import Subject
from dbnpomdp.fitting.reading.values import is_nothing, read_names
from dbnpomdp.fitting.records import MOST_PLACES, LeftOut, Records, Repairs
from dbnpomdp.phrases import counted
from dbnpomdp.pomdp.tables import Floats, Mask

MAX_KINDS_OF_REPAIR = 20
_BUILT = (
    "built", "year-built", "date-built", "built-year", "build-year", "construction-year",
    "construction-date", "year-of-construction", "constructed", "year-constructed", "installed",
    "year-installed", "install-year", "install-date", "installation-year", "installation-date",
    "commissioned",
)  # fmt: skip
_WORK = {
    "repair", "repairs", "repaired", "rehab", "rehabilitation", "rehabilitated", "reconstructed",
    "reconstruction", "renewal", "renewed", "replaced", "replacement", "overlay", "resurfaced",
    "maintenance", "intervention", "treatment", "action", "work", "works",
}  # fmt: skip
_NOT_DONE = {"next", "planned", "due", "recommended", "proposed", "needed", "required", "cost"}
_FILLERS = {"last", "latest", "year", "years", "date", "of", "the", "type", "done"}
_NO_WORK = (0.0, "no", "n", "false", "none", "nothing", "do-nothing", "no-action", "inspection")
_SOME_WORK = (1.0, "yes", "y", "true", "x")
_YEARS = re.compile(r"\d{4}(?:\s*[;,&/ ]\s*\d{4})+")


class Dated(NamedTuple):
    """The time of each row of a long sheet. It is NaN where there is none."""

    values: Floats
    is_year: Mask


def built_column(table: ColumnTable, given: str | None, free: Sequence[int]) -> int | None:
    if given is not None:
        return None if is_none(table, given) else headings.named(table, given, "--built")
    found = [at for at in free if headings.stem(table.headings[at]) in _BUILT]
    return headings.only(table, found, "the year built", "--built") if found else None


def repair_columns(table: ColumnTable, given: Sequence[str], free: Sequence[int]) -> list[int]:
    """Without the user's word, those that are headed as work done, and hold dates or names."""
    if given:
        return [headings.named(table, h, "--repairs") for h in given if not is_none(table, h)]
    found = []
    for at in free:
        words = set(headings.words(table.headings[at]))
        if not words & _WORK or words & _NOT_DONE:
            continue
        work = _work(table.data[at])
        is_named = words <= _WORK | _FILLERS and len(work.cells) <= MAX_KINDS_OF_REPAIR
        if is_named or _has_dates(work):
            found.append(at)
    return found


def read_built(table: ColumnTable, place: int, unit: Indices, units: int) -> Floats:
    """By unit. Of several, the latest holds: the unit was built anew."""
    is_given = ~table.data[place].each(lambda cell: is_nothing(cell) or spelling(cell) == 0)
    dates = times.read_dates(table, table.data[place].take(is_given), table.headings[place])
    built = np.full(units, np.nan)
    np.fmax.at(built, unit[is_given], dates.values)
    return built


def read_repairs(
    table: ColumnTable, places: Sequence[int], unit: Indices, dated: Dated | None, is_calendar: bool
) -> Repairs:
    """``unit`` is by row. A column has the dates of one kind, or names what was done that day."""
    names: dict[str, int] = {}
    found = [np.zeros((0, 4))]
    for place in places:
        heading, column = table.headings[place], _work(table.data[place])
        own = "-".join(w for w in headings.words(heading) if w not in _FILLERS) or "repair"
        if _has_dates(column):
            if not is_calendar:
                raise table.fault(
                    None,
                    f"{quote(heading.text)} has dates, but the visits have none. Give the visits' "
                    f"dates, or add --repairs {NONE}.",
                )
            column = _one_year_each(column)
            when, _, _, is_year = times.read_dates(table, column, heading)
            rows = np.searchsorted(table.rows, column.rows)
            kinds = np.full(len(rows), names.setdefault(own, len(names)))
        elif dated is not None:
            rows = np.searchsorted(table.rows, column.rows)
            codes, texts = read_names(table, column)
            keys = ("repair" if spelling(text) in _SOME_WORK else fold(text) for text in texts)
            kinds = np.array([names.setdefault(key, len(names)) for key in keys], int)[codes]
            when, is_year = dated.values[rows], dated.is_year[rows]
        elif column.cells:
            raise table.fault(
                column.rows[0],
                f"{quote(column.cells[0])} under {quote(heading.text)} does not say when the "
                f"repair was made. Give its year, or add --repairs {NONE}.",
            )
        else:
            continue
        found.append(np.column_stack([unit[rows], when, kinds, is_year]))
    if len(names) > MAX_KINDS_OF_REPAIR:
        raise table.fault(
            None,
            f"there are {len(names):,} kinds of repair, and the limit is {MAX_KINDS_OF_REPAIR}. "
            "Give the same name to those that are alike.",
        )
    # A long sheet repeats the year of the last repair in each of a unit's rows.
    which, when, kinds, is_year = np.unique(np.concatenate(found), axis=0).T
    return Repairs(tuple(names), which.astype(np.intp), when, kinds.astype(np.intp), is_year > 0)


def has_work(table: ColumnTable, places: Sequence[int]) -> Mask:
    """Which rows tell of a repair."""
    rows = [_work(table.data[at]).rows for at in places]
    return np.isin(table.rows, np.concatenate(rows) if rows else [])


def with_construction(records: Records, subject: Subject) -> Records:
    """What is dated before a unit was built is of the unit that it replaced.

    A fit of ratings can use that, and takes the construction for a renewal. A path cannot.
    """
    built = np.full(len(records.ids), np.nan) if records.built is None else records.built
    records = _without_repairs(records, np.isnan(records.repairs.time), "with no date")
    is_new = np.floor(records.repairs.time) == np.floor(built[records.repairs.unit])
    records = _without_repairs(records, is_new, "in the year of construction, so taken for that")
    since = built[records.unit]
    is_year = (since % 1 == 0) | (records.time % 1 == 0)
    is_unsure = is_year & (np.floor(records.time) == np.floor(since))
    is_early = (records.time < since) & ~is_unsure
    if 2 * is_early.sum() > len(records):
        raise records.fault(
            int(np.argmax(is_early)),
            "this visit is dated before the unit was built, and so are most. Correct the dates, "
            f"name the right column with --built, or add --built {NONE}.",
        )
    if not is_early.any():
        return records
    is_replaced = np.bincount(records.unit, is_early, len(records.ids)) > 0
    if subject.is_rating:
        note = (
            f"Dated before construction: {counted(int(is_early.sum()), 'reading')} of "
            f"{counted(int(is_replaced.sum()), 'unit')}, first in row {records.row[is_early].min()}"
            ". Such a unit is taken to have replaced an earlier one."
        )
        return replace(records, notes=(*records.notes, note))
    is_unsure &= is_replaced[records.unit]
    records = records.keep(~is_early, "dated before the unit was built")
    return records.keep(~is_unsure[~is_early], "from the year in which the unit was replaced")


def _without_repairs(records: Records, is_lost: Mask, reason: str) -> Records:
    if not is_lost.any():
        return records
    units = np.unique(records.repairs.unit[is_lost])[:MOST_PLACES]
    lost = LeftOut(
        reason, int(is_lost.sum()), "repair", tuple(quote(records.ids[u]) for u in units)
    )
    return replace(
        records, repairs=records.repairs.take(~is_lost), left_out=(*records.left_out, lost)
    )


def _work(column: Column) -> Column:
    """The entries that tell of any."""
    return column.take(~column.each(lambda cell: is_nothing(cell) or spelling(cell) in _NO_WORK))


def _has_dates(column: Column) -> bool:
    sample = column.cells[:50]
    dated = sum(bool(times.is_year(c) or times.is_date(c) or _years_in(c)) for c in sample)
    return 2 * dated > len(sample)


def _years_in(cell: Cell) -> list[str]:
    """Of a list such as "2005; 2012"."""
    return re.findall(r"\d{4}", text) if _YEARS.fullmatch(text := as_text(cell)) else []


def _one_year_each(column: Column) -> Column:
    parts: list[Sequence[Cell]] = [_years_in(cell) or [cell] for cell in column.cells]
    counts = np.array([len(part) for part in parts], np.intp)
    entries = np.repeat(np.arange(len(column.codes)), counts[column.codes])
    within = np.arange(len(entries)) - np.searchsorted(entries, entries)
    codes = (np.cumsum(counts) - counts)[column.codes[entries]] + within
    return Column([cell for part in parts for cell in part], codes, column.rows[entries])
