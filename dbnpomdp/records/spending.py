"""What work costs in the year that a log gives it, by kind of campaign. Nothing is discounted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.actions import Action, Repair
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.yearly import in_year, in_years
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.state import Model

_ROUNDING = 1e-9


class Bill(NamedTuple):
    """One year's work in one ``campaign``, which is ``None`` for work that names none.

    The campaign ``is_held`` if it serves any later work of that year.
    """

    year: int
    campaign: str | None
    mobilisation: float
    work: float
    jobs: int
    is_held: bool

    @property
    def total(self) -> float:
        return self.mobilisation + self.work


def offered(case: CaseData, name: str) -> Inspection | Repair:
    """The technique or the repair of this name."""
    return case.inspections.get(name) or case.repairs[name]


def campaign_of(model: Model, component: int, name: str) -> str | None:
    return offered(model.case_of(component), name).campaign


def campaigns_of(model: Model, component: int, action: Action) -> tuple[str, ...]:
    """The named kinds that an action needs, that of its repair first."""
    work = filter(None, (action.repair, *action.inspections))
    return tuple(dict.fromkeys(filter(None, (campaign_of(model, component, one) for one in work))))


def is_closed(model: Model, component: int, name: str, year: int) -> bool:
    """Whether this work needs a campaign that cannot be had in that year."""
    case, kind = model.case, campaign_of(model, component, name)
    own = (case.structure.campaigns or {}).get(kind or "") if case.structure else None
    return own is not None and year not in own.open_years(case.longest_age, case.in_service)


def price(model: Model, entry: Entry) -> float:
    case = model.case_of(entry.component)
    return case.cost_of(offered(case, entry.action), entry.year)


def mobilisation(case: CaseData, campaign: str | None, year: int) -> float:
    if (structure := case.structure) is None:
        return 0.0
    own = (structure.campaigns or {}).get(campaign or "")
    return in_year(own.cost if own else structure.campaign_cost, year)


def budget_in(case: CaseData, year: int) -> float | None:
    budget = case.structure.budget if case.structure else None
    return None if budget is None else in_year(budget, year)


def excess_over_budget(case: CaseData, year: int, spent: float) -> float:
    budget = budget_in(case, year)
    return spent - budget if budget is not None and spent > budget * (1 + _ROUNDING) else 0.0


def bills(model: Model, work: Iterable[Entry], logged: Iterable[Bill] = ()) -> list[Bill]:
    """By year. A campaign that the ``logged`` work has called is paid for already."""
    held = {(bill.year, bill.campaign) for bill in logged if bill.is_held}
    prices: dict[tuple[int, str | None], list[float]] = {}
    called, serving = set(), set()
    for entry in (one for one in work if one.kind in ("inspection", "repair")):
        name = campaign_of(model, entry.component, entry.action)
        prices.setdefault((entry.year, name), []).append(price(model, entry))
        # On the paper's conventions, a campaign is that of the step which chose the work.
        is_earlier = entry.kind == "inspection" and not model.case.is_practice
        called.add(key := (entry.year - is_earlier, name))
        prices.setdefault(key, [])
        if not is_earlier:
            serving.add(key)
    called -= held
    found = []
    for key, own in sorted(prices.items(), key=lambda pair: pair[0][0]):
        set_up = mobilisation(model.case, key[1], key[0]) * (key in called)
        found.append(Bill(*key, set_up, sum(own), len(own), key in serving))
    return found


def spent_in(year: int, some: Iterable[Bill]) -> float:
    return float(sum(bill.total for bill in some if bill.year == year))


class MeanWork(NamedTuple):
    """Of one repair or technique, for each year up to the horizon itself."""

    counts: Floats
    costs: Floats


def yearly_prices(model: Model, name: str, years: range) -> Floats:
    """``[component, year]``, for one repair or technique."""
    members = map(model.case_of, range(len(model.ids)))
    return np.array([own.cost_factor * in_years(offered(own, name).cost, years) for own in members])


def mean_work(model: Model, actions: Floats) -> dict[str, MeanWork]:
    """By name, from the mean ``actions[step, component, action]``."""
    case, steps, found = model.case, len(actions), {}
    for name in (*case.repairs, *case.inspections):
        late = int(name in case.inspections)
        jobs = actions @ [name in (one.repair, *one.inspections) for one in model.actions]
        years = range(late, steps + late)
        work = found[name] = MeanWork(*np.zeros((2, steps + 1)))
        work.counts[years] = jobs.sum(axis=1)
        work.costs[years] = np.einsum("sc,cs->s", jobs, yearly_prices(model, name, years))
    return found


def mean_spending(
    model: Model, work: Mapping[str, MeanWork], calls: Floats, names: Sequence[str]
) -> Floats:
    """For each year up to the horizon itself: that ``work``, and its campaigns.

    ``calls[step, year, campaign]`` are the mean calls for that step's year and perhaps the next,
    of the campaigns with these ``names``.
    """
    spending = sum((one.costs for one in work.values()), np.zeros(len(calls) + 1))
    for step, late, place in np.argwhere(calls).tolist():
        year = step + late
        spending[year] += calls[step, late, place] * mobilisation(model.case, names[place], year)
    return spending
