"""The stages of one solve, in the layers by which the engine sweeps them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.allowance import Allowance
from dbnpomdp.solvers.cells import Int32s
from dbnpomdp.solvers.graph import CellGraph

# A move this many steps back among the cells is a renewal. Shorter cycles are quick to search.
_STEPS_BACK_TO_RENEW = 5
_FEW_VECTORS = 8  # a stage with more has a copy of them for the scans
_BELIEFS_AT_WORK = 24


class Root(NamedTuple):
    stage: int
    probability: float
    belief: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    """A stage is a cell in one step. Stages are sorted by layer, and then by cell.

    With a horizon, a layer is one of the ``steps``. Without one, each cell is one stage, and only a
    renewal leads to an earlier layer. A layer ``loops`` if it leads to itself. The stages of a cell
    that ``is_renewed`` may take their lower bounds from each other (cext/search/renewals.pxi).
    """

    graph: CellGraph
    hidden: int
    discount: float
    first_step: int
    steps: int | None
    stage_cells: Int32s
    layer_start: Int32s
    loops: Int32s
    is_renewed: np.ndarray
    roots: list[Root]

    @cached_property
    def stage_steps(self) -> Integers:
        """The model's step for each stage; 0 if there is no horizon."""
        if self.steps is None:
            return np.zeros(len(self.stage_cells), dtype=np.int64)
        return self.first_step + np.arange(self.steps).repeat(np.diff(self.layer_start))

    @cached_property
    def cell_stages(self) -> Int32s:
        """The stages in the order of their cells. With no horizon, that is each cell's stage."""
        return np.argsort(self.stage_cells, kind="stable").astype(np.int32)

    @cached_property
    def ages(self) -> Floats:
        """For each cell, the fewest steps from one that ``is_renewed``; or infinity."""
        if not self.is_renewed.any():
            return np.full(len(self.is_renewed), np.inf)
        return _steps_from(self.graph, np.flatnonzero(self.is_renewed))

    def find_stages(self, steps: np.ndarray, cells: np.ndarray) -> Int32s:
        """The stage of each cell in each step, or -1."""
        if self.steps is None:
            return np.where(cells >= 0, self.cell_stages[cells], -1).astype(np.int32)
        count = len(self.graph.places)
        keys, wanted = self.stage_steps * count + self.stage_cells, steps * np.int64(count) + cells
        stages = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where((keys[stages] == wanted) & (cells >= 0), stages, -1).astype(np.int32)


def stage_bytes(actions: int, hidden: int, size: Any, links: Any) -> Any:
    """The bytes of a stage's initial bounds. ``links`` counts the outcomes of all its actions."""
    scanned = 4 * size * (1.5 * actions + 16) if actions > _FEW_VECTORS else 0
    inside = 8 * (3 * actions + 6) * size + 8 * links + scanned + 160 * actions + 600
    return inside + _exported_bytes(actions, hidden, links)


def _exported_bytes(actions: int, hidden: int, links: Any) -> Any:
    """The smallest policy has a vector or two for each stage."""
    return min(actions, 2) * (8 * hidden + 24 * links / actions + 64)


def lay_out(
    pomdp: POMDP, graph: CellGraph, starts: Starts, allowance: Allowance
) -> tuple[Layout, float]:
    """The layout, and how many of the bytes that it counts are the engine's and its policy's.

    ``starts`` are beliefs of one step that ``graph`` holds, with their probabilities.
    """
    first = np.array([graph.cell_of(start) for _, start in starts])
    first_step, actions, sizes = starts[0][1].step, len(pomdp.actions), graph.sizes.astype(float)
    allowance.take(calls=len(sizes) * (6 + 3 * len(pomdp.terms)), entries=100 * len(graph.arcs))
    each_stage = stage_bytes(actions, len(pomdp.hidden), sizes, graph.links.sum(axis=1))
    # One thread's work space holds the beliefs after an action, and their interpolations.
    inside = 16.0 * (graph.links.max() + _BELIEFS_AT_WORK) * sizes.max() + 100 * graph.links.max()
    allowance.take(kept=inside)
    if pomdp.horizon is None:
        steps, (layers, loops) = None, _layers_between_renewals(graph)
        stages = np.argsort(np.concatenate(layers))[first]
    else:
        steps = pomdp.horizon - first_step
        layers = _layers_by_step(graph, np.unique(first), steps, each_stage, allowance)
        stages, loops = np.searchsorted(layers[0], first), np.zeros(steps, dtype=np.int32)
    cells = np.concatenate(layers, dtype=np.int32)
    costs = 8 * actions * (sizes[cells] if pomdp.depends_on_step else sizes).sum()
    allowance.take(kept=costs + 40 * len(cells), passing=2 * costs)
    allowance.take(kept=each_stage[cells].sum())
    inside += each_stage[cells].sum()
    layout = Layout(
        graph=graph,
        hidden=len(pomdp.hidden),
        discount=pomdp.discount,
        first_step=first_step,
        steps=steps,
        stage_cells=cells,
        layer_start=np.cumsum([0, *map(len, layers)], dtype=np.int32),
        loops=loops,
        is_renewed=_renewed_cells(pomdp, graph, first),
        roots=[
            Root(int(stage), probability, graph.places[cell][1].gather(start.probabilities))
            for stage, cell, (probability, start) in zip(stages, first, starts, strict=True)
        ],
    )
    return layout, inside


def _layers_by_step(
    graph: CellGraph, first: Integers, steps: int, each_stage: Floats, allowance: Allowance
) -> list[Integers]:
    """The cells that each step can be in. Refuses what would not fit before it is made."""
    sources, targets, _ = graph.edges
    layers, needed = [first], each_stage[first].sum()
    while len(layers) < steps:
        allowance.take(calls=8, entries=len(sources) + len(graph.places))
        present, reached = np.zeros((2, len(graph.places)), dtype=bool)
        present[layers[-1]] = True
        reached[targets[present[sources]]] = True
        layer = np.flatnonzero(reached)
        repeats = steps - len(layers) if np.array_equal(present, reached) else 1
        needed += repeats * each_stage[layer].sum()
        allowance.check(kept=needed)
        layers += [layer] * repeats
    return layers


def _layers_between_renewals(graph: CellGraph) -> tuple[list[Integers], Int32s]:
    """The layers of a model with no horizon, and whether each loops.

    Without its renewals, the graph's strongly connected components form a DAG. A cell's layer is
    the length of the longest path to its component, found by a topological sort.
    """
    sources, targets, renews = graph.edges
    count, tails, heads = len(graph.places), sources[~renews], targets[~renews]
    onward = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(count, count))
    group_count, groups = sparse.csgraph.connected_components(onward, connection="strong")
    followers: list[set[int]] = [set() for _ in range(group_count)]
    for tail, head in zip(groups[tails].tolist(), groups[heads].tolist(), strict=True):
        if tail != head:
            followers[tail].add(head)
    waiting = np.bincount([head for heads in followers for head in heads], minlength=group_count)
    ready, depths = np.flatnonzero(waiting == 0).tolist(), np.zeros(group_count, dtype=np.int64)
    for group in ready:  # grows as it goes
        for head in followers[group]:
            depths[head] = max(depths[head], depths[group] + 1)
            waiting[head] -= 1
            if waiting[head] == 0:
                ready.append(head)
    depths = depths[groups]
    loops = np.zeros(depths.max() + 1, dtype=np.int32)
    loops[depths[sources[depths[sources] == depths[targets]]]] = True
    return np.split(np.argsort(depths, kind="stable"), np.cumsum(np.bincount(depths))[:-1]), loops


def _renewed_cells(pomdp: POMDP, graph: CellGraph, first: Integers) -> np.ndarray:
    """The cells that a renewal leads to. None is marked if a cost may rise with the step."""
    count = len(graph.places)
    is_renewed = np.zeros(count, dtype=np.uint8)
    if pomdp.horizon is not None and count > _STEPS_BACK_TO_RENEW and _never_rises(pomdp):
        sources, targets, _ = graph.edges
        depths = _steps_from(graph, first)
        back = np.isfinite(depths[sources]) & (
            depths[sources] >= depths[targets] + _STEPS_BACK_TO_RENEW
        )
        is_renewed[targets[back]] = True
    return is_renewed


def _never_rises(pomdp: POMDP) -> bool:
    """Whether no step costs more than the one before. More steps then cost at least as much."""
    for term in pomdp.terms.values():
        changes = np.zeros(1) if term.factors is None else np.diff(term.factors)
        rises = pomdp.cost_sign * np.outer(changes, [term.pool.min(), term.pool.max()]) > 0
        if term.index.ndim == 3 or rises.any():
            return False
    return True


def _steps_from(graph: CellGraph, cells: Integers) -> Floats:
    (sources, targets, _), count = graph.edges, len(graph.places)
    moves = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(count, count))
    return np.asarray(sparse.csgraph.dijkstra(moves, indices=cells, unweighted=True, min_only=True))
