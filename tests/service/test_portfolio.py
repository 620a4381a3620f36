import csv
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dbnpomdp as dp
from dbnpomdp.cases.register import read_register
from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.files import windows
from dbnpomdp.maintenance import plan_portfolio
from dbnpomdp.service.portfolio import jobs
from dbnpomdp.service.portfolio.store import Store, file_names
from tests.service import small


def lines(path):
    with path.open(newline="", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def run(case, table, tmp_path):
    def run(*rows, **options):
        return plan_portfolio(case, table(*rows), tmp_path / "out", **small.EXACT | options)

    return run


def test_a_row_is_not_planned_without_its_risk_of_collapse(run):
    portfolio = run("id,conventions,failure.collapse_probability", "A,practice,0.01")
    [line] = lines(portfolio.folder / "summary.csv")
    assert "only in a structure" in line["status"]


def test_each_row_gets_its_own_optimal_plan(run):
    header = "ID;Failure.Cost;in service;# remarks"
    portfolio = run("Welds", header, "A;;;as built", "B;1.250,5;24.12.2001", "C;1")
    summary = lines(portfolio.folder / "summary.csv")
    assert [(line["id"], line["status"]) for line in summary] == [(name, "ok") for name in "ABC"]
    due = []
    for line, cost in zip(summary, (400, 1250.5, 1), strict=True):
        exact = min(small.option_costs(small.NEW, 0, cost).values())
        plan = dp.load(portfolio.folder / line["plan"])
        assert float(line["value"]) == plan.value == pytest.approx(exact)
        assert (plan.case.name, plan.case.failure.cost) == (line["id"], cost)
        assert line["first_inspection_year"] == str(next(iter(plan.inspection_years()), ""))
        start = plan.case.in_service
        due += [
            (line["id"], y, start.replace(year=start.year + y)) for y in plan.inspection_years()
        ]
    calendar = lines(portfolio.folder / "calendar.csv")
    assert {name for name, *_ in due} == {"A", "B"}
    assert [(line["id"], line["year"], line["from_date"]) for line in calendar] == [
        tuple(map(str, visit)) for visit in sorted(due, key=lambda visit: visit[2])
    ]


def test_a_bad_row_has_its_own_line_and_the_others_go_on(cli, case_file, table, tmp_path):
    rows = ["A,-5", "B,100", ",7", "B,200", "C,lots", "D,1,5", 'E,"1,500"', "F,"]
    register = table("id,failure.cost", *rows)
    out = tmp_path / "out"
    done = cli("portfolio", case_file, register, "--out", out, "--workers", 1, "--json")
    statuses = [line["status"] for line in lines(out / "summary.csv")]
    causes = ["zero or more", "ok", "id is empty", "row 3 has the same id", "not a number"]
    for status, cause in zip(statuses, [*causes, "beyond", "1.5 or 1500", "ok"], strict=True):
        assert cause in status
    assert done.status == 1
    assert [asset["status"] for asset in json.loads(done.out)["assets"]] == statuses
    assert [line.split(", ")[2][:5] for line in done.err.splitlines()] == [
        f"row {number}" for number in (2, 4, 5, 6, 7, 8)
    ]
    assert sorted(path.name for path in out.glob("*.plan")) == ["B.plan", "F.plan"]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["id,failure.cots", "A,1"], {}, "column 'failure.cots'.*Did you mean 'cost'"),
        (["id,failure.cost,Failure.Cost", "A,1,2"], {}, "two columns"),
        (["name,failure.cost", "A,1"], {}, "no column is headed 'id'"),
        (["id"], {}, "no rows below the header"),
        (["id", "A"], {"gap": 5}, "The gap is 5"),
        (["id", "A"], {"workers": 0}, "number of workers"),
    ],
)
def test_what_concerns_every_row_is_refused_before_any_work(run, tmp_path, rows, options, message):
    with pytest.raises(InputError, match=message):
        run(*rows, **options)
    assert not (tmp_path / "out").exists()


def test_the_register_is_never_overwritten(case, table, tmp_path):
    with pytest.raises(InputError, match="this is an input"):
        plan_portfolio(case, table("id", "A", name="summary.csv"), tmp_path)


def test_rows_with_the_same_physics_learn_it_once(run, tmp_path, monkeypatch):
    np.savez(
        tmp_path / "fast.npz",
        edges=small.EDGES,
        initial=small.NEW,
        transitions=[small.GROWTH @ small.GROWTH],
    )
    learned, learn = [], jobs.learn_tables

    def counted(case, threads):
        learned.append(case.name)
        warnings.warn(f"few samples in {case.name}", DbnPomdpWarning, stacklevel=1)
        return learn(case, threads)

    monkeypatch.setattr(jobs, "learn_tables", counted)
    rows = ["A,100,", "B,100,fast.npz", "C,200,", "D,200,fast.npz", "E,1,lost.npz"]
    a, b, c, d, e = run("id,failure.cost,deterioration.file", *rows).assets
    assert learned == ["A", "B"]
    assert a.figures.value < b.figures.value
    assert (c.warnings, d.warnings) == (("few samples in A",), ("few samples in B",))
    assert "lost.npz" in e.status


def test_rows_that_differ_only_in_id_and_date_are_solved_once(run, monkeypatch):
    solved, solve = [], jobs.solve_model
    monkeypatch.setattr(
        jobs, "solve_model", lambda m, **how: solved.append(m.case.name) or solve(m, **how)
    )
    rows = ["id,in_service,failure.cost", "A,2001-01-01,", "B,2011-01-01,", "C,2011-01-01,900"]
    run(*rows)
    a, b, _, d = run(*rows, "D,2021-01-01,400").assets
    assert solved == ["A", "C"]
    for twin, start in [(b, 2011), (d, 2021)]:
        plan, first = dp.load(twin.plan), twin.figures.visits[0]
        assert (plan.case.name, plan.case.in_service.year) == (twin.id, start)
        assert (plan.value, first.from_date) == (a.figures.value, f"{start + first.year}-01-01")


def test_a_second_run_does_only_what_is_missing_or_changed(run):
    def made(*rows, **options):
        portfolio = run("id,failure.cost", *rows, **options)
        return [asset.id for asset in portfolio.assets if not asset.reused], portfolio.folder

    first, out = made("A,100", "B,200", "C,300", "D,400", "E,500")
    summary = (out / "summary.csv").read_bytes()
    assert first == list("ABCDE")
    assert made("A,100", "B,200.0", "C,300", "D,400", "E,500", gap=0.1, time_limit=5)[0] == []
    assert (out / "summary.csv").read_bytes() == summary
    (out / "C.plan").unlink()
    shutil.copy(out / "A.plan", out / "D.plan")
    (out / ".receipts" / "E.json").write_text("[")
    assert made("F,1", "A,100", "B,250", "C,300", "D,400", "E,500")[0] == list("FBCDE")
    assert made("G,400", max_iterations=0)[0] == ["G"]
    assert made("G,400", max_iterations=0)[0] == []
    assert made("G,400")[0] == ["G"]


def test_an_interrupted_run_keeps_its_plans_and_shows_no_stale_figure(run, tmp_path):
    def interrupt(finished, total):
        if finished == 1:
            raise KeyboardInterrupt

    run("id,failure.cost", "A,100", "B,150")
    with pytest.raises(KeyboardInterrupt):
        run("id,failure.cost", "A,200", "B,250", progress=interrupt)
    a, b = lines(tmp_path / "out" / "summary.csv")
    assert (a["status"], b["status"][:15], b["value"]) == ("ok", "not planned yet", "")
    assert [one.reused for one in run("id,failure.cost", "A,200", "B,250").assets] == [True, False]


def test_an_id_stays_text(run, tmp_path):
    ids = ["=1+1", "@x", "-7", "a;=b", "../up", "C:\\x", "nul", "w1", "W1", "007", "7", "Næs é"]
    portfolio = run("id,horizon", *(f"{name},4" for name in ids))
    assert [dp.load(asset.plan).case.name for asset in portfolio.assets] == ids
    assert len(list(portfolio.folder.glob("*.plan"))) == len(ids)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "table.csv"]
    shown = ["'=1+1", "'@x", "'-7", "a;'=b", *ids[4:]]
    assert [line["id"] for line in lines(portfolio.folder / "summary.csv")] == shown
    assert {line["id"] for line in lines(portfolio.folder / "calendar.csv")} == set(shown)


@given(st.sets(st.text("aAsS./\\ ~-_ß\0:", min_size=1, max_size=3), max_size=20))
def test_two_ids_never_share_a_file(ids):
    names = file_names(ids).values()
    assert len({name.casefold() for name in names}) == len(ids)
    assert all(name[0].isalnum() and name.isascii() and len(name) <= 80 for name in names)
    assert not set("".join(names)) & set('/\\:*?"<>| ')


@pytest.mark.parametrize(
    ("is_windows", "name", "opening"),
    [(True, "Łódź", "\ufeffid,"), (True, "CON", "id,"), (False, "Łódź", "id,")],
)
def test_excel_on_windows_is_told_the_encoding(run, monkeypatch, is_windows, name, opening):
    monkeypatch.setattr(windows, "IS_WINDOWS", is_windows)
    summary = run("id,failure.cost", f"{name},5", check=False).folder / "summary.csv"
    assert summary.read_text(encoding="utf-8").startswith(opening)
    assert [(line["id"], line["status"]) for line in lines(summary)] == [(name, "ok")]


def test_untidy_rows_of_a_register(case, table):
    rows = [",id,,failure.cost", '0,"A\nnorth",,5', "1,B,7,5", ",Total,,10"]
    with pytest.warns(DbnPomdpWarning, match="row 5: left out, as 'Total'"):
        counted, stray = read_register(table(*rows), case)
    assert counted.case(case).name == "A north"
    assert (counted.error, counted.changes) == (None, {"failure.cost": 5})
    assert "'7' stands in a column without a heading" in stray.error


def test_a_receipt_of_version_1_is_still_honoured(tmp_path):
    options = {"gap": 0.01, "time_limit": 10.0, "method": "auto", "max_iterations": None}
    store = Store(tmp_path, ["W1"], options | {"check": True})
    shutil.copy(Path(__file__).with_name("receipt-version-1.json"), tmp_path / ".receipts/W1.json")
    (tmp_path / "W1.plan").write_bytes(b"a plan")
    found = store.find("W1", "a case")
    assert (found.figures.value, found.figures.first_inspection_year) == (12.5, 7)
    assert store.find("W1", "another case") is None
