"""Tables for people to open in a spreadsheet, in which text stays text."""

import csv
import hashlib
import io
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import lazy_loader

from dbnpomdp.errors import InputError, LimitError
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
_WIDEST_COLUMN, _MOST_ROWS = 100, 2**20
_PROPERTIES, _UNSEALED = "docProps/core.xml", "unsealed"


class Sheet(NamedTuple):
    """``formats`` has the spreadsheet's pattern for the numbers under some headings."""

    header: Sequence[str]
    lines: Lines
    formats: Mapping[str, str] | None = None
    title: str = ""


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
    return _workbook({"Sheet1": Sheet(header, lines, title=title)})


def write_workbook(path: FilePath, sheets: Mapping[str, Sheet], kind: Kind, force: bool) -> None:
    """Sealed, so that ``is_untouched`` can tell it from one that somebody has worked in."""
    made, content = zipfile.ZipFile(io.BytesIO(_workbook(sheets, _UNSEALED))), io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as sealed:
        for name in made.namelist():
            part = made.read(name)
            if name == _PROPERTIES:
                part = part.replace(_UNSEALED.encode(), _seal(made))
            sealed.writestr(name, part)
    with atomic_write(path, kind, force) as stream:
        stream.write(content.getvalue())


def is_untouched(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, KeyError, RuntimeError), zipfile.ZipFile(path) as book:
        return _seal(book) in book.open(_PROPERTIES).read(2**16)
    return False


def _seal(book: zipfile.ZipFile) -> bytes:
    sums = sorted((one.filename, one.CRC) for one in book.infolist() if one.filename != _PROPERTIES)
    return b"dbnpomdp " + hashlib.sha256(repr(sums).encode()).hexdigest()[:16].encode()


def _workbook(sheets: Mapping[str, Sheet], comment: str = "") -> bytes:
    """Made in memory: a library that a full disk stops cleans up later, with a traceback."""
    content = io.BytesIO()
    options = {"in_memory": True, "nan_inf_to_errors": True, "default_date_format": "d mmm yyyy"}
    with xlsxwriter.Workbook(content, options) as book:
        book.set_properties({"comments": comment})
        for name, sheet in sheets.items():
            _fill(book, book.add_worksheet(name), sheet)
    return content.getvalue()


def _fill(book: Any, sheet: Any, content: Sheet) -> None:
    rows = [list(content.header), *map(list, content.lines)]
    bold, inert = book.add_format({"bold": True}), book.add_format({"quote_prefix": True})
    top = 2 * bool(content.title)
    if top + len(rows) > _MOST_ROWS:  # The library would drop the rest in silence.
        raise LimitError(
            f"The sheet {sheet.name!r} needs {top + len(rows):,} rows, and a workbook holds "
            f"{_MOST_ROWS:,}. Plan fewer components, or fewer years, at a time."
        )
    if content.title:
        sheet.write_string(0, 0, content.title, bold)
    for column, cells in enumerate(zip(*rows, strict=True)):
        pattern = (content.formats or {}).get(str(cells[0]))
        number = pattern and book.add_format({"num_format": pattern})
        width = max(10 if pattern and row else len(str(c or "")) for row, c in enumerate(cells)) + 4
        sheet.set_column(column, column, min(width, _WIDEST_COLUMN))
        for row, cell in enumerate(cells, top):
            if isinstance(cell, str):
                style = bold if row == top else inert if cell.startswith(("=", "#")) else None
                _write_text(sheet, row, column, _NOT_IN_XML.sub(" ", cell), style)
            else:
                sheet.write(row, column, cell, number)
    sheet.freeze_panes(top + 1, 0)
    sheet.autofilter(top, 0, top + len(rows) - 1, len(content.header) - 1)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # The library takes such a text for its own XML, but escapes the pieces of a rich one.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *filter(None, [style]))
    else:
        sheet.write_string(row, column, text, style)
