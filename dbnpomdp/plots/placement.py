"""Where each variable stands within a slice, chosen to keep arcs short, straight and apart."""

import math
from collections.abc import Hashable, Mapping

import networkx as nx
import numpy as np

from dbnpomdp.pomdp.tables import Floats, Integers

_AMOUNTS = ("cost", "reward", "constraint")
_KINDS = ("decision", "state", "observation", *_AMOUNTS)
_ROW_GAP, _COLUMN_GAP, _SLICE_GAP = 20, 14, 34
# The search for a tidy picture looks at the first slices only, and is left out for a diagram
# so small that the usual places serve, or so large that it would take long.
_SLICES_JUDGED = 3
_MOST_ARCS_JUDGED = 150
_FEW_VARIABLES = 5
_MOST_MOVES = 6000


def place_nodes(
    graph: nx.DiGraph, sizes: Mapping[Hashable, tuple[float, float]]
) -> dict[Hashable, tuple[float, float]]:
    """The centre of each (name, slice). A variable has one place, the same in every slice."""
    kinds = {name: _KINDS.index(kind) for (name, _), kind in graph.nodes(data="kind")}
    names = sorted(kinds, key=kinds.__getitem__)
    variable_sizes = {name: sizes[name, time] for name, time in graph}
    grid = _Grid(names, np.array([variable_sizes[name] for name in names]), graph)
    cells = _usual_cells([_KINDS[kinds[name]] for name in names])
    if len(names) > _FEW_VARIABLES and len(grid.arcs) <= _MOST_ARCS_JUDGED:
        cells = _annealed(grid, cells)
    centres, pitch = grid.centres(cells)
    return {
        (name, time): (centres[names.index(name), 0] + time * pitch, centres[names.index(name), 1])
        for name, time in graph
    }


def _usual_cells(kinds: list[str]) -> Integers:
    """(column, row): decisions on top, then states, then observations beside costs."""
    cells = [(int(kind not in ("state", "observation")), row) for row, kind in enumerate(kinds)]
    rise = kinds.count("observation")
    return np.array([(c, r - rise * (kinds[r] in _AMOUNTS)) for c, r in cells])


class _Grid:
    """The first few slices of a diagram, on rows and columns as large as their nodes."""

    def __init__(self, names: list[Hashable], sizes: Floats, graph: nx.DiGraph) -> None:
        self.sizes = sizes
        nodes = [node for node in graph if node[1] < _SLICES_JUDGED]
        self.variable = np.array([names.index(name) for name, _ in nodes])
        self.time = np.array([time for _, time in nodes])
        edges = sorted([nodes.index(end) for end in edge] for edge in graph.subgraph(nodes).edges)
        self.arcs = np.array(edges, dtype=np.int64).reshape(-1, 2)
        self.unrelated = (self.arcs[:, :, None] != np.arange(len(nodes))).all(axis=1)

    def centres(self, cells: Integers) -> tuple[Floats, float]:
        """The centres within a slice, and the distance from one slice to the next."""
        centres, ends = np.empty(cells.shape), []
        for axis, gap in enumerate((_COLUMN_GAP, _ROW_GAP)):
            extents = np.zeros(cells[:, axis].max() + 1)
            np.maximum.at(extents, cells[:, axis], self.sizes[:, axis] + gap)
            ends.append(extents.cumsum())
            centres[:, axis] = (ends[-1] - extents / 2)[cells[:, axis]]
        return centres, ends[0][-1] - _COLUMN_GAP + _SLICE_GAP

    def clutter(self, cells: Integers) -> float:
        """How hard the picture would be to read with straight arcs.

        A crossing counts 1, and an arc through a node 10. Long arcs, arcs that point back and a
        tall picture add a little.
        """
        centres, pitch = self.centres(cells)
        x, y = centres[self.variable, 0] + self.time * pitch, centres[self.variable, 1]
        tails, heads = self.arcs.T
        dx, dy = (x[heads] - x[tails])[:, None], (y[heads] - y[tails])[:, None]
        to_x, to_y = x - x[tails, None], y - y[tails, None]
        side, along = dx * to_y - dy * to_x, dx * to_x + dy * to_y
        half_width, half_height = self.sizes[self.variable].T / 2 + 6
        is_near = side**2 < (dy * half_width) ** 2 + (dx * half_height) ** 2
        blocked = is_near & (along > 0) & (along < dx**2 + dy**2) & self.unrelated
        straddles = side[:, tails] * side[:, heads] < 0
        crossings = (straddles & straddles.T).sum() / 2
        length = np.hypot(dx, dy).sum() + 2 * np.maximum(-dx, 0).sum() + 3 * np.ptp(y)
        return float(crossings + 10 * blocked.sum() + length / 120)


def _annealed(grid: _Grid, cells: Integers) -> Integers:
    """Simulated annealing: move one variable at a time, accepting ever fewer worse moves."""
    rng = np.random.default_rng(0)
    count = len(cells)
    room = (2 + math.isqrt(count) // 2, count + 2)
    best, least = cells, grid.clutter(cells)
    current = least
    for heat in np.geomspace(6, 0.15, min(count**3 * 2, _MOST_MOVES)):
        moved, target = rng.integers(count), rng.integers(room)
        trial = cells.copy()
        trial[(cells == target).all(axis=1)] = cells[moved]
        trial[moved] = target
        clutter = grid.clutter(trial)
        if clutter < current + heat * rng.exponential():
            cells, current = trial, clutter
            if clutter < least:
                best, least = trial, clutter
    return best
