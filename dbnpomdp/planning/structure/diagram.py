"""A structure as an influence diagram: its components' own, and what joins them.

The common factor is a static parent of all. A group is a cost on a count.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from dbnpomdp.cases.actions import FAILURE
from dbnpomdp.cases.data import CaseData
from dbnpomdp.compiler.separation import Joint
from dbnpomdp.learning.classes import ClassTables
from dbnpomdp.learning.tables import NetworkTables, given_rate
from dbnpomdp.network.components import OfComponents
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.demands import SetUp, Spending, Survey, WeightedSum
from dbnpomdp.network.nodes import Node
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.network.sparse_cpd import SparseCPD
from dbnpomdp.planning.component.diagram import ComponentDiagram
from dbnpomdp.planning.component.effects import (
    Effect,
    condition_costs,
    failed_once_repaired,
    from_levels,
)
from dbnpomdp.planning.component.model import SAFETY
from dbnpomdp.planning.component.tabulating import (
    ACTION,
    AGE,
    RATE,
    certain,
    cpd_of,
    unchanged,
)
from dbnpomdp.planning.structure.costs import (
    CAMPAIGN,
    Failures,
    Groups,
    collapse_prices,
    joint_costs,
    own_prices,
)
from dbnpomdp.planning.structure.learning import Correlation
from dbnpomdp.pomdp.system import NONE
from dbnpomdp.pomdp.tables import Floats

if TYPE_CHECKING:
    from dbnpomdp.network import DynamicInfluenceDiagram

FACTOR = "common factor"
# Whether a new part is put in. And what the next class follows from: the old class if not, and
# otherwise the level of the keys that persist.
RENEWED, ORIGIN = "renewed", "origin"

_Event = tuple[list[Node], Floats]
_Diagram = TypeVar("_Diagram", "DynamicInfluenceDiagram", DiagramParts)


class MemberDiagram(ComponentDiagram):
    """A component's diagram, in which a new part depends on the common factor."""

    def __init__(
        self,
        case: CaseData,
        tables: NetworkTables,
        correlation: Correlation,
        diagram: "DynamicInfluenceDiagram | DiagramParts",
    ) -> None:
        super().__init__(case, tables, diagram)
        self.correlation, self.factors = correlation, len(correlation.factor)
        # Margins belong to a structure's plan, which counts the renewals itself.
        self.counts_renewals = False
        self.levels = tables.levels if isinstance(tables, ClassTables) else None
        if not (case.repairs or self.noticed):
            self.levels = None

    def declare_variables(self) -> None:
        if self.factors > 1:
            self.diagram.add_state(FACTOR, [f"{z:.2f}" for z in self.correlation.factor.points])
        super().declare_variables()
        if self.levels is not None:
            levels = [f"level {number + 1}" for number in range(self.levels.shape[1])]
            self.diagram.add_state(RENEWED, ["no", "yes"])
            self.diagram.add_state(ORIGIN, [*self.tables.damage_names, *levels])

    def first_damage(self) -> Iterator[SparseCPD]:
        shape = self.initial.shape
        first = self.correlation.first(self.tables, self.initial).T.reshape(-1, *shape)
        if self.factors > 1:
            yield cpd_of((FACTOR, 0), self.correlation.factor.weights)
            yield unchanged(FACTOR, self.factors)
        if self.has_rate:
            yield cpd_of((RATE, 0), first.sum(axis=2), (FACTOR, 0))
        yield cpd_of((self.damage, 0), np.array([*map(given_rate, first)]), (FACTOR, 0), (RATE, 0))

    def later_damage(self) -> Iterator[SparseCPD]:
        """A full matrix from class to class would take far longer than the two steps by a level."""
        if self.levels is None:
            yield from super().later_damage()
            return
        yield certain((RENEWED, 0), 2, 0)
        yield certain((ORIGIN, 0), sum(self.levels.shape), 0)
        yield self.unless_failed(self.by_action(self._renewed), certain((RENEWED, 1), 2, 1))
        yield self._origin(self.levels)
        repairs = [action.repair for action in self.case.actions.values()]
        by_repair = {name: self._class_after(name, self.effects[name][0]) for name in self.effects}
        usual = SparseCPD.switch((ACTION, 0), [by_repair[name] for name in repairs])
        yield self.unless_failed(usual, self._class_after(FAILURE, self.renewal))

    def can_fail(self, effect: Effect) -> bool:
        """A log may hold a failure even if no path had one, and a new part must then follow."""
        return effect is self.effects[None][0] or super().can_fail(effect)

    def failures(self) -> Failures:
        failing, names = self.risks()
        repairs, parents = self.case.actions.values(), tuple((name, 0) for name in names)
        failed = {name: failed_once_repaired(self.case, self.tables, name) for name in self.effects}
        by_action = np.stack([failed[action.repair] for action in repairs], axis=-1)
        axes = len(self.conditions) + 1
        shape = *failing.shape[:axes], *[1] * (failing.ndim - axes - 1), -1
        tables = by_action.reshape(shape), failing, self.by_state(self.tables.failed, failing)
        lasting = 1 - self.noticed, 1, 1 - self.noticed
        return Failures(
            *(
                ParentTable(parents, np.broadcast_to(share * table, failing.shape).clip(0, 1))
                for share, table in zip(lasting, tables, strict=True)
            )
        )

    def quantities(self) -> list[ParentTable]:
        """Those of its chain."""
        if not self.case.conditions:
            return [*self.failures()]
        costs = zip(condition_costs(self.case, self.tables), self.case.condition_costs, strict=True)
        parents = (self.damage, 0), (ACTION, 0)
        return [*self.failures(), *(ParentTable(parents, t / (c.max() or 1)) for t, c in costs)]

    def add_costs(self) -> None:
        tables, action = self.quantities(), [(ACTION, 0)]
        for name, _, by_step, by_action, quantity, _ in own_prices(self.case):
            parents, values = action, by_action
            if quantity != NONE:  # the action is its last parent
                parents, values = [*tables[quantity].parents], tables[quantity].entries * values
            if np.ptp(by_step):
                self.diagram.add_cost(name, parents, values, by_step=by_step)
            else:
                self.diagram.add_cost(name, parents, by_step[0] * values)

    def add_surveys(self) -> None:
        """They are the whole structure's demand."""

    def add_limit(self, limit: float) -> None:
        """On the hazard of the part that is in place once any repair is made."""
        failed, failing, _ = self.failures()
        sound = 1 - failed.entries
        hazard = np.divide(failing.entries, sound, out=np.zeros(sound.shape), where=sound > 0)
        self.diagram.add_constraint(SAFETY, list(failed.parents), hazard, limit=limit, given=sound)

    def _renewed(self, effect: Effect) -> SparseCPD:
        if effect.reach is None:
            return certain((RENEWED, 1), 2, int(effect is not self.effects[None][0]))
        stays = effect.reach.stays
        return cpd_of((RENEWED, 1), np.stack([stays, 1 - stays], -1), (AGE, 0), (self.damage, 0))

    def _origin(self, levels: Floats) -> SparseCPD:
        """Bayes' rule gives P(level | class, z) from P(level | class) and P(level | z)."""
        (classes, count), found = levels.shape, sparse.csr_array(levels)
        ratios = self.correlation.level_ratios(self.case, self.tables.initial[0] @ levels)
        factors, owners = ratios.shape[1], np.arange(classes).repeat(np.diff(found.indptr))
        chances = found.data[:, None] * ratios[found.indices] / (levels @ ratios)[owners]
        lengths = np.r_[0, np.ones(classes, dtype=int), np.tile(np.diff(found.indptr), factors)]
        columns = np.r_[np.arange(classes), np.tile(classes + found.indices, factors)]
        parts = np.r_[np.ones(classes), chances.T.ravel()], columns, lengths.cumsum()
        rows = sparse.csr_array(parts, shape=(len(lengths) - 1, classes + count))
        drawn = classes + np.arange(factors * classes).reshape(factors, classes)
        numbers = np.stack([np.broadcast_to(np.arange(classes), drawn.shape), drawn])
        table = ParentTable(((RENEWED, 1), (FACTOR, 0), (self.damage, 0)), numbers).given({})
        return SparseCPD.of(Conditional((ORIGIN, 1), table, rows))

    def _class_after(self, repair: str | None, effect: Effect) -> SparseCPD:
        """By the age and the origin. An origin that the repair cannot give has some row too."""
        assert self.levels is not None and isinstance(self.tables, ClassTables)
        (classes, count), ages = self.levels.shape, self.tables.ages
        rows, kept = (
            [sparse.eye_array(classes, format="csr")],
            np.tile(np.arange(classes), (ages, 1)),
        )
        drawn = np.zeros(count, dtype=int)
        if repair is not None:
            rows.append(from_levels(self.case, self.tables, repair, effect))
            kept, drawn = effect.reach.left if effect.reach else kept, classes + np.arange(count)
        elif effect.sparse_moves is not None:
            rows.append(effect.sparse_moves[0])
            kept[0] += classes
        numbers = np.hstack([kept, np.tile(drawn, (ages, 1))])
        table = ParentTable(((AGE, 0), (ORIGIN, 1)), numbers).given({})
        return SparseCPD.of(Conditional((self.damage, 1), table, sparse.vstack(rows, format="csr")))


def joined(
    case: CaseData, components: Mapping[str, MemberDiagram], groups: Groups, diagram: type[_Diagram]
) -> _Diagram:
    """The whole structure, from the finished diagram of each component by its id."""
    ids, members = list(components), list(components.values())
    failures = {kind: kind.failures() for kind in members}
    for kind, own in failures.items():
        for price in collapse_prices(case, kind.case)[:1]:
            lying = own.at_the_end()
            kind.diagram.add_cost(price.name, lying.parents, lying.entries, by_step=price.by_step)
    diagrams: dict[str, Any] = {name: kind.diagram for name, kind in components.items()}
    whole = diagram.from_components(diagrams, shared=[FACTOR] * (members[0].factors > 1))

    def named(places: Sequence[int], events: Sequence[ParentTable]) -> list[_Event]:
        return [
            ([(f"{variable}[{ids[place]}]", t) for variable, t in one.parents], one.entries)
            for place, one in zip(places, events, strict=False)
        ]

    cases = [kind.case for kind in members]
    counts, joints = joint_costs(case, cases, groups, [failures[kind] for kind in members])
    for name, amount, places, term in (count for count in counts if np.any(count.amount.by_step)):
        table, node = amount.tables[None], term.replace("_", " ") + f" of {name}" * bool(name)
        assert isinstance(table, CountTable)
        events, since = named(places, table.events), named(places, table.since) or None
        whole.add_count_cost(node, events, table.values, since=since, by_step=amount.by_step)
    campaigns: dict[str, str] = {}
    for joint in joints:
        _add_joint(whole, case, joint, named(joint.members, joint.demand.events), campaigns)
    return whole


def _add_joint(
    whole: OfComponents, case: CaseData, joint: Joint, events: list[_Event], drawn: dict[str, str]
) -> None:
    """What binds nothing is left out. ``drawn`` gathers the campaigns' nodes, for the budget."""
    match demand := joint.demand:
        case SetUp():
            work, ahead = (
                [event for event in some if event[1].any()] or None
                for some in (events[: demand.own], events[demand.own :])
            )
            if (work or ahead) and (demand.cost.any() or demand.closed):
                name = drawn[joint.name] = CAMPAIGN + f": {joint.name}" * bool(joint.name)
                whole.add_campaign(name, work, demand.cost, ahead=ahead, closed=demand.closed)
        case Survey():
            whole.add_survey(f"survey: {joint.name}", events, demand.every, last=demand.last)
        case WeightedSum() if np.isfinite(demand.limit):
            rest = iter(events)
            own = [*islice(rest, len(demand.weights))]
            counts = [([*islice(rest, len(values) - 1)], values) for values in demand.counts]
            name, limit = f"limit on {joint.name}", demand.limit
            whole.add_sum_constraint(name, own, demand.weights, limit=limit, counts=counts)
        case Spending():
            prices = own_prices(case)
            costs, later = ({p.name: p.spends[n] for p in prices if p.spends[n]} for n in (0, 1))
            costs |= {node: demand.costs[name] for name, node in drawn.items()}
            if costs or later:
                whole.add_budget(joint.name, costs, demand.limit, ahead=later)
