"""What a structure costs, said once. Its diagram draws these, and the compiler joins them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.costs import delay_of, prices_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import structure_of
from dbnpomdp.cases.structure import GroupFailure
from dbnpomdp.cases.yearly import CostTable, in_year
from dbnpomdp.compiler.drafts import Price
from dbnpomdp.compiler.separation import Count
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.model import Amount
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.planning.component.tabulating import ACTION
from dbnpomdp.planning.structure.readings import BEGAN_FAILED
from dbnpomdp.pomdp.system import FAILING
from dbnpomdp.pomdp.tables import Floats

# Whether the last step's inspection has called this year's campaign.
INSPECTED = "inspected"

# By name, the figures of each group and the places of its members.
Groups = Mapping[str, tuple[GroupFailure, list[int]]]


class Failures(NamedTuple):
    """The probabilities of having failed once any repair is made, of failing in the step, and of
    having failed at its start. A failure that is noticed does not last.

    They are the quantities of a component's chain, in this order.
    """

    failed: ParentTable
    failing: ParentTable
    began_failed: ParentTable


def own_prices(case: CaseData) -> list[Price]:
    """Those of one component. Components that differ only in these have the same tables."""
    horizon, actions, always = case.horizon or 0, case.actions.values(), np.ones(1)
    steps = [prices_of(case, step) for step in range(horizon if case.cost_tables else 1)]
    rows = [[*p.inspections.values(), *p.repairs.values(), *p[2:]] for p in steps]
    *work, failure, replacement, downtime = np.repeat(rows, horizon // len(steps), axis=0).T
    uses = [
        *(("inspection", n, [n in a.inspections for a in actions]) for n in case.inspections),
        *(("repair", n, [a.repair == n for a in actions]) for n in case.repairs),
    ]
    prices = [
        Price(f"{term}: {name}", term, by_step, np.array(is_used, dtype=float))
        for (term, name, is_used), by_step in zip(uses, work, strict=True)
    ]
    prices.append(Price("risk", "risk", failure, always, FAILING))
    if case.failure.noticed:
        prices.append(Price("replacement", "repair", replacement, always, FAILING))
    if downtime.any():
        prices.append(Price("downtime", "risk", downtime, always, BEGAN_FAILED))
    return prices


def joint_costs(case: CaseData, groups: Groups, failures: Sequence[Failures]) -> list[Count]:
    """Costs on counts, given each member's failures. Events name its variables without its id."""
    return [*campaign_costs(case, len(failures)), *_group_costs(case, groups, failures)]


def campaign_costs(case: CaseData, components: int) -> list[Count]:
    """In practice a campaign belongs to a year, and is paid when a repair of that year is."""
    cost, everyone = structure_of(case).campaign_cost, range(components)
    actions, action, paid = case.actions.values(), ((ACTION, 0),), ((INSPECTED, 0),)
    repairs, inspects = np.array([[bool(a.repair), bool(a.inspection)] for a in actions], float).T

    def if_any(term: str, by_step: Floats, *tables: ParentTable) -> Count:
        return _count("", term, by_step, everyone, 0, [tables] * components)

    by_step = _by_step(case, cost)
    if not case.is_practice:
        is_work = ParentTable(action, np.maximum(repairs, inspects))
        return [if_any("campaign", by_step, is_work)] if by_step.any() else []
    is_needed = ParentTable((*paid, *action), np.maximum.outer([0.0, 1.0], repairs))
    later = case.discount * _by_step(case, cost, first_year=1)
    return [
        if_any("campaign", by_step, is_needed, ParentTable(paid, np.arange(2.0))),
        if_any("next_campaign", later, ParentTable(action, inspects)),
    ]


def _group_costs(case: CaseData, groups: Groups, failures: Sequence[Failures]) -> list[Count]:
    """Each is on the rise, within a step, in the count of its members that have failed."""
    events = {
        one: (ParentTable(one.failed.parents, by_end), one.failed)
        for one in set(failures)
        for by_end in [np.minimum(one.failed.entries + one.failing.entries, 1)]
    }
    counts = []
    for name, (group, places) in groups.items():
        cost, own = _by_step(case, group.cost or 0.0), [events[failures[n]] for n in places]
        if cost.any():
            counts.append(_count(name, "group_risk", cost, places, group.tolerated or 0, own))
    return counts


def _count(
    name: str,
    term: str,
    by_step: Floats,
    members: Sequence[int],
    tolerated: int,
    events: Sequence[tuple[ParentTable, ...]],
) -> Count:
    """Paid if over ``tolerated`` members have their first event, and not for their second."""
    values = np.where(np.arange(len(members) + 1) > tolerated, 1.0, 0.0)
    now, *since = zip(*events, strict=True)
    amount = Amount("cost", {None: CountTable(now, values, *since)}, by_step)
    return Count(name, amount, tuple(members), term)


def _by_step(case: CaseData, cost: float | CostTable, first_year: int = 0) -> Floats:
    """A cost that is timed as a repair or a failure is, in money of each step's start."""
    years = range(first_year, first_year + (case.horizon or 0))
    return delay_of(case) * np.array([in_year(cost, year) for year in years])
