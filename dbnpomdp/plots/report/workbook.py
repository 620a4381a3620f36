"""A structure's programme, spending, probability of collapse and inputs, as a workbook."""

from collections.abc import Iterator, Mapping, Sequence

from dbnpomdp import __version__
from dbnpomdp.files.spreadsheet.writing import Sheet
from dbnpomdp.plots.report.by_year import Columns, collapse_columns, spending_columns
from dbnpomdp.plots.report.components import own_inputs
from dbnpomdp.plots.report.stock_sheets import MONEY, SHARE, stock_notes, stock_sheets
from dbnpomdp.records.dates import anniversary
from dbnpomdp.service.programme import Programme
from dbnpomdp.wording import programme as words
from dbnpomdp.wording.assumptions import list_assumptions
from dbnpomdp.wording.draws import across_draws
from dbnpomdp.wording.plan import cut_short, expected_cost
from dbnpomdp.wording.safety import limits_kept
from dbnpomdp.wording.spending import budget_kept
from dbnpomdp.wording.work_list import reason

_PROBABILITY = "0.00E+00"
# The sheet of a stock's components has these.
_OF_A_STOCK = "quantity", "deterioration group", "condition initial", "condition last"

Notes = Mapping[str, Sequence[str | None]]


def sheets(programme: Programme) -> dict[str, Sheet]:
    years = ["Calendar year"] * bool(programme.plan.case.in_service) + ["Year of service"]
    ranked = programme.plan.ranked
    own = stock_sheets(ranked) if ranked else _work_sheets(programme, years)
    notes = stock_notes(ranked) if ranked else _work_notes(programme)
    return own | {
        "Notes": Sheet(["Subject", "Note"], _notes(programme, notes)),
        "Inputs": Sheet(["Section", "Input", "Value"], _inputs(programme)),
        "Log": Sheet([*years, "Component", "Work", "Outcome"], _log(programme)),
    }


def _work_sheets(programme: Programme, years: list[str]) -> dict[str, Sheet]:
    case, collapse = programme.plan.case, collapse_columns(programme)
    unit = f" ({case.cost_unit})" * bool(case.cost_unit)
    work = ["Campaign", "Component", "Kind", "Work", f"Cost{unit}", "Reason", "Last findings"]
    due = ["Due from"] * bool(case.in_service)
    found = {
        "Programme": Sheet([*years, *due, *work], _jobs(programme)),
        "Spending": _by_year(programme, years, spending_columns(programme), unit, MONEY),
        "Collapse": _by_year(programme, years, collapse, "", _PROBABILITY),
    }
    return {name: sheet for name, sheet in found.items() if collapse or name != "Collapse"}


def _years(programme: Programme, year: int) -> list[int]:
    start = programme.plan.case.in_service
    return [start.year + year, year] if start else [year]


def _jobs(programme: Programme) -> Iterator[list[object]]:
    model, start = programme.plan.model, programme.plan.case.in_service
    for entry, campaign, cost, step, item, findings in programme.jobs:
        due = [anniversary(start, entry.year)] if start else []
        yield [
            *_years(programme, entry.year), *due, campaign, model.ids[entry.component], entry.kind,
            entry.action, cost, reason(model, item, step, with_history=False), findings,
        ]  # fmt: skip


def _by_year(
    programme: Programme, first: list[str], columns: Columns, unit: str, style: str
) -> Sheet:
    years = sorted({year for column in columns.values() for year in column})
    styles = dict((n, SHARE) if n.startswith("Share") else (n + unit, style) for n in columns)
    rows = [[*_years(programme, y), *(one.get(y) for one in columns.values())] for y in years]
    return Sheet([*first, *styles], rows, styles)


def _notes(programme: Programme, own: Notes) -> Iterator[tuple[str, str]]:
    """A workbook travels without the page, so it has the conclusion and the warnings too."""
    plan = programme.plan
    doubts = plan.check.warnings if plan.check else []
    notes: Notes = {
        "Case": [plan.case.name],
        "Act now": words.alarms(plan),
        "Warning": [cut_short(plan), *doubts],
        **own,
        "Years": [words.on_years(plan.model)],
        "Safety limits": [limits_kept(plan)],
        "Expected cost": [f"{expected_cost(plan)}.", plan.optimality(), across_draws(plan)],
    }
    return ((subject, text) for subject, texts in notes.items() for text in texts if text)


def _work_notes(programme: Programme) -> Notes:
    return {
        "Question": [words.question(programme)],
        "Conclusion": words.conclusion(programme),
        "Collapse": [*words.collapse_checked(programme), words.collapse_legend(programme)],
        "Spending": [budget_kept(programme.figures), words.spending_legend(programme)],
    }


def _inputs(programme: Programme) -> Iterator[tuple[object, ...]]:
    yield "Made by", "dbnpomdp", __version__
    yield from (("Fingerprint", name, text) for name, text in programme.fingerprints.items())
    yield from list_assumptions(programme.plan.case)
    model = programme.plan.model
    for name, group, own in zip(
        model.ids, programme.groups, own_inputs(model, range(len(model))), strict=True
    ):
        own = [row for row in own if not (programme.plan.ranked and row[0].startswith(_OF_A_STOCK))]
        yield from ((f"Component {name}", *row) for row in [("group", group)] * bool(group) + own)


def _log(programme: Programme) -> Iterator[list[object]]:
    for one in programme.plan.model.log:
        yield [
            *_years(programme, one.year),
            programme.plan.ids[one.component],
            one.action,
            one.outcome,
        ]
