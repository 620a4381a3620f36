"""A workbook is read as its sheet shows it, and written whole or not at all."""

import gc
import pickle
import re
import sys
import zipfile

import openpyxl
import pytest
import xlsxwriter

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.replacing import Kind
from dbnpomdp.files.spreadsheet.cells import as_text, parse_number
from dbnpomdp.files.spreadsheet.numbers import read_numbers
from dbnpomdp.files.spreadsheet.sheet import read_table
from dbnpomdp.files.spreadsheet.units import parse_quantity
from dbnpomdp.files.spreadsheet.writing import write_table

ANY = Kind("a table", lambda path: True)


@pytest.fixture
def saved(tmp_path):
    """A workbook with the headings a and b, whose rows ``fill`` writes."""

    def save(fill):
        with xlsxwriter.Workbook(tmp_path / "table.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["a", "b"])
            fill(sheet, book.add_format)
        return tmp_path / "table.xlsx"

    return save


def rows(path, **options):
    return [row.cells for row in read_table(path, [("a",)], **options).rows]


def one_cell(saved, value, code):
    return rows(saved(lambda sheet, style: sheet.write(1, 0, value, style({"num_format": code}))))[
        0
    ][0]


@pytest.mark.parametrize(
    ("value", "code", "text"),
    [(1, "000", "001"), (1.1, "0.00", "1.10"), (7, '"W-"00', "W-07"), (1200, "#,##0", "1200"),
     (2.46, "0.0", "2.46"), (0.07, "0%", "7%"), (-2, "0.0_);[Red](0.0)", "-2.0"), (3, "@", "3"),
     ("W1\r\n", "General", "W1"), (True, "General", "TRUE")],
)  # fmt: skip
def test_a_cell_reads_as_it_is_shown_but_is_not_rounded(saved, value, code, text):
    assert as_text(pickle.loads(pickle.dumps(one_cell(saved, value, code)))) == text


@pytest.mark.parametrize(
    ("code", "mm"), [('0.0 "in"', 28.575), (r"0.0\ \c\m", 11.25), ('General" mm"', 1.125)]
)
def test_a_unit_in_a_number_format_is_read(saved, code, mm):
    cell = one_cell(saved, 1.125, code)
    assert parse_quantity(cell, "mm") == mm
    with pytest.raises(InputError, match="not a number"):
        parse_number(cell)


@pytest.mark.parametrize(("code", "message"), [("0%", "'%'"), ('#,##0,"mm"', "in thousands")])
def test_a_format_that_scales_its_number_gives_no_size(saved, code, message):
    with pytest.raises(InputError, match=message):
        parse_quantity(one_cell(saved, 0.35, code), "mm")


def test_a_formula_counts_only_once_it_was_calculated(saved, tmp_path):
    def fill(sheet, _):
        sheet.write_row(1, 0, [5, 6, "=2*1000"])
        sheet.write_row(2, 0, [7, 8, 9])

    path = saved(fill)
    for read in (lambda: parse_number(rows(path)[0][2]), lambda: read_numbers(path)):
        with pytest.raises(InputError, match=r"'=2\*1000' .*never calculated.*save it"):
            read()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "opened.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(
                b'<v>0</v></c></row><row r="3"', b'<v>2000</v></c></row><row r="3"'
            )
            new.writestr(name, re.sub(rb' fullCalcOnLoad="1"', b"", content))
    assert rows(tmp_path / "opened.xlsx")[0] == (5, 6, 2000)


def test_a_merged_number_counts_twice_only_for_a_reader_that_asks(saved):
    def fill(sheet, style):
        sheet.write_column(1, 0, [20, 40])
        sheet.merge_range("B2:B3", 1000, style())

    assert rows(saved(fill), share_numbers=True) == [(20, 1000), (40, 1000)]
    with pytest.raises(InputError, match=r"B2:B3.*Unmerge"):
        parse_quantity(rows(saved(fill))[1][1], "")


def test_a_row_of_merged_cells_is_one_row(saved):
    def fill(sheet, style):
        sheet.merge_range("A2:A3", 20, style())
        sheet.merge_range("B2:B3", 1000, style())

    assert rows(saved(fill)) == rows(saved(fill), share_numbers=True) == [(20, 1000)]


def test_what_is_hidden_or_struck_through_neither_counts_nor_is_dropped(saved):
    def fill(sheet, style):
        sheet.write_column(1, 0, [1, 2])
        sheet.set_row(2, options={"hidden": True})
        sheet.write(3, 0, 3, style({"font_strikeout": True}))

    shown, hidden, struck = (row[0] for row in rows(saved(fill)))
    assert parse_number(shown) == 1
    for cell, message in ((hidden, "hidden row"), (struck, "struck through")):
        with pytest.raises(InputError, match=message):
            parse_quantity(cell, "mm")


def test_a_hidden_row_of_a_block_of_numbers_is_refused(saved):
    def fill(sheet, _):
        for row in (1, 2):
            sheet.write_row(row, 0, [0.5, row + 0.25])
        sheet.set_row(2, options={"hidden": True})

    with pytest.raises(InputError, match=r"row 3.*hidden row"):
        read_numbers(saved(fill))


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
@pytest.mark.parametrize("lines", [1, 2000])
def test_a_full_disk_gives_one_error_and_leaves_nothing(tmp_path, lines):
    import resource

    write_table(tmp_path / "work.xlsx", ["a"], [["old"]], ANY)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        with pytest.raises(InputError, match="cannot be written"):
            write_table(tmp_path / "work.xlsx", ["a"], [[str(n)] for n in range(lines)], ANY)
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [rows(path) for path in tmp_path.iterdir()] == [[("old",)]]


@pytest.mark.parametrize("text", ["<r>a & b</r>", "<r><t>other</t></r>", "=1+1", "#N/A"])
def test_a_text_that_looks_like_markup_is_written_as_it_is(tmp_path, text):
    write_table(tmp_path / "work.xlsx", [text], [[text]], ANY)
    assert list(openpyxl.load_workbook(tmp_path / "work.xlsx").active.values) == [(text,), (text,)]


def test_more_rows_than_a_sheet_holds_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("dbnpomdp.files.spreadsheet.writing._MOST_ROWS", 3)
    write_table(tmp_path / "work.xlsx", ["a"], [[1], [2]], ANY)
    with pytest.raises(LimitError, match="4 rows"):
        write_table(tmp_path / "work.xlsx", ["a"], [[1], [2], [3]], ANY)
