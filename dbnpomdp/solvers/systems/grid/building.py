"""Choosing a grid's nodes: expand one age's beliefs by every action and finding, and subsample."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import (
    NONE,
    Actions,
    Beliefs,
    Chain,
    CommonFactor,
    Indices,
    Singles,
    SystemModel,
    _kernels,
)
from dbnpomdp.pomdp.system.beliefs import AGE, BLOCK, CHAIN, EVIDENCE, KIND, Rows, forecast_rows
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.grid.features import FEATURES, features_of
from dbnpomdp.solvers.systems.grid.tables import (
    MOST_NODES,
    NEIGHBOURS,
    Grid,
    Layout,
    Transitions,
    interpolated,
    singles,
    watched_actions,
)

# Beliefs are weighted as under a random policy that inspects and repairs this often.
_INSPECTING, _REPAIRING = 0.3, 0.02
# A belief's priority as a node is its weight to this power. It is higher where a policy's visits
# are known; but not for the few nodes of a joint policy, which would keep to its first schedule.
_POWER, _VISITED_POWER = 0.35, 0.5
# Beliefs that a policy visited weigh this many times those of the random one.
_WEIGHT_OF_VISITED = 4.0
# The fewest nodes for each family of blocks.
_FOR_A_FAMILY = 6
# Many beliefs at the start get at most so many times the nodes of one.
_FOR_MANY_STARTS = 2.0


class BeliefSet(NamedTuple):
    """The beliefs in some ``places`` of rows, with their features, and how often each occurs."""

    rows: Rows
    places: np.ndarray
    features: Singles
    weights: Floats

    def take(self, which: np.ndarray) -> "BeliefSet":
        return BeliefSet(self.rows, self.places[which], self.features[which], self.weights[which])


class Layer(NamedTuple):
    """Nodes, and their children at ``[node, action, finding]`` where ``is_possible``."""

    features: Singles
    admissible: np.ndarray
    evidence: Floats
    amounts: Floats
    likelihood: Floats
    is_possible: np.ndarray
    child_ages: Indices
    child_features: Singles


def grid_sizes(
    chain: Chain, kinds: int, steps: int, refined: bool = False, starts: int = 1
) -> tuple[int, int]:
    """The most nodes for each age of the original part, and of a repaired one.

    There are more where there is less to plan: the work goes as kinds * factors * steps, and as
    steps again if parts have ages. Known states that are not told by the age need nodes too,
    and so do the different beliefs from which the chain ``starts``.
    """
    has_ages = bool((chain.age >= 0).any())
    work = kinds * chain.pool.factors * max(steps / 30, 1) ** (1 + has_ages)
    sizes = (128, 20) if work <= 4 else (48, 10) if work <= 200 else (16, 5)
    sizes = (384, 32) if refined and work <= 1 else sizes
    sizes = round(sizes[0] * min(starts**0.5, _FOR_MANY_STARTS)), sizes[1]
    if chain.is_of_failure:
        return min(sizes[0], MOST_NODES), sizes[1]
    kept_apart = len(np.unique(chain.family)) * min(
        chain.states * chain.pool.factors, _FOR_A_FAMILY
    )
    original, repaired = (min(max(size, kept_apart), MOST_NODES) for size in sizes)
    return original, repaired


def initial_grid(
    chain: Chain, factor: CommonFactor, actions: Actions, chains: int, steps: int
) -> Grid:
    """One that serves any policy, for a chain of a system that has so many ``chains``."""
    return GridBuilder(chain, factor, actions, steps).build(steps, grid_sizes(chain, chains, steps))


def select_nodes(
    others: list[BeliefSet], visited: list[BeliefSet], most: int, power: float = _POWER
) -> BeliefSet:
    """From beliefs that a policy ``visited``, and from ``others``, an action off its way."""
    if not visited:
        return subsample(others, most)
    parts = []
    for some, weight in ((others, 1.0), (visited, _WEIGHT_OF_VISITED)):
        total = sum(part.weights.sum() for part in some) or 1.0
        parts += [part._replace(weights=part.weights * weight / total) for part in some]
    return subsample(parts, most, power)


def subsample(parts: list[BeliefSet], most: int, power: float = _POWER) -> BeliefSet:
    """Weighted farthest-point sampling, in O(beliefs * most). A pick gets its cluster's weight."""
    features = np.concatenate([part.features for part in parts])
    weights = np.concatenate([part.weights for part in parts]) + 1e-300
    nearest = np.zeros(len(weights), dtype=np.int32)
    picks = _kernels.farthest_points(features, weights**power, most, nearest)
    sources = [(part.rows, place) for part in parts for place in part.places.tolist()]
    picked = [[field[sources[pick][1]] for field in sources[pick][0]] for pick in picks]
    rows = Rows(*map(np.array, zip(*picked, strict=True)))
    sums = np.bincount(nearest, weights, len(picks)).astype(np.float64)
    return BeliefSet(rows, np.arange(len(picks)), features[picks], sums)


class GridBuilder:
    """For one chain, which has this ``number`` in a ``kernel`` that may hold others too."""

    def __init__(
        self,
        chain: Chain,
        factor: CommonFactor,
        actions: Actions,
        horizon: int,
        kernel: _kernels.Chains | None = None,
        number: int = 0,
    ) -> None:
        self.repair_of, self.inspection_of = actions.repair_of, actions.inspection_of
        self.chain, self.factor, self.number = chain, factor, number
        self.kernel = kernel or _kernels.Chains([chain])
        self.effect_of = numbered(chain.quantities.swapaxes(0, 1))
        self.watched = watched_actions(chain, actions)
        self.features = features_of(chain, factor.weights, horizon)
        each = _INSPECTING / max(len(actions.inspections), 1)
        self.action_weights = np.where(self.inspection_of > 0, each, 1 - _INSPECTING)
        self.action_weights[self.repair_of > 0] *= _REPAIRING

    @classmethod
    def for_each_kind(cls, model: SystemModel) -> list["GridBuilder"]:
        shared = model.factor, model.actions, model.horizon, model.kernel
        return [cls(model.chains[chain], *shared, chain) for chain in model.chain_of]

    def build(
        self,
        steps: int,
        sizes: tuple[int, int],
        visited: Mapping[int, list[BeliefSet]] | None = None,
        start: Beliefs | None = None,
    ) -> Grid:
        """Up to the horizon of so many ``steps``, from a new part or from those of a ``start``.

        Most nodes go to any beliefs that a policy ``visited``, by the number of their layer.
        """
        visited, first = visited or {}, 0 if start is None else start.step
        original, steps = self._new_part() if start is None else self._parts(start), steps - first
        layers: list[Layer] = []
        repaired: list[list[BeliefSet]] = [[] for _ in range(steps + 1)]
        for age in range(steps):
            nodes = select_nodes([original], visited.get(steps + age, []), sizes[0], _VISITED_POWER)
            # No layer of repaired parts is left empty, since any history may have to be looked up.
            repaired[age].append(nodes.take(np.arange(1))._replace(weights=np.full(1, 1e-9)))
            layer, children = self.expand(nodes, only_admissible=True)
            layers.append(layer)
            original = children.take(layer.child_ages == age + 1)
            for younger in np.unique(layer.child_ages[layer.child_ages <= age]):
                more = children.take(layer.child_ages == younger)
                repaired[younger] = [subsample([*repaired[younger], more], 2 * sizes[1])]
        for age in range(steps):
            nodes = select_nodes(repaired[age], visited.get(age, []), sizes[1], _VISITED_POWER)
            layer, children = self.expand(nodes, only_admissible=True)
            layers.insert(age, layer)
            repaired[age + 1].append(children.take(layer.child_ages == age + 1))
        return self._linked(layers, first)

    def for_start(
        self,
        start: Beliefs,
        kinds: int,
        visited: Mapping[int, list[BeliefSet]] | None = None,
    ) -> Grid:
        """With the nodes that suit a system of so many ``kinds``."""
        labels, horizon = start.rows.labels[np.unique(start.row_of)], start.model.horizon
        starts = max(np.bincount(labels[labels[:, CHAIN] == self.number, KIND]), default=1)
        sizes = grid_sizes(self.chain, kinds, horizon - start.step, bool(visited), starts)
        return self.build(horizon, sizes, visited, start)

    def belief_set(self, rows: Rows, weights: Floats) -> BeliefSet:
        features = np.empty((len(weights), FEATURES), dtype=np.float32)
        kernel = _kernels.Rows(self.kernel, rows)
        _kernels.row_features(kernel, *self.features, self.factor.points, features)
        return BeliefSet(rows, np.arange(len(weights)), features, weights)

    def expand(self, nodes: BeliefSet, only_admissible: bool = False) -> tuple[Layer, BeliefSet]:
        """The nodes as a layer, and the beliefs that follow them by any action and finding."""
        count, actions = len(nodes.weights), len(self.repair_of)
        parents = np.repeat(np.arange(count, dtype=np.int32), actions)
        taken = np.tile(np.arange(actions, dtype=np.int16), count)
        amounts, likelihood, _ = forecast_rows(self.kernel, nodes.rows, parents, taken)
        evidence = nodes.rows.summary[:, EVIDENCE]
        marginal = np.einsum("mfz,mz->mf", likelihood, evidence[parents])
        admissible = self.chain.admissible[nodes.rows.labels[:, BLOCK]].astype(np.uint8)
        is_taken = (admissible.ravel() > 0) | (taken == 0) | (not only_admissible)
        is_possible = (marginal > 0) & is_taken[:, None]
        places = np.full(marginal.shape, NONE, dtype=np.int32)
        places[is_possible] = count + np.arange(is_possible.sum())
        rows = nodes.rows.with_capacity(count, places.max() + 1)
        _kernels.Rows(self.kernel, rows).advance(parents, taken, places)
        chances = self.action_weights[taken] * admissible.ravel()
        weights = (nodes.weights[parents] * chances)[:, None] * marginal
        children = self.belief_set(rows.take(slice(count, None)), weights[is_possible])
        by_effect = np.unique(self.effect_of, return_index=True)[1]
        layer = Layer(
            nodes.features,
            admissible,
            evidence,
            amounts.reshape(count, actions, *amounts.shape[1:])[:, by_effect],
            likelihood.reshape(count, actions, *likelihood.shape[1:]),
            is_possible.reshape(count, actions, -1),
            children.rows.labels[:, AGE].copy(),
            children.features,
        )
        return layer, children

    def _new_part(self) -> BeliefSet:
        rows = Rows.blank(1, self.kernel.width, len(self.factor), self.kernel.quantities)
        rows.labels[0, [CHAIN, BLOCK]] = self.number, self.chain.first_block
        rows.conditional[0, : len(self.chain.initial)] = self.chain.initial
        rows.summary[0, EVIDENCE] = self.factor.weights
        _kernels.Rows(self.kernel, rows).summarise(0, 1)
        return self.belief_set(rows, np.ones(1))

    def _parts(self, start: Beliefs) -> BeliefSet:
        """Those of this chain, whose ages count from now."""
        counts = np.bincount(start.row_of[0], minlength=start.count)
        own = np.flatnonzero(counts * (start.rows.labels[: start.count, CHAIN] == self.number))
        if not len(own):
            return self._new_part()
        rows = start.rows.take(own)
        rows.labels[:, AGE] = 0
        return self.belief_set(rows, counts[own] / counts[own].sum())

    def _linked(self, layers: list[Layer], first: int) -> Grid:
        """The grid, with each child interpolated on the layer of its age."""
        steps = len(layers) // 2
        starts = np.cumsum([0, *(len(layer.features) for layer in layers)], dtype=np.int32)
        nodes = [np.ascontiguousarray(layer.features.T) for layer in layers]
        joined = map(np.concatenate, zip(*layers, strict=True))
        _, admissible, *figures, is_possible, ages, features = joined
        own = np.repeat(np.arange(2 * steps), [len(layer.child_ages) for layer in layers])
        targets = np.where(own + 1 == steps + ages, own + 1, ages)
        chosen, weights = (np.zeros((len(ages), NEIGHBOURS), kind) for kind in ("i4", "f4"))
        # The last step has no next, and no step has a repaired part as old as the last.
        is_needed = (ages < steps) & (targets != steps - 1)
        for target in np.unique(targets[is_needed]):
            which = np.flatnonzero(is_needed & (targets == target))
            chosen[which], weights[which] = interpolated(features[which], nodes[target])
            chosen[which] += starts[target % steps]
        edges = np.zeros((*is_possible.shape, NEIGHBOURS), dtype=np.int32)
        edge_weights = np.full(edges.shape, -1, dtype=np.float32)
        edges[is_possible], edge_weights[is_possible] = chosen, weights
        layout = Layout(self.features, np.concatenate(nodes, axis=None), starts, first)
        tables: tuple[Any, ...] = admissible, *map(singles, figures), edges, edge_weights
        by_action = self.repair_of, self.inspection_of, self.effect_of, self.watched
        return Grid(layout, Transitions(*by_action, *tables))
