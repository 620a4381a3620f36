"""An asset register: a table whose rows each change some keys of one case."""

from dataclasses import dataclass
from pathlib import Path

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet import cells
from dbnpomdp.files.spreadsheet.sheet import HeadedRows, Row, read_table
from dbnpomdp.settings import MAX_NAME_LENGTH

_TEXT_KEYS = ("name", "size-unit", "cost-unit")
_TOTALS = ("total", "grand-total", "sum", "average", "mean")
_DATE_KEY = "in-service"
_EARLIEST_TWO_DIGIT_YEAR = 1960


@dataclass(frozen=True)
class Asset:
    """A row of the register: the ``changes`` that it makes to the case, or else its ``error``.

    A file that it names is looked for from ``folder``.
    """

    id: str
    row: int
    changes: dict[str, object]
    folder: Path
    error: str | None = None

    def case(self, base: CaseData) -> CaseData:
        """The asset's own case. Its name says whose plan this is, unless the row gives one."""
        if self.error:
            raise InputError(self.error)
        is_named = any(cells.fold(key) == "name" for key in self.changes)
        name = "".join(c if c.isprintable() else " " for c in self.id[:MAX_NAME_LENGTH])
        return base.replace(self.changes | ({} if is_named else {"name": name}), self.folder)


def read_register(path: FilePath, case: CaseData) -> list[Asset]:
    """The assets, bad rows among them. A bad heading concerns every row, and is raised."""
    table = read_table(path, [("id",)])
    if not table.rows:
        raise InputError(f"{path}: there are no rows below the header. Add one for each asset.")
    reader = _Reader(table, case, Path(path).absolute().parent)
    return [reader.asset(row) for row in table.rows]


class _Reader:
    def __init__(self, table: HeadedRows, case: CaseData, folder: Path) -> None:
        self.table, self.folder = table, folder
        self.id_column = table.column("id") or 0
        self.keys = _keys(table, case, self.id_column)
        self.first_rows: dict[str, int] = {}
        values = [
            row.cells[column]
            for column, key in self.keys.items()
            if cells.fold(key) not in _TEXT_KEYS
            for row in table.rows
        ]
        self.mark = cells.decimal_mark(values, table.separator)
        self.order = cells.date_order(values, _EARLIEST_TWO_DIGIT_YEAR)

    def asset(self, row: Row) -> Asset:
        name = cells.as_text(row.cells[self.id_column])
        try:
            self._check(row, name)
            filled = ((key, row.cells[i]) for i, key in self.keys.items() if row.cells[i] != "")
            changes = {key: self._value(key, cell) for key, cell in filled}
            return Asset(name, row.number, changes, self.folder)
        except InputError as error:
            return Asset(name, row.number, {}, self.folder, str(error))

    def _check(self, row: Row, name: str) -> None:
        if not name:
            raise InputError("the id is empty. Give the asset one, or delete the row.")
        if row is self.table.rows[-1] and cells.fold(name).rstrip(":") in _TOTALS:
            raise InputError("this row sums up the others, and is no asset. Delete it.")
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


def _keys(table: HeadedRows, case: CaseData, id_column: int) -> dict[int, str]:
    """The key of the case that each column sets. A heading that opens with # is for remarks."""
    keys = {
        column: heading
        for column, heading in enumerate(table.header)
        if column != id_column and heading and not heading.startswith("#")
    }
    for key in keys.values():
        table.column(cells.fold(key))  # Refuses a key that heads two columns.
        try:
            case.check_key(key)
        except InputError as error:
            raise InputError(
                f"{table.source}, column {cells.quote(key)}: {error} To keep a column of remarks, "
                "put # before its heading."
            ) from None
    return keys
