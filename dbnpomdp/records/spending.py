"""What work costs in the year that a log gives it, by kind of campaign. Nothing is discounted."""

from collections.abc import Iterable
from typing import NamedTuple

from dbnpomdp.cases.actions import Action, Repair
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.yearly import in_year
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.state import Model

_ROUNDING = 1e-9


class Bill(NamedTuple):
    """One year's work in one ``campaign``, which is ``None`` for work that names none."""

    year: int
    campaign: str | None
    mobilisation: float
    work: float
    jobs: int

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
    return in_year(offered(model.case_of(entry.component), entry.action).cost, entry.year)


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


def bills(model: Model, work: Iterable[Entry], logged: Iterable[Entry] = ()) -> list[Bill]:
    """By year. A campaign that the ``logged`` work has called is paid for already."""
    # On the paper's conventions, only a repair's campaign serves later work.
    logged = [one for one in logged if model.case.is_practice or one.kind == "repair"]
    held = {(bill.year, bill.campaign) for bill in bills(model, logged)} if logged else set()
    prices: dict[tuple[int, str | None], list[float]] = {}
    called = set()
    for entry in (one for one in work if one.kind in ("inspection", "repair")):
        name = campaign_of(model, entry.component, entry.action)
        prices.setdefault((entry.year, name), []).append(price(model, entry))
        # On the paper's conventions, a campaign is that of the step which chose the work.
        is_earlier = entry.kind == "inspection" and not model.case.is_practice
        called.add(key := (entry.year - is_earlier, name))
        prices.setdefault(key, [])
    called -= held
    return [
        Bill(year, name, mobilisation(model.case, name, year) * is_called, sum(own), len(own))
        for (year, name), own in sorted(prices.items(), key=lambda pair: pair[0][0])
        for is_called in [(year, name) in called]
    ]


def spent_in(year: int, some: Iterable[Bill]) -> float:
    return float(sum(bill.total for bill in some if bill.year == year))
