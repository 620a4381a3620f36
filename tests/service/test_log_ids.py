import pickle

import pytest

from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.files.spreadsheet.writing import write_table
from dbnpomdp.maintenance import advise
from dbnpomdp.records.log import read_log
from dbnpomdp.records.log_ids import split_log
from dbnpomdp.service.work_sheet import WORK_LIST

pytestmark = pytest.mark.filterwarnings("error::dbnpomdp.errors.DbnPomdpWarning")

IDS = ["W-1", "W-2", "3"]


def years(log, case, ids=IDS):
    own = split_log(log, ids, case)
    return {name: [entry.year for entry in read_log(one, case)] for name, one in own.items()}


def test_each_id_gets_its_rows_with_the_whole_logs_order_of_dates(case, table):
    rows = ["w 2,01/07/2025,nde,detection", "3,30/06/2023,nde,detection", "Total,2,,"]
    with pytest.warns(DbnPomdpWarning, match="row 4: .*a total"):
        found = years(table("Id,date,action,outcome", *rows), case)
    assert found == {"W-1": [], "W-2": [5], "3": [2]}
    assert years([], case) == {name: [] for name in IDS}


def test_an_own_log_serves_as_a_log_also_on_a_worker(plan, case):
    rows = [{"year": 2, "action": "nde", "outcome": "detection"}]
    both = [{"id": 3, **rows[0]}, {"id": "W-1", "year": 4, "action": "replace"}]
    own = pickle.loads(pickle.dumps(split_log(both, IDS, case)["3"]))
    assert advise(plan, own).summary() == advise(plan, rows).summary()


def test_the_column_of_ids_is_the_one_that_names_components(case, table):
    log = table("id,weld,year,action,outcome", "3,W-1,2,nde,detection", "4,W-2,3,nde,detection")
    assert years(log, case) == {"W-1": [2], "W-2": [3], "3": []}
    tagged = table("Tag,year,action,outcome", "W-1,2,nde,detection")
    assert years(tagged, case.replace({"columns": {"Tag": "id"}}))["W-1"] == [2]


def test_a_log_may_keep_its_own_headings(case, table):
    own = {"Tag": "id", "Age": "year", "Work done": "action", "Result": "outcome"}
    mapped = case.replace({"columns": own})
    log = table("Tag,Age (months),Work done,Result", "W-1,24,nde,detection")
    assert years(log, mapped)["W-1"] == [2]
    rows = [{"Tag": "W-2", "Age": 3, "Work done": "nde", "Result": "detection"}]
    assert years(rows, mapped)["W-2"] == [3]
    with pytest.raises(InputError, match=r"\[columns\]"):
        years(log, case)
    both = table("Tag,Age,Work done,Result,outcome", "W-1,2,nde,detection,no-detection")
    with pytest.raises(InputError, match=r"two columns.*'outcome'"):
        years(both, mapped)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["id,year,action,outcome", "3,1,replace,", "W-11,2,replace,"], "row 3: .*'W-11'.*'W-1'"),
        (["id,year,action,outcome", ",2,replace,"], "row 2: the id is missing"),
        (["year,action,outcome", "2,replace,"], "no column is headed 'id'"),
        (["id,weld,year,action,outcome", "3,W-1,2,replace,"], "row 2: the columns 'id' and 'weld'"),
        (["id,year,action,outcome", "3,2,replace,", "3,2,nde,"], "row 3: the outcome is missing"),
    ],
)
def test_a_bad_row_is_named(case, table, lines, message):
    with pytest.raises(InputError, match=message):
        years(table(*lines), case)


@pytest.mark.parametrize("name", ["work.csv", "work.xlsx"])
def test_the_ids_of_a_written_table_are_read_back(case, tmp_path, name):
    ids = ["-A1", "+3", "=B", "@C", "a;-b", "'D"]
    rows = [(one, year, "nde", "detection") for year, one in enumerate(ids)]
    write_table(tmp_path / name, ("id", "year", "action", "outcome"), rows, WORK_LIST)
    assert years(tmp_path / name, case, ids) == {one: [year] for one, year, *_ in rows}


def test_ids_that_differ_only_in_case_are_never_guessed(case, table):
    ids = ["ab", "AB"]
    assert years(table("id,year,action,outcome", "AB,2,replace,"), case, ids)["ab"] == []
    with pytest.raises(InputError, match="no component 'Ab'"):
        years(table("id,year,action,outcome", "Ab,2,replace,"), case, ids)
