"""The one reader of records: a file or a DataFrame becomes ``Records``."""

from typing import Any, Unpack

import numpy as np

from dbnpomdp.files.spreadsheet.cells import as_text, fold, parse_number
from dbnpomdp.files.spreadsheet.sheet import read_table
from dbnpomdp.fitting.layout import RATINGS, SIZES, Layout, Subject
from dbnpomdp.fitting.records import Records

__all__ = ["RATINGS", "SIZES", "Layout", "read_records"]


def read_records(source: Any, subject: Subject, **layout: Unpack[Layout]) -> Records:
    """The records in a long sheet, whose columns ``id``, ``time`` and ``value`` name."""
    names = [fold(str(layout.get(role) or role)) for role in ("id", "time", "value")]
    table = read_table(source, [[name] for name in names])
    ids, times, values = ([row.cells[table.column(n) or 0] for row in table.rows] for n in names)
    labels, unit = np.unique([*map(as_text, ids)], return_inverse=True)
    time, value = (np.array([parse_number(c, ".") for c in cells]) for cells in (times, values))
    order, row = np.lexsort((time, unit)), np.array([row.number for row in table.rows])
    visits = (column[order] for column in (unit, time, value, row))
    return Records(table.source, tuple(labels.tolist()), *visits)
