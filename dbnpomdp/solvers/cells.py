"""A model's tables, cut down to its cells. Whatever the model shares stays shared."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp import POMDP, Transition
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.reduction import Partition

Int32s = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Cell:
    """Hidden states that hold a whole belief, and the class of each, counted within the cell."""

    members: Integers
    classes: Integers

    @classmethod
    def of(cls, partition: Partition, chosen: NDArray[np.bool_]) -> "Cell":
        """The cell of the chosen classes."""
        members = np.flatnonzero((partition.classes >= 0) & chosen[partition.classes])
        return cls(members, (np.cumsum(chosen) - 1)[partition.classes[members]])

    @cached_property
    def representatives(self) -> Integers:
        return self.members[np.unique(self.classes, return_index=True)[1]]

    def __len__(self) -> int:
        return len(self.representatives)

    def gather(self, masses: Floats) -> Floats:
        return np.bincount(self.classes, masses[self.members], len(self))


class Matrix(NamedTuple):
    """From one cell to another: compressed rows, plus a reset."""

    columns: int
    start: Int32s
    column: Int32s
    value: Floats
    leaving: Floats | None
    arriving: Floats | None
    is_identity: bool
    spreads: bool


class Emission(NamedTuple):
    """The observations possible in a cell, and their likelihoods, one after the other."""

    observations: Int32s
    likelihoods: Floats


class CellTables:
    """Makes each cell's tables when they are first asked for, and numbers them."""

    def __init__(self, pomdp: POMDP, partitions: Mapping[int, Partition]) -> None:
        self.matrices: list[Matrix] = []
        self.emissions: list[Emission] = []
        self.costs: list[Floats] = []
        self._pomdp = pomdp
        self._partitions = partitions
        self._cells: dict[tuple[Partition, int], Cell] = {}
        self._parts: dict[tuple[Cell, int, Partition], list[tuple[Cell, int]]] = {}
        self._emissions: dict[tuple[Cell, int], int] = {}
        self._costs: dict[tuple[Cell, tuple[int, ...]], int] = {}

    def start_cell(self, block: int, belief: Floats) -> Cell:
        """A start that is spread over several cells gets one of its own."""
        partition = self._partitions[block]
        classes = partition.classes[belief > 0]
        cells = np.unique(partition.cells[classes])
        if len(cells) == 1:
            return self._cell(partition, int(cells[0]))
        return Cell.of(partition, np.isin(np.arange(len(partition.cells)), classes))

    def cost(self, block: int, cell: Cell, action: int) -> int:
        key = (cell, tuple(term.index[block, action] for term in self._pomdp.terms.values()))
        if key not in self._costs:
            self._costs[key] = len(self.costs)
            self.costs.append(self._pomdp.immediate(block, action)[cell.representatives])
        return self._costs[key]

    def emission(self, block: int, cell: Cell, action: int) -> int:
        key = (cell, self._pomdp.emissions.index[block, action])
        if key not in self._emissions:
            table = self._pomdp.emissions.at(block, action)[cell.representatives].T
            possible = np.flatnonzero(table.any(axis=1))
            self._emissions[key] = len(self.emissions)
            self.emissions.append(Emission(possible.astype(np.int32), table[possible].ravel()))
        return self._emissions[key]

    def parts(self, cell: Cell, matrix: int, target: int) -> list[tuple[Cell, int]]:
        """Each cell of block ``target`` that a matrix leads to, and the part that leads there."""
        if target not in self._partitions:
            return []
        key = (cell, matrix, self._partitions[target])
        if key not in self._parts:
            self._parts[key] = self._split(cell, self._pomdp.branches.matrices[matrix], key[2])
        return self._parts[key]

    def _cell(self, partition: Partition, number: int) -> Cell:
        if (partition, number) not in self._cells:
            self._cells[partition, number] = Cell.of(partition, partition.cells == number)
        return self._cells[partition, number]

    def _split(self, cell: Cell, whole: Transition, target: Partition) -> list[tuple[Cell, int]]:
        rows, states, values = _entries(whole, cell.representatives)
        cells = target.cells[target.classes[states]]
        leaving = None if whole.leaving is None else whole.leaving[cell.representatives]
        reset_cells = np.empty(0, dtype=np.int64)
        if leaving is not None and whole.arriving is not None and leaving.any():
            reset_cells = target.cells[target.classes[whole.arriving > 0]]
        parts = []
        for number in np.union1d(cells, reset_cells).tolist():
            reached, within = self._cell(target, number), cells == number
            columns = reached.classes[np.searchsorted(reached.members, states[within])]
            matrix = _compress(rows[within], columns, values[within], len(cell), len(reached))
            if whole.arriving is not None and number in reset_cells:
                arriving = reached.gather(whole.arriving)
                matrix = matrix._replace(leaving=leaving, arriving=arriving, is_identity=False)
            parts.append((reached, len(self.matrices)))
            self.matrices.append(matrix)
        return parts


def _entries(whole: Transition, states: Integers) -> tuple[Integers, Integers, Floats]:
    """The entries in some rows: the row's position among them, the column and the value."""
    moves = whole.moves
    counts = moves.indptr[states + 1] - moves.indptr[states]
    rows = np.repeat(np.arange(len(states)), counts)
    entries = np.arange(len(rows)) + (moves.indptr[states] - np.cumsum(counts) + counts)[rows]
    kept = moves.data[entries] > 0
    return rows[kept], moves.indices[entries[kept]], moves.data[entries[kept]]


def _compress(rows: Integers, columns: Integers, values: Floats, height: int, width: int) -> Matrix:
    places, position = np.unique(rows * width + columns, return_inverse=True)
    values = np.bincount(position, values, len(places)).astype(float)
    start = np.searchsorted(places, np.arange(height + 1) * width).astype(np.int32)
    is_identity = (
        height == width
        and np.array_equal(places, np.arange(height) * (width + 1))
        and bool((values == 1).all())
    )
    column, spreads = (places % width).astype(np.int32), bool(np.diff(start).max() > 1)
    return Matrix(width, start, column, values, None, None, is_identity, spreads)
