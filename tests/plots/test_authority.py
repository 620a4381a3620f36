"""The report that an authority receives, and its workbook, held against the plan's own steps."""

import html
import re
from collections import Counter
from datetime import date, datetime

import openpyxl
import pytest

import dbnpomdp as dp
from dbnpomdp.cli.main import main
from dbnpomdp.errors import InputError
from dbnpomdp.plots.structure import carriers
from dbnpomdp.service.programme import Programme
from dbnpomdp.service.today import from_today
from dbnpomdp.solvers.deadline import Deadline
from tests.browser import overflow
from tests.small_cases import solved, tiny_case
from tests.structures.small import QUICK, tiny_structure
from tests.structures.test_books import KEYS

pytestmark = pytest.mark.usefixtures("brief_search")

IDS = ["=1+1", "<b>L-2</b>", "L-3", "L-4", "L-5", "L-6"]
LOG = [{"id": name, "year": 1, "action": "eye", "outcome": "dry"} for name in IDS]
LOG.append({"id": "L-3", "year": 2, "action": "look", "outcome": "no-detection"})
PRICES, BUDGET = {"rov": 20, "divers": 30}, 25


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """Its group carries only a probability of collapse, and its survey passes the budget."""
    register = tmp_path_factory.mktemp("inputs") / "register.csv"
    rows = [f"{name},{0.002 * n}" for n, name in enumerate(IDS, start=1)]
    register.write_text("\n".join(["id,failure.collapse_probability", *rows]))
    case = tiny_structure(
        str(register),
        KEYS | {"horizon": 9, "in_service": date(2020, 6, 1)},
        campaigns={name: {"cost": cost} for name, cost in PRICES.items()},
        failure={"tolerated": 1, "collapse_probability": 0.02},
        collapse={"cost": 1000, "annual_probability": 0.05},
        budget=BUDGET,
    )
    return case.plan(log=LOG, year=2, check=False, **QUICK | {"max_iterations": 1})


def sheets_of(plan, path, **options):
    dp.plots.write_report(plan, path, **options)
    book, found = openpyxl.load_workbook(path), {}
    for sheet in book:
        assert all(cell.data_type != "f" for row in sheet.rows for cell in row)
        header, *rows = sheet.values
        found[sheet.title] = [dict(zip(header, row, strict=True)) for row in rows]
    return found


def quiet_life(plan, decide):
    """The jobs and each year's probability of collapse, by the public steps alone."""
    state, jobs, figures = plan.start(), [], []
    for year in range(plan.first_year, plan.case.horizon):
        actions, findings = decide(state), {}
        figures.append(state.collapse_probability(actions))
        for name, action in actions.items():
            for part in action.split("+"):
                jobs.append((2020 + year + (part in plan.case.inspections), name, part))
                if part in plan.case.inspections:
                    findings.setdefault(name, {})[part] = plan.case.inspections[part].outcomes[0]
        state = plan.update(state, actions, findings)
    return jobs, figures


def test_the_workbook_has_what_the_plan_does_and_adds_up(plan, tmp_path):
    book, (jobs, figures) = sheets_of(plan, tmp_path / "a.xlsx"), quiet_life(plan, plan.decide)
    rows, cost = book["Programme"], next(key for key in book["Programme"][0] if "Cost" in key)
    assert sorted((r["Calendar year"], r["Component"], r["Work"]) for r in rows) == sorted(jobs)
    assert {row["Component"] for row in rows} == set(IDS)
    assert all(row["Due from"] == datetime(row["Calendar year"], 6, 1) for row in rows)
    assert all(row["Reason"] and "eye in year 1 (2021)" in row["Last findings"] for row in rows)
    spent = Counter({2022: plan.by_year.spent})
    for row in rows:
        spent[row["Calendar year"]] += row[cost]
    for year, kind in {(row["Calendar year"], row["Campaign"]) for row in rows}:
        spent[year] += PRICES[kind] * ((year, kind) != (2022, "divers"))  # The log has paid that.
    for row in book["Spending"]:
        own, money = spent[row["Calendar year"]], {k.split(" (")[0]: v for k, v in row.items()}
        assert (money["Total"], money["Excess"]) == pytest.approx((own, max(own - BUDGET, 0)))
    past, ahead = book["Collapse"][:2], book["Collapse"][2:]
    assert [row["Programme"] for row in ahead] == pytest.approx(figures)
    idle = quiet_life(plan, lambda _: {})[1]
    assert [row["No further work"] for row in ahead] == pytest.approx(idle)
    assert past[0]["Past"] == pytest.approx(plan.model.new_state().collapse_probability())


def test_only_an_untouched_workbook_is_replaced(plan, tmp_path):
    path = tmp_path / "a.xlsx"
    assert sheets_of(plan, path) == sheets_of(plan, path)
    book = openpyxl.load_workbook(path)
    book["Programme"]["A2"] = "booked"
    book.save(path)
    with pytest.raises(InputError, match="force=True"):
        dp.plots.write_report(plan, path)
    assert sheets_of(plan, path, force=True)["Programme"][0]["Calendar year"] != "booked"
    for name, options in (("b.xlsx", {}), ("b.html", {"year": 1})):
        with pytest.raises(InputError, match="For one component"):
            dp.plots.write_report(solved(tiny_case()), tmp_path / name, **options)


def test_a_later_log_leaves_no_work_in_the_past(plan, tmp_path):
    plan.save(tmp_path / "a.plan")
    (tmp_path / "log.csv").write_text("id,year,action,outcome\nL-4,5,eye,wet\n")
    names = [str(tmp_path / name) for name in ("a.plan", "log.csv", "a.xlsx")]
    with pytest.raises(SystemExit, match="0"):
        main(["report", names[0], "--log", names[1], "--date", "2025-12-31", "--out", names[2]])
    book = openpyxl.load_workbook(names[2])
    assert min(row[0] for row in [*book["Programme"].values][1:]) >= 2025
    assert any("due in year 4 (2024)" in note for _, note in book["Notes"].values)
    later = from_today(plan, names[1], None, Deadline(), 0)
    advice = dp.maintenance.advise(plan, names[1])
    assert later.decide(later.start()) == {line.id: line.action for line in advice.work}
    assert (later.first_year, later.lower, later.estimate.by_step[:, :5].any()) == (5, None, False)
    assert later.by_year.expected_collapse_probability[0] == pytest.approx(
        advice.collapse_probability
    )
    first, stored, last = (Programme(p).fingerprints for p in (plan, dp.load(names[0]), later))
    assert first == stored
    assert [name for name in first if first[name] != last[name]] == ["log"]
    assert from_today(plan, LOG, None, Deadline(), 0) is plan


def test_a_group_that_only_collapses_carries_its_share(plan):
    names, costs = carriers(plan)
    assert costs.sum() == pytest.approx(plan.value - plan.cost_split()["campaign"])
    assert (len(names), costs[-1, names.index("the group")] > 0) == (len(IDS) + 1, True)


def test_the_page_names_every_job_and_no_command(plan, tmp_path, open_page):
    dp.plots.write_report(plan, path := tmp_path / "a.html", time_limit=0.5)
    text = html.unescape(re.sub("(?s)<(script|style)>.*?</\\1>|<[^>]*>", "", path.read_text()))
    assert not re.search(r"advise|validate|--\w|\[\w+\]|\w\(\)|\bNone\b", text)
    assert all(value in text for value in Programme(plan).fingerprints.values())
    assert "is exceeded" in text.partition("The findings so far")[0]
    page = open_page(path, width=380)
    listed = set()
    for table in page.locator(".campaign").all():
        year = int(table.locator("h3").text_content()[:4])
        for body in table.locator("tbody").all():
            work = body.locator("th b").text_content().split()[-1][:-1]
            cells = body.locator("td:first-child").all_text_contents()
            listed |= {(year, name, work) for cell in cells for name in cell.split(", ")}
    assert (listed, overflow(page)) == (set(quiet_life(plan, plan.decide)[0]), 0)
    assert page.locator("#after tbody tr").count() > 0
    page.emulate_media(media="print")
    assert page.locator(".own:visible").count() == len(IDS)
