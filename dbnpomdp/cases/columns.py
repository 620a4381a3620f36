"""What each column of a register is for: by its heading, or by the case's ``[columns]`` table."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.overrides import locate
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.cells import Cell, as_text, fold, is_faulty, number_readings, quote
from dbnpomdp.files.spreadsheet.sheet import HeadedRows, bare_heading, read_table
from dbnpomdp.files.spreadsheet.units import (
    Heading,
    is_unit,
    is_unit_row,
    split_cell,
    split_heading,
)
from dbnpomdp.files.text import warn
from dbnpomdp.settings import fold_key

# What a column can be for, other than a key of the case.
ID, GROUP, IGNORE = "id", "group", "ignore"
LOG_COLUMNS = ("year", "date", "action", "outcome")

_TEXT_KEYS = (
    "name", "size-unit", "cost-unit", "deterioration.group", "condition.initial",
    "condition.last-rating",
)  # fmt: skip
_DOTTED = re.compile(r"[^\W\d][\w-]{2,}\.\w")
# A number or a date, even behind a currency: "1200", "EUR 1,200", "12 k".
_FIGURE = re.compile(r"\W*[^\W\d]{0,3}\W*\d")
_LIKENESS_OF_A_MISSPELLING = 0.85
_NO_ID = re.compile(r"-?|units?:?|\(.*\)|\[.*\]", re.IGNORECASE)
_BRACKETED_END = re.compile(r"(?: ?[(\[][^()[\]]*[)\]])+$")


@dataclass(frozen=True)
class Columns:
    """The positions of the ids and of the groups, and the dotted key that each other one sets.

    ``headings`` has what the heading of each key says beside its name.
    """

    id: int
    group: int | None
    keys: dict[int, str]
    headings: dict[int, Heading]


def is_text_key(key: str) -> bool:
    """Whether its cells are taken as they stand, even one that looks like a number."""
    return fold(key) in _TEXT_KEYS or fold(key).endswith(".campaign")


def read_columns(path: FilePath, case: CaseData) -> tuple[HeadedRows, Columns]:
    """The register's rows, and what its columns are for. No column is left out in silence."""
    mapped = _checked_mapping(case)
    id_headings = [bare_heading(h) for h in case.columns or {} if mapped[fold(h)] == ID]
    cure = f"If the ids stand under another heading, such as Tag, {_advice({'Tag': ID}, case)}"
    table = read_table(path, [(*id_headings, ID)], cure, share_numbers=True)
    uses, unknown = {}, []
    for column, heading in enumerate(table.header):
        use = mapped.get(fold(heading)) or _own_use(heading, case, table.source)
        if use is None or use in LOG_COLUMNS:
            unknown.append(column)
        elif use != IGNORE:
            uses[column] = use
    _check_each_use_once(table, uses, case)
    positions = {use: column for column, use in uses.items()}
    if ID not in positions:
        # The header was found, so one heading is nearly that of the ids.
        near = next(h for h in table.header if bare_heading(h) in (*id_headings, ID))
        advice = _advice({near: ID}, case)
        raise InputError(f"{path}: no column holds the ids. If {quote(near)} does, {advice}")
    keys = {column: use for column, use in uses.items() if use not in (ID, GROUP)}
    below = _unit_row(table, positions[ID], keys)
    headings = {c: _heading(table.header[c], below.get(c, ""), key) for c, key in keys.items()}
    table = table.with_unit_row(keys) if below else table
    _report_unknown(table, unknown, case)
    return table, Columns(positions[ID], positions.get(GROUP), keys, headings)


def _unit_row(table: HeadedRows, id_column: int, keys: Mapping[int, str]) -> dict[int, Cell]:
    """The cells of a row of units below the header. Any other one concerns every row below it."""
    numeric = [column for column, key in keys.items() if not is_text_key(key)]
    units = {}
    for row in table.rows:
        own = {column: row.cells[column] for column in numeric if row.cells[column] != ""}
        if not own or any(number_readings(split_cell(cell)[0]) for cell in own.values()):
            continue
        if row is table.rows[0] and _NO_ID.fullmatch(as_text(row.cells[id_column])):
            units = own
        elif is_unit_row(own.values()) and any(map(_names_a_unit, own.values())):
            raise InputError(
                f"{table.place(row)}: this looks like a row of units. Give each unit in brackets "
                f"after its heading, such as {quote(table.header[min(own)])}, and delete the row."
            )
    return units


def _names_a_unit(cell: Cell) -> bool:
    # A single letter is likelier a detail class than a day.
    return len(text := as_text(cell)) > 1 and is_unit(text.strip("()[]")) and fold(text) != "n/a"


def _heading(heading: str, below: Cell, key: str) -> Heading:
    """A key's own words, as in "cycles_per_year" or "inspections.UT (manual).cost", are no unit."""
    if fold(heading) != fold(key):
        return split_heading(heading, below, [fold(key)])
    return Heading(split_heading(heading, below).text, fold(key), split_heading("-", below).remarks)


def _checked_mapping(case: CaseData) -> dict[str, str]:
    """The case's ``[columns]``, by folded heading."""
    mapped: dict[str, str] = {}
    for heading, use in (case.columns or {}).items():
        place = f"{case.source}: columns, {quote(heading)}"
        if fold(heading) in mapped:
            raise InputError(f"{place}: This heading is given twice. Remove one of the two.")
        if fold(use) in (ID, GROUP, IGNORE, *LOG_COLUMNS):
            use = fold(use)
        else:
            try:
                case.check_key(use)
            except InputError as error:
                raise InputError(
                    f'{place}: {error} A column can also be "{ID}", "{GROUP}" or "{IGNORE}", and '
                    'in a log "year", "date", "action" or "outcome".'
                ) from None
        mapped[fold(heading)] = use
    return mapped


def _own_use(heading: str, case: CaseData, source: str) -> str | None:
    """What a heading says by itself, if anything. A misspelt key is refused."""
    if bare_heading(heading) == ID:
        return ID
    if fold(heading).startswith("#-of-"):
        return None
    if not heading or heading.startswith("#"):
        return IGNORE
    if bare_heading(heading) in (GROUP, "groups"):
        return GROUP
    faults = []
    for key in (heading, _BRACKETED_END.sub("", heading[:200]), bare_heading(heading)):
        try:
            case.check_key(key)
        except InputError as error:
            faults.append(error)
        else:
            return key
    keys = list(type(case).model_fields)
    is_near = get_close_matches(fold_key(heading), keys, 1, _LIKENESS_OF_A_MISSPELLING)
    if is_near or _DOTTED.match(heading):
        raise InputError(
            f"{source}, column {quote(heading)}: {faults[1]} If the column is no key, "
            f"{_advice({heading: IGNORE}, case)}"
        )
    return None


def _check_each_use_once(table: HeadedRows, uses: Mapping[int, str], case: CaseData) -> None:
    firsts: dict[object, int] = {}
    for column, use in uses.items():
        first = firsts.setdefault(use if use in (ID, GROUP) else tuple(locate(case, use)), column)
        if first != column:
            one, other = table.header[first], table.header[column]
            cure = f'Set one of them to "{IGNORE}" under [columns] in the case file.'
            raise InputError(
                f"{table.source}: two columns give {use!r}, {quote(one)} and {quote(other)}. "
                + ("Rename one of them." if fold(one) == fold(other) else cure)
            )


def _report_unknown(table: HeadedRows, unknown: list[int], case: CaseData) -> None:
    """A column that may be meant to set a key stops the run. One of other words gets a warning."""
    if not unknown:
        return
    headings = [table.header[column] for column in unknown]
    advice = _advice({heading: _likely_key(heading, case) for heading in headings}, case)
    for column in unknown:
        heading = table.header[column]
        filled = [row for row in table.rows if row.cells[column] != ""]
        figures = [row for row in filled if _is_figure(row.cells[column])]
        is_meant = _fitting_keys(heading, case) or "unit" in _words(heading)
        for row in (figures or (filled if is_meant else []))[:1]:
            raise InputError(
                f"{table.source}: the column {quote(heading)} holds "
                f"{'figures' if figures else 'values'}, such as {quote(row.cells[column])} in row "
                f"{row.number}, and is no key of the case. Say which key each column sets, or "
                f'"{IGNORE}". Check these lines, and {advice}'
            )
    warn(
        table.source,
        f"left out {', '.join(map(quote, headings))}, as the case has no such key. To say which "
        f'key a column sets, or to agree with "{IGNORE}", {advice}',
    )


def _is_figure(cell: Cell) -> bool:
    return bool(_FIGURE.match(as_text(cell))) or is_faulty(cell)


def _likely_key(heading: str, case: CaseData) -> str:
    """The one key that holds every word of the heading. It is only ever offered, never used."""
    fitting = _fitting_keys(heading, case)
    return fitting[0] if len(fitting) == 1 else IGNORE


def _fitting_keys(heading: str, case: CaseData) -> list[str]:
    # The standards call a curve's detail its class, or its category.
    words = _words(bare_heading(heading)) - _words("class category sn")
    return [key for key in _dotted_keys(case.to_dict()) if words and words <= _words(key)]


def _words(text: str) -> set[str]:
    return {word.removesuffix("s") for word in re.findall(r"[^\W_]+", text.casefold())} - {"of"}


def _dotted_keys(table: Mapping[str, object], before: str = "") -> Iterator[str]:
    for key, value in table.items():
        if not isinstance(value, Mapping):
            yield before + key
        elif before + key not in ("columns", "draws"):
            yield from _dotted_keys(value, f"{before}{key}.")


def _advice(uses: Mapping[str, str], case: CaseData) -> str:
    """The end of a sentence, with the lines of TOML that give the headings these uses."""
    lines = {fold(h): f"{_in_quotes(h)} = {_in_quotes(use)}" for h, use in uses.items()}
    where = "add to the case file:\n[columns]"
    if case.columns is not None:
        where = "put under [columns] in the case file:"
    return "\n".join([where, *lines.values()])


def _in_quotes(text: str) -> str:
    return json.dumps(" ".join(text.split()), ensure_ascii=False)
