"""Costs on counts, read as what couples the components of a system: a campaign, and groups."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from dbnpomdp.compiler.drafts import Draft, factors_by_step, free_quantity
from dbnpomdp.compiler.separation import Count
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.parent_table import Floats, ParentTable
from dbnpomdp.pomdp.system import Actions, Campaigns, Group


class Couplings(NamedTuple):
    campaigns: Campaigns
    groups: tuple[Group, ...]


def couplings_of(
    counts: Sequence[Count], drafts: Sequence[Draft], steps: int, actions: Actions | None = None
) -> Couplings:
    """The ``drafts``, one for each component, get the quantities that are counted, and their calls.

    Components may share a draft. If all have these ``actions``, a campaign may belong to a year.
    """
    left = [_Cost(count, drafts, steps) for count in counts]
    campaign = (actions and _campaign_by_year(left, len(drafts), actions)) or _campaign(left, steps)
    return Couplings(campaign, tuple(map(_group, left)))


class _Cost:
    """A cost on a count. ``events`` and ``since`` have each different draft and event once."""

    def __init__(self, count: Count, drafts: Sequence[Draft], steps: int) -> None:
        ((step, table),) = count.amount.tables.items()
        assert isinstance(table, CountTable)
        self.count, self.values = count, table.values
        self.by_step = factors_by_step(count.amount, step, steps)
        owners = [drafts[member] for member in count.members]
        distinct = dict.fromkeys(
            zip(owners, table.events, table.since or table.events, strict=True)
        )
        self.drafts, self.events, since = zip(*distinct, strict=True)
        self.since = since if table.since else ()

    @property
    def set_up(self) -> Floats | None:
        """By step, if it is paid once for any number of events, and is no reward."""
        cost = self.by_step * self.values[1]
        return None if self.values[0] or np.ptp(self.values[1:]) or cost.min() < 0 else cost

    @property
    def calls(self) -> list[Floats] | None:
        """For each draft, the probability of its event by action, if nothing else bears on it."""
        if self.since or not all(map(Draft.is_on_actions, self.drafts, self.events)):
            return None
        return list(map(Draft.by_action, self.drafts, self.events))


def _campaign(costs: list[_Cost], steps: int) -> Campaigns:
    """Take out of ``costs`` the first that is paid if any component takes certain actions."""
    for cost in costs:
        set_up, calls = cost.set_up, cost.calls
        if set_up is None or calls is None or not set_up.any():
            continue
        if all(np.isin(own, (0, 1)).all() and not own.all() for own in calls):
            for draft, own in zip(cost.drafts, calls, strict=True):
                draft.calls = own > 0
            costs.remove(cost)
            return Campaigns(set_up, terms=(cost.count.term,))
    return Campaigns(np.zeros(steps))


def _campaign_by_year(costs: list[_Cost], components: int, actions: Actions) -> Campaigns | None:
    """Take out of ``costs`` a set-up cost of inspections, and one of the next step's repairs.

    The second is not paid again if the first was.
    """
    repairs, inspects = actions.repair_of > 0, actions.inspection_of > 0
    of_all = [c for c in costs if c.set_up is not None and len(c.count.members) == components]
    calling = (c for c in of_all if c.calls and all(np.array_equal(o, inspects) for o in c.calls))
    sharing = (
        c
        for c in of_all
        if c.since
        and all(
            _remembers(draft, since, inspects) and _is_either(draft, event, since, repairs)
            for draft, event, since in zip(c.drafts, c.events, c.since, strict=True)
        )
    )
    later, own = next(calling, None), next(sharing, None)
    if later is None or own is None or own.set_up is None:
        return None
    costs[:] = [cost for cost in costs if cost not in (own, later)]
    return Campaigns(own.set_up, later.set_up, terms=(own.count.term,))


def _remembers(draft: Draft, event: ParentTable, marked: np.ndarray) -> bool:
    """Whether the event is that the last step's action was one of those ``marked``."""
    if len(event.parents) != 1 or event.parents[0][1] or event.entries.tolist() != [0, 1]:
        return False
    name, model = event.parents[0][0], draft.model
    if name not in model.first:
        return False
    first, *later = (
        replace(cpd.table, entries=(cpd.distributions @ event.entries)[cpd.table.entries])
        for cpd in (model.first[name], *model.later[name])
    )
    return not first.entries.any() and all(
        draft.is_on_actions(one) and np.array_equal(draft.by_action(one), marked) for one in later
    )


def _is_either(draft: Draft, event: ParentTable, flag: ParentTable, marked: np.ndarray) -> bool:
    """Whether the event is that of the ``flag``, or else that the action is ``marked``."""
    off, on = (event.given({flag.parents[0]: state}) for state in range(2))
    is_marked = draft.is_on_actions(off) and np.array_equal(draft.by_action(off), marked)
    return is_marked and bool((on.entries == 1).all())


def _group(cost: _Cost) -> Group:
    numbers: list[int] = []
    rises, drafts, fingerprint = _rises(cost), cost.drafts, cache(ParentTable.fingerprint)

    def is_held(quantity: int, events: Sequence[ParentTable]) -> bool:
        return all(
            quantity in draft.quantities
            and fingerprint(draft.quantities[quantity]) == fingerprint(event)
            for draft, event in zip(drafts, events, strict=True)
        )

    for events in filter(None, (rises or cost.events, cost.since)):
        # A limit, and the tables of a cost's other steps, often count the same events.
        held = [q for q in drafts[0].quantities if q not in numbers and is_held(q, events)]
        numbers.append(held[0] if held else free_quantity(drafts))
        for draft, event in zip(drafts, events, strict=True):
            draft.quantities[numbers[-1]] = event
    scale = float(np.abs(cost.values).max() or 1) * (-1 if cost.by_step.sum() < 0 else 1)
    name, _, members, term = cost.count
    counted, credited = tuple(numbers[::-1] if rises else numbers[:1]), tuple(numbers[1:])
    places = np.array(members, dtype=np.int32)
    return Group(name, places, scale * cost.by_step, cost.values / scale, counted, credited, term)


def _rises(cost: _Cost) -> list[ParentTable]:
    """By how much each event is likelier than its earlier one, if none is ever less likely.

    The lower bound can then tell that the count does not fall.
    """
    rises = []
    for event, earlier in zip(cost.events, cost.since, strict=False):
        if not set(earlier.parents) <= set(event.parents):
            return []
        rises.append(replace(event, entries=event.entries - earlier.spread(event.cards)))
        if rises[-1].entries.min() < 0:
            return []
    return rises
