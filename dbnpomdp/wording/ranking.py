"""A stock's ranked programme for this year: the repairs, where the money ends, and what waits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dbnpomdp.phrases import amount, counted, listed
from dbnpomdp.records.spending import budget_in, excess_over_budget, spent_in
from dbnpomdp.wording.components import in_the_year, some_ids
from dbnpomdp.wording.lines import aligned, wrap
from dbnpomdp.wording.spending import excess_for

if TYPE_CHECKING:
    from dbnpomdp.planning.structure.ranking import RankedProgramme, RankedRepair

# On a terminal: so many of the first repairs that are made, of the last, and of those that wait.
_FIRST, _LAST, _WAITING = 10, 3, 5
NUMERIC = (0, 5, 6)
GAIN = (
    "The repairs stand in the order of their gain for the money. The gain is what one is expected "
    "to save beyond its cost, against leaving it this year. It counts what the money of later "
    "years, which it frees, can do elsewhere."
)


def money(programme: RankedProgramme, value: float, with_unit: bool = True) -> str:
    """With the decimals that suit this year's list, unless they would round it to nothing."""
    like = programme.largest_amount or value
    like = 100 * value if 0 < value < min(like / 2000, 0.5) else like
    return amount(value, programme.model.case.cost_unit * with_unit, like)


def last_rating(programme: RankedProgramme, component: int) -> str:
    """Such as "poor, 2025", or "poor, 2025; repaired 2026"."""
    case, last = programme.model.case, programme.last_ratings.get(component)
    text = "none"
    if last:
        text = last.rating + ("" if last.year is None else f", {in_the_year(case, last.year)}")
    if repair := programme.repaired_since.get(component):
        text += f"; repaired {in_the_year(case, repair.year)}"
    return text


def probable_condition(programme: RankedProgramme, component: int) -> str:
    """Such as "poor 72%"."""
    chances = programme.conditions[component]
    names = programme.model.case.conditions or ()
    most = min(chances.max(), 0.99) if chances.max() < 1 - 1e-9 else 1  # only certainty is 100%
    return f"{names[chances.argmax()]} {most:.0%}"


def with_unit(programme: RankedProgramme, heading: str) -> str:
    unit = programme.model.case.cost_unit
    return heading + f" ({unit})" * bool(unit)


def headings(programme: RankedProgramme) -> list[str]:
    cost = with_unit(programme, "cost")
    return ["rank", "id", "repair", "last rating", "probably", cost, "gain/cost"]


def rows(programme: RankedProgramme, places: range) -> list[list[str]]:
    """Of those places in the ranking, with the cells that the ``headings`` name."""
    found = []
    for place in places:
        one = programme.repairs[place]
        known = last_rating(programme, one.component), probable_condition(programme, one.component)
        name, cost = programme.model.ids[one.component], money(programme, one.cost, False)
        found.append([f"{place + 1:,}", name, one.repair, *known, cost, merit(one)])
    return found


def merit(one: RankedRepair) -> str:
    if one.is_forced:
        return "forced"
    return f"{one.gain_per_cost:.2f}" if one.gain_per_cost else "-"


def waits(programme: RankedProgramme, one: RankedRepair) -> str:
    text = f"Waits for money: {one.repair} would pay, and costs {money(programme, one.cost)}"
    return text + ", which is more than any year's budget" * programme.is_too_dear(one) + "."


def cost_in(programme: RankedProgramme, year: int) -> str:
    """Of the list's work in that year."""
    campaigns = sum(bill.mobilisation for bill in programme.bills if bill.year == year)
    text = money(programme, spent_in(year, programme.bills))
    return text + f" ({money(programme, campaigns, False)} of it for campaigns)" * bool(campaigns)


def this_year(programme: RankedProgramme) -> str:
    """The repairs that are made, in one sentence."""
    when, funded = in_the_year(programme.model.case, programme.year), programme.funded
    further = " further" * bool(programme.state.repairs_made)
    if not funded:
        why = "can be paid for" if programme.waiting else "is advised"
        return f"In {when}, no{further} repair {why}."
    kinds = Counter(one.repair for one in funded).most_common()
    how = listed(f"{count:,} with {name}" for name, count in kinds)
    how = f": {how}" if len(kinds) > 1 else f", with {kinds[0][0]}"
    cost = cost_in(programme, programme.year)
    return (
        f"In {when}, repair {counted(len(funded), f'{further} component'.strip())} for {cost}{how}."
    )


def money_ends(programme: RankedProgramme) -> str | None:
    """How this year's spending stands to the budget."""
    if (budget := programme.budget) is None:
        return None
    spending, logged = programme.spending, programme.spent
    text = f"{money(programme, spending, False)} of {money(programme, budget)}"
    text += f", with {money(programme, logged, False)} in the log" * bool(logged)
    if excess := excess_over_budget(programme.model.case, programme.year, spending):
        demands = programme.demands[programme.year]
        why = excess_for(demands, logged > budget)
        return f"The budget is passed by {money(programme, excess, False)}, {why}: {text}"
    end = "The money ends here" if programme.waiting else "No other repair is advised"
    return f"{end}: {text}"


def backlog(programme: RankedProgramme) -> str | None:
    if not (waiting := programme.waiting):
        return None
    cost = money(programme, sum(one.cost for one in waiting))
    return f"{counted(len(waiting), 'repair')} for {cost} would pay, and must wait for money."


def _passed_over(programme: RankedProgramme) -> str | None:
    chosen = [one.gain_per_cost or 0 for one in programme.funded if not one.is_forced]
    affordable = (one for one in programme.waiting if not programme.is_too_dear(one))
    best = max((one.gain_per_cost or 0 for one in affordable), default=0)
    if not chosen or round(best, 2) <= round(min(chosen), 2):
        return None
    return (
        "Near the line the order gives way, so that whole repairs make the best use of the money."
    )


def worst_heading(programme: RankedProgramme) -> str:
    worst = (programme.model.case.conditions or ())[-1]
    return f"Probably {worst} or last rated so, and not repaired this year"


def worst_left(programme: RankedProgramme) -> str | None:
    """A manager will be asked about these."""
    if not (left := programme.worst_left):
        return None
    model, waiting = programme.model, {one.component for one in programme.waiting}

    def reason(one: int) -> str:
        if one in waiting:
            return "for want of money"
        if programme.conditions[one, -1] < 0.5:
            return "as the condition is likely better than rated"
        if programme.has_closed_repairs(one):
            return "as a campaign cannot be had"
        return "as no repair pays yet"

    reasons = Counter(map(reason, left))
    why = listed(f"{count:,} " * (len(reasons) > 1) + why for why, count in reasons.most_common())
    text = f"{worst_heading(programme)}: {some_ids(model, left)}, {why}."
    if model.case.can_fail:
        return text
    return f"{text} The plan weighs only costs, so check that each is fit to stay in use."


def too_dear(programme: RankedProgramme) -> str | None:
    model, pairs = programme.model, programme.too_dear.items()
    if not (work := "; ".join(f"{name} on {some_ids(model, sorted(ids))}" for name, ids in pairs)):
        return None
    return f"No year's budget can pay for {work}. That needs money of its own, or to be split up."


def inspections(programme: RankedProgramme) -> str | None:
    """Those to book for next year, which its budget pays."""
    model, year = programme.model, programme.year + 1
    if not programme.inspections:
        return None
    work = (f"{name} on {some_ids(model, some)}" for name, some in programme.inspections.items())
    cost = spent_in(year, programme.bills)
    text = f"For {in_the_year(model.case, year)}, book {listed(work)}: {cost_in(programme, year)}"
    if excess := excess_over_budget(model.case, year, cost):
        why = excess_for(programme.demands[year])
        return f"{text}. That is {money(programme, excess)} over that year's budget, {why}."
    return text + ", from that year's budget" * (budget_in(model.case, year) is not None) + "."


def remarks(programme: RankedProgramme) -> list[str]:
    """What follows the list."""
    texts = [
        backlog(programme),
        _passed_over(programme),
        worst_left(programme),
        too_dear(programme),
    ]
    return [text for text in (*texts, inspections(programme)) if text]


def ranked_lines(programme: RankedProgramme) -> list[str]:
    """For a terminal: the top of the list, and both sides of the line where the money ends."""
    made, count = len(programme.funded), len(programme.repairs)
    top = made if made <= _FIRST + _LAST + 1 else _FIRST
    spans = (
        range(top),
        range(max(top, made - _LAST), made),
        range(made, min(made + _WAITING, count)),
    )
    cells = [row for span in spans for row in rows(programme, span)]
    heading, *lines = aligned([headings(programme), *cells], NUMERIC)
    shown, end = top + len(spans[1]), money_ends(programme)
    order = f" {'By' if made else 'These wait, by'} gain for the money:" * bool(count)
    return [
        *wrap(this_year(programme) + order),
        *[heading] * bool(count),
        *lines[:top],
        *_more(made - shown),
        *lines[top:shown],
        *(wrap(f"---- {end}", "  ") if end else []),
        *lines[shown:],
        *_more(count - made - len(spans[2])),
    ]


def _more(count: int) -> Sequence[str]:
    return [f"  ... {count:,} more"] * bool(count)
