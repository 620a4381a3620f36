"""A table that people keep by hand, such as a log or a register, found by its headings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.cells import Cell, as_line, as_text, clean, fold, quote, tidy
from dbnpomdp.files.spreadsheet.header import Required, Wanted, find_table
from dbnpomdp.files.spreadsheet.units import split_heading
from dbnpomdp.files.spreadsheet.workbook import MAX_CELLS
from dbnpomdp.files.text import MIB

__all__ = ["HeadedRows", "Row", "as_line", "bare_heading", "read_table"]

MAX_TABLE_BYTES = 32 * MIB
MAX_ROWS = 100_000


@dataclass(frozen=True)
class Row:
    """One cell for each heading. ``surplus`` has the filled cells beyond the last heading."""

    number: int
    cells: tuple[Cell, ...]
    surplus: tuple[Cell, ...] = ()


@dataclass(frozen=True)
class HeadedRows:
    """The rows that hold anything, below a header. A workbook has no ``separator``.

    ``notes`` has the lines of the title, and ``aliases`` the name that a bare heading stands for.
    """

    source: str
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    separator: str | None = None
    notes: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)

    def column(self, name: str) -> int | None:
        """The position of the column with this heading, however it is spelled."""
        found = [i for i, heading in enumerate(self.header) if fold(heading) == name]
        found = found or [
            i for i, heading in enumerate(self.header) if bare_heading(heading) == name
        ]
        if name in self.aliases.values():
            uses = (self.aliases.get(bare_heading(heading)) for heading in self.header)
            found = sorted({*found, *(i for i, use in enumerate(uses) if use == name)})
        if len(found) > 1:
            raise InputError(f"{self.source}: two columns are headed {name!r}. Rename one of them.")
        return found[0] if found else None

    def with_unit_row(self, columns: Iterable[int]) -> "HeadedRows":
        """The table without its first row, whose cells in these columns join their headings."""
        header = list(self.header)
        for column in columns:
            header[column] = split_heading(header[column], self.rows[0].cells[column]).text
        return replace(self, header=tuple(header), rows=self.rows[1:])

    def place(self, row: Row) -> str:
        return f"{self.source}, row {row.number}"

    def check_width(self, row: Row) -> None:
        """Refuse a row that a stray separator has split, as its cells may have moved along."""
        if row.surplus:
            raise InputError(
                f"{quote(row.surplus[0])} stands beyond the last heading. Give its column a "
                f"heading, or put quotes around any cell that holds a {self.separator!r}."
            )


def read_table(
    path: FilePath, required: Required, cure: str = "", *, share_numbers: bool = False
) -> HeadedRows:
    """The table whose header has the ``required`` headings. See ``Wanted`` for the rest."""
    cells_limit = 4 * MAX_CELLS
    too_long = (
        f"a table may have {MAX_ROWS:,} rows and {cells_limit:,} cells, and this one has more. "
        "Split it into several files."
    )
    limits = too_long, 20 * MAX_ROWS, cells_limit, MAX_TABLE_BYTES
    found = find_table(path, Wanted(required, cure, *limits, share_numbers=share_numbers))
    headings = tuple(tidy(as_text(cell)) for cell in found.header)
    width, rows = len(headings), []
    for number, raw in found.lines:
        cells = [*map(clean, raw)]
        row = (*cells[:width], *[""] * (width - len(cells)))
        # Joined files and printed pages repeat their header.
        if cells.count("") < len(cells) and row != headings:
            rows.append(Row(number, row, tuple(cell for cell in cells[width:] if cell != "")))
        if len(rows) > MAX_ROWS or len(rows) * width > cells_limit:
            raise LimitError(f"{path}: {too_long}")
    return HeadedRows(str(path), headings, tuple(rows), found.separator, tuple(found.notes))


@lru_cache(maxsize=1024, typed=True)  # A structure's log asks again for each component.
def bare_heading(heading: Cell) -> str:
    """A heading, folded, without its unit and its remarks, which the caller must then read."""
    return split_heading(heading).name
