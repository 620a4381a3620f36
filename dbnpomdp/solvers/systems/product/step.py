"""One step on a grid: the tables of its components, the backup, and the lookahead from beliefs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import NONE, THIS_CAMPAIGN, Flags, Indices, Singles, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.product.contraction import Mapper, Tensors, back_up, look_ahead
from dbnpomdp.solvers.systems.product.costs import StepCosts
from dbnpomdp.solvers.systems.product.points import Outcomes, Points

# Products of smaller numbers would be slow subnormals.
_TINY = 1e-13


class Layer(NamedTuple):
    """The cost from a step on: ``values[is held, node, node, ...]``, with ``nodes[kind]``.

    The first index says whether the step's campaign has been called already, if it can have been.
    """

    nodes: tuple[Any, ...]
    values: Singles


class Choices(NamedTuple):
    """Rows of a contraction's ``table``, each with its node and the bits of its campaigns."""

    table: Singles
    nodes: Indices
    calls: Indices

    def take(self, which: np.ndarray) -> "Choices":
        return Choices(self.table[which], self.nodes[which], self.calls[which])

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

    def choices(self, model: SystemModel, allowed: Flags) -> Choices:
        nodes, actions = np.nonzero(allowed)
        calls = model.campaigns_of[0][actions]
        return Choices(self.table[nodes, actions], nodes.astype(np.int32), calls)


@dataclass(frozen=True, eq=False)
class Step:
    """The step with this ``number``, after which the cost is that of the ``later`` layer, or 0.

    Its nodes are exact ``Nodes``, and its values are in the scale of their product.
    """

    costs: StepCosts
    number: int
    later: Layer | None

    @property
    def model(self) -> SystemModel:
        return self.costs.model

    def tensors(self, is_held: int = 0) -> Tensors:
        later = self.later.values[is_held] if self.later else np.zeros([1] * len(self.model), "f4")
        return Tensors(later, self._costs, self.model.factor.weights)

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
            own = axis.choices(self.model, axis.outcomes.allowed)
            parts.append(own._replace(nodes=own.nodes + np.int32(free)))
        return Choices(*map(np.concatenate, zip(*parts, strict=True)))

    def backed_up(
        self, points: Sequence[Points], choices: Sequence[Choices], mapper: Mapper
    ) -> Singles:
        """The Bellman backup at the components' points, in their scale and rounded down.

        It is made for each set of campaigns, over the actions that need no other.
        """
        model, count = self.model, self.model.campaigns.count
        shape, everything = [one.size for one in points], 2**count - 1
        values = np.full((count, *shape), np.inf, dtype=np.float32)
        masses = (
            np.zeros(shape)
            if model.campaigns.is_free
            else over_z(model, [p.masses for p in points])
        )
        for called in [everything] if model.campaigns.is_free else range(everything + 1):
            own = [one.take(one.calls & ~called == 0) for one in choices]
            if not all(len(one.nodes) for one in own):
                continue
            kept = [np.unique(one.nodes, return_inverse=True) for one in own]
            tables = [one.table for one in own]
            places = [inverse.astype(np.int32) for _, inverse in kept]
            least = back_up(self.tensors(called >> 1).lowered(tables), tables, places, mapper)
            where = ... if [*least.shape] == shape else np.ix_(*[nodes for nodes, _ in kept])
            for is_held, best in enumerate(values):
                price = self.costs.campaigns(self.number, np.array(called & ~is_held))
                total = rounded_down(least + price * masses[where]) if price else least
                best[where] = np.minimum(best[where], total)
        return values

    def action_values(
        self, axes: Sequence[Axis], places: np.ndarray, mapper: Mapper = map, proves: bool = False
    ) -> Floats:
        """``[belief, action, action, ...]``, for the points at ``places[belief, component]``.

        They leave out the campaigns. If they are to prove a bound, they are rounded down.
        """
        model, count, tables = self.model, len(self.model.actions), [one.flat for one in axes]

        def given(will_be_held: int) -> Floats:
            tensors = self.tensors(will_be_held)
            tensors = tensors.lowered(tables) if proves else tensors
            return look_ahead(tensors, tables, places * count, [count] * len(axes), mapper)

        values = given(0)
        if model.campaigns.by_year:
            np.copyto(values, given(1), where=joint_calls(model, len(axes)) >> 1 > 0)
        totals = self._totals([one.points for one in axes], places)
        return np.asarray(values / totals.reshape(-1, *[1] * len(axes)))

    def offered(self, values: Floats, is_held: Flags, allowed: Sequence[Flags]) -> Floats:
        """The ``action_values`` with their campaigns, or infinite where any ``allowed[component]
        [belief, action]`` is false.
        """
        calls = joint_calls(self.model, len(allowed))
        prices = [self.costs.campaigns(self.number, calls & ~held) for held in (0, THIS_CAMPAIGN)]
        values = values + np.array(prices)[is_held.astype(np.intp)]
        for place, own in enumerate(allowed):
            if not own.all():
                np.moveaxis(values, 1 + place, 1)[~own] = np.inf
        return values

    def later_values(self, axes: Sequence[Axis], children: np.ndarray, is_held: Flags) -> Floats:
        """The later layer's value at the ``children[belief, component]`` of these axes."""
        out, nothing = np.zeros(len(children)), np.zeros([1] * len(axes), dtype=np.float32)
        if not self.later:
            return out
        tables = [np.zeros((len(one.weights), one.weights.shape[1] + 1), "f4") for one in axes]
        for table, axis in zip(tables, axes, strict=True):
            table[:, :-1] = axis.weights
        for held, values in enumerate(self.later.values):
            tensors, which = Tensors(values, nothing, np.zeros(1)), is_held == held
            out[which] = look_ahead(tensors, tables, children[which], [1] * len(axes)).ravel()
        return out / self._later_scales(axes, children)

    @property
    def _discount(self) -> float:
        """Each component's table has an equal part of it, which spares a pass over the values."""
        return float(self.model.discount ** (1 / len(self.model)))

    @cached_property
    def _costs(self) -> Singles:
        return self.costs.tensor(self.number)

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
        return Choices(table, nodes, np.zeros_like(nodes))


def joint_calls(model: SystemModel, components: int) -> Indices:
    """``[action, action, ...]``: the campaigns that so many components call, as bits."""
    calls = np.zeros((), dtype=np.int32)
    for _ in range(components):
        calls = calls[..., None] | model.campaigns_of[0]
    return calls


def holds_next(model: SystemModel, actions: np.ndarray) -> Flags:
    """Whether ``actions[belief, component]`` call the next step's campaign."""
    return np.asarray((model.campaigns_of[0][actions] > THIS_CAMPAIGN).any(axis=1))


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
