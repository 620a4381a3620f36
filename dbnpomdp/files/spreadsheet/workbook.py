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
from dbnpomdp.files.spreadsheet.cells import Cell, Unreadable, as_text, number_readings, tidy
from dbnpomdp.files.spreadsheet.number_formats import formatted
from dbnpomdp.files.spreadsheet.units import split_cell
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

_UNCALCULATED = (
    "is a formula that was never calculated. Open the workbook in a spreadsheet program, have it "
    "recalculated, and save it."
)
_HIDDEN = "stands in a hidden row. Unhide the row or clear the filter, or else delete the row."
_STRUCK = "is struck through. If it counts, remove the line. If not, delete it."
_SHARED = "shares its number with another cell. Unmerge them, and give each its own."

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})[\"']")
_FORMULA = re.compile(rb"[<:]f[ >/]")
_HIDDEN_ROW = re.compile(rb"[<:]row\s(?=[^<>]*\bhidden=[\"'][1t])[^<>]*?\br=[\"'](\d{1,7})")
# A library that cannot calculate saves 0 for each formula, and asks for this.
_STALE = re.compile(rb"fullCalcOnLoad=[\"'][1t]|calcOnSave=[\"'][0f]")
_CONTROL_CHARACTER = re.compile(r"_x(00[01][0-9A-Fa-f])_")

# The rows that hold anything, by their number.
Sheet = dict[int, list[Cell]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_WORKBOOK))


def read_sheets(data: bytes, source: FilePath, *, share_numbers: bool = False) -> dict[str, Sheet]:
    """Each visible sheet by its name. A merged cell gives its text to all that it covers.

    A merged count would count twice, so it gives a number only with ``share_numbers``.
    """
    if data.startswith(_OLD_WORKBOOK):
        raise InputError(
            f"{source}: this is an old .xls workbook, or one with a password. Save it as .xlsx "
            "without a password, or as CSV."
        )
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl lists the features that it would not save.
            _check_contents(archive, source)
            return _read(data, archive, source, share_numbers)
    except (DbnPomdpError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(
            f"{source}: this is not a whole .xlsx workbook ({str(error)[:100]}). Open it in your "
            "spreadsheet program, and save it as .xlsx or CSV."
        ) from error


def only_sheet(names: list[str], source: FilePath) -> str:
    """The name of the one sheet that holds the table."""
    if len(names) > 1:
        raise InputError(
            f"{source}: the sheets {names[0]!r} and {names[1]!r} both hold such a table. Hide "
            "the sheets that are not meant, or save the right one on its own."
        )
    return names[0]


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


def _read(
    data: bytes, archive: zipfile.ZipFile, source: FilePath, share_numbers: bool
) -> dict[str, Sheet]:
    sheets = {}
    reader = _open(data, values=True)
    with closing(reader.wb) as workbook:
        members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        is_stale = bool(_STALE.search(archive.read(reader.parser.workbook_part_name)))
        for page in workbook.worksheets:
            if page.sheet_state != "visible":
                continue
            xml = archive.read(members[page.title])
            sheet = _cells(page, source)
            if _FORMULA.search(xml):
                with closing(_open(data, values=False).wb) as formulas:
                    _mark_uncalculated(sheet, page, formulas[page.title], is_stale, source)
            sheet = {n: row for n, row in sorted(sheet.items()) if _is_filled(row)}
            _spread_merged(sheet, _MERGED.findall(xml), share_numbers, source)
            for number in sheet.keys() & map(int, _HIDDEN_ROW.findall(xml)):
                sheet[number] = [_marked(cell, _HIDDEN) for cell in sheet[number]]
            sheets[page.title] = sheet
    return sheets


def _open(data: bytes, *, values: bool) -> Any:
    """The reader behind ``load_workbook``, which also knows where each sheet's XML is."""
    reader = openpyxl.reader.excel.ExcelReader(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    )
    reader.read()
    return reader


def _rows(page: Any, source: FilePath) -> Iterator[tuple[int, Any]]:
    page.reset_dimensions()  # The stored ones can be wrong, and would cut rows off.
    spanned = 0
    for number, row in enumerate(page.iter_rows(), start=1):
        spanned += len(row)
        if spanned > _MAX_SPANNED_CELLS or number > _MAX_ROWS:
            raise _too_large(source, f"spans over {_MAX_SPANNED_CELLS:,} cells")
        if row:
            yield number, row


def _cells(page: Any, source: FilePath) -> Sheet:
    return {number: [_cell(cell) for cell in row] for number, row in _rows(page, source)}


def _cell(cell: Any) -> Cell:
    if cell.value is None:
        return ""
    value = as_cell(cell.value)
    if isinstance(value, float) and cell.has_style:
        value = formatted(value, cell.number_format)
    return _marked(value, _STRUCK) if cell.has_style and cell.font.strike else value


def as_cell(value: object) -> Cell:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, bool):
        return str(value).upper()
    # A whole number too long for a float is an id, whose digits all matter.
    if isinstance(value, float) or (isinstance(value, int) and abs(value) <= 2**53):
        return float(value)
    return tidy(_CONTROL_CHARACTER.sub(lambda code: chr(int(code[1], 16)), str(value)))


def _marked(cell: Cell, fault: str) -> Cell:
    return cell if cell == "" else Unreadable.of(as_text(cell), fault)


def _mark_uncalculated(
    sheet: Sheet, page: Any, formulas: Any, is_stale: bool, source: FilePath
) -> None:
    """A formula that no spreadsheet program has worked out must pass for neither 0 nor nothing."""
    both = zip(_rows(page, source), _rows(formulas, source), strict=True)
    for (number, saved), (_, typed) in both:
        for column, (result, formula) in enumerate(zip(saved, typed, strict=True)):
            is_missing = result.value is None and result.data_type == "n"
            if formula.data_type == "f" and (is_stale or is_missing):
                text = formula.value if isinstance(formula.value, str) else "=..."
                sheet[number][column] = Unreadable.of(text, _UNCALCULATED)


def _spread_merged(
    sheet: Sheet, ranges: list[bytes], share_numbers: bool, source: FilePath
) -> None:
    """A row with no cell of its own only makes the one above it taller, so it stays out."""
    covered = 0
    for reference in ranges:
        left, top, right, bottom = openpyxl.utils.range_boundaries(reference.decode())
        covered += right * max(bottom - top + 1, 0)
        if covered > MAX_CELLS:
            raise _too_large(source, f"merges over {MAX_CELLS:,} cells")
        for corner in sheet.get(top, [])[left - 1 : left]:
            copy = corner
            if not share_numbers and number_readings(split_cell(corner)[0]):
                copy = Unreadable.of(f"merged {reference.decode()}", _SHARED)
            for row in filter(None, map(sheet.get, range(top, bottom + 1))):
                row.extend([""] * (right - len(row)))
                row[left - 1 : right] = [copy] * (right - left + 1)
            sheet[top][left - 1] = corner


def _is_filled(row: list[Cell]) -> bool:
    return row.count("") < len(row)


def _too_large(source: FilePath, fault: str) -> LimitError:
    return LimitError(
        f"{source}: the workbook {fault}, which is the limit. Save just the sheet that is needed, "
        "as CSV."
    )
