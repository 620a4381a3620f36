"""The page's tables of a structure's findings, work, surveys and figures by year."""

from collections import defaultdict
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import amount, chance, counted, percent, probability, with_unit
from dbnpomdp.plots.marks import outcome_in_words
from dbnpomdp.plots.report.by_year import collapse_columns, spending_columns
from dbnpomdp.plots.report.text_tables import TextTable
from dbnpomdp.records.entries import Entry
from dbnpomdp.service.programme import Programme
from dbnpomdp.wording.components import calendar_year
from dbnpomdp.wording.programme import response
from dbnpomdp.wording.work_list import brief_reason


class Campaign(NamedTuple):
    """By work and reason, the ``lines`` have the ids with their last findings."""

    title: str
    cost: str
    lines: dict[tuple[str, str], list[tuple[str, str]]]


def findings(programme: Programme) -> TextTable:
    """The log by year and action. Only the components with nothing found are not named."""
    model, done = programme.plan.model, defaultdict(list)
    for entry in sorted(model.log, key=lambda e: (e.year, e.kind != "inspection")):
        done[entry.year, entry.kind, entry.action].append(entry)
    rows = []
    for (year, kind, action), entries in done.items():
        results = defaultdict(list)
        for entry in entries:
            results[_result(model.case_of(entry.component), entry)].append(
                model.ids[entry.component]
            )
        clean = len(results.pop(None, ()))
        texts = [f"{result}: {', '.join(ids)}." for result, ids in results.items()]
        texts += [f"Nothing found{f' on the other {clean:,}' * bool(texts)}."] * bool(clean)
        work = f"{kind}: {action}" if kind != action else kind
        rows.append((calendar_year(model.case, year), work, f"{len(entries):,}", " ".join(texts)))
    return TextTable(("Year", "Work", "Number", "Result"), rows, [2])


def _result(case: CaseData, entry: Entry) -> str | None:
    if entry.kind != "inspection":
        return "Repaired" if entry.kind == "repair" else "Failed"
    if isinstance(entry.outcome, float):
        return f"Measured {with_unit(entry.outcome, case.size_unit)}"
    if entry.outcome == case.inspections[entry.action].outcomes[0]:
        return None
    return f"Found “{outcome_in_words(case, entry.action, str(entry.outcome))}”"


def campaigns(programme: Programme) -> list[Campaign]:
    """Components share a line if their work, its reason and their findings are the same."""
    model, found = programme.plan.model, []
    bills = {(bill.year, bill.campaign): bill for bill in programme.figures.bills}
    like, unit = 10 * programme.figures.spending.max(), model.case.cost_unit
    for (year, kind), jobs in groupby(programme.jobs, lambda job: (job.entry.year, job.campaign)):
        alike: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(dict)
        for entry, _, _, step, item, known in jobs:
            work = f"{'Repair' if entry.kind == 'repair' else 'Inspect'} with {entry.action}"
            own = alike[work, brief_reason(model, item, step)]
            own.setdefault(known, []).append(entry.component)
        lines = {
            key: [
                (", ".join(model.ids[i] for i in sorted(some)), last) for last, some in own.items()
            ]
            for key, own in alike.items()
        }
        bill = bills[year, kind]
        cost = f"{counted(bill.jobs, 'job')} for {amount(bill.work, unit, like)}"
        cost += f", and {amount(bill.mobilisation, unit, like)} to mobilise" * bool(
            bill.mobilisation
        )
        title = calendar_year(model.case, year, in_full=True) + f": {kind}" * bool(kind)
        found.append(Campaign(title, cost, lines))
    return found


def surveys(programme: Programme) -> TextTable:
    model, rows = programme.plan.model, []
    for (name, every, *years), some in programme.surveys.items():
        last, due, planned = ("none" if y is None else calendar_year(model.case, y) for y in years)
        due += ", overdue" * (years[1] is not None and years[1] <= model.first_year)
        ids = ", ".join(model.ids[one] for one in some)
        ids = f"all {len(some):,}" if 1 < len(some) == len(model) else ids
        rows.append((f"{name}, every {counted(every, 'year')}", ids, last, due, planned))
    return TextTable(("Survey", "Components", "Last held", "Next due", "Next planned"), rows, [])


def collapse(programme: Programme) -> TextTable:
    columns, case = collapse_columns(programme), programme.plan.case
    shown = {name: one for name, one in columns.items() if name not in ("Past", "Limit")}
    years = sorted(shown["Programme"]) if shown else []
    rows = [
        (
            calendar_year(case, year),
            *(
                _figure(name, one[year], probability) if year in one else ""
                for name, one in shown.items()
            ),
        )
        for year in years
    ]
    return TextTable(("Year", *shown), rows, range(1, len(shown) + 1))


def spending(programme: Programme) -> TextTable:
    columns, figures = spending_columns(programme), programme.figures
    like = 10 * max(figures.spending.max(), figures.expected_spending.max())

    def cell(name: str, value: float) -> str:
        return _figure(name, value, lambda one: amount(one, like=like)) if value else "\N{EN DASH}"

    rows = [
        (
            calendar_year(programme.plan.case, year),
            *(cell(n, one[year]) for n, one in columns.items()),
        )
        for year in figures.years
    ]
    sums = (
        "" if name == "Budget" or name.startswith("Share") else cell(name, sum(one.values()))
        for name, one in columns.items()
    )
    return TextTable(("Year", *columns), [*rows, ("In all", *sums)], range(1, len(columns) + 1))


def _figure(name: str, value: float, shown: Callable[[float], str]) -> str:
    if not name.startswith("Share"):
        return shown(value)
    return "< 0.1%" if 0 < value < 1e-3 else percent(value).replace("100.0", "100")


def after_findings(programme: Programme) -> TextTable:
    model, rows, has_collapse = programme.plan.model, [], programme.figures.has_collapse
    for example in programme.examples:
        one, first = example.component, example.steps[0]
        outcome = outcome_in_words(model.case_of(one), example.inspection, example.outcome)
        when = calendar_year(model.case, first.state.step, in_full=True)
        row = [f"{when}: {example.inspection} on {model.ids[one]} shows “{outcome}”"]
        row += [response(programme, example), chance(example.chance)]
        figure = first.state.collapse(first.actions)
        past = " (past the limit)" * model.passes_collapse_limit(figure)
        rows.append(row + [probability(figure) + past] * has_collapse)
    headings = ["If", "Then", "Chance", *["Collapse in that year"] * has_collapse]
    return TextTable(headings, rows, [2, 3])
