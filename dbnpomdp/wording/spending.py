"""Spending by year, and the budget."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dbnpomdp.phrases import amount, dated, listed, of_histories, with_unit
from dbnpomdp.pomdp.system import Reason

if TYPE_CHECKING:
    from dbnpomdp.planning.by_year import ByYear

_DEMANDS = {
    Reason.FAILURE: "the repair of a likely failure",
    Reason.SYSTEM_LIMIT: "the limit on collapse",
    Reason.OWN_LIMIT: "a component's safety limit",
    Reason.CANNOT_WAIT: "repairs that cannot wait",
    Reason.SURVEY: "the surveys that are due",
}


def excess_for(reasons: Reason, is_logged: bool = False) -> str:
    """What takes a year past its budget, such as "for the surveys that are due"."""
    causes = ["the work in the log"] if is_logged else []
    causes += [words for reason, words in _DEMANDS.items() if reason & reasons]
    return f"for {listed(causes or ['compulsory work'])}"


def budget_kept(figures: ByYear) -> str | None:
    if figures.budget is None:
        return None
    case, most, first = figures.model.case, figures.budget.max(), figures.years[0]
    budget = "The budget"
    if most == figures.budget.min():
        budget += f" of {with_unit(float(most), case.cost_unit)} a year"
    years = [
        f"by {amount(excess, case.cost_unit, like=10 * max(most, excess))} in "
        f"{dated([year], case.in_service)}, "
        + excess_for(figures.excess_for[year], year == first and figures.spent > figures.budget[0])
        for year, excess in figures.excess.items()
    ]
    text = f"{budget} is kept while nothing new is found."
    if years:
        text = f"{budget} is exceeded even if nothing new is found: {'; '.join(years)}."
    share, excess = figures.violations.over_budget, figures.expected_excess
    if not share or excess is None:
        return text + " No sampled history exceeds it." * (not years)
    mean = float(f"{excess.sum() / share:.2g}")
    return (
        f"{text} In {of_histories(share)} it is exceeded in some year, by about "
        f"{amount(mean, case.cost_unit, like=100 * mean)} in all. Only safety and demanded surveys "
        "take a year past it."
    )


def table_by_year(figures: ByYear) -> list[str]:
    case, count, largest = figures.model.case, len(figures.years), figures.spending.max()
    if not figures.has_demands:
        return []
    table = {"year": [dated([year], case.in_service).partition(" ")[2] for year in figures.years]}
    if (quiet := figures.collapse_probability) is not None:
        table["collapse"] = [f"{one:.1e}".replace("e-0", "e-") for one in quiet]
    money = {"spending": figures.spending, "on average": figures.expected_spending}
    if figures.budget is not None and figures.budget.min() < figures.budget.max():
        money["budget"] = figures.budget
    like = max(10 * largest, 10 * figures.expected_spending.max())
    table |= {name: [amount(one, like=like) for one in row] for name, row in money.items()}
    cells = [[name, *row, *[""] * (count - len(row))] for name, row in table.items()]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    unit = f", in {case.cost_unit}" * bool(case.cost_unit)
    return [
        f"By year while nothing new is found, and on average{unit}, not discounted:",
        *("  " + "   ".join(row) for row in zip(*cells, strict=True)),
    ]
