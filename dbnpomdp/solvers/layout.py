"""A POMDP as the compiled solver takes it: cells, and the stages that they make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.errors import LimitError
from dbnpomdp.pomdp import POMDP, Belief
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.cells import Cell, CellTables, Emission, Int32s, Matrix
from dbnpomdp.solvers.reduction import reduce_blocks

Place = tuple[int, Cell]  # a block, and one of its cells

# Of the time limit. Many models have nothing to reduce, and must not lose more than this.
_SHARE_FOR_REDUCING = 0.15


class Root(NamedTuple):
    stage: int
    probability: float
    belief: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells are sorted by block, and stages by step and then cell.

    A row of ``moves``, one for each cell and action, is (first arc, arcs). A row of ``arcs`` is
    (cell reached, matrix, emission). ``steps`` is None in an infinite horizon.
    """

    hidden: int
    actions: int
    discount: float
    first_step: int
    steps: int | None
    places: list[Place]
    cell_blocks: Integers
    cell_sizes: Int32s
    member_start: Int32s
    members: Int32s
    member_classes: Int32s
    matrices: list[Matrix]
    emissions: list[Emission]
    moves: Int32s
    arcs: Int32s
    arc_weights: Floats
    stage_cells: Int32s
    stage_steps: Int32s
    layer_start: Int32s
    roots: list[Root]

    @property
    def drifts(self) -> bool:
        """Whether a known hidden state can become uncertain, other than by a reset."""
        return any(matrix.spreads for matrix in self.matrices)


def lay_out(
    pomdp: POMDP,
    starts: Sequence[tuple[float, Belief]],
    memory_limit: int,
    time_limit: float = math.inf,
) -> Layout:
    """``starts`` are beliefs of one step and of different blocks, with their probabilities."""
    beliefs = {start.block: start.probabilities for _, start in starts}
    tables = CellTables(pomdp, reduce_blocks(pomdp, beliefs, _SHARE_FOR_REDUCING * time_limit))
    first = [(b.block, tables.start_cell(b.block, b.probabilities)) for _, b in starts]
    places, moves, arcs, weights = _connect(pomdp, tables, first)
    numbers = {place: number for number, place in enumerate(places)}
    first_cells = np.unique([numbers[place] for place in first])
    sizes = np.array([len(cell) for _, cell in places], dtype=np.int32)
    steps = None if pomdp.horizon is None else pomdp.horizon - starts[0][1].step
    layers = _layers(pomdp, moves, arcs, sizes, first_cells, steps, memory_limit)
    return Layout(
        hidden=len(pomdp.hidden),
        actions=len(pomdp.actions),
        discount=pomdp.discount,
        first_step=starts[0][1].step,
        steps=steps,
        places=places,
        cell_blocks=np.array([block for block, _ in places], dtype=np.int64),
        cell_sizes=sizes,
        member_start=np.cumsum([0, *(len(cell.members) for _, cell in places)], dtype=np.int32),
        members=np.concatenate([cell.members for _, cell in places], dtype=np.int32),
        member_classes=np.concatenate([cell.classes for _, cell in places], dtype=np.int32),
        matrices=tables.matrices,
        emissions=tables.emissions,
        moves=moves,
        arcs=arcs,
        arc_weights=weights,
        stage_cells=np.concatenate(layers, dtype=np.int32),
        stage_steps=np.arange(len(layers), dtype=np.int32).repeat([*map(len, layers)]),
        layer_start=np.cumsum([0, *map(len, layers)], dtype=np.int32),
        roots=[
            Root(
                int(np.searchsorted(layers[0], numbers[place])),
                probability,
                place[1].gather(start.probabilities),
            )
            for place, (probability, start) in zip(first, starts, strict=True)
        ],
    )


def _connect(
    pomdp: POMDP, tables: CellTables, first: list[Place]
) -> tuple[list[Place], Int32s, Int32s, Floats]:
    """The places that can be reached, sorted by block, with their moves and arcs."""
    branches, actions = pomdp.branches, len(pomdp.actions)
    start, targets = branches.start.tolist(), branches.block.tolist()
    places, numbers = list(first), {place: number for number, place in enumerate(first)}
    moves, arcs, entries = [], list[tuple[int, int, int]](), []
    for block, cell in places:  # grows as it goes
        for action in range(actions):
            first_arc, row = len(arcs), block * actions + action
            for entry in range(start[row], start[row + 1]):
                target = targets[entry]
                for arc in tables.arcs(cell, action, int(branches.matrix[entry]), target):
                    number = numbers.setdefault((target, arc.cell), len(places))
                    if number == len(places):
                        places.append((target, arc.cell))
                    arcs.append((number, arc.matrix, arc.emission))
                    entries.append(entry)
            moves.append((first_arc, len(arcs) - first_arc))
    order = np.argsort([block for block, _ in places], kind="stable")
    arc_table = np.array(arcs, dtype=np.int32).reshape(-1, 3)
    arc_table[:, 0] = np.argsort(order)[arc_table[:, 0]]
    move_table = np.array(moves, dtype=np.int32).reshape(-1, actions, 2)[order].reshape(-1, 2)
    return [places[number] for number in order], move_table, arc_table, branches.weight[entries]


def _layers(
    pomdp: POMDP,
    moves: Int32s,
    arcs: Int32s,
    sizes: Int32s,
    first: Integers,
    steps: int | None,
    memory_limit: int,
) -> list[Integers]:
    """The cells that each step can be in. Refuses what would not fit before it is made."""
    actions, by_first_arc = len(pomdp.actions), np.argsort(moves[:, 0], kind="stable")
    sources = np.repeat(by_first_arc // actions, moves[by_first_arc, 1])
    onward = sparse.csr_array((np.ones(len(arcs)), (arcs[:, 0], sources)), shape=(len(sizes),) * 2)
    # Costs, first bounds and blind policies in the solver, and one whole vector in the policy.
    stage_bytes = 8 * ((4 * actions + 4) * sizes.astype(float) + len(pomdp.hidden))
    stage_bytes += 128 * actions + 400
    layers = [np.arange(len(sizes)) if steps is None else first]
    needed = stage_bytes[layers[0]].sum()
    while len(layers) < (steps or 1) and needed <= memory_limit:
        present = np.zeros(len(sizes))
        present[layers[-1]] = 1
        layer = np.flatnonzero(onward @ present)
        repeats = (steps or 1) - len(layers) if np.array_equal(layer, layers[-1]) else 1
        layers += [layer] * repeats
        needed += repeats * stage_bytes[layer].sum()
    if needed > memory_limit:
        raise LimitError(
            f"The first bounds of this model need at least {needed / 2**20:,.1f} MiB, and the "
            f"memory limit is {memory_limit / 2**20:,.1f} MiB. Use a shorter or an infinite "
            "horizon, fewer states, or a higher memory_limit."
        )
    return layers
