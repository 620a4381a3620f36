"""One step on a grid: the tables of its components, the backup, and the lookahead from beliefs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import NONE, Flags, Indices, Singles, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.product.contraction import Mapper, Tensors, back_up, look_ahead
from dbnpomdp.solvers.systems.product.costs import StepCosts
from dbnpomdp.solvers.systems.product.ledger import (
    BARRED,
    Ledger,
    distinct_rows,
    joint_actions,
    places_of,
)
from dbnpomdp.solvers.systems.product.points import Outcomes, Points

# Products of smaller numbers would be slow subnormals.
_TINY = 1e-13


# For a joint action, by the combinations of nodes: what it adds to the rank, and to the cost.
Bars = Callable[[Indices], tuple[Indices, Floats]]


class Layer(NamedTuple):
    """The cost from a step on: ``values[known, node, node, ...]``, with ``nodes[kind]``.

    The first index is a row of the ledger's ``known`` states.
    """

    nodes: tuple[Any, ...]
    values: Singles
    known: Floats


class Choices(NamedTuple):
    """Rows of a contraction's ``table``, each with its node and its action."""

    table: Singles
    nodes: Indices
    actions: Indices

    def take(self, which: np.ndarray) -> "Choices":
        return Choices(self.table[which], self.nodes[which], self.actions[which])

    def of_nodes(self, nodes: np.ndarray) -> "Choices":
        """Those of these nodes, which count up, numbered afresh."""
        own = self.take(np.isin(self.nodes, nodes))
        return own._replace(nodes=np.searchsorted(nodes, own.nodes).astype(np.int32))


class Axis(NamedTuple):
    """Some points, with ``table[point, action, column]`` and each child's ``weights`` on nodes."""

    points: Points
    outcomes: Outcomes
    weights: Floats
    table: Singles

    @property
    def flat(self) -> Singles:
        return self.table.reshape(-1, self.table.shape[-1])

    def choices(self, allowed: Flags) -> Choices:
        nodes, actions = np.nonzero(allowed)
        return Choices(self.table[nodes, actions], nodes.astype(np.int32), actions.astype(np.int32))


@dataclass(frozen=True, eq=False)
class Step:
    """The step with this ``number``, after which the cost is that of the ``later`` layer, or 0.

    Its nodes are exact ``Nodes``, and its values are in the scale of their product.
    """

    costs: StepCosts
    ledger: Ledger
    number: int
    later: Layer | None

    @property
    def model(self) -> SystemModel:
        return self.costs.model

    @cached_property
    def tensors(self) -> Tensors:
        """With a first axis for the later known states."""
        later = self.later.values if self.later else np.zeros([1] * (1 + len(self.model)), "f4")
        costs = self.costs.tensor(self.number)
        costs = np.broadcast_to(costs, (len(later), *costs.shape))
        return Tensors(later, costs, self.model.factor.weights)

    def axis(self, kind: int, points: Points, of_all: bool = False) -> Axis:
        outcomes = Outcomes.of(self.model, kind, points, of_all)
        basis = self.costs.basis(kind, self.number, points.masses, outcomes.amounts)
        weights, table = self._weights_and_table(kind, outcomes, basis)
        table[table < _TINY] = 0
        return Axis(points, outcomes, weights, table)

    def choices(self, kind: int, points: Points) -> Choices:
        """For each point its allowed actions, or what a free corner can do."""
        free = int(np.count_nonzero(points.blocks == NONE))
        parts = [self._free_choices(kind)] if free else []
        if points.size > free:
            axis = self.axis(kind, points.take(slice(free, None)))
            own = axis.choices(axis.outcomes.allowed)
            parts.append(own._replace(nodes=own.nodes + np.int32(free)))
        return Choices(*map(np.concatenate, zip(*parts, strict=True)))

    def backed_up(
        self,
        known: Floats,
        points: Sequence[Points],
        choices: Sequence[Choices],
        mapper: Mapper,
        bars: Bars | None = None,
    ) -> Singles:
        """The Bellman backup in some known states, at the components' points and in their scale.

        It is made for each of the ledger's boxes, and rounded down.
        """
        ledger, shape, step = self.ledger, [one.size for one in points], self.number
        values = np.full((len(known), *shape), np.inf, dtype=np.float32)
        ranks, targets = ledger.ranks(step, known, ledger.joints), self._targets(known)
        prices = ledger.prices(step, known, ledger.joints)
        prices += ledger.penalties(step, known, ledger.joints)
        has_ranks = bars is not None or (ranks & ~ledger.hopeless).any()
        least_ranks = np.full(values.shape, 2**31 - 1, np.int32) if has_ranks else None
        masses = (
            over_z(self.model, [one.masses for one in points]) if prices.any() or bars else None
        )
        for number, box in enumerate(ledger.boxes):
            own = [one.take(ok[one.actions]) for one, ok in zip(choices, box.actions, strict=True)]
            states = np.flatnonzero(ranks[:, number] & ledger.hopeless == 0)
            if not (len(states) and all(len(one.nodes) for one in own)):
                continue
            kept, places = zip(*(np.unique(c.nodes, return_inverse=True) for c in own), strict=True)
            later, of_state = np.unique(targets[states, number], return_inverse=True)
            least = self._least(later, [one.table for one in own], places, mapper)
            where = ... if [*least.shape[1:]] == shape else np.ix_(*kept)
            more_rank, penalty = bars(box.joint) if bars else (0, 0.0)
            for state, total in zip(states.tolist(), map(least.__getitem__, of_state), strict=True):
                if masses is not None and (bars or prices[state, number]):
                    total = rounded_down(
                        total + ((prices[state, number] + penalty) * masses)[where]
                    )
                best = values[state]
                if least_ranks is None:
                    best[where] = np.minimum(best[where], total)
                    continue
                old, rank = (
                    least_ranks[state],
                    np.broadcast_to(more_rank + ranks[state, number], shape),
                )
                is_better = np.where(
                    rank[where] == old[where], total < best[where], rank[where] < old[where]
                )
                best[where] = np.where(is_better, total, best[where])
                old[where] = np.minimum(old[where], rank[where])
        return values

    def action_values(
        self,
        known: Floats,
        axes: Sequence[Axis],
        places: np.ndarray,
        mapper: Mapper = map,
        proves: bool = False,
    ) -> Floats:
        """``[belief, action, action, ...]``, for the points at ``places[belief, component]``.

        They leave out the campaigns. If they are to prove a bound, they are rounded down.
        """
        ledger, count = self.ledger, len(self.model.campaigns)
        values = np.empty((len(places), *[len(self.model.actions)] * len(axes)))
        first, alike = distinct_rows(known)
        targets, done = self._targets(known[first])[alike], set[tuple[int, int]]()
        for number, box in enumerate(ledger.boxes):
            # The next known state does not depend on the step's own campaigns.
            holds, part = int(ledger.calls(box.joint)) >> count, ledger.parts[box.part]
            if (box.part, holds) in done:
                continue
            done.add((box.part, holds))
            tables = [axis.table[:, own] for axis, own in zip(axes, part, strict=True)]
            tables, counts = [one.reshape(-1, one.shape[2]) for one in tables], [*map(len, part)]
            later, of_belief = np.unique(targets[:, number], return_inverse=True)
            tensors, tables = self._given(later, tables)
            tensors = tensors.lowered(tables) if proves else tensors
            firsts = np.column_stack([of_belief, places * counts])[:, -len(tables) :]
            found = look_ahead(tensors, tables, firsts, [1, *counts][-len(tables) :], mapper)
            joints = joint_actions(part)
            is_own = ledger.calls(joints) >> count == holds
            values[:, *joints[is_own].T] = found.reshape(len(places), -1)[:, is_own]
        totals = self._totals([one.points for one in axes], places)
        return np.asarray(values / totals.reshape(-1, *[1] * len(axes)))

    def offered(
        self, values: Floats, known: Floats, allowed: Sequence[Flags], ranks: Indices | int = 0
    ) -> Floats:
        """The ``action_values`` with their campaigns, or infinite if their rank is not the least.

        That counts ``allowed[component][belief, action]``, the ledger, and any further ``ranks``.
        """
        ledger, (first, alike) = self.ledger, distinct_rows(known)
        each = self.number, known[first], joint_actions([*map(np.arange, values.shape[1:])])
        values = values + (ledger.prices(*each) + ledger.penalties(*each))[alike].reshape(
            values.shape
        )
        total = ledger.ranks(*each)[alike].reshape(values.shape) + ranks
        for place, own in enumerate(allowed):
            if not own.all():
                np.moveaxis(total, 1 + place, 1)[~own] += BARRED
        values[total > total.min(axis=tuple(range(1, total.ndim)), keepdims=True)] = np.inf
        return values

    def later_values(self, known: Floats, axes: Sequence[Axis], children: np.ndarray) -> Floats:
        """The later layer's, in these ``known`` states and ``children[belief, component]``."""
        out, nothing = np.zeros(len(children)), np.zeros([1] * len(axes), dtype=np.float32)
        if not self.later:
            return out
        tables = [np.zeros((len(one.weights), one.weights.shape[1] + 1), "f4") for one in axes]
        for table, axis in zip(tables, axes, strict=True):
            table[:, :-1] = axis.weights
        places = places_of(known, self.later.known)
        for place in np.unique(places).tolist():
            tensors, which = (
                Tensors(self.later.values[place], nothing, np.zeros(1)),
                places == place,
            )
            out[which] = look_ahead(tensors, tables, children[which], [1] * len(axes)).ravel()
        return out / self._later_scales(axes, children)

    @property
    def _discount(self) -> float:
        """Each component's table has an equal part of it, which spares a pass over the values."""
        return float(self.model.discount ** (1 / len(self.model)))

    def _targets(self, known: Floats) -> np.ndarray:
        """``[known, box]``: the places of the next known states."""
        if not self.later:
            return np.zeros((len(known), len(self.ledger.boxes)), np.intp)
        after = self.ledger.after(self.number, known[:, None], self.ledger.joints)
        return places_of(after, self.later.known)

    def _given(self, later: np.ndarray, tables: list[Singles]) -> tuple[Tensors, list[Singles]]:
        """For these later known states. Several are one more axis, with a row for each."""
        whole, each, prior = self.tensors
        if len(later) == 1:
            return Tensors(whole[later[0]], each[later[0]], prior), tables
        rows = np.tile(np.eye(len(later), dtype=np.float32), 1 + len(prior))
        return Tensors(whole[later], each[later], prior), [rows, *tables]

    def _least(
        self, later: np.ndarray, tables: list[Singles], nodes: Sequence[np.ndarray], mapper: Mapper
    ) -> Singles:
        """``[later known state, node, node, ...]``, over the rows of each node."""
        tensors, all_tables = self._given(later, tables)
        places = [one.astype(np.int32) for one in (np.arange(len(later)), *nodes)]
        least = back_up(tensors.lowered(all_tables), all_tables, places[-len(all_tables) :], mapper)
        return least if len(later) > 1 else least[None]

    def _weights_and_table(
        self, kind: int, outcomes: Outcomes, basis: Floats
    ) -> tuple[Floats, Singles]:
        weights = np.zeros((len(outcomes.chances), 1))
        if self.later:
            weights = self.later.nodes[kind].weights(outcomes.children)
        onward = outcomes.summed(self._discount * outcomes.chances[:, None] * weights)
        return weights, np.concatenate(
            [onward, basis.reshape(*basis.shape[:2], -1)], -1, dtype="f4"
        )

    def _later_scales(self, axes: Sequence[Axis], children: np.ndarray) -> Floats | float:
        return self._totals([one.outcomes.children for one in axes], children)

    def _totals(self, points: Sequence[Points], places: np.ndarray) -> Floats:
        masses = (one.masses[own] for one, own in zip(points, places.T, strict=True))
        return np.asarray(reduce(np.multiply, masses, self.model.factor.weights).sum(axis=1))

    def _free_choices(self, kind: int) -> Choices:
        choices, factors = self.costs.free_choices(kind), len(self.model.factor)
        nodes = np.arange(factors, dtype=np.int32).repeat(len(choices))
        onward = np.zeros((len(nodes), self.later.nodes[kind].size if self.later else 1))
        if self.later:
            onward[np.arange(len(nodes)), nodes] = self._discount
        table = np.hstack([onward, np.kron(np.eye(factors), choices)], dtype=np.float32)
        # It takes part in any box, and so needs an action of each class with the fewest campaigns.
        place = int(np.argmax(self.model.kinds == kind))
        classes, needs = self.ledger.classes[place], self.ledger.needs[place]
        serves = (classes == classes[:, None]) & (needs & ~needs[:, None] == 0)
        is_first = np.tri(len(needs), k=-1, dtype=bool) | (needs != needs[:, None])
        actions = np.flatnonzero(~(serves & is_first).any(axis=1)).astype(np.int32)
        rows = np.arange(len(nodes)).repeat(len(actions))
        return Choices(table[rows], nodes[rows], np.tile(actions, len(nodes)))


def over_z(model: SystemModel, tables: Sequence[Floats]) -> Floats:
    """``[point, point, ...]``: the prior mean of the product of each component's ``[point, z]``.

    That of the masses is the scale of the system's belief.
    """
    joint = reduce(lambda a, b: a[..., None, :] * b, tables[:-1], model.factor.weights)
    return np.asarray(np.einsum("...z,nz->...n", joint, tables[-1]))


def rounded_down(values: np.ndarray) -> Singles:
    singles = values.astype(np.float32)
    singles -= np.float32(2.0**-22) * np.abs(singles)
    return singles
