"""The cells of an Excel workbook, read with openpyxl once its size is known to be harmless."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime
from typing import Any

import lazy_loader

from dbnpomdp.errors import DbnPomdpError, InputError, LimitError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.cells import Cell, tidy
from dbnpomdp.files.text import MIB

openpyxl = lazy_loader.load("openpyxl")

MAX_UNPACKED_BYTES = 64 * MIB
MAX_CELLS = 1_000_000
_MAX_MEMBERS = 5_000
_MAX_ROWS = 2**20
# Empty cells to the left of a filled one take time too, though far less.
_MAX_SPANNED_CELLS = 4 * MAX_CELLS
_MAX_TAGS = 8 * MAX_CELLS
_MAX_STYLE_BYTES = 4 * MIB
_UNCALCULATED = "#FORMULA-WITHOUT-A-SAVED-VALUE"

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})[\"']")
_FORMULA = re.compile(rb"[<:]f[ >/]")

# The rows that hold anything, by their number.
Sheet = dict[int, list[Cell]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_WORKBOOK))


def read_sheets(data: bytes, source: FilePath) -> dict[str, Sheet]:
    """Each visible sheet by its name. A merged cell gives its value to all that it covers."""
    if data.startswith(_OLD_WORKBOOK):
        raise InputError(
            f"{source}: this is an old .xls workbook, or one with a password. Save it as .xlsx "
            "without a password, or as CSV."
        )
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl lists the features that it would not save.
            _check_contents(archive, source)
            return _read(data, archive, source)
    except (DbnPomdpError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(
            f"{source}: this is not a whole .xlsx workbook ({str(error)[:100]}). Open it in your "
            "spreadsheet program, and save it as .xlsx or CSV."
        ) from error


def _check_contents(archive: zipfile.ZipFile, source: FilePath) -> None:
    members = archive.infolist()
    if len(members) > _MAX_MEMBERS:
        raise _too_large(source, f"has over {_MAX_MEMBERS:,} parts")
    parts = [member for member in members if "/media/" not in member.filename]
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise _too_large(source, f"unpacks to over {MAX_UNPACKED_BYTES // MIB} MiB")
    cells = tags = 0
    for part in parts:
        if part.filename.endswith("styles.xml") and part.file_size > _MAX_STYLE_BYTES:
            raise _too_large(source, f"has over {_MAX_STYLE_BYTES // MIB} MiB of styles")
        with archive.open(part) as stream:
            content = stream.read(part.file_size)
        if b"<!ENTITY" in content:
            raise InputError(f"{source}: the workbook declares XML entities. Save it as CSV.")
        tags += content.count(b"<")
        if tags > _MAX_TAGS or content.count(b"<row") > _MAX_ROWS + 1:
            raise _too_large(source, f"has over {_MAX_ROWS:,} rows or {_MAX_TAGS:,} XML tags")
        if "worksheets/" in part.filename:
            cells += content.count(b"<c ") + content.count(b"<c>") + content.count(b":c ")
    if cells > MAX_CELLS:
        raise _too_large(source, f"has over {MAX_CELLS:,} cells")


def _read(data: bytes, archive: zipfile.ZipFile, source: FilePath) -> dict[str, Sheet]:
    sheets = {}
    reader = _open(data, values=True)
    with closing(reader.wb) as workbook:
        members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        for page in workbook.worksheets:
            if page.sheet_state != "visible":
                continue
            xml = archive.read(members[page.title])
            sheet = {n: [_cell(value) for value in row] for n, row in _rows(page, source)}
            if _FORMULA.search(xml):
                with closing(_open(data, values=False).wb) as formulas:
                    _mark_uncalculated(sheet, page, formulas[page.title], source)
            _spread_merged(sheet, _MERGED.findall(xml), source)
            sheets[page.title] = {n: row for n, row in sorted(sheet.items()) if _is_filled(row)}
    return sheets


def _open(data: bytes, *, values: bool) -> Any:
    """The reader behind ``load_workbook``, which also knows where each sheet's XML is."""
    reader = openpyxl.reader.excel.ExcelReader(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    )
    reader.read()
    return reader


def _rows(page: Any, source: FilePath, *, values: bool = True) -> Iterator[tuple[int, Any]]:
    page.reset_dimensions()  # The stored ones can be wrong, and would cut rows off.
    spanned = 0
    for number, row in enumerate(page.iter_rows(values_only=values), start=1):
        spanned += len(row)
        if spanned > _MAX_SPANNED_CELLS or number > _MAX_ROWS:
            raise _too_large(source, f"spans over {_MAX_SPANNED_CELLS:,} cells")
        if row:
            yield number, row


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    # A whole number too long for a float is an id, whose digits all matter.
    if isinstance(value, float) or (type(value) is int and abs(value) <= 2**53):
        return float(value)
    return tidy(str(value))


def _mark_uncalculated(sheet: Sheet, page: Any, formulas: Any, source: FilePath) -> None:
    """A formula that no spreadsheet program has worked out must not pass for an empty cell."""
    both = zip(
        _rows(page, source, values=False), _rows(formulas, source, values=False), strict=True
    )
    for (number, saved), (_, typed) in both:
        for column, (result, formula) in enumerate(zip(saved, typed, strict=True)):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                sheet[number][column] = _UNCALCULATED


def _spread_merged(sheet: Sheet, ranges: list[bytes], source: FilePath) -> None:
    covered = 0
    for reference in ranges:
        left, top, right, bottom = openpyxl.utils.range_boundaries(reference.decode())
        covered += right * max(bottom - top + 1, 0)
        if covered > MAX_CELLS:
            raise _too_large(source, f"merges over {MAX_CELLS:,} cells")
        corner = sheet.get(top, [])[left - 1 : left]
        for number in range(top, bottom + 1) if corner else ():
            row = sheet.setdefault(number, [])
            row.extend([""] * (right - len(row)))
            row[left - 1 : right] = corner * (right - left + 1)


def _is_filled(row: list[Cell]) -> bool:
    return row.count("") < len(row)


def _too_large(source: FilePath, fault: str) -> LimitError:
    return LimitError(
        f"{source}: the workbook {fault}, which is the limit. Save just the sheet that is needed, "
        "as CSV."
    )
