"""From the cells of a sheet, in any form, to its visits in order."""

from dataclasses import replace

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import as_text, quote
from dbnpomdp.files.spreadsheet.columns import Column, ColumnTable, stacked
from dbnpomdp.files.spreadsheet.notes import check_notes
from dbnpomdp.files.spreadsheet.units import Heading, ratio_of
from dbnpomdp.fitting.reading import headings, times
from dbnpomdp.fitting.reading.forms import Form
from dbnpomdp.fitting.reading.layout import Subject
from dbnpomdp.fitting.records import Records
from dbnpomdp.phrases import counted


def time_column(table: ColumnTable, form: Form) -> Column:
    """The times of all series, one series below the other."""
    if not form.across:
        return stacked([table.data[at] for at in form.times])
    codes = np.repeat(np.arange(len(form.across)), len(table.rows))
    return Column(form.across, codes, np.tile(table.rows, len(form.across)))


def visit_times(
    table: ColumnTable, form: Form, column: Column, subject: Subject, given_unit: str
) -> times.Times:
    """Those of ratings come in years."""
    heading = table.headings[form.times[0]] if form.times else Heading("the header", "")
    units = {times.unit_in(table, table.headings[at]) for at in form.times} or {form.across_unit}
    if len(units | {given_unit} - {""}) > 1 and units != {""}:
        raise table.fault(
            None,
            f"the times are said to be in {' and in '.join(sorted({*units, given_unit} - {''}))}. "
            "Give them one unit, in all their headings or with --time-unit.",
        )
    found = times.read_times(table, column, heading, given_unit or units.pop())
    if not found.unit:
        _check_notes(table, heading.text, "year")
    if not subject.is_rating or found.unit == "years":
        return found
    if (factor := ratio_of(found.unit or "year", "year")) is None:
        raise table.fault(None, f"the times are in {found.unit}. Give dates, or times in years.")
    return found._replace(values=(found.values * factor).round(10), unit="years")


def value_unit(table: ColumnTable, places: list[int], subject: Subject) -> str:
    if subject.is_rating:
        return ""
    harmless = {"measured", "measurement", "size", "length", "depth", *times.UNITS, *times.SYMBOLS}
    unit = headings.unit_of(table, places, harmless)
    if not unit:
        _check_notes(table, table.headings[places[0]].text, "mm")
    return unit


def _check_notes(table: ColumnTable, heading: str, assumed: str) -> None:
    try:
        check_notes(table.notes, heading, assumed)
    except InputError as error:
        raise table.fault(None, error) from None


def in_order(records: Records, form: Form, when: Column) -> Records:
    """Sorted, and without repeats. ``when`` has the visits' times as the sheet gives them."""
    order = np.lexsort((records.row, records.time, records.unit))
    arrays = {name: getattr(records, name)[order] for name in ("unit", "time", "value", "row")}
    records = replace(records, **arrays)
    follows = np.flatnonzero(~records.is_first)

    def step(column: np.ndarray) -> np.ndarray:
        return column[follows] - column[follows - 1]

    def shown(visit: int) -> str:
        return as_text(when.cells[when.codes[order[visit]]])

    if form.is_by_value and (falls := follows[step(records.value) < 0]).size:
        small, large = (records.text_of(records.value[falls[0] - back]) for back in (0, 1))
        raise records.fault(
            falls[0],
            f"the times are out of order: {large} is reached at {shown(falls[0] - 1)}, and {small} "
            f"only at {shown(falls[0])}. Correct one of them.",
        )
    is_repeat = step(records.time) == 0
    if (clashes := follows[is_repeat & (step(records.value) != 0)]).size:
        visit = clashes[0]
        other, own = (quote(records.text_of(records.value[visit - back])) for back in (1, 0))
        more = f" That happens {len(clashes):,} times." * (len(clashes) > 1)
        raise records.fault(
            visit,
            f"two readings have the time {shown(visit)}: {own} here, and {other} in row "
            f"{records.row[visit - 1]}.{more} Delete one, or give each its own date. If they are "
            "of different parts, give --id once for the whole and once for the part, or keep one "
            "part with --where.",
        )
    if len(form.values) == 1:
        records = _with_note_on_order(records, follows[~is_repeat], step(records.row)[~is_repeat])
    is_kept = np.ones(len(records), bool)
    is_kept[follows[is_repeat]] = False
    return records.keep(is_kept, "entered twice")


def _with_note_on_order(records: Records, visits: np.ndarray, row_steps: np.ndarray) -> Records:
    """Where nearly all rows run one way in time, one that does not may have a wrong date."""
    against = min(visits[row_steps < 0], visits[row_steps > 0], key=len)
    if not 0 < 5 * len(against) <= len(visits):
        return records
    first = against[np.argmin(records.row[against])]
    rows = sorted(records.row[first - 1 : first + 1])
    note = (
        f"Visits are out of order in {counted(len(against), 'place')}, first in rows {rows[0]} and "
        f"{rows[1]} ({quote(records.ids[records.unit[first]])}). They were sorted by their times, "
        "so check that those are right."
    )
    return replace(records, notes=(*records.notes, note))
