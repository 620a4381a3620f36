"""Finding the components of a diagram from its graph.

Arcs, constraints and forbidden actions tie variables into one component, and so does a cost that is
no sum of own costs and costs on counts. A ``Demand`` ties only those of each of its events.

Two kinds of variable tie nothing. A hidden *static* one may be a parent of several components,
which are then independent given it. And one that is *certain* whatever is done, such as a season,
is copied into each component that needs it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts at their first use

from dbnpomdp.compiler.count_tables import Decomposition, decomposed
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.demands import Demand, Spending, Survey
from dbnpomdp.network.model import Amount, Model, Table, parts_of
from dbnpomdp.network.parent_table import ParentTable

_NEVER = ParentTable((), np.zeros(()))


class Count(NamedTuple):
    """A cost on a count, or one step's table of it. Its events are those of ``members``.

    A system's costs list it under ``term``.
    """

    name: str
    amount: Amount
    members: tuple[int, ...]
    term: str


class Joint(NamedTuple):
    """A demand whose events are those of ``members``. ``term`` is what a system calls it."""

    name: str
    demand: Demand
    members: tuple[int, ...]
    term: str


@dataclass(frozen=True, eq=False)
class Separation:
    """Each of ``components`` has its own costs and constraints, and the ``shared`` variables."""

    components: tuple[Model, ...]
    shared: tuple[str, ...]
    certain: set[str]
    counts: tuple[Count, ...]
    joints: tuple[Joint, ...]

    @property
    def controlled(self) -> int:
        """How many components have both a decision and a state."""
        states = (set(one.names("state")).difference(self.shared) for one in self.components)
        return sum(
            bool(s and c.names("decision")) for s, c in zip(states, self.components, strict=True)
        )


def separated(model: Model) -> Separation:
    """The most components that the diagram can be split into. That may be one."""
    model = without_idle_arcs(model)
    graph = _Ties(model)
    while True:
        count = graph.sets.n_subsets
        parts = {
            (name, step): graph.split(amount, table)
            for name, amount in model.amounts.items()
            for step, table in amount.tables.items()
        }
        if graph.sets.n_subsets == count:
            return _assembled(model, graph, parts)


def without_idle_arcs(model: Model) -> Model:
    """The same diagram, without the parents that make no difference to a CPD or a cost."""
    amounts = {
        name: replace(a, tables={step: _lean(table) for step, table in a.tables.items()})
        for name, a in model.amounts.items()
        if a.limit is None
    }
    return replace(
        model,
        first={name: cpd.given({}) for name, cpd in model.first.items()},
        later={name: tuple(cpd.given({}) for cpd in cpds) for name, cpds in model.later.items()},
        amounts={**model.amounts, **amounts},
    )


def _lean(table: Table) -> Table:
    return table.given({}) if isinstance(table, ParentTable) else table.mapped(_lean_event)


def _lean_event(event: ParentTable) -> ParentTable:
    return event.given({})


def cpds_of(model: Model, name: str) -> list[Conditional]:
    return [*([model.first[name]] if name in model.first else []), *model.later.get(name, ())]


def local_tables(amount: Amount) -> Iterator[ParentTable]:
    """Its tables, with the events in place of each count."""
    for table in amount.tables.values():
        yield from parts_of(table)


def _events(model: Model) -> list[ParentTable]:
    """Those of its demands."""
    return [event for demand in model.demands.values() for event in demand.events]


def _names(table: Table | Conditional) -> set[str]:
    return {name for name, _ in table.parents}


class _Ties:
    """``sets`` holds the variables that belong to one component, by component."""

    def __init__(self, model: Model) -> None:
        self._variables = model.variables
        self.parents = {n: set().union(*map(_names, cpds_of(model, n))) for n in model.variables}
        states = model.names("state")
        self.certain = self._closed(
            n for n in states if all(c.is_certain for c in cpds_of(model, n))
        )
        static = self._closed(n for n in states if n not in self.certain and _is_static(model, n))
        self.sets = scipy.cluster.hierarchy.DisjointSet(
            [n for n in model.variables if n not in self.certain | static]
        )
        for name in self.sets:
            self.tie([name, *self.parents[name]])
        for ban in model.bans:
            self.tie(ban)
        for event in _events(model):
            self.tie(_names(event))
        users = self._users(model, static)
        self.shared = [name for name in states if len(users.get(name, ())) > 1]
        own = [name for name in states if name in static and name not in self.shared]
        for name in own:
            self.sets.add(name)
        for name in own:
            self.tie([name, *self.parents[name], *users[name]])

    def tie(self, names: Iterable[str]) -> None:
        first, *others = [name for name in names if name in self.sets] or [""]
        for name in others:
            self.sets.merge(first, name)

    def owners(self, table: Table) -> set[str]:
        return {self.sets[name] for name in _names(table) if name in self.sets}

    def split(self, amount: Amount, table: Table) -> Decomposition:
        """The parts of a table. If it has none that lie in single components, they are tied."""
        if isinstance(table, CountTable):
            for event in (*table.events, *table.since):
                self.tie(_names(event))
            if count := self._once_each(table):
                return Decomposition([], [count])
        elif isinstance(table, ParentTable) and amount.limit is None and self._spans(table):
            owners = {node: self.sets[node[0]] for node in table.parents}
            if parts := decomposed(table, owners):
                return parts
        self.tie(_names(table))
        return Decomposition([table], [])

    def _spans(self, table: ParentTable) -> bool:
        """A decision that only costs something, or a price that moves, is no component."""
        if len(owners := self.owners(table)) < 2 or any(n not in self.sets for n in _names(table)):
            return False
        kinds = ({self._variables[n].kind for n in self.sets.subset(owner)} for owner in owners)
        return sum({"state", "decision"} <= own for own in kinds) > 1

    def _once_each(self, table: CountTable) -> CountTable | None:
        """The count with one event for each component, if it has several components and can be."""
        by_owner: dict[str, tuple[list[ParentTable], ...]] = defaultdict(lambda: ([], []))
        for which, events in enumerate((table.events, table.since)):
            for event in events:
                if event.parents or event.entries:
                    by_owner["".join(self.owners(event))][which].append(event)
        is_once = all(len(events) < 2 for both in by_owner.values() for events in both)
        if "" in by_owner or len(by_owner) < 2 or not (is_once or np.ptp(table.values[1:]) == 0):
            return None
        now, before = (
            tuple(map(_any_of, events)) for events in zip(*by_owner.values(), strict=True)
        )
        values = np.pad(table.values, (0, len(now)), "edge")[: len(now) + 1]
        return CountTable(now, values, before if table.since else ())

    def _closed(self, names: Iterable[str]) -> set[str]:
        """Those of ``names`` whose ancestors are all among them."""
        found = set(names)
        while outside := {name for name in found if not self.parents[name] <= found}:
            found -= outside
        return found

    def _users(self, model: Model, static: set[str]) -> dict[str, set[str]]:
        """For each static variable, the components that depend on it."""
        users: dict[str, set[str]] = {name: set() for name in static}
        uses = [({self.sets[name]}, self.parents[name]) for name in self.sets]
        tables = [t for amount in model.amounts.values() for t in local_tables(amount)]
        uses += [(self.owners(t), _names(t)) for t in (*tables, *_events(model))]
        for owners, parents in uses:
            if len(owners) == 1:
                for name in self.ancestors(parents & static):
                    users[name] |= owners
        return users

    def ancestors(self, names: set[str]) -> set[str]:
        """With ``names`` themselves."""
        while more := set().union(*(self.parents[name] for name in names)) - names:
            names = names | more
        return names


def _is_static(model: Model, name: str) -> bool:
    """Whether it is hidden and never changes."""
    return not model.variables[name].observed and all(
        cpd.parents == ((name, 0),)
        and np.array_equal(cpd.distributions[cpd.table.entries].indices, np.arange(cpd.card))
        for cpd in model.later[name]
    )


def _any_of(events: list[ParentTable]) -> ParentTable:
    if len(events) < 2:
        return events[0] if events else _NEVER
    return CountTable(tuple(events), np.array([0.0, 1.0])).written_out("The table of an event")


def _assembled(
    model: Model, graph: _Ties, parts: Mapping[tuple[str, int | None], Decomposition]
) -> Separation:
    roots = dict.fromkeys(graph.sets[name] for name in model.variables if name in graph.sets)
    number = {root: place for place, root in enumerate(roots)}

    def place_of(*tables: Table) -> int:
        """What depends on no component goes to the first."""
        return min((number[owner] for t in tables for owner in graph.owners(t)), default=0)

    needs = [graph.sets.subset(root) for root in roots] or [set()]
    amounts: list[dict[str, Amount]] = [{} for _ in needs]
    counts = []
    for (name, step), (own, joint) in parts.items():
        amount = replace(model.amounts[name], tables={})
        for table in own:
            held = amounts[place_of(table)]
            held[name] = replace(amount, tables={**held.get(name, amount).tables, step: table})
            needs[place_of(table)] |= _names(table)
        for count in joint:
            pairs = list(zip(count.events, count.since or count.events, strict=True))
            members = tuple(place_of(*pair) for pair in pairs)
            own_step = replace(amount, tables={step: count})
            counts.append(Count(name, own_step, members, f"joint {name}"))
            for member, pair in zip(members, pairs, strict=True):
                needs[member].update(*map(_names, pair))
    joints = []
    for name, demand in model.demands.items():
        members = tuple(map(place_of, demand.events))
        term = name.partition("[")[0] if isinstance(demand, Survey) else f"joint {name}"
        joints.append(Joint(name, demand, members, term))
        for member, event in zip(members, demand.events, strict=True):
            needs[member] |= _names(event)
    demands = _take_own_demands(joints, counts, amounts)
    needs = [graph.ancestors(names.union(graph.shared)) for names in needs]
    needs[0] |= graph.ancestors(graph.certain.difference(*needs))
    order = {name: place for place, name in enumerate(model.variables)}
    components = (
        replace(_restricted(model, sorted(names, key=order.__getitem__), own), demands=demanded)
        for names, own, demanded in zip(needs, amounts, demands, strict=True)
    )
    shared = tuple(graph.shared)
    return Separation(tuple(components), shared, graph.certain, tuple(counts), tuple(joints))


def _take_own_demands(
    joints: list[Joint], counts: list[Count], amounts: list[dict[str, Amount]]
) -> list[dict[str, Demand]]:
    """Take out of ``joints`` those that bind one component alone, and give them by component.

    A survey stays, since its counter would multiply the blocks. So does a shared budget's campaign,
    and any other budget that pays for that.
    """
    payers: dict[str, set[int]] = defaultdict(set)
    for place, own in enumerate(amounts):
        for name in own:
            payers[name].add(place)
    for name, _, members, _ in (*counts, *joints):
        payers[name].update(members)
    budgets = [(one.name, one.demand) for one in joints if isinstance(one.demand, Spending)]
    for name, budget in budgets:
        payers[name] = set().union(*(payers[cost] for cost in budget.names))
    shared = {cost for name, budget in budgets if len(payers[name]) != 1 for cost in budget.names}
    staying = shared.intersection(one.name for one in joints)
    shared.update(name for name, budget in budgets if staying.intersection(budget.names))
    demands: list[dict[str, Demand]] = [{} for _ in amounts]
    for name, demand, _, _ in joints:
        if len(payers[name]) == 1 and name not in shared and not isinstance(demand, Survey):
            lean = replace(demand, events=()) if isinstance(demand, Spending) else demand
            demands[min(payers[name])][name] = lean
    taken = {name for own in demands for name in own}
    joints[:] = [one for one in joints if one.name not in taken]
    return demands


def _restricted(model: Model, names: list[str], amounts: Mapping[str, Amount]) -> Model:
    later = {name: model.later[name] for name in names if name in model.later}
    return Model(
        {name: model.variables[name] for name in names},
        first={name: model.first[name] for name in names if name in model.first},
        later=later,
        amounts=amounts,
        bans=tuple(ban for ban in model.bans if next(iter(ban)) in names),
        steps=model.steps if any(len(cpds) > 1 for cpds in later.values()) else None,
    )
