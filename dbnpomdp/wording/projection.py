"""A stock's later years, which are a forecast; and what more or less money would do to them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.phrases import amount, counted, of_histories, percent
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording import ranking
from dbnpomdp.wording.components import calendar_year, in_the_year
from dbnpomdp.wording.conditions import share
from dbnpomdp.wording.lines import aligned, round_step, wrap

if TYPE_CHECKING:
    from dbnpomdp.planning.structure.projection import NextRepair
    from dbnpomdp.planning.structure.ranking import RankedProgramme

_NEAR_YEARS, _MOST_FAR_YEARS = 4, 6
_NOTABLE = 0.03  # a share of the stock
NEXT_REPAIR = (
    "A next repair after this year is a forecast, and no booking. Its year is the first by which a "
    "repair is more likely than not, and which has money for it. The range holds it in four "
    "histories of five."
)
UNNAMED = (
    "The rest of a year's money is for inspections, for second repairs, and for components that "
    "later ratings will single out."
)


def question(programme: RankedProgramme) -> str:
    model = programme.model
    start, end = (in_the_year(model.case, year) for year in (programme.year, model.horizon))
    within = ", within a yearly budget" * (programme.budget is not None)
    return (
        f"This report asks which of {counted(len(model), 'component')} to inspect and repair from "
        f"{start} to {end}{within}, so that the work and their worn condition together cost least."
    )


def conclusion(programme: RankedProgramme) -> list[str]:
    """The first sentence is the answer."""
    texts = [
        ranking.this_year(programme),
        " ".join(filter(None, [ranking.backlog(programme), ranking.worst_left(programme)])),
        outlook(programme),
        " ".join(worth_of_money(programme)),
    ]
    return [text for text in texts if text]


def programme_blocks(programme: RankedProgramme) -> list[str | list[str] | None]:
    """For a terminal: this year, and then the forecast."""
    ahead = programme.projection.years
    every = round_step(len(ahead), _MOST_FAR_YEARS + 1)
    far = ahead[: len(ahead) - 1 - every // 2 : every]
    years = sorted({*ahead[:_NEAR_YEARS], *far, ahead[-1]})
    table = by_year(programme, years)
    return [
        ranking.ranked_lines(programme),
        [line for text in ranking.remarks(programme) for line in wrap(text)],
        [*wrap(f"{forecast_legend(programme)}:"), *aligned(table, range(1, len(table[0])))],
        " ".join(filter(None, [outlook(programme), budget_kept(programme)])),
    ]


def shares_of(programme: RankedProgramme) -> str:
    is_weighted = np.ptp(programme.model.quantities) > 0
    return "of the stock's quantity" if is_weighted else "of the components"


def forecast_legend(programme: RankedProgramme) -> str:
    logged = "The log's work is in this year's spending, and not in its numbers. "
    return (
        f"Later years are a forecast, since new ratings will decide the work. These are means of "
        f"{programme.projection.histories:,} sampled histories, not discounted. "
        f"{logged * bool(programme.spent)}Conditions are shares {shares_of(programme)}, before "
        "the year's repairs"
    )


def by_year(programme: RankedProgramme, years: Iterable[int]) -> list[list[str]]:
    """The headings, and a row for each of these years."""
    case, ahead = programme.model.case, programme.projection
    repairs = {name: ahead.counts[name] for name in case.repairs if ahead.counts[name].any()}
    looks = sum((ahead.counts[name] for name in case.inspections), np.zeros(len(ahead.years)))
    counts = repairs | ({"inspections": looks} if looks.any() else {})
    table = [["year", *counts, ranking.with_unit(programme, "spending"), *(case.conditions or ())]]
    for year in years:
        place = ahead.years.index(year)
        spending = ahead.spending[place]
        work = [_count(one[place]) for one in counts.values()]
        work.append(ranking.money(programme, spending, False))
        if year == ahead.years[-1] and not spending:
            work = [""] * len(work)
        table.append([calendar_year(case, year), *work, *map(share, ahead.shares[place])])
    return table


def worn(programme: RankedProgramme, shares: Floats) -> Floats:
    """Of ``shares[..., condition]``, the part that is as ``worn_name`` says."""
    return shares[..., _first_worn(programme) :].sum(axis=-1)


def worn_name(programme: RankedProgramme) -> str:
    """The worst condition. Where that stays rare, it is such as "fair or worse"."""
    names, first = programme.model.case.conditions or (), _first_worn(programme)
    return names[first] + " or worse" * (first < len(names) - 1)


def _first_worn(programme: RankedProgramme) -> int:
    shares = programme.projection.shares
    places = range(1, shares.shape[1])
    return max((n for n in places if shares[:, n:].sum(axis=1).max() >= _NOTABLE), default=1)


def outlook(programme: RankedProgramme) -> str:
    """Where the share that is worn goes, with the programme and with no repairs."""
    case, ahead = programme.model.case, programme.projection
    own, alone = worn(programme, ahead.shares), worn(programme, ahead.shares_left_alone)
    text = f"The share that is {worn_name(programme)} is expected to go from {share(own[0])} now"
    if own.max() > max(own[0], own[-1]) + 0.01:
        text += f", through {share(own.max())} in {in_the_year(case, ahead.years[own.argmax()])},"
    end = f"{share(own[-1])} in {in_the_year(case, ahead.years[-1])}"
    return f"{text} to {end}. With no repairs it would reach {share(alone[-1])}."


def budget_kept(programme: RankedProgramme) -> str | None:
    ahead = programme.projection
    if ahead.budget is None:
        return None
    if not ahead.share_over_budget:
        return "Every sampled history keeps the budget in every year."
    text = f"Demanded work passes some year's budget in {of_histories(ahead.share_over_budget)}."
    if (excess := ahead.spending - ahead.budget).max() <= 1e-9 * ahead.budget.max():
        return text
    most = ranking.money(programme, excess.max())
    when = in_the_year(programme.model.case, ahead.years[excess.argmax()])
    return f"{text} The expected spending is furthest over it in {when}, by {most}."


def range_of(programme: RankedProgramme, one: NextRepair) -> str:
    """Its years, such as "2029 to 2038"."""
    case = programme.model.case
    if one.year == programme.year:
        return "decided"
    first = calendar_year(case, one.earliest)
    if one.latest is None:
        return f"{first} or later"
    return first if one.latest == one.earliest else f"{first} to {calendar_year(case, one.latest)}"


def trade_off(programme: RankedProgramme) -> list[list[str]]:
    """The headings, and a row for each budget. The conditions are means over the years."""
    plan = programme.plan
    table = [
        [
            "budget",
            ranking.with_unit(programme, "expected cost"),
            "change",
            *(plan.case.conditions or ()),
        ]
    ]
    for one in plan.at_budgets:
        change = f"{one.change / plan.value:+z.1%}" if one.factor != 1 and plan.value else ""
        shares = (f"{part:.1%}" for part in programme.mean_shares[one.factor])
        table.append([budget_name(one.factor), amount(one.value, like=plan.value), change, *shares])
    return table


def budget_name(factor: float) -> str:
    return (
        f"{abs(factor - 1):.0%} {'more' if factor > 1 else 'less'}" if factor != 1 else "as given"
    )


def trade_off_legend(programme: RankedProgramme) -> str:
    is_replanned = all(one.is_replanned for one in programme.plan.at_budgets)
    return (
        f"With less or more money in every year, {'planned' if is_replanned else 'but not planned'}"
        " anew. The expected cost includes what is spent, and the conditions are means over the "
        "years"
    )


def trade_off_lines(programme: RankedProgramme) -> list[str]:
    if not programme.plan.at_budgets:
        return []
    table = trade_off(programme)
    return [*wrap(f"{trade_off_legend(programme)}:"), *aligned(table, range(1, len(table[0])))]


def worth_of_money(programme: RankedProgramme) -> list[str]:
    """A sentence for each other budget."""
    plan, texts = programme.plan, []
    worst = {factor: worn(programme, shares) for factor, shares in programme.mean_shares.items()}
    for one in (one for one in plan.at_budgets if one.factor != 1):
        opening = f"With {budget_name(one.factor)} money in every year, the expected cost would"
        if abs(one.change) <= max(one.change_ci95, 5e-4 * plan.value):
            texts.append(f"{opening} hardly change.")
            continue
        change = amount(float(f"{abs(one.change):.2g}"), plan.case.cost_unit, like=plan.value)
        texts.append(
            f"{opening} {'rise' if one.change > 0 else 'fall'} by about {change}, or "
            f"{percent(abs(one.change) / plan.value)}. On average over the years, "
            f"{worst[one.factor]:.1%} would be {worn_name(programme)}, against "
            f"{worst[1.0]:.1%}."
        )
    return texts


def _count(mean: float) -> str:
    if mean >= 9.95 or abs(mean - round(mean)) < 1e-9:
        return f"{mean:,.0f}"
    return f"{mean:.1f}" if mean >= 0.05 else "<0.1"
