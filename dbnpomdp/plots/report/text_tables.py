"""The report's tables, as text."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from dbnpomdp import __version__
from dbnpomdp.cases.data import CaseData
from dbnpomdp.evaluation.comparison import Comparison
from dbnpomdp.maintenance import Plan
from dbnpomdp.phrases import amount, percent, with_unit, years
from dbnpomdp.plots.case_lanes import Lanes
from dbnpomdp.plots.comparison import rows_to_show
from dbnpomdp.plots.lanes import Lane, Mark
from dbnpomdp.plots.report.analysis import Analysis
from dbnpomdp.wording.assumptions import list_assumptions
from dbnpomdp.wording.components import AS_A_PRECAUTION, NO_REPAIR
from dbnpomdp.wording.course import repairs_by_finding

STOPS = {
    "gap": "the gap asked for was reached",
    "converged": "it could improve no further",
    "time": "the time limit was reached",
    "iterations": "the iteration limit was reached",
    "memory": "the memory limit was reached",
    "interrupt": "it was interrupted",
}


class TextTable(NamedTuple):
    """``numeric`` holds the positions of the columns that are set flush right."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int]


def log(plan: Plan) -> TextTable:
    """The rows that a plan from today was made from."""
    unit = "" if plan.case.conditions else plan.case.size_unit
    rows = [
        (
            str(year),
            action,
            with_unit(outcome, unit) if isinstance(outcome, float) else outcome or "",
        )
        for year, _, action, outcome in (entry.fact for entry in plan.model.log)
    ]
    return TextTable(("Year", "Action", "Outcome"), rows, [])


def courses(lanes: Lanes) -> TextTable:
    """The decision chart as a table, for a screen reader."""
    rows = [_course(lanes, row) for row in range(len(lanes.rows))]
    return TextTable(
        ("Findings so far", f"While nothing more is found{_until(lanes)}", "Probability"), rows, [2]
    )


def first_findings(lanes: Lanes) -> TextTable:
    first = sorted((lane.year, row) for row, lane in enumerate(lanes.rows) if lane.parent == 0)
    rows = [_course(lanes, row) for _, row in first]
    return TextTable(
        ("Finding", f"Then, while nothing more is found{_until(lanes)}", "Probability"), rows, [2]
    )


def _until(lanes: Lanes) -> str:
    return f", up to year {lanes.years}" if lanes.goes_on else ""


def _course(lanes: Lanes, row: int) -> tuple[str, str, str]:
    lane = lanes.rows[row]
    return findings_in_words(lanes, row), course_in_words(lane), percent(lane.probability)


def course_in_words(lane: Lane) -> str:
    runs = groupby(lane.marks, key=_work)
    parts = [f"{work} in {years(mark.year for mark in run)}" for work, run in runs]
    if lane.repairs_at_end and lane.marks[-1].is_measured_again:
        parts[-1] += f", and {repairs_by_finding(lane.repairs_at_end)}"
    if lane.is_likely_failed:
        parts.insert(0, "likely to have failed" + f", and {NO_REPAIR}" * (not lane.repair_at_once))
    return "; ".join(parts) or "no action"


def _work(mark: Mark) -> str:
    if mark.kind == "repair":
        return f"repair with {mark.name}" + AS_A_PRECAUTION * mark.is_precaution
    return f"{'measure it again' if mark.is_measured_again else 'inspect'} with {mark.name}"


def findings_in_words(lanes: Lanes, row: int) -> str:
    way = (f"{lane.in_words} in year\u00a0{lane.year}" for lane in lanes.way_to(row))
    return ", then ".join(way) or "no finding"


def rules(comparison: Comparison, max_rules: int) -> TextTable:
    like, rows = comparison.plan.cost, []
    shares = {"past_limit": "Past the limit", "over_budget": "Over the budget"}
    shares = {
        key: name for key, name in shares.items() if getattr(comparison.plan, key) is not None
    }
    for row in rows_to_show(comparison, max_rules):
        error = "exact" if row.evaluation.exact else f"± {amount(row.ci95, like=like)}"
        saved = "" if row is comparison.plan else f"{row.saving:.1%}"
        violations = (f"{getattr(row, key):.1%}" for key in shares)
        rows.append((row.description, amount(row.cost, like=like), error, saved, *violations))
    headings = ("Policy", f"Cost{unit_of(comparison.case)}", "95%", "Plan saves", *shares.values())
    return TextTable(headings, rows, range(1, len(headings)))


def assumptions(case: CaseData) -> list[tuple[str, list[tuple[str, str]]]]:
    sections = groupby(list_assumptions(case), key=lambda row: row[0])
    return [(section, [row[1:] for row in rows]) for section, rows in sections]


def record(analysis: Analysis) -> list[tuple[str, str]]:
    """What someone needs to make this plan and this report again."""
    plan = analysis.plan
    return [
        ("Report by", f"dbnpomdp {__version__}, with the seed {analysis.seed}"),
        *plan.provenance(),
        ("Search", f"{plan.solve_seconds:.3g} s; stopped because {STOPS[plan.stopped]}"),
    ]


def unit_of(case: CaseData) -> str:
    return f" ({case.cost_unit})" if case.cost_unit else ""
