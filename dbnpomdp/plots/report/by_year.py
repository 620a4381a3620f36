"""A structure's columns by year, which the page, its figures and the workbook share."""

from collections.abc import Iterable, Mapping

from dbnpomdp.service.programme import Programme

# By heading, and then by year of service.
Columns = dict[str, dict[int, float]]


def collapse_columns(programme: Programme) -> Columns:
    """Annual probabilities with no margin, unless the heading says otherwise."""
    figures, plan = programme.figures, programme.plan
    if (quiet := figures.collapse_probability) is None:
        return {}
    check, sampled = plan.check and plan.check.collapse, figures.estimate.compliance
    simulated = check and check["no_finding_by_year"]
    is_limited, margin = figures.violations.past_limit is not None, plan.model.collapse_margin
    ahead = {
        "Programme": quiet,
        "With the margin": quiet * margin if margin > 1 else None,
        "Simulated": simulated["physics"] if simulated else None,
        "On average": figures.expected_collapse_probability,
        "No further work": programme.collapse_left_alone,
        "Share past the limit": sampled.past_limit[plan.first_year :]
        if sampled and is_limited
        else None,
    }
    columns = {"Past": dict(enumerate(programme.past_collapse))} | _from(plan.first_year, ahead)
    if is_limited:
        columns["Limit"] = dict.fromkeys(range(plan.model.horizon), plan.model.collapse_limit)
    return columns


def spending_columns(programme: Programme) -> Columns:
    """Each kind of campaign, with its work, comes before the ``Total``."""
    figures = programme.figures
    years, kinds = figures.years, dict[str, list[float]]()
    if figures.spent:
        kinds["Spent already"] = [figures.spent, *[0.0] * (len(years) - 1)]
    for bill in figures.bills:
        name = f"Campaign {bill.campaign}" if bill.campaign else "Campaigns"
        kinds.setdefault(name, [0.0] * len(years))[bill.year - years[0]] += bill.total
    logged = [figures.spent * (year == years[0]) for year in years]
    sampled, has_budget = figures.estimate.compliance, figures.budget is not None
    sums = {
        "Total": figures.spending + logged,
        "Budget": figures.budget,
        "Excess": [figures.excess.get(year, 0.0) for year in years] if figures.excess else None,
        "On average": figures.expected_spending + logged,
        "Share over the budget": sampled.over_budget[years] if sampled and has_budget else None,
    }
    return _from(years[0], kinds | sums)


def _from(first: int, lists: Mapping[str, Iterable[float] | None]) -> Columns:
    return {
        name: {year: float(one) for year, one in enumerate(some, first) if one is not None}
        for name, some in lists.items()
        if some is not None
    }
