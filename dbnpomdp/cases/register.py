"""An asset register: a table whose rows each change some keys of one case."""

from dataclasses import dataclass
from pathlib import Path

from dbnpomdp.cases.columns import read_columns
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.footers import Suspicion, find_footers
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet import cells
from dbnpomdp.files.spreadsheet.sheet import Row
from dbnpomdp.files.text import warn
from dbnpomdp.settings import MAX_NAME_LENGTH

_TEXT_KEYS = ("name", "size-unit", "cost-unit")
_DATE_KEY = "in-service"
_EARLIEST_TWO_DIGIT_YEAR = 1960


@dataclass(frozen=True)
class Asset:
    """A row of the register: the ``changes`` that it makes to the case, or else its ``error``.

    A file that it names is looked for from ``folder``. ``group`` is its cell in that column.
    """

    id: str
    row: int
    changes: dict[str, object]
    folder: Path
    error: str | None = None
    group: str | None = None

    def case(self, base: CaseData) -> CaseData:
        """The asset's own case. Its name says whose plan this is, unless the row gives one."""
        if self.error:
            raise InputError(self.error)
        is_named = any(cells.fold(key) == "name" for key in self.changes)
        name = "".join(c if c.isprintable() else " " for c in self.id[:MAX_NAME_LENGTH])
        own = {"columns": None} | ({} if is_named else {"name": name})
        return base.replace(self.changes | own, self.folder)


def read_register(path: FilePath, case: CaseData, *, every_row: bool = False) -> list[Asset]:
    """The assets, bad rows among them. A bad heading concerns every row, and is raised.

    A total or a remark is left out with a warning. With ``every_row`` it is a bad row instead.
    """
    reader = _Reader(path, case)
    suspicions = find_footers(reader.table.rows, reader.columns, reader.mark)
    assets = []
    for row in reader.table.rows:
        suspicion = suspicions.get(row.number)
        if suspicion and suspicion.is_sure and not every_row:
            warn(reader.table.place(row), f"left out, as {reader.doubt(row, suspicion)}")
            continue
        if suspicion and not suspicion.is_sure:
            warn(reader.table.place(row), reader.doubt(row, suspicion))
        assets.append(reader.asset(row, suspicion))
    if not assets:
        raise InputError(f"{path}: there are no rows below the header. Add one for each asset.")
    return assets


class _Reader:
    def __init__(self, path: FilePath, case: CaseData) -> None:
        table, self.columns = read_columns(path, case)
        self.table, self.folder = table, Path(path).absolute().parent
        self.id_column, self.keys = self.columns.id, self.columns.keys
        self.first_rows: dict[str, int] = {}
        values = [
            row.cells[column]
            for column, key in self.keys.items()
            if cells.fold(key) not in _TEXT_KEYS
            for row in table.rows
        ]
        self.mark = cells.decimal_mark(values, table.separator)
        self.order = cells.date_order(values, _EARLIEST_TWO_DIGIT_YEAR)

    def asset(self, row: Row, suspicion: Suspicion | None) -> Asset:
        name = cells.as_text(row.cells[self.id_column])
        group = "" if self.columns.group is None else cells.as_text(row.cells[self.columns.group])
        try:
            if suspicion and suspicion.is_sure:
                raise InputError(f"{self.doubt(row, suspicion)} If not, delete the row.")
            self._check(row, name)
            filled = ((key, row.cells[i]) for i, key in self.keys.items() if row.cells[i] != "")
            changes = {key: self._value(key, cell) for key, cell in filled}
            return Asset(name, row.number, changes, self.folder, group=group or None)
        except InputError as error:
            return Asset(name, row.number, {}, self.folder, str(error), group or None)

    def doubt(self, row: Row, suspicion: Suspicion) -> str:
        name = cells.quote(row.cells[self.id_column])
        if suspicion.is_sure:
            return f"{name} looks like {suspicion.seems}. If it is an asset, change its id."
        return (
            f"{name} was taken for an asset, but may be {suspicion.seems}. If so, delete the row."
        )

    def _check(self, row: Row, name: str) -> None:
        if not name:
            raise InputError("the id is empty. Give the asset one, or delete the row.")
        first = self.first_rows.setdefault(name, row.number)
        if first != row.number:
            raise InputError(f"row {first} has the same id. Give each asset its own.")
        self.table.check_width(row)
        # Left of the id, a column without a heading only counts the rows.
        for heading, cell in list(zip(self.table.header, row.cells, strict=True))[self.id_column :]:
            if cell != "" and not heading:
                raise InputError(
                    f"{cells.quote(cell)} stands in a column without a heading. Head it with a "
                    "key of the case, or with '# remarks'."
                )

    def _value(self, key: str, cell: cells.Cell) -> object:
        name = cells.fold(key)
        try:
            if name == _DATE_KEY:
                return cells.parse_date(cell, self.order, _EARLIEST_TWO_DIGIT_YEAR)
            if name in _TEXT_KEYS or not cells.number_readings(cell):
                return cells.as_text(cell)
            number = cells.parse_number(cell, self.mark)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
