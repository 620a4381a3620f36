"""Which rows of a sheet to use: those that ``--where`` asks for, and no totals."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.files.spreadsheet.cells import as_text, quote, spelling
from dbnpomdp.files.spreadsheet.columns import ColumnTable
from dbnpomdp.files.spreadsheet.footers import is_summary
from dbnpomdp.fitting.reading.headings import named
from dbnpomdp.fitting.reading.layout import checked_texts
from dbnpomdp.fitting.records import LeftOut, left_out


def filtered(
    table: ColumnTable, where: object
) -> tuple[ColumnTable, tuple[LeftOut, ...], list[int]]:
    """The rows that pass, those that do not, and the columns that decided.

    A row must pass for each column, where any of the texts that are asked for will do.
    """
    tests: dict[tuple[int, bool], list[str]] = defaultdict(list)
    for heading, is_wanted, text in _clauses(where):
        tests[named(table, heading, "--where"), is_wanted].append(text)
    kept, dropped = np.ones(len(table.rows), bool), list[LeftOut]()
    for (place, is_wanted), texts in tests.items():
        column, heading = table.data[place], table.headings[place].text
        spellings = [*map(spelling, column.cells)]
        for text in texts:
            if spelling(text) not in spellings:
                choices = suggest(text, map(as_text, column.cells[:1000]))
                raise table.fault(
                    None, f"--where: no row has {quote(text)} under {quote(heading)}. {choices}"
                )
        asked = set(map(spelling, texts))
        passes = np.array([one in asked for one in spellings])[column.codes] == is_wanted
        reason = f"whose {quote(heading)} is {'not ' * is_wanted}{' or '.join(map(quote, texts))}"
        dropped += left_out(reason, "row", table.rows[kept & ~passes])
        kept &= passes
    if not kept.any():
        raise table.fault(None, "no row passes every --where. Leave one of them out.")
    return table if kept.all() else table.take(kept), tuple(dropped), [at for at, _ in tests]


def without_totals(table: ColumnTable, place: int) -> tuple[ColumnTable, tuple[LeftOut, ...]]:
    """Without the rows that say in this column that they sum up the others."""
    is_total = table.data[place].each(lambda cell: isinstance(cell, str) and is_summary(cell))
    totals = left_out("with a total or an average", "row", table.rows[is_total])
    return table.take(~is_total) if totals else table, totals


def _clauses(where: object) -> list[tuple[str, bool, str]]:
    if isinstance(where, Mapping):
        return [
            (str(heading), True, text)
            for heading, texts in where.items()
            for text in checked_texts("where", texts)
        ]
    clauses = []
    for clause in checked_texts("where", where):
        heading, sign, text = clause.partition("=")
        if not sign or heading.endswith(("<", ">")):
            raise InputError(f"--where is {quote(clause)}. Write HEADING=TEXT or HEADING!=TEXT.")
        clauses.append((heading.removesuffix("!"), heading[-1:] != "!", text.lstrip("= ")))
    return clauses
