"""The same visits are read from every form of sheet, and what is doubtful is told."""

from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.spreadsheet import columns
from dbnpomdp.fitting.reading.layout import RATINGS, SIZES
from dbnpomdp.fitting.reading.reader import read_records

VISITS = [("A", 2001, 7.5), ("A", 2003, 6), ("B", 2001, 8), ("B", 2002, 7), ("B", 2003, 5.25)]
LONG = "id,year,rating\n" + "".join(f"{a},{b},{c}\n" for a, b, c in VISITS)


@pytest.fixture
def read(tmp_path):
    def records(text, subject=RATINGS, **layout):
        (tmp_path / "sheet.csv").write_text(text, encoding="utf-8")
        return read_records(tmp_path / "sheet.csv", subject, **layout)

    return records


def visits(records):
    names = [records.ids[unit] for unit in records.unit]
    return list(zip(names, records.time.tolist(), records.value.tolist(), strict=True))


def counts(records):
    return {one.reason: one.number for one in records.left_out}


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "Bridges, north, 2024\n\n" + LONG + "id,year,rating\nAverage,,6.75\n* from the archive\n",
        LONG.replace(",", ";").replace(".", ","),
        LONG.replace("id,year,rating", "Structure No,InspectionYear,Deck condition (1-9)"),
        LONG.replace("id,year,rating", "Objekt,year,Zustand"),
        LONG.replace("B,2002", " b ,2002") + "A,2001,7.5\nB,2004,n/a\n",
        "ID,Bridge,Year,Rating\n1,A,2001,7.5\n2,A,2003,6\n3,B,2001,8\n4,B,2002,7\n5,B,2003,5.25",
        "id,2003,2002,2001\nA,6,,7.5\nB,5.25,7,8\n",
        ",2001,2002,2003\nA,7.5,-,6\nB,8,7,5.25\n",
        "Name;Lanes;BCI_2001;BCI_2002;BCI_2003;Mean\nB;2;8;7;5,25;6\nA;2;7,5;;6;7\n",
        "id,Year 1,Rating 1,Year 2,Rating 2,Year 3,Rating 3\n"
        "A,2001,7.5,2003,6\nB,2001,8,2002,7,2003,5.25",
        "id,2001/02,2002/03,2003/04\nA,7.5,,6\nB,8,7,5.25\n",
        LONG + "B,2004,N\n",
        "Bridges\nid,Rating,,\n,2001,2002,2003\nA,7.5,,6\nB,8,7,5.25\nTotal,15.5,7,11.25\n",
        ",2001,,2002,,2003,\nid,Rating,Cost,Rating,Cost,Rating,Cost\nA,7.5,1,,,6,2\nB,8,3,7,4,5.25,5",
        "Year,A,B\n2001,7.5,8\n2002,,7\n2003,6,5.25\n",
    ],
)  # fmt: skip
def test_every_form_gives_the_same_visits(read, text):
    records = read(text)
    assert visits(records) == VISITS and records.is_calendar


def test_a_workbook_and_frames_give_them_too(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Ratings"], [], ["id", 2001, 2002, 2003], ["A", 7.5, None, 6], ["B", 8, 7, 5.25]]:
        book.active.append(row)
    book.active.merge_cells("A1:D1")
    book.create_sheet("About").append(["Source", "the archive"])
    book.save(path := tmp_path / "sheet.xlsx")
    long = pd.DataFrame(VISITS, columns=["id", "year", "rating"])
    wide = long.pivot(index="id", columns="year")
    for source in (path, long, long.set_index(["id", "year"]), wide, wide["rating"]):
        assert visits(read_records(source, RATINGS)) == VISITS
    book.active.row_dimensions[4].hidden = True
    book.save(path)
    with pytest.raises(InputError, match=r"row 4.*hidden"):
        read_records(path, RATINGS)


@settings(max_examples=25)
@given(
    st.dictionaries(
        st.tuples(
            st.sampled_from(["A", "B2", "B10"]), st.dates(date(1960, 1, 1), date(2040, 1, 1))
        ),
        st.integers(1, 5),
        min_size=1,
    ),
    st.randoms(),
)
def test_rows_in_any_order_are_all_kept(sheet, random):
    rows = [(name, day, rating) for (name, day), rating in sheet.items()]
    random.shuffle(rows)
    records = read_records(pd.DataFrame(rows, columns=["id", "date", "rating"]), RATINGS)
    rows.sort(key=lambda row: (len(row[0]), *row))
    assert [(a, int(b), c) for a, b, c in visits(records)] == [(a, b.year, c) for a, b, c in rows]
    assert (np.diff(records.time)[~records.is_first[1:]] > 0).all()


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("date", ("2020-07-02", "2021-01-13")),
        ("Inspected", ("07/02/2020", "01/13/2021")),
        ("date (dd/mm/yyyy)", ("02/07/2020", "12/01/2021")),
        ("date", ("20200702", "20210113")),
        ("time", ("2 Jul 2020", "2021-01")),
    ],
)
def test_dates_become_years(read, heading, cells):
    records = read(f"id,{heading},rating\nA,{cells[0]},1\nA,{cells[1]},2\n")
    assert records.time == pytest.approx([2020.5, 2021.035], abs=0.006)


@pytest.mark.parametrize(
    ("text", "time_unit", "value_unit"),
    [
        ("specimen,hours,depth (in)\nA,2000,1\nA,2100,2\nB,2000,1\nB,2150,2", "hours", "in"),
        ("specimen,t,depth\n,h,mm\nA,2000,1\nA,2100,2\nB,2000,1\nB,2150,2", "hours", "mm"),
        ("id,2000 h,2100 h,2150 h\nA,1 mm,2 mm,\nB,1 mm,,2 mm", "hours", "mm"),
        ("cycles (x1000),A [mm],B [mm]\n2000,1,1\n2100,2,\n2150,,2", "kilocycles", "mm"),
        ("CrackLength_mm,Cycles 1,Cycles 2\n1,2000,2000\n2,2100,2150", "cycles", "mm"),
    ],
)
def test_paths_keep_their_units(read, text, time_unit, value_unit):
    records = read(text, SIZES)
    assert records.time.tolist() == [2000, 2100, 2000, 2150] and not records.is_calendar
    assert records.value.tolist() == [1, 2, 1, 2] and records.starts.tolist() == [0, 2, 4]
    assert (records.time_unit, records.value_unit) == (time_unit, value_unit)


def test_ratings_come_in_years_and_may_be_words(read):
    records = read("id,age (months),grade\nA,0,Good\nA,18,FAIR\nB,6,good\nB,12,none\n")
    assert records.time.tolist() == [0, 1.5, 0.5, 1]
    assert records.on_scale(["none", "good", "fair"]).tolist() == [1, 2, 1, 0]
    with pytest.raises(InputError, match=r"row 3, 'A'.*'FAIR' is not on the scale.*--conditions"):
        records.on_scale(["none", "good"])


STOCK = """id;kind;material;area;Year built;Last rehab;Next rehab;2001;2003;2005
A;bridge;Steel;10,5;1970;1990, 2004;2030;7;6;8
B;bridge;steel;20;2002;2002;;4;9;9
C;culvert;wood;5;1980;;;6;6;5
D;bridge;;8;2006;0;;;;
"""


def test_what_a_sheet_says_of_its_units(read):
    records = read(STOCK, where="Kind=Bridge", group="material", carry="area")
    assert records.ids == ("A", "B") and len(set(records.groups)) == 1
    assert records.built.tolist() == [1970, 2002] and len(records) == 6
    assert records.all_units.carried == {"area": ("10.5", "20", "8")}
    assert (records.repairs.names, records.repairs.time.tolist()) == (("rehab",), [1990, 2004])
    assert [one[1:3] for one in records.left_out] == [(1, "row"), (1, "repair"), (1, "unit")]
    assert "1 reading of 1 unit" in records.notes[-1]
    assert len(read(STOCK, SIZES, where={"id": ["A", "B"]})) == 5
    assert read(STOCK, where="id!=A", repairs="none", built="none").built is None
    rest = records.keep(records.unit == 1, "for a test")
    assert (rest.ids, len(rest.repairs), counts(rest)["for a test"]) == (("B",), 0, 3)


def test_a_long_sheet_may_log_repairs_in_rows(read):
    text = (
        "id,year,rating,action\nA,2001,5,\nA,2002,,Patch\nA,2003,8,none\nA,2005,6,patch\nA,2006,,\n"
    )
    records = read(text)
    assert (records.repairs.names, records.repairs.time.tolist()) == (("patch",), [2002, 2005])
    assert len(records) == 3 and counts(records) == {"with no reading": 1}


def wide(rows):
    years = range(2001, 2001 + len(rows[0]))
    return pd.DataFrame(rows, columns=years).rename_axis("id")


def test_a_code_for_no_reading_is_left_out_or_asked_about():
    index = 90.0 - np.add.outer(np.arange(30), np.arange(4))
    index[[3, 9], [1, 3]] = 0
    assert read_records(wide(index), RATINGS).value.min() > 50
    assert read_records(wide(index), RATINGS, missing="empty").value.min() == 0
    assert len(read_records(wide([[1, 999, 2], [2, 3, 3]]), RATINGS)) == 5
    spiked = wide([[1, 1, 2, 2], [3, 0, 3, 4], [4, 0, 4, 5]])
    with pytest.raises(InputError, match=r"row 2.*--missing 0.*--missing empty"):
        read_records(spiked, RATINGS)
    assert counts(read_records(spiked, RATINGS, missing=0)) == {"marked as no reading": 2}
    assert len(read_records(spiked, RATINGS._replace(scale=range(6)))) == 12


@pytest.mark.parametrize("subject", [RATINGS, SIZES])
def test_a_zero_that_belongs_to_the_readings_stays(subject):
    rising = np.maximum(np.add.outer(np.arange(-2, 28), 3 * np.arange(4)), 0)
    for rows in (rising, rising[:, ::-1], [[0, 0, 1, 2], [2, 3, 0, 1], [3, 2, 1, 0]]):
        assert not read_records(wide(rows), subject).left_out


def test_a_date_against_the_order_of_the_rows_is_pointed_out(read):
    years = [2001, 2002, 2003, 1994, 2005, 2006, 2007]
    records = read("id,year,rating\n" + "".join(f"A,{year},1\n" for year in years))
    assert "out of order" in records.notes[-1] and "rows 2 and 5" in records.notes[-1]


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        (LONG + "A,2003,7\n", {}, "row 7, 'A'.*time 2003.*'7'.*'6' in row 3.*--id"),
        (LONG + "A,2O04,7\n", {}, "row 7.*'2O04'"),
        (LONG + "A,204,7\n", {}, "row 7.*'204' is no calendar year"),
        (LONG + "A,2004,7x\n", {}, "row 7.*'7x' is not on the scale.*--missing"),
        (LONG + "A,2004,#REF!\n", {}, "row 7.*spreadsheet's error"),
        (LONG + "A,2004,7,5\n", {}, "row 7.*one cell for each heading"),
        (LONG.replace("B,2002", ",2002").replace("B,2003", ",2003"), {}, "row 5.*no id.*Fill"),
        (LONG, {"time": "yaer"}, "--time.*Did you mean 'year'"),
        (LONG, {"where": "id=C"}, "no row has 'C'.*'A', 'B'"),
        (LONG, {"where": "id"}, "HEADING=TEXT"),
        (LONG, {"time_unit": "hours"}, "hours and in years"),
        (LONG, {"tme": "year"}, "Did you mean 'time'"),
        ("id,age,years,state\nA,50,0,1\nA,51,1,2\n", {}, "'age' or 'years'.*--time age"),
        ("id,year,deck,pier\nA,2001,1,1\nA,2002,2,1\n", {}, "ratings.*--value.*'deck', 'pier'"),
        ("id,Deck 2001,Deck 2002,Pier 2001,Pier 2002\nA,1,2,1,1", {}, "'deck' and 'pier'.*--value"),
        ("id,date,rating\nA,01/02/2020,1\nA,01/03/2021,2\n", {}, "could be.*dd/mm/yyyy"),
        ("id,built,2001,2002\nA,2010,1,2\n", {}, "before the unit was built.*--built"),
        ("id,year,rating\n", {}, "no rows"),
        ("", {}, "empty"),
    ],
)  # fmt: skip
def test_a_fault_names_its_place_and_cure(read, text, layout, message):
    with pytest.raises(InputError, match=message):
        read(text, **layout)


def test_faults_of_paths(read):
    with pytest.raises(InputError, match=r"'B'.*out of order: 3 is reached at 4, and 2 only at 5"):
        read("length,A,B\n1,0,0\n2,3,5\n3,6,4\n", SIZES, time_unit="cycles")
    with pytest.raises(InputError, match=r"inches.*Give its unit"):
        read("All depths in inches\nid,year,depth\nA,1,1\nA,2,2\n", SIZES)


def test_too_few_records_and_too_many(read, monkeypatch):
    read(LONG).require(units=2, steps=3)
    with pytest.raises(InputError, match=r"too few.*2 units.*3 steps.*1 row with no reading"):
        read(LONG + "A,2009,\n").require(units=3, steps=3)
    monkeypatch.setattr(columns, "MAX_CELLS", 12)
    with pytest.raises(LimitError, match="cells"):
        read(LONG)


def test_the_public_records(reference):
    cracks = read_records(reference / "records/virkler.csv", SIZES)
    lives = cracks.time[cracks.starts[1:] - 1]
    assert (len(lives), round(lives.mean()), round(lives.std(ddof=1))) == (68, 257_164, 18_447)
    path = reference / "records/ontario_bridges.csv"
    bridges = read_records(path, RATINGS, where="CATEGORY=Bridge")
    assert len(bridges.all_units.ids) == 2993 and bridges.value.min() > 0
    assert bridges.repairs.names == ("major-rehab", "minor-rehab")


@pytest.mark.parametrize("time", [None, "Prüfdatum"])
def test_headings_in_another_language_are_told_by_their_cells(read, time):
    rows = [f"00{unit};{13 + unit}.06.{year};{unit},5" for unit in (1, 2) for year in (2001, 2004)]
    records = read("\n".join(["Bauwerk;Prüfdatum;Note", *rows]), time=time)
    assert records.ids == ("001", "002") and records.value.tolist() == [1.5, 1.5, 2.5, 2.5]


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("Bridge,Element", {}),
        ("Bridge,Element ID", {}),
        ("Bridge ID,Element", {"group": "Element"}),
        ("Bridge,Element", {"id": "Bridge"}),
        ("Bauwerk,Bauteil", {"id": ["Bauwerk", "Bauteil"]}),
    ],
)
def test_each_element_of_a_bridge_is_a_unit(read, header, layout):
    rows = [f"{b},{e},{year},{year % 4}" for b in "AB" for e in ("deck", "pier") for year in (1, 2)]
    records = read("\n".join([f"{header},year,rating", *rows]), **layout)
    assert records.ids == ("A / deck", "A / pier", "B / deck", "B / pier") and len(records) == 8


def test_elements_that_are_never_rated_together_need_the_user_s_word(read):
    rows = [f"{b},{('deck', 'pier')[year % 2]},{year},{year}" for b in "AB" for year in range(4)]
    text = "\n".join(["Bridge,Element,year,rating", *rows])
    with pytest.raises(InputError, match='--id "Bridge" --id "Element"'):
        read(text)
    assert read(text, id="Bridge").ids == ("A", "B")


def test_merged_years_above_dates_and_ratings(tmp_path):
    book = openpyxl.Workbook()
    days = [date(2001, 7, 2), date(2003, 7, 2)]
    for row in (
        ["Bridges of 2024"],
        ["Bridge", 2001, None, 2003],
        [None, "Date", "Rating", "Date", "Rating"],
        *([name, days[0], 8, days[1], 7] for name in "AB"),
    ):
        book.active.append(row)
    for cells in ("A1:E1", "A2:A3", "B2:C2", "D2:E2"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "wide.xlsx")
    expected = [(name, *visit) for name in "AB" for visit in ((2001.5, 8), (2003.5, 7))]
    assert visits(read_records(tmp_path / "wide.xlsx", RATINGS)) == expected


def test_a_column_under_a_mistyped_year_is_pointed_out(read):
    records = read("id,2001,2OO2,2003,Remark\nA,8,7,7,wet\nB,8,8,7,\n")
    assert "'2OO2'" in records.notes[0] and "Remark" not in records.notes[0]
