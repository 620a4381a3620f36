"""An asset register: a table whose rows each change some keys of one case."""

from dataclasses import dataclass
from pathlib import Path

from dbnpomdp.cases.columns import is_text_key, read_columns
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.footers import Footer, find_footers
from dbnpomdp.cases.key_units import KeyUnits
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet import cells
from dbnpomdp.files.spreadsheet.notes import split_date_order
from dbnpomdp.files.spreadsheet.sheet import Row, as_line
from dbnpomdp.files.spreadsheet.units import split_cell
from dbnpomdp.files.text import warn
from dbnpomdp.settings import MAX_NAME_LENGTH

_DATE_KEY = "in-service"
_EARLIEST_TWO_DIGIT_YEAR = 1960


@dataclass(frozen=True)
class Asset:
    """A row of the register: the ``changes`` that it makes to the case, or else its ``error``.

    A file that it names is looked for from ``folder``. ``group`` is its cell in that column, if the
    register has one.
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

    A total or a remark is left out with a warning. With ``every_row`` it is a bad row instead,
    as one that may be either always is.
    """
    reader = _Reader(path, case)
    assets = []
    for row in reader.table.rows:
        footer = reader.footers.get(row.number)
        if footer and footer.is_certain and not every_row:
            warn(reader.table.place(row), f"left out, as {reader.footer_message(row, footer)}")
            continue
        assets.append(reader.asset(row, footer))
    if not assets:
        raise InputError(f"{path}: there are no rows below the header. Add one for each asset.")
    return assets


class _Reader:
    def __init__(self, path: FilePath, case: CaseData) -> None:
        table, self.columns = read_columns(path, case)
        self.table, self.folder = table, Path(path).absolute().parent
        self.id_column, self.keys = self.columns.id, self.columns.keys
        self.first_rows: dict[str, int] = {}
        self.footers = find_footers(table.rows, self.columns)
        values = [
            row.cells[column]
            for column, key in self.keys.items()
            if not is_text_key(key)
            for row in table.rows
        ]
        self.order = cells.date_order(values, _EARLIEST_TWO_DIGIT_YEAR)
        mark = cells.decimal_mark((split_cell(value)[0] for value in values), table.separator)
        remarks = [as_line(row.cells) for row in table.rows if row.number in self.footers]
        self.units = KeyUnits(case, [*table.notes, *remarks], mark)
        try:
            for column, key in self.keys.items():
                heading = self.columns.headings[column]
                if cells.fold(key) == _DATE_KEY:
                    heading, order = split_date_order(heading)
                    self.order = order or self.order
                if not is_text_key(key):
                    self.units.add_column(key, heading, list(self.keys.values()))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def asset(self, row: Row, footer: Footer | None) -> Asset:
        name = cells.as_text(row.cells[self.id_column])
        group = None if self.columns.group is None else cells.as_text(row.cells[self.columns.group])
        try:
            if footer:
                raise InputError(f"{self.footer_message(row, footer)} If not, delete the row.")
            self._check(row, name)
            filled = {i: row.cells[i] for i in self.keys if row.cells[i] != ""}
            own = {cells.fold(self.keys[i]): cells.as_text(cell) for i, cell in filled.items()}
            changes = {self.keys[i]: self._value(i, cell, own) for i, cell in filled.items()}
            return Asset(name, row.number, changes, self.folder, group=group)
        except InputError as error:
            return Asset(name, row.number, {}, self.folder, str(error), group)

    def footer_message(self, row: Row, footer: Footer) -> str:
        name = cells.quote(row.cells[self.id_column])
        return (
            f"{name} looks like {footer.kind}. If it is an asset, give it another id, such as "
            "one with a number and no spaces."
        )

    def _check(self, row: Row, name: str) -> None:
        if not name:
            raise InputError("the id is empty. Give the asset one, or delete the row.")
        for column in (self.id_column, self.columns.group):
            cells.check_cell("" if column is None else row.cells[column])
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

    def _value(self, column: int, cell: cells.Cell, own: dict[str, str]) -> object:
        key = self.keys[column]
        name = cells.fold(key)
        try:
            cells.check_cell(cell)
            if name == _DATE_KEY:
                return cells.parse_date(cell, self.order, _EARLIEST_TWO_DIGIT_YEAR)
            if is_text_key(key) or not cells.number_readings(split_cell(cell)[0]):
                return cells.as_text(cell)
            number = self.units.number(key, cell, self.table.header[column], own)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
