"""The form of a sheet of records: where its units, times and values stand.

======================  ======================================================
long                    a row for each visit
pairs                   a row for each unit: date 1, rating 1, date 2, ...
times across            a row for each unit, and a column for each time
units across            a row for each time, and a column for each unit
times to reach a value  a row for each value, and a column of times for each unit
======================  ======================================================
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dbnpomdp.files.spreadsheet.cells import Cell, as_text, fold, quote
from dbnpomdp.files.spreadsheet.columns import ColumnTable
from dbnpomdp.files.spreadsheet.footers import is_summary
from dbnpomdp.files.spreadsheet.units import BRACKETS, TIME_NAMES, Heading, is_number, split_cell
from dbnpomdp.fitting.reading import headings, times
from dbnpomdp.fitting.reading.headings import stem, usual, words
from dbnpomdp.fitting.reading.layout import Subject
from dbnpomdp.fitting.reading.values import joint_names
from dbnpomdp.phrases import listed

_PARTS = ("component", "element", "member", "part", "span", "section", "segment", "point", "crack")
_THINGS = (
    "unit", "specimen", "sample", "asset", "structure", "bridge", "culvert", "item", "pipe", "site",
    "subject", "patient", "path", *_PARTS,
)  # fmt: skip
_IDS = ("id", *(f"{thing}-{end}" for thing in _THINGS for end in ("id", "no", "number")))
_DATES = ("date", "inspection-date", "date-of-inspection", "inspected", "inspected-on", "datum")
_TIMES = (*TIME_NAMES, *times.UNITS, "cycle-count", "inspection-year")
_SHARE_OF_PARTS = 0.1  # of the rows, that repeat an id and a time, where units have several parts
USUAL = frozenset((*_IDS, *_THINGS, *_DATES, *_TIMES, "name"))
_YEAR_IN_A_NAME = re.compile(r"(?<![\d.,])(?:19|20)\d\d(?![\d.,])")
_NUMBERED = re.compile(r"([^\W\d_]+)[\s_=]*(\d+(?:[.,]\d+)?\s*[a-z]*)", re.IGNORECASE)


class Form(NamedTuple):
    """Series ``k`` has its times in column ``times[k]``, and its values in ``values[k]``.

    If the times stand ``across`` the header, then ``times`` is empty. The columns of ``ids`` name
    a unit together. Without any, each series is a unit of its own.
    """

    ids: Sequence[int]
    times: Sequence[int]
    values: Sequence[int]
    across: Sequence[Cell] = ()
    across_unit: str = ""

    @property
    def is_by_value(self) -> bool:
        """Whether it has the times to reach each value."""
        return len(set(self.values)) < len(self.values)


class Given(NamedTuple):
    """The headings that the user named."""

    ids: Sequence[str]
    time: str | None
    value: str | None


def find_form(
    table: ColumnTable, subject: Subject, given: Given, free: list[int], group: int | None
) -> Form:
    """Only the ``free`` columns are looked at, unless the user names another."""
    free = [at for at in free if table.data[at].cells != [""] or table.headings[at].text]
    free = [at for at in free if not is_summary(table.header[at])]
    if form := _units_across(table, subject, given, free):
        return form
    form = _times_across(table, subject, given, free) or _in_rows(table, subject, given, free)
    rest = [at for at in free if at not in (*form.times, *form.values)]
    ids = [headings.named(table, heading, "--id") for heading in given.ids]
    form = form._replace(ids=ids or _id_column(table, rest, len(form.values) == 1))
    return _with_parts(table, form, rest if group is None else [*rest, group], bool(ids))


def describe_form(table: ColumnTable, form: Form, subject: Subject) -> str:
    def under(places: Sequence[int]) -> str:
        first, last = (quote(table.headings[places[end]].text) for end in (0, -1))
        many = len(set(places))
        return f"under {first}" if many == 1 else f"in {many} columns, from {first} to {last}"

    units = "A unit in each column" if len(form.values) > 1 else "One unit"
    when = f"times {under(form.times)}" if form.times else "times in the header"
    if form.ids:
        units = f"Units under {listed(quote(table.headings[at].text) for at in form.ids)}"
    read = f"{units}; {when}; {subject.noun} {under(form.values)}."
    if undated := [quote(table.headings[at].text) for at in _undated(table, form)]:
        read += f" Not read, for want of a time in the heading: {listed(undated)}."
    return read


def _undated(table: ColumnTable, form: Form) -> list[int]:
    """Columns among those of the times that hold readings too, as under a mistyped year."""
    if not form.across:
        return []
    readings = {cell for at in form.values for cell in table.data[at].cells} - {""}
    near = range(max(min(form.values) - 1, 0), min(max(form.values) + 2, len(table.header)))
    return [
        at
        for at in near
        if at not in form.ids
        and not _time_in(table.header[at])
        and 2 * len(readings.intersection(table.data[at].cells)) > len(table.data[at].cells)
    ]


def _units_across(
    table: ColumnTable, subject: Subject, given: Given, free: list[int]
) -> Form | None:
    if given.ids or (given.time and given.value) or len(free) < 3:
        return None
    keys = headings.matching(table, given.time or given.value or "") if any(given) else free[:1]
    if len(keys) != 1:
        return None
    key, others = keys[0], [at for at in free if at != keys[0] and table.data[at].cells != [""]]
    if len(others) < 2 or 2 * len(table.data[key].cells) <= len(table.rows):
        return None
    # "Specimen 1" and "Specimen 2" are two units. A lone "Specimen" is a column of ids.
    stems = [stem(table.headings[at]) for at in others]
    lone = [at for at, name in zip(others, stems, strict=True) if stems.count(name) == 1]
    lone = [at for at in lone if not _is_lettered(table.headings[at])]
    if usual(table, lone, {*USUAL, *subject.names} - {"a", "t"}):
        return None
    # So is one before the times, whatever its name, if it repeats itself as they do.
    if lone and lone[0] < key and 2 * len(table.data[lone[0]].cells) <= len(table.rows):
        return None
    # With names that say nothing, one column of units beside one of readings is likelier.
    if len(lone) == len(others) == 2 and len(table.data[key].cells) < len(table.rows) - 1:
        return None
    if given.time or (not given.value and usual(table, keys, _DATES, _TIMES)):
        return Form((), [key] * len(others), others)
    if not subject.is_rating and (given.value or _value_columns(table, subject, keys)):
        return Form((), others, [key] * len(others))
    return None


def _is_lettered(heading: Heading) -> bool:
    """As "Bridge A" is."""
    *first, last = words(heading)
    return bool(first) and len(last) == 1


def _times_across(
    table: ColumnTable, subject: Subject, given: Given, free: list[int]
) -> Form | None:
    series: dict[str, dict[int, Cell]] = defaultdict(dict)
    for at in free:
        if found := _time_in(table.header[at]):
            series[found[0]][at] = found[1]
    series = {name: columns for name, columns in series.items() if len(columns) > 1}
    # Beside "Rating 1" and "Rating 2", "Year 1" and "Year 2" head columns of years.
    timed = {at for columns in series.values() for at in columns}
    beside = _value_columns(table, subject, [at for at in free if at not in timed])
    if len(beside) > 1 and _are_alike(table, beside):
        series = {name: columns for name, columns in series.items() if name not in _TIMES}
    if given.time or not series or not series.keys().isdisjoint(_DATES):
        return None
    if given.value:
        names = [name for name in series if name == fold(given.value)]
    else:
        likely = [name for name in series if not name or {*name.split("-")} & {*subject.names}]
        names = likely or list(series)
    if len(names) > 1:
        raise table.fault(
            None,
            f"there are columns by year for {listed(map(quote, names[:6]))}. Choose one, as in "
            f"--value {max(names)}.",
        )
    if not names:
        return None
    columns = series[names[0]]
    units = map(times.spelled, (names[0], *table.headings[next(iter(columns))].remarks))
    return Form((), (), list(columns), list(columns.values()), next(filter(None, units), ""))


def _time_in(heading: Cell) -> tuple[str, Cell] | None:
    """The name and the time of a heading such as 2019, "250 h", "Deck 2019" or "Year 3"."""
    text = as_text(heading)
    for cell in (heading, BRACKETS.sub("", text).strip()):
        if times.is_date(cell) or (is_number(cell) and _is_time_or_plain(cell)):
            return "", cell
    if len(years := _YEAR_IN_A_NAME.findall(text)) == 1:
        return fold(BRACKETS.sub("", text.replace(years[0], ""))).strip("-.*"), years[0]
    found = _NUMBERED.fullmatch(BRACKETS.sub("", text).strip())
    if found and fold(found[1]) in _TIMES and is_number(found[2]):
        return fold(found[1]), found[2]
    return None


def _is_time_or_plain(cell: Cell) -> bool:
    unit = split_cell(cell)[1]
    return not unit or bool(times.spelled(unit))


def _in_rows(table: ColumnTable, subject: Subject, given: Given, free: list[int]) -> Form:
    def chosen(text: str | None, flag: str) -> list[int]:
        if text is None:
            return []
        numbered = [at for at in free if stem(table.headings[at]) == fold(text)]
        return numbered if len(numbered) > 1 else [headings.named(table, text, flag)]

    when, what = chosen(given.time, "--time"), chosen(given.value, "--value")
    taken = [*when, *what, *(at for text in given.ids for at in headings.matching(table, text))]
    free = [at for at in free if at not in taken]
    when = when or usual(table, free, _DATES, _TIMES) or _dated(table, free)
    free = [at for at in free if at not in when and stem(table.headings[at]) not in _IDS]
    what = what or _value_columns(table, subject, free)
    if not what:  # The only column that is left has them.
        ids = usual(table, free, _IDS, _THINGS)
        has_ids = bool(ids or given.ids) or len(table.header) == 2 or 0 not in free
        rest = [at for at in free if at not in (ids if has_ids else [0])]
        what = rest if len(rest) == 1 else []
    if len(when) == len(what) > 1 and _are_alike(table, when) and _are_alike(table, what):
        return Form((), when, what)
    time = headings.only(table, when, "the times", "--time")
    return Form((), [time], [headings.only(table, what, f"the {subject.noun}", "--value")])


def _dated(table: ColumnTable, places: Sequence[int]) -> list[int]:
    """The columns that hold dates, under a heading in any language."""

    def has_dates(cells: Sequence[Cell]) -> bool:
        return 2 * sum(times.is_date(cell) and not is_number(cell) for cell in cells) > len(cells)

    return [at for at in places if has_dates(table.data[at].cells[:20])]


def _are_alike(table: ColumnTable, places: Sequence[int]) -> bool:
    return len({stem(table.headings[at]) for at in places}) == 1


def _value_columns(table: ColumnTable, subject: Subject, places: Sequence[int]) -> list[int]:
    lengths = [at for at in places if headings.is_length(table.headings[at])]
    found = usual(table, places, subject.names)
    if not found and not subject.is_rating:
        others = usual(table, places, ("nominal", "original", "minimum", "required"))
        found = usual(table, [at for at in places if at not in others], ("thickness",)) or lengths
    # Beside a "length", a "crack" says which one was measured.
    return [at for at in found if stem(table.headings[at]) not in _THINGS] or found


def _id_column(table: ColumnTable, free: list[int], is_long: bool) -> list[int]:
    # An id comes again in a long sheet, unlike the number of a row. A "unit" may be "mm" for all.
    varied = [at for at in free if 1 < len(table.data[at].cells) < len(table.rows) + (not is_long)]
    names = _IDS, _THINGS, ("name",)
    ending = [at for at in varied if words(table.headings[at])[-1] == "id"]
    found = usual(table, ending, _IDS) or usual(table, varied, *names) or usual(table, free, *names)
    if found or not free:
        found = [at for at in found if _thing(table, at) not in _PARTS] or found
        return [headings.only(table, found, "the ids", "--id")] if found else []
    if free[0] == 0 or free[:1] == varied:
        return free[:1]
    raise headings.unclear(table, [], "the ids", "--id")


def _thing(table: ColumnTable, place: int) -> str:
    """What a column such as "Element" or "Bridge no" names."""
    return re.sub("-(id|no|number|name)$", "", stem(table.headings[place]))


def _with_parts(table: ColumnTable, form: Form, free: list[int], is_given: bool) -> Form:
    """Several elements of a bridge on one date are a unit each."""

    def distinct(*places: int) -> int:
        return int(joint_names(table, places)[0].max()) + 1

    rows, when = len(table.rows), form.times[:1] if len(form.values) == 1 else ()
    for at in free:
        if not form.ids or at in form.ids or _thing(table, at) not in _THINGS:
            continue
        if (units := distinct(*form.ids, at)) == distinct(*form.ids) or (when and units == rows):
            continue
        if distinct(*form.ids, *when, at) - distinct(*form.ids, *when) > _SHARE_OF_PARTS * rows:
            form = form._replace(ids=sorted([*form.ids, at]))
        elif not is_given and _thing(table, at) in _PARTS and 2 * units <= rows:
            whole, part = (table.headings[one].text for one in (form.ids[0], at))
            raise table.fault(
                None,
                f"the rows of one {quote(whole)} differ under {quote(part)}. If each is inspected "
                f'by itself, add --id "{whole}" --id "{part}". If not, add only the first.',
            )
    return form
