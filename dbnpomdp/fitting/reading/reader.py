"""The one reader of records: a file or a DataFrame, in any of its forms, becomes ``Records``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from dbnpomdp.arguments import check_keywords
from dbnpomdp.files.spreadsheet.cells import quote
from dbnpomdp.files.spreadsheet.columns import ColumnTable, Indices, read_columns, stacked
from dbnpomdp.fitting.reading import forms, headings, history, times, visits
from dbnpomdp.fitting.reading.filters import filtered, without_totals
from dbnpomdp.fitting.reading.layout import (
    Layout,
    Subject,
    checked_headings,
    checked_text,
    checked_texts,
)
from dbnpomdp.fitting.reading.values import (
    is_coded,
    is_nothing,
    joint_names,
    read_names,
    read_values,
    usual_codes,
    without_codes,
)
from dbnpomdp.fitting.records import LeftOut, Records, Units, left_out
from dbnpomdp.phrases import counted, listed

_MOST_ROWS_WITHOUT_ID = 0.2


class _Extras(NamedTuple):
    """The columns that tell of a unit, and not of a visit."""

    group: int | None
    built: int | None
    repairs: list[int]
    carry: list[int]


def read_records(source: Any, subject: Subject, **layout: Unpack[Layout]) -> Records:
    """The work is linear in the number of cells, but for one sort of the visits."""
    check_keywords(layout, Layout.__annotations__)
    time, value = (checked_text(name, layout.get(name)) for name in ("time", "value"))
    given = forms.Given(checked_headings("id", layout.get("id")), time, value)
    time_unit = times.checked_unit(checked_text("time_unit", layout.get("time_unit")))
    missing = checked_texts("missing", layout.get("missing"))
    cure = f"Give a table of units, times and {subject.noun}, with a heading for each column."
    table = read_columns(source, {*forms.USUAL, *subject.names}, cure)
    table, dropped, deciding = filtered(table, layout.get("where"))
    extras = _extra_columns(table, layout, given)
    settled = [at for at in deciding if len(table.data[at].cells) == 1]
    taken = [*settled, extras.group, extras.built, *extras.repairs]
    form = forms.find_form(table, subject, given, _other_columns(table, taken), extras.group)
    table, strays = _without_strays(table, form)
    records = _gather(table, form, subject, extras, missing, time_unit)
    if extras.built is not None and layout.get("built") and not records.is_calendar:
        raise table.fault(None, "--built needs visits with dates or years. Leave it out.")
    records = replace(records, left_out=(*dropped, *strays, *records.left_out))
    records = history.with_construction(without_codes(records, subject, missing), subject)
    return _with_units_counted(records)


def _other_columns(table: ColumnTable, taken: Sequence[int | None]) -> list[int]:
    return [at for at in range(len(table.header)) if at not in taken]


def _extra_columns(table: ColumnTable, layout: Layout, given: forms.Given) -> _Extras:
    group = checked_text("group", layout.get("group"))
    carry = checked_texts("carry", layout.get("carry"))
    named = [
        at
        for text in (*given.ids, *given[1:], group)
        if text
        for at in headings.matching(table, text)
    ]
    free = _other_columns(table, named)
    return _Extras(
        None if group is None else headings.named(table, group, "--group"),
        history.built_column(table, checked_text("built", layout.get("built")), free),
        history.repair_columns(table, checked_texts("repairs", layout.get("repairs")), free),
        [headings.named(table, heading, "--carry") for heading in carry],
    )


def _without_strays(table: ColumnTable, form: forms.Form) -> tuple[ColumnTable, list[LeftOut]]:
    """Without totals, and rows that belong to no unit."""
    by_column = form.values[0] if form.is_by_value else next(iter(form.times), 0)
    key = next(iter(form.ids), by_column)
    table, totals = without_totals(table, key)
    is_nameless = table.data[key].each(is_nothing) & bool(form.ids)
    if is_nameless.sum() > _MOST_ROWS_WITHOUT_ID * len(is_nameless):
        raise table.fault(
            table.rows[is_nameless][0],
            f"this row has no id, as {counted(int(is_nameless.sum()), 'row')} have none. Fill it "
            "into every row, or name another column with --id.",
        )
    nameless = left_out("with no id", "row", table.rows[is_nameless])
    return table.take(~is_nameless) if nameless else table, [*totals, *nameless]


def _gather(
    table: ColumnTable,
    form: forms.Form,
    subject: Subject,
    extras: _Extras,
    missing: Sequence[str],
    time_unit: str,
) -> Records:
    when, what = visits.time_column(table, form), stacked([table.data[at] for at in form.values])
    unit, ids = _units(table, form, extras)
    has_time, is_empty = ~when.each(is_nothing), what.each(lambda cell: cell == "")
    if form.is_by_value:  # A unit need not reach every value.
        is_empty |= ~has_time
    has_value = ~is_coded(what, [*missing, *usual_codes(what, subject)]) & ~is_empty
    is_visit = has_time & has_value
    if not is_visit.any():
        reading = forms.describe_form(table, form, subject)
        raise table.fault(None, f"no row has both a time and a reading. {reading} Check those.")
    # The time of a row with no reading matters only to a repair.
    is_timed = has_time if extras.repairs and len(form.values) == 1 else is_visit
    found = visits.visit_times(table, form, when.take(is_timed), subject, time_unit)
    dated = history.Dated(np.full(len(unit), np.nan), np.zeros(len(unit), bool))
    dated.values[is_timed], dated.is_year[is_timed] = found.values, found.is_year
    value_unit = visits.value_unit(table, list(dict.fromkeys(form.values)), subject)
    values = read_values(table, what.take(is_visit), subject, value_unit)
    by_row, is_long = unit[: len(table.rows)], len(form.values) == 1
    if not found.is_calendar:
        extras = extras._replace(built=None)
    repairs = history.read_repairs(
        table, extras.repairs, by_row, dated if is_long else None, found.is_calendar
    )
    is_work = history.has_work(table, extras.repairs) if is_long else True
    units = _describe_units(table, extras, by_row, ids, dated.values[: len(by_row)])
    records = Records(
        table.source,
        ids,
        unit[is_visit],
        dated.values[is_visit],
        values.values,
        what.rows[is_visit],
        labels=values.labels,
        is_calendar=found.is_calendar,
        time_unit=found.unit,
        value_name="" if len(set(form.values)) > 1 else table.headings[form.values[0]].text,
        value_unit=values.unit,
        groups=units.groups,
        built=units.built,
        repairs=repairs,
        carried=units.carried,
        all_units=units,
        left_out=(
            *left_out("with no reading", "row", what.rows[is_empty & ~np.array(is_work)]),
            *left_out("marked as no reading", "cell", what.rows[~has_value & ~is_empty]),
            *left_out("with no time", "reading", what.rows[has_value & ~has_time]),
        ),
        notes=(forms.describe_form(table, form, subject), *_notes(table, extras)),
    )
    return visits.in_order(records, form, when.take(is_visit))


def _units(
    table: ColumnTable, form: forms.Form, extras: _Extras
) -> tuple[Indices, tuple[str, ...]]:
    """The unit of each entry of the series, and the units' ids."""
    if form.ids:
        unit, ids = joint_names(table, form.ids)
        return np.tile(unit, len(form.values)), ids
    places = form.times if form.is_by_value else form.values
    if len(places) > 1 and any(extra not in (None, []) for extra in extras):
        raise table.fault(
            None,
            "each column is a unit here, so none can give groups, years built or repairs. Give a "
            "row for each visit, with the unit's id.",
        )
    ids = tuple(table.headings[at].text or f"column {at + 1}" for at in places)
    return np.repeat(np.arange(len(places)), len(table.rows)), ids


def _describe_units(
    table: ColumnTable, extras: _Extras, unit: Indices, ids: tuple[str, ...], time: np.ndarray
) -> Units:
    def latest(place: int, texts: Sequence[str], codes: np.ndarray) -> tuple[str, ...]:
        """What each unit's last visit says, of those that say anything."""
        rows = np.flatnonzero(~table.data[place].each(lambda cell: cell == ""))
        rows = rows[np.argsort(np.nan_to_num(time[rows], nan=-np.inf), kind="stable")]
        last = dict(zip(unit[rows].tolist(), codes[rows].tolist(), strict=True))
        return tuple(texts[last[at]] if at in last else "" for at in range(len(ids)))

    groups = built = None
    if extras.group is not None:
        codes, names = read_names(table, table.data[extras.group])
        groups = latest(extras.group, names, codes)
    if extras.built is not None:
        built = history.read_built(table, extras.built, unit, len(ids))
    carried = {
        table.headings[at].text: latest(at, table.texts(at), table.data[at].codes)
        for at in extras.carry
    }
    return Units(ids, groups, built, carried)


def _notes(table: ColumnTable, extras: _Extras) -> list[str]:
    roles: dict[str, Sequence[int | None]] = {
        "Groups": [extras.group],
        "Years built": [extras.built],
        "Repairs": extras.repairs,
    }
    texts = {
        role: listed(quote(table.headings[at].text) for at in places if at is not None)
        for role, places in roles.items()
    }
    return [f"{role} under {text}." for role, text in texts.items() if text]


def _with_units_counted(records: Records) -> Records:
    assert records.all_units is not None
    visited = set(records.ids)
    lost = [name for name in records.all_units.ids if name not in visited]
    if not lost:
        return records
    entry = LeftOut("with no reading to use", len(lost), "unit", tuple(map(quote, lost[:3])))
    return replace(records, left_out=(*records.left_out, entry))
