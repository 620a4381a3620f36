"""A few typical beliefs of one component at each age, and how actions lead between them.

Planning on these nodes takes milliseconds, so it can be done again for every outlook. Any other
belief counts as a blend of the nodes nearest to it. The nodes only ever choose actions: costs and
limits are always reckoned on exact beliefs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures import _kernels
from dbnpomdp.structures.beliefs import AGE, CHAIN, EVIDENCE, Rows, forecast_rows
from dbnpomdp.structures.chain import NONE, Chain, Indices
from dbnpomdp.structures.factor import CommonFactor

Singles = NDArray[np.float32]

BLEND, FEATURES, MOST_NODES = 3, 5, 512
# A belief is described by its probabilities of having failed within so many years, and by z.
_YEARS_AHEAD = (0, 2, 6, 18)
# Probabilities far below these hardly matter: shares of that of failing in a life, and their caps.
_SMALL_SHARES, _SMALL_CAPS = np.array([1, 1, 3, 9]) * 1e-3, np.array([1, 1, 3, 9]) * 5e-5
# Nodes go where a life would that inspects this often, and less densely to its rare branches.
_INSPECTING, _REPAIRING, _NEED = 0.3, 0.02, 0.35
# Beliefs that a policy met weigh this many times those that a random one would. A grid follows them
# more closely too. The few nodes of a joint policy must not, or it stays with its first calendar.
_WEIGHT_OF_MET, _NEED_IF_MET = 4.0, 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Layout:
    """Where the nodes lie.

    They come in layers, which begin at ``layer_starts``: one for each age of a later part, then one
    for each age of the first part. ``nodes`` holds each layer's ``[feature, node]``. A feature is
    the logarithm of ``floors`` plus the belief times ``probes[age]``.

    A cell is a node in a step. Step t has the later parts younger than t, then the first of age t.
    """

    probes: Floats
    floors: Floats
    nodes: Singles
    layer_starts: Indices

    @cached_property
    def step_starts(self) -> Indices:
        steps = len(self.layer_starts) // 2
        counts = self.layer_starts[:steps] + np.diff(self.layer_starts)[steps:]
        return np.cumsum([0, *counts], dtype=np.int32)

    @cached_property
    def cell_nodes(self) -> Indices:
        starts, steps = self.layer_starts, len(self.layer_starts) // 2
        parts = [
            np.r_[: starts[t], starts[steps + t] : starts[steps + t + 1]] for t in range(steps)
        ]
        return np.concatenate(parts, dtype=np.int32)

    def fits(self, years: int, states: int) -> bool:
        """Whether stored arrays agree with each other: the kernels trust them."""
        counts = np.diff(self.layer_starts)
        return (
            self.probes.shape == (years + 1, FEATURES - 1, states)
            and self.floors.shape == (FEATURES - 1,)
            and counts.shape == (2 * years,)
            and bool(self.layer_starts[0] == 0 and 0 < counts.min() <= counts.max() <= MOST_NODES)
            and self.nodes.shape == (FEATURES * self.layer_starts[-1],)
        )


class Moves(NamedTuple):
    """What each action does at each node, given z.

    ``before`` and ``rise`` are by ``[node, repair, z]``, and ``chances`` by ``[node, action,
    finding, z]``. A finding leads to the ``edges[node, action, finding]`` among the next step's
    cells, in ``shares``, which are -1 if it cannot be.
    """

    repair: Indices
    look: Indices
    evidence: Singles
    before: Singles
    rise: Singles
    chances: Singles
    edges: Indices
    shares: Singles


class Grid(NamedTuple):
    layout: Layout
    moves: Moves


class Candidates(NamedTuple):
    """The beliefs in some ``places`` of rows, with their features, and how often each is met."""

    rows: Rows
    places: np.ndarray
    features: Singles
    weights: Floats

    def take(self, which: np.ndarray) -> "Candidates":
        return Candidates(self.rows, self.places[which], self.features[which], self.weights[which])


Met = Mapping[int, list[Candidates]]


class Layer(NamedTuple):
    """Nodes, and the children at ``[node, action, finding]`` where ``is_possible``."""

    features: Singles
    evidence: Floats
    before: Floats
    rise: Floats
    chances: Floats
    is_possible: np.ndarray
    child_ages: Indices
    child_features: Singles


def grid_sizes(kinds: int, factors: int, years: int, refined: bool = False) -> tuple[int, int]:
    """Finer where there is less to plan: the work goes as kinds, values of z and years squared."""
    work = kinds * factors * max(years / 30, 1) ** 2
    if refined and work <= 1:
        return 384, 32
    return (128, 20) if work <= 4 else (48, 10) if work <= 200 else (16, 5)


def build_grid(builder: "Builder", sizes: tuple[int, int], met: Met | None = None) -> Grid:
    """``sizes`` are the most nodes for each age of the first part, and of a later one.

    Most of them go to any beliefs that a policy has ``met``, by the number of their layer.
    """
    steps, met = len(builder.chain.failed) - 1, met or {}
    layers: list[Layer] = []
    waiting: list[list[Candidates]] = [[] for _ in range(steps + 1)]
    candidates = builder.new_part()
    for age in range(steps):
        nodes = beside_met([candidates], met.get(steps + age, []), sizes[0], _NEED_IF_MET)
        # No layer of later parts is left empty, whatever a log may bring.
        waiting[age].append(nodes.take(np.arange(1))._replace(weights=np.full(1, 1e-9)))
        layer, children = builder.expand(nodes)
        layers.append(layer)
        candidates = children.take(layer.child_ages == age + 1)
        for younger in np.unique(layer.child_ages[layer.child_ages <= age]):
            repaired = children.take(layer.child_ages == younger)
            waiting[younger] = [thinned([*waiting[younger], repaired], 2 * sizes[1])]
    for age in range(steps):
        layer, children = builder.expand(
            beside_met(waiting[age], met.get(age, []), sizes[1], _NEED_IF_MET)
        )
        layers.insert(age, layer)
        waiting[age + 1].append(children.take(layer.child_ages == age + 1))
    return builder.grid(layers)


def beside_met(
    others: list[Candidates], met: list[Candidates], most: int, need: float = _NEED
) -> Candidates:
    """Nodes from beliefs that a policy met, and from ``others``, an action off its way."""
    if not met:
        return thinned(others, most)
    parts = []
    for some, weight in ((others, 1.0), (met, _WEIGHT_OF_MET)):
        total = sum(part.weights.sum() for part in some) or 1.0
        parts += [part._replace(weights=part.weights * weight / total) for part in some]
    return thinned(parts, most, need)


def thinned(parts: list[Candidates], most: int, need: float = _NEED) -> Candidates:
    """Some of the beliefs, well spread, each with the weight of those nearest to it."""
    features = np.concatenate([part.features for part in parts])
    weights = np.concatenate([part.weights for part in parts]) + 1e-300
    nearest = np.zeros(len(weights), dtype=np.int32)
    picks = _kernels.spread_out(features, weights**need, most, nearest)
    sources = [(part.rows, place) for part in parts for place in part.places.tolist()]
    picked = [[field[sources[pick][1]] for field in sources[pick][0]] for pick in picks]
    rows = Rows(*map(np.array, zip(*picked, strict=True)))
    sums = np.bincount(nearest, weights, len(picks)).astype(np.float64)
    return Candidates(rows, np.arange(len(picks)), features[picks], sums)


class Builder:
    """Describes beliefs of one chain, and finds their children. It is the chain of this
    ``number`` in a ``kernel`` that holds others too.
    """

    def __init__(
        self,
        chain: Chain,
        factor: CommonFactor,
        repair: Indices,
        look: Indices,
        kernel: _kernels.Chains | None = None,
        number: int = 0,
    ) -> None:
        self.chain, self.factor, self.repair, self.look = chain, factor, repair, look
        self.kernel, self.number = kernel or _kernels.Chains([chain], repair, look), number
        self.probes = probes_of(chain)
        in_a_life = self.probes[0, -1] @ chain.first @ factor.weights
        self.floors = np.clip(_SMALL_SHARES * in_a_life, 1e-12, _SMALL_CAPS)
        self.habits = np.where(look > 0, _INSPECTING / max(look.max(), 1), 1 - _INSPECTING)
        self.habits[repair > 0] *= _REPAIRING

    def new_part(self) -> Candidates:
        rows = Rows.blank(1, self.kernel.width, len(self.factor))
        rows.labels[0, CHAIN] = self.number
        rows.given[0, : len(self.chain.first)] = self.chain.first
        rows.summary[0, EVIDENCE] = self.factor.weights
        _kernels.Rows(self.kernel, rows).summarise(0, 1)
        return self.candidates(rows, np.ones(1))

    def expand(self, nodes: Candidates) -> tuple[Layer, Candidates]:
        count, actions = len(nodes.weights), len(self.look)
        parents = np.repeat(np.arange(count, dtype=np.int32), actions)
        taken = np.tile(np.arange(actions, dtype=np.int16), count)
        before, rise, chances = forecast_rows(self.kernel, nodes.rows, parents, taken)
        evidence = nodes.rows.summary[:, EVIDENCE]
        likely = np.einsum("mfz,mz->mf", chances, evidence[parents])
        is_possible = likely > 0
        places = np.full(likely.shape, NONE, dtype=np.int32)
        places[is_possible] = count + np.arange(is_possible.sum())
        rows = nodes.rows.with_room(count, places.max() + 1)
        _kernels.Rows(self.kernel, rows).advance(parents, taken, places)
        weights = (nodes.weights[parents] * self.habits[taken])[:, None] * likely
        children = self.candidates(rows.take(slice(count, None)), weights[is_possible])
        plain = np.unique(self.repair, return_index=True)[1]
        layer = Layer(
            nodes.features,
            evidence,
            before.reshape(count, actions, -1)[:, plain],
            rise.reshape(count, actions, -1)[:, plain],
            chances.reshape(count, actions, *chances.shape[1:]),
            is_possible.reshape(count, actions, -1),
            children.rows.labels[:, AGE].copy(),
            children.features,
        )
        return layer, children

    def grid(self, layers: list[Layer]) -> Grid:
        steps = len(layers) // 2
        starts = np.cumsum([0, *(len(layer.features) for layer in layers)], dtype=np.int32)
        nodes = [np.ascontiguousarray(layer.features.T) for layer in layers]
        ages = np.concatenate([layer.child_ages for layer in layers])
        own = np.repeat(np.arange(2 * steps), [len(layer.child_ages) for layer in layers])
        targets = np.where(own + 1 == steps + ages, own + 1, ages)
        features = np.concatenate([layer.child_features for layer in layers])
        found, parts = np.zeros((len(ages), BLEND), np.int32), np.zeros((len(ages), BLEND), "f4")
        # The last step has no next, and no step has a later part as old as the last.
        is_needed = (ages < steps) & (targets != steps - 1)
        for target in np.unique(targets[is_needed]):
            which = np.flatnonzero(is_needed & (targets == target))
            chosen, shares = found[which], parts[which]
            _kernels.blend_all(features[which], nodes[target], chosen, shares)
            found[which], parts[which] = chosen + starts[target % steps], shares
        is_possible = np.concatenate([layer.is_possible for layer in layers])
        edges = np.zeros((*is_possible.shape, BLEND), dtype=np.int32)
        shares = np.full(edges.shape, -1, dtype=np.float32)
        edges[is_possible], shares[is_possible] = found, parts
        evidence, before, rise, chances = (
            _singles([one[k] for one in layers]) for k in range(1, 5)
        )
        layout = Layout(self.probes, self.floors, np.concatenate(nodes, axis=None), starts)
        return Grid(
            layout, Moves(self.repair, self.look, evidence, before, rise, chances, edges, shares)
        )

    def candidates(self, rows: Rows, weights: Floats) -> Candidates:
        features = np.empty((len(weights), FEATURES), dtype=np.float32)
        kernel = _kernels.Rows(self.kernel, rows)
        _kernels.describe_rows(kernel, self.probes, self.floors, self.factor.points, features)
        return Candidates(rows, np.arange(len(weights)), features, weights)


def _singles(parts: list[np.ndarray]) -> Singles:
    """Joined in single precision, without the tiny numbers that slow a processor down."""
    whole = np.concatenate(parts)
    return np.ascontiguousarray(np.where(whole > 1e-15, whole, 0), dtype=np.float32)


def probes_of(chain: Chain) -> Floats:
    """``[age, feature, state]``: the probability of having failed some years on, if left alone."""
    return chain.failed_after(_YEARS_AHEAD)
