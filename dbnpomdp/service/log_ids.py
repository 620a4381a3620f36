"""One log for many components, parted by its column of ids."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.files.spreadsheet.cells import as_text, fold, quote
from dbnpomdp.files.spreadsheet.sheet import HeadedRows, Row
from dbnpomdp.service.log import COMPONENT_COLUMNS, Log, LogReader, OwnLog, log_table


def split_log(log: Log, ids: Iterable[str], case: CaseData) -> dict[str, OwnLog]:
    """Each id's own log, which serves wherever a log does. It has no rows if nothing was done.

    ``case`` is what the components have in common. A row with an unknown id is refused, since its
    finding would be lost.
    """
    table = log_table(log)
    reader = LogReader(table, case)
    own: dict[str, list[Row]] = {name: [] for name in ids}
    spellings = _spellings(list(own))
    rows = [row for row in table.rows if not reader.leaves_out(row)]
    column = _id_column(table, case, spellings) if rows else 0
    for row in rows:
        text = as_text(row.cells[column])
        name = text if text in own else spellings.get(fold(text))
        if name is None:
            fault = f"there is no component {quote(text)}. {suggest(text, own)}"
            missing = "the id is missing. Give every row the id of its component."
            raise InputError(f"{table.place(row)}: {fault if text else missing}")
        own[name].append(row)
    return {
        name: OwnLog(replace(table, rows=tuple(lines)), reader.order, reader.mark)
        for name, lines in own.items()
    }


def _spellings(ids: list[str]) -> dict[str, str]:
    """The ids that can be told apart whatever their letter case and dashes."""
    counts = Counter(map(fold, ids))
    return {fold(name): name for name in ids if counts[fold(name)] == 1}


def _id_column(table: HeadedRows, case: CaseData, spellings: dict[str, str]) -> int:
    """Of several, the one with the most known ids: "id" may as well number the reports."""
    mapped = [fold(heading) for heading, use in (case.columns or {}).items() if fold(use) == "id"]
    found = (table.column(heading) for heading in (*mapped, "id", *COMPONENT_COLUMNS))
    columns = [column for column in found if column is not None]
    if not columns:
        raise InputError(
            f"{table.source}: no column is headed 'id'. Add one that names each row's component."
        )
    known = [sum(fold(as_text(row.cells[c])) in spellings for row in table.rows) for c in columns]
    best = [c for c, count in zip(columns, known, strict=True) if count == max(known)]
    for row in table.rows if max(known) else ():
        if len({fold(as_text(row.cells[column])) for column in best}) > 1:
            first, second = (quote(table.header[column]) for column in best[:2])
            raise InputError(
                f"{table.place(row)}: the columns {first} and {second} both hold ids of "
                "components, and differ here. Rename the one that is not meant."
            )
    return best[0]
