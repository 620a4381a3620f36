from datetime import date

import pandas as pd
import pytest

from dbnpomdp.cases.yearly import completed_years
from dbnpomdp.errors import DbnPomdpWarning, InputError, LimitError
from dbnpomdp.records.dates import anniversary
from dbnpomdp.records.log import MAX_LOG_ROWS, read_log

pytestmark = pytest.mark.filterwarnings("error::dbnpomdp.errors.DbnPomdpWarning")

CLEAN = [(2, "nde", "no-detection"), (5, "nde", "detection"), (5, "replace", None)]


def plain(entries):
    return [(entry.year, entry.action, entry.outcome) for entry in entries]


@pytest.mark.parametrize(
    "text",
    [
        "Outcome;Inspector;ACTION;Year\nDetection;A;NDE;5,0\n;;;\ndone;B;Replace;5\n"
        "No detection;;nde;2",
        "date,action,outcome\n30/06/2023,nde,no_detection\n01/07/2025,nde,detection\n"
        "2 Sep 25,replace,-",
        "year,date,action,outcome\n2,2022-07-01,nde,no-detection\n,6/30/2026,nde,detection\n"
        "5,,replace",
    ],
    ids=range(3),
)
def test_untidy_logs_say_the_same(case, table, text):
    assert plain(read_log(table(text), case)) == CLEAN


@pytest.mark.parametrize(
    "footer",
    [
        "Total,12,3,",
        "Total,,,0.3",
        "Checked on 3 May",
        ",Checked on 3 May",
        "See p. 2," * 3 + "See p. 2",
    ],
)
def test_a_total_or_a_remark_is_left_out_with_a_warning(case, table, footer):
    rows = [f"W1,{year},{action},{outcome or ''}" for year, action, outcome in CLEAN]
    with pytest.warns(DbnPomdpWarning, match="row 5: .*looks like a (total|remark)"):
        assert plain(read_log(table("weld,year,action,outcome", *rows, footer), case)) == CLEAN


def test_a_data_frame_is_checked_as_a_file_is(case):
    frame = pd.DataFrame(CLEAN, columns=["Year (of service)", "action", "outcome"])
    assert plain(read_log(frame, case)) == CLEAN
    with pytest.raises(InputError, match="Keep the rows of one component"):
        read_log(frame.assign(weld=["W1", "W2", "W2"]), case)
    indexed = frame.set_index("Year (of service)")
    with pytest.raises(InputError, match=r"no column 'year' or 'date'.*reset_index\(\)"):
        read_log(indexed, case)
    assert plain(read_log(indexed.reset_index(), case)) == CLEAN


def test_the_cure_for_an_inspection_after_a_repair_works(case, table):
    rows = ["date,action,outcome", "2023-08-01,replace,", "2023-09-01,nde,detection"]
    with pytest.raises(InputError, match="Clear its date and give it 4 in a column 'year'"):
        read_log(table(*rows), case)
    cured = read_log(table(rows[0] + ",year", rows[1], ",nde,detection,4"), case)
    assert plain(cured) == [(3, "replace", None), (4, "nde", "detection")]


def test_a_data_frame_is_a_log(case):
    frame = pd.DataFrame(CLEAN, columns=["Year", "Action", "Outcome"])
    assert plain(read_log(frame, case)) == CLEAN
    days = pd.to_datetime(["2023-01-02", "2026-01-02", "2026-01-03"])
    assert plain(read_log(frame.drop(columns="Year").assign(date=days), case)) == CLEAN
    with pytest.raises(InputError, match="list of rows such as"):
        read_log(CLEAN, case)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",01/02/2024,nde,detection", "could be 2 January 2024 or 1 February 2024"),
        (",2019-01-01,nde,detection", "before the service began, on 2020-07-01"),
        (",2031-01-01,nde,detection", r"year 10 \(2031-01-01\) is past the plan's horizon"),
        ("4,2024-01-01,nde,detection", "had completed 3 years"),
        ("8,,nde,detection", "year 8 is past the plan's horizon of 7 years"),
        ("2024,,nde,detection", "Give the completed years of service, or a whole date"),
        ("2.5,,nde,detection", "the year is '2.5'"),
        (",,nde,detection", "the year is missing"),
        ("3,,ndt,detection", "no action 'ndt'. Did you mean 'nde'"),
        ("3,,replace+nde,", "joins two actions"),
        (
            "3,,nde,not detected",
            "no outcome 'not detected'. Use one of 'no-detection', 'detection'",
        ),
        ("3,,nde,", "the outcome is missing"),
        ("3,,nde,3.2", "'nde' measures none"),
        ("3,,nde,3,2", "beyond the last heading"),
        ("3,,replace,postponed", "'replace' has no outcome"),
        ("3,,failure,", "only an inspection shows a failure"),
        ("1,,replace,", "year 1 already has the repair"),
        (",2021-12-24,nde,no-detection", "follows the repair of 2021-09-01"),
    ],
)
def test_a_bad_row_is_named(case, table, row, message):
    with pytest.raises(InputError, match=rf"table\.csv, row 3: .*{message}"):
        read_log(table("year,date,action,outcome", ",2021-09-01,replace,", row), case)


def test_dates_need_a_start_unless_the_year_stands_beside_them(case, table):
    timeless = case.replace({"in_service": None})
    with pytest.raises(InputError, match=r"row 2: .*no in_service date"):
        read_log(table("date,action,outcome", "2024-01-01,nde,detection"), timeless)
    log = table("year,date,action,outcome", "3,2024-01-01,nde,detection")
    assert plain(read_log(log, timeless)) == [(3, "nde", "detection")]


def test_remarks_get_a_word(case, table):
    rows = ["2,nde,detection,", ",,,diver ill", "# nde checked in May", "3,nde,detection,"]
    with pytest.warns(DbnPomdpWarning) as heard:
        entries = read_log(table("year,action,outcome,notes", *rows), case)
    assert len(entries) == 2
    assert [str(one.message).split(", ")[1][:5] for one in heard] == ["row 3", "row 4"]


@pytest.mark.parametrize(
    "row",
    ["Max,3,ndt,detection", "Max,,,3.2", "#12,3,ndt,detection", "# 12,,ndt,detection",
     "3;nde;detection", ",,,,3,nde,detection", "#REF!,#REF!,#REF!,#REF!", ",#N/A"],
)  # fmt: skip
def test_a_row_that_may_hold_a_finding_is_never_left_out(case, table, row):
    with pytest.raises(InputError, match="row 3: "):
        read_log(table("by,year,action,outcome", "Ann,2,nde,no-detection", row), case)


@pytest.mark.parametrize(
    "rows",
    [
        ["2,,nde,no-detection,R1", "2,,nde,no-detection,R1"],
        ["2,,nde,no-detection,R1", "2.0,,NDE,No detection,R2"],
        ["2,,nde,no-detection,", ",2022-08-01,nde,no-detection,"],
        [",1 Aug 2022,nde,no-detection,", ",2022-08-01,nde,no-detection,"],
    ],
)
def test_a_repeated_inspection_is_refused(case, table, rows):
    with pytest.raises(InputError, match=r"row 3: this repeats row 2.*'date'"):
        read_log(table("year,date,action,outcome,report", *rows), case)


def test_inspections_on_two_days_of_a_year_both_count(case, table):
    rows = ["2,2022-08-01,nde,no-detection", "2,2023-02-01,nde,no-detection"]
    for one in (case, case.replace({"in_service": None})):
        assert plain(read_log(table("year,date,action,outcome", *rows), one)) == [CLEAN[0]] * 2


def test_work_that_was_not_done_is_refused(case, table):
    with pytest.raises(InputError, match="row 3: the status is 'Cancelled'"):
        read_log(
            table("year,action,outcome,Status", "2,replace,,done", "4,replace,,Cancelled"), case
        )


def test_a_heading_gives_the_order_of_its_dates(case, table):
    for heading, year in (("Date (dd/mm/yyyy)", 3), ("Date [MM/DD/YY]", 4)):
        log = table(f"{heading},action,outcome", "08/02/2024,nde,detection")
        assert read_log(log, case)[0].year == year


@pytest.mark.parametrize("heading", ["id", "Weld no.", "Member", "Place"])
def test_a_log_of_several_ids_is_refused(case, table, heading):
    log = table(f"{heading},year,action,outcome", "W1,2,nde,detection", "W2,3,nde,no-detection")
    with pytest.raises(InputError, match=f"row 3: .*one component.*'{heading}'"):
        read_log(log, case.replace({"columns": {"Place": "id"}}))


def test_a_log_of_several_components_is_refused(case, table):
    with pytest.raises(InputError, match=r"row 3: .*'W2'.*'W1'.*one component"):
        read_log(table("Asset,year,action,outcome", "W1,2,replace,", "W2,3,replace,"), case)
    with pytest.raises(LimitError, match="one component"):
        read_log(table("year,action,outcome", *["1,none,"] * (MAX_LOG_ROWS + 1)), case)


def test_years_turn_on_the_anniversary():
    leap = date(2020, 2, 29)
    assert [anniversary(leap, years) for years in (1, 4)] == [date(2021, 3, 1), date(2024, 2, 29)]
    assert [completed_years(leap, date(2021, *day)) for day in [(2, 28), (3, 1)]] == [0, 1]
