"""What a structure costs and demands, said once. Its diagram draws it; the compiler joins it."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.costs import condition_prices, delay_of, prices_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import structure_of
from dbnpomdp.cases.structure import GroupFailure
from dbnpomdp.cases.yearly import CostTable, in_years
from dbnpomdp.compiler.drafts import Price
from dbnpomdp.compiler.separation import Count, Joint
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.demands import SetUp, Spending, Survey, WeightedSum
from dbnpomdp.network.model import Amount
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.planning.component.tabulating import ACTION, CONDITION_COST
from dbnpomdp.planning.structure.readings import BEGAN_FAILED, FINAL_COST, YEARLY_COST
from dbnpomdp.pomdp.system import FAILED, FAILING
from dbnpomdp.pomdp.tables import Floats

CAMPAIGN, COLLAPSE, GROUP_RISK = "campaign", "collapse", "group_risk"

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

    def at_the_end(self) -> ParentTable:
        """The probability of lying failed at the step's end."""
        return ParentTable(
            self.failed.parents, np.minimum(self.failed.entries + self.failing.entries, 1)
        )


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
    # A budget is in the money of the year in which a log dates the work.
    spends = {"inspection": (0.0, delay_of(case) ** -2), "repair": (1 / delay_of(case), 0.0)}
    prices = [
        Price(f"{term}: {name}", term, by_step, np.array(is_used, float), spends=spends[term])
        for (term, name, is_used), by_step in zip(uses, work, strict=True)
    ]
    if case.conditions:
        highest = [costs.max() for costs in case.condition_costs]
        yearly, final = map(np.multiply, condition_prices(case), highest)
        prices.append(Price("yearly cost", CONDITION_COST, yearly, always, YEARLY_COST))
        prices.append(Price("final cost", CONDITION_COST, final, always, FINAL_COST))
    if case.can_fail:
        prices.append(Price("risk", "risk", failure, always, FAILING))
    if case.failure.noticed:
        prices.append(Price("replacement", "repair", replacement, always, FAILING))
    if downtime.any():
        prices.append(Price("downtime", "risk", downtime, always, BEGAN_FAILED))
    return prices


def cost_shares(case: CaseData) -> list[Floats]:
    """The ``condition_costs``, each over its highest. Cases that agree in these share a chain."""
    return [costs / (costs.max() or 1) for costs in case.condition_costs if case.conditions]


def collapse_prices(case: CaseData, own: CaseData) -> list[Price]:
    """What the structure's collapse adds to those of a component with the case ``own``."""
    by_step = _collapse_cost(case) * (own.failure.collapse_probability or 0.0)
    prices = [Price(COLLAPSE, COLLAPSE, by_step, np.ones(1), one) for one in (FAILED, FAILING)]
    return prices * bool(_collapse_cost(case).any())


def joint_costs(
    case: CaseData, cases: Sequence[CaseData], groups: Groups, failures: Sequence[Failures]
) -> tuple[list[Count], list[Joint]]:
    """From each member's case and failures. Events name its variables without its id."""
    ends = {one: one.at_the_end() for one in set(failures)}
    lying = [ends[one] for one in failures]
    counts, weighted = [], []
    for name, (group, places) in groups.items():
        values = np.where(np.arange(len(places) + 1) > (group.tolerated or 0), 1.0, 0.0)
        now, before = tuple(lying[n] for n in places), tuple(failures[n].failed for n in places)
        if (cost := _by_step(case, group.cost or 0.0)).any():
            amount = Amount("cost", {None: CountTable(now, values, before)}, cost)
            counts.append(Count(name, amount, tuple(places), GROUP_RISK))
        if weight := group.collapse_probability:
            cost = weight * _collapse_cost(case)
            amount = Amount("cost", {None: CountTable(now, values)}, cost)
            term = COLLAPSE if cost.any() else GROUP_RISK
            weighted.append((Count(name, amount, tuple(places), term), weight * values))
    campaigns = _campaigns(case, cases)
    joints = [*campaigns, *_surveys(case, cases), *_limit(case, cases, lying, weighted)]
    if (budget := structure_of(case).budget) is not None:
        costs = {one.name: 1 / delay_of(case) for one in campaigns}
        joints.append(Joint("budget", Spending((), costs, {}, by_year(case, budget)), (), ""))
    return counts + [count for count, _ in weighted], joints


def by_year(case: CaseData, amount: float | CostTable) -> Floats:
    """For each year, up to the horizon itself."""
    return in_years(amount, range((case.horizon or 0) + 1))


def _campaigns(case: CaseData, cases: Sequence[CaseData]) -> list[Joint]:
    """Those that some work needs. In practice an inspection belongs to the next step's."""
    structure, actions, everyone = structure_of(case), case.actions.values(), range(len(cases))

    @cache
    def calls(inspections: frozenset[str], repairs: frozenset[str]) -> tuple[ParentTable, ...]:
        own = [action.repair in repairs for action in actions]
        ahead = [not inspections.isdisjoint(action.inspections) for action in actions]
        rows = np.array([own, ahead] if case.is_practice else [np.logical_or(own, ahead)], float)
        return tuple(ParentTable(((ACTION, 0),), row) for row in rows)

    def campaign(name: str | None, cost: float | CostTable, closed: Sequence[int] = ()) -> Joint:
        works = ((own.inspections, own.repairs) for own in cases)
        needing = (
            (frozenset(n for n in one if one[n].campaign == name) for one in w) for w in works
        )
        sides = list(zip(*(calls(*names) for names in needing), strict=True))
        events = tuple(event for side in sides for event in side)
        table = SetUp(events, len(cases), delay_of(case) * by_year(case, cost), tuple(closed))
        return Joint(name or "", table, tuple(everyone) * len(sides), CAMPAIGN)

    years, found = set(range((case.horizon or 0) + 1)), []
    nameless = campaign(None, structure.campaign_cost)
    found += [nameless] * bool(by_year(case, structure.campaign_cost).any())
    for name, one in (structure.campaigns or {}).items():
        closed = years.difference(one.open_years(case.horizon or 0, case.in_service))
        found.append(campaign(name, one.cost, sorted(closed)))
    needed = [one for one in found if any(event.entries.any() for event in set(one.demand.events))]
    return needed or [nameless]


def _surveys(case: CaseData, cases: Sequence[CaseData]) -> list[Joint]:
    """An inspection of the last step sees the horizon itself, when none is due."""
    joints, last = [], (case.horizon or 0) - 2
    for name in case.surveys if last >= 0 else ():
        is_made = [name in action.inspections for action in case.actions.values()]
        events = (ParentTable(((ACTION, 0),), np.array(is_made, float)),) * len(cases)
        table = Survey(events, tuple(own.surveys[name] for own in cases), last)
        joints.append(Joint(name, table, tuple(range(len(cases))), name))
    return joints


def _limit(
    case: CaseData,
    cases: Sequence[CaseData],
    lying: Sequence[ParentTable],
    counts: Sequence[tuple[Count, Floats]],
) -> list[Joint]:
    """On the probability of collapse. With no limit that is still stated, under an infinite one."""
    weights = np.array([own.failure.collapse_probability or 0.0 for own in cases])
    if not (weights.any() or counts):
        return []
    members = (*range(len(cases)), *(place for count, _ in counts for place in count.members))
    collapse = structure_of(case).collapse
    limit = collapse.limit if collapse and collapse.limit else np.inf
    events, values = tuple(lying[place] for place in members), tuple(one for _, one in counts)
    return [Joint(COLLAPSE, WeightedSum(events, weights, values, limit), members, GROUP_RISK)]


def _collapse_cost(case: CaseData) -> Floats:
    collapse = structure_of(case).collapse
    return _by_step(case, collapse.cost or 0.0 if collapse else 0.0)


def _by_step(case: CaseData, cost: float | CostTable) -> Floats:
    """A cost that is timed as a repair or a failure is, in money of each step's start."""
    return delay_of(case) * by_year(case, cost)[:-1]
