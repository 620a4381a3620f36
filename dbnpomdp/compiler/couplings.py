"""What couples the components of a system, read from its costs on counts and its demands."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from dbnpomdp.compiler.counters import summed
from dbnpomdp.compiler.drafts import Draft, factors_by_step, free_quantity
from dbnpomdp.compiler.separation import Count, Joint
from dbnpomdp.errors import InputError
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.demands import SetUp, Spending, Survey, WeightedSum, in_steps
from dbnpomdp.network.model import Amount
from dbnpomdp.network.parent_table import Floats, ParentTable
from dbnpomdp.pomdp.system import (
    FAILED,
    FAILING,
    MAX_CAMPAIGNS,
    Campaigns,
    Flags,
    Group,
    Indices,
    Surveys,
    SystemLimit,
)

# The shield counts in shares of a limit, so one of 0 becomes this share of the heaviest weight.
_LEAST_LIMIT = 1e-12

_ByAction = Callable[[Draft, ParentTable], Floats]


class Couplings(NamedTuple):
    """Each component counts as a kind of its own here, and has its own actions.

    So ``surveys.makes`` is by ``[component, action, survey]``. ``surveyed[component][survey]`` is
    the name of a demand, and the number of its event. The ``budget`` names campaigns as they do.
    """

    campaigns: Campaigns
    groups: tuple[Group, ...]
    limit: SystemLimit | None = None
    surveys: Surveys | None = None
    surveyed: Sequence[dict[int, tuple[str, int]]] = ()
    budget: Spending | None = None

    def traits(self, component: int) -> Hashable:
        """What components of one kind must have in common, apart from their groups."""
        needs, limit, surveys = self.campaigns.needs, self.limit, self.surveys
        tables = needs, limit.weights if limit else None, surveys.every if surveys else None
        return tuple(table[component].tobytes() for table in tables if table is not None)


def couplings_of(
    counts: Sequence[Count],
    joints: Sequence[Joint],
    drafts: Sequence[Draft],
    steps: int,
    discount: float,
) -> Couplings:
    """The ``drafts``, one for each component, get the quantities that are counted.

    Components may share a draft.
    """
    costs, by_action = [_Cost(count, drafts, steps) for count in counts], cache(Draft.by_action)
    set_ups, surveys, budgets, sums = (
        [one for one in joints if isinstance(one.demand, kind)]
        for kind in (SetUp, Survey, Spending, WeightedSum)
    )
    for what, some, most in (
        ("campaigns", set_ups, MAX_CAMPAIGNS), ("budgets", budgets, 1), ("sums", sums, 1),
    ):  # fmt: skip
        if len(some) > most:
            raise InputError(
                f"The components may share {most} of the {what} {[one.name for one in some]} at "
                "most, if they are to be kept apart. Merge some."
            )
    _take_set_ups(costs, set_ups, drafts, by_action)
    campaigns, groups = (
        _campaigns(set_ups, drafts, steps, discount, by_action),
        [*map(_group, costs)],
    )
    limit = _limit(sums[0], drafts, groups, steps) if sums else None
    demanded, surveyed = _surveys(surveys, drafts, by_action) if surveys else (None, ())
    budget = next((one.demand for one in budgets if isinstance(one.demand, Spending)), None)
    return Couplings(campaigns, tuple(groups), limit, demanded, surveyed, budget)


class _Cost:
    """A cost on a count. ``events`` and ``since`` have each different draft and event once."""

    def __init__(self, count: Count, drafts: Sequence[Draft], steps: int) -> None:
        ((step, table),) = count.amount.tables.items()
        assert isinstance(table, CountTable)
        self.count, self.table, self.values = count, table, table.values
        self.by_step = factors_by_step(count.amount, step, steps)
        owners = [drafts[member] for member in count.members]
        distinct = dict.fromkeys(
            zip(owners, table.events, table.since or table.events, strict=True)
        )
        self.drafts, self.events, since = zip(*distinct, strict=True)
        self.since = since if table.since else ()

    @property
    def set_up(self) -> Joint | None:
        """As a campaign, if it is paid once for any number of certain choices, and is no reward."""
        cost = self.by_step * self.values[1]
        if self.values[0] or np.ptp(self.values[1:]) or cost.min() < 0 or not cost.any():
            return None
        if self.since or not all(map(Draft.is_on_actions, self.drafts, self.events)):
            return None
        if not all(np.isin(event.entries, (0, 1)).all() for event in self.events):
            return None
        name, _, members, term = self.count
        return Joint(name, SetUp(self.table.events, len(members), cost), members, term)


def _take_set_ups(
    costs: list[_Cost], set_ups: list[Joint], drafts: Sequence[Draft], by_action: _ByAction
) -> None:
    """Move costs to ``set_ups``, as long as each component keeps an action that needs none."""
    places: dict[Hashable, int] = {}
    for cost in list(costs):
        if (found := cost.set_up) is None:
            continue
        assert isinstance(found.demand, SetUp)
        key = found.name, *(event.fingerprint() for event in found.demand.events)
        if key in places:  # the same cost, in another step
            earlier = set_ups[places[key]].demand
            assert isinstance(earlier, SetUp)
            both = replace(earlier, cost=earlier.cost + found.demand.cost)
            set_ups[places[key]] = found._replace(demand=both)
        else:
            needs = zip(_needs([*set_ups, found], drafts, by_action), drafts, strict=True)
            if len(set_ups) == MAX_CAMPAIGNS or any(n[: len(d.actions)].all() for n, d in needs):
                continue
            places[key] = len(set_ups)
            set_ups.append(found)
        costs.remove(cost)


def _needs(set_ups: Sequence[Joint], drafts: Sequence[Draft], by_action: _ByAction) -> Indices:
    needs = np.zeros((len(drafts), max(len(draft.actions) for draft in drafts)), dtype=np.int32)
    for number, (_, demand, members, _) in enumerate(set_ups):
        assert isinstance(demand, SetUp)
        for place, (member, event) in enumerate(zip(members, demand.events, strict=True)):
            is_needed = by_action(drafts[member], event) > 0
            call = number + len(set_ups) * (place >= demand.own)
            needs[member, : len(is_needed)] |= is_needed << call
    return needs


def _campaigns(
    set_ups: Sequence[Joint],
    drafts: Sequence[Draft],
    steps: int,
    discount: float,
    by_action: _ByAction,
) -> Campaigns:
    tables = [one.demand for one in set_ups if isinstance(one.demand, SetUp)]
    if not tables:
        return Campaigns(np.zeros(steps))
    by_year = any(one.ahead for one in tables)
    cost = np.column_stack([in_steps(one.cost, steps + 1) for one in tables])
    shut = sum(np.isin(np.arange(steps + 1), one.closed) << n for n, one in enumerate(tables))
    assert isinstance(shut, np.ndarray)
    closed = (shut[:-1] | by_year * shut[1:] << len(tables)).astype(np.int32)
    return Campaigns(
        cost[:-1],
        discount * cost[1:] if by_year else None,
        _needs(set_ups, drafts, by_action),
        closed if closed.any() else None,
        tuple(one.name for one in set_ups),
        tuple(one.term for one in set_ups),
    )


def _surveys(
    joints: Sequence[Joint], drafts: Sequence[Draft], by_action: _ByAction
) -> tuple[Surveys, list[dict[int, tuple[str, int]]]]:
    """Those of one ``term`` are one survey, unless a component has several of them."""
    columns: dict[tuple[str, int], int] = {}
    surveyed: list[dict[int, tuple[str, int]]] = [{} for _ in drafts]
    found, lasts = [], set()
    for name, demand, members, term in joints:
        assert isinstance(demand, Survey)
        lasts.add(demand.last)
        for number, member in enumerate(members):
            free = (columns.setdefault((term, n), len(columns)) for n in range(len(columns) + 1))
            column = next(one for one in free if one not in surveyed[member])
            surveyed[member][column] = name, number
            found.append((member, column, demand.every[number], demand.events[number]))
    if len(lasts) > 1:
        raise InputError("The surveys of components that are kept apart need the same last step.")
    every = np.zeros((len(drafts), len(columns)), dtype=np.int32)
    makes: Flags = np.zeros((len(drafts), max(len(d.actions) for d in drafts), len(columns)), bool)
    for member, column, steps, event in found:
        is_made = by_action(drafts[member], event) > 0
        every[member, column], makes[member, : len(is_made), column] = steps, is_made
    names = tuple(term + f" ({n + 1})" * (n > 0) for term, n in columns)
    return Surveys(names, every, makes, lasts.pop()), surveyed


def _limit(joint: Joint, drafts: Sequence[Draft], groups: list[Group], steps: int) -> SystemLimit:
    """A count over several components joins ``groups``, unless it is among them already."""
    name, demand, members, term = joint
    assert isinstance(demand, WeightedSum)
    own: dict[int, list[CountTable]] = defaultdict(list)
    owners, group_weights = iter(members), defaultdict[Group, float](float)
    for part in demand.parts():
        places, scale = tuple(islice(owners, len(part.events))), float(part.values.max())
        if not scale:
            continue
        if len(set(places)) == 1:
            own[places[0]].append(part)
            continue
        if len(set(places)) < len(places):
            raise InputError(
                f"A count of {name!r} has several events of one component. Give it one for each."
            )
        count = Count(name, Amount("cost", {None: part}, np.zeros(steps)), places, term)
        new = _group(_Cost(count, drafts, steps))
        if (group := next((one for one in groups if _is_same_count(one, new)), new)) is new:
            groups.append(new)
        group_weights[group] += scale
    weights, events = np.zeros(len(drafts)), {}
    for member, parts in own.items():
        weights[member], events[drafts[member]] = _as_event(name, parts)
    counted = _quantities([*events], [*events.values()]) if events else (FAILED, FAILING)
    by_group = np.array([group_weights[group] for group in groups], dtype=np.float64)
    limit = demand.limit or _LEAST_LIMIT * (float(np.append(weights, by_group).max()) or 1)
    return SystemLimit(weights, by_group, limit, counted=counted)


def _as_event(name: str, parts: Sequence[CountTable]) -> tuple[float, ParentTable]:
    """Their sum, as a weight times a probability."""
    first, *others = parts
    if not others and len(first.events) == 1 and not first.values[0]:
        return float(first.values[1]), first.events[0]
    table = summed(name, (part.written_out(f"A term of {name!r}") for part in parts))
    scale = float(table.entries.max())
    return scale, replace(table, entries=table.entries / (scale or 1))


def _is_same_count(one: Group, other: Group) -> bool:
    pairs = (one.members, other.members), (one.by_count, other.by_count)
    return one.parts == other.parts and all(np.array_equal(*pair) for pair in pairs)


def _quantities(
    drafts: Sequence[Draft], events: Sequence[ParentTable], taken: Sequence[int] = ()
) -> tuple[int, ...]:
    """Those whose sum is each draft's event. A limit, and other costs, often have them already."""
    fingerprint = cache(ParentTable.fingerprint)

    def is_held(numbers: tuple[int, ...]) -> bool:
        for draft, event in zip(drafts, events, strict=True):
            if not set(numbers) <= draft.quantities.keys():
                return False
            first, *others = (draft.quantities[number] for number in numbers)
            if any(one.parents != first.parents for one in others):
                return False
            total = summed("A sum", [first, *others]) if others else first
            if fingerprint(total) != fingerprint(event):
                return False
        return True

    known = [(number,) for number in drafts[0].quantities if number not in taken]
    if held := next(filter(is_held, [*known, *[(FAILED, FAILING)] * (not taken)]), None):
        return held
    number = free_quantity(drafts)
    for draft, event in zip(drafts, events, strict=True):
        draft.quantities[number] = event
    return (number,)


def _group(cost: _Cost) -> Group:
    rises = _rises(cost)
    counted = _quantities(cost.drafts, rises or cost.events)
    credited = _quantities(cost.drafts, cost.since, counted) if cost.since else ()
    scale = float(np.abs(cost.values).max() or 1) * (-1 if cost.by_step.sum() < 0 else 1)
    name, _, members, term = cost.count
    counted, places = credited * bool(rises) + counted, np.array(members, dtype=np.int32)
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
