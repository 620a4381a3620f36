"""Tables for people to open in a spreadsheet, in which text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

import lazy_loader

from dbnpomdp.errors import InputError
from dbnpomdp.files import windows
from dbnpomdp.files.atomic import FilePath, atomic_write, check_writable
from dbnpomdp.files.replacing import Kind
from dbnpomdp.files.text import format_suffix, write_text

xlsxwriter = lazy_loader.load("xlsxwriter")  # Only Excel's files need it.

Lines = Iterable[Iterable[object]]

# Some spreadsheets also start a new cell after a semicolon or a tab, quoted or not.
_CELL_START, _FORMULA = r"(^|[;\t\n\r])", r"(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])"
_FORMULA_START = re.compile(_CELL_START + _FORMULA)
_APOSTROPHE = re.compile(f"{_CELL_START}'{_FORMULA}")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 100


def check_table_path(
    path: FilePath, kind: Kind, force: bool = False, inputs: Iterable[FilePath] = ()
) -> None:
    if format_suffix(path) not in (".csv", ".xlsx") or str(path).lower().endswith(".xlsx.gz"):
        raise InputError(f"{path}: give a name that ends in .csv or .xlsx.")
    check_writable(path, kind, force, inputs)


def write_table(
    path: FilePath, header: Sequence[str], lines: Lines, kind: Kind, force: bool = False
) -> None:
    """As CSV or as an Excel workbook, by the name. ``None`` is an empty cell."""
    check_table_path(path, kind, force)
    if format_suffix(path) == ".csv":
        with write_text(path, kind, force) as text:
            text.write(_csv(header, lines))
    else:
        with atomic_write(path, kind, force) as stream:
            stream.write(as_workbook(header, lines))


def _csv(header: Sequence[str], lines: Lines) -> str:
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(header)
    writer.writerows(map(_inert, line) for line in lines)
    text = table.getvalue()
    # Without a byte-order mark, Excel reads the file in the local code page and garbles the ids.
    mark = "\ufeff" if windows.IS_WINDOWS and not text.isascii() else ""
    return mark + text


def _inert(cell: object) -> object:
    """An apostrophe makes a spreadsheet show text that it would otherwise run as a formula."""
    return _FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell


def without_apostrophes(text: str) -> str:
    """The text of a cell as it was before it was written to a CSV file."""
    return _APOSTROPHE.sub(r"\1", text)


def as_workbook(header: Sequence[str], lines: Lines, title: str = "") -> bytes:
    """Made in memory: a library that a full disk stops cleans up later, with a traceback."""
    content, rows = io.BytesIO(), [list(header), *map(list, lines)]
    options = {"in_memory": True, "nan_inf_to_errors": True, "default_date_format": "d mmm yyyy"}
    top = 2 if title else 0
    with xlsxwriter.Workbook(content, options) as book:
        sheet = book.add_worksheet()
        bold, inert = book.add_format({"bold": True}), book.add_format({"quote_prefix": True})
        if title:
            sheet.write_string(0, 0, title, bold)
        for column, cells in enumerate(zip(*rows, strict=True)):
            width = max(len(str(cell or "")) for cell in cells) + 4
            sheet.set_column(column, column, min(width, _WIDEST_COLUMN))
            for row, cell in enumerate(cells, top):
                if isinstance(cell, str):
                    style = bold if row == top else inert if cell.startswith(("=", "#")) else None
                    sheet.write_string(row, column, _NOT_IN_XML.sub(" ", cell), style)
                else:
                    sheet.write(row, column, cell)
        sheet.freeze_panes(top + 1, 0)
        sheet.autofilter(top, 0, top + len(rows) - 1, len(header) - 1)
    return content.getvalue()
