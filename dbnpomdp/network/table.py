"""Tables over parent nodes, and conditional distributions that store equal columns once.

Equal columns share a number, so comparing numbers tells which parents matter in a context, and
which contexts behave alike. Shared matrices and rank-one resets both follow from that.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dbnpomdp.errors import LimitError
from dbnpomdp.network.nodes import Node

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
# The state position of some nodes, in each of a number of cases.
Values = Mapping[Node, Integers]

MAX_TABLE_ENTRIES = 50_000_000
_MOST_PARENTS = 60  # numpy's arrays have at most 64 axes


@dataclass(frozen=True, eq=False)
class Table:
    """An array with one axis for each parent."""

    parents: tuple[Node, ...]
    entries: NDArray

    @property
    def cards(self) -> dict[Node, int]:
        return dict(zip(self.parents, self.entries.shape, strict=True))

    def at(self, values: Values, count: int) -> NDArray:
        """The entry in each of ``count`` cases."""
        return np.broadcast_to(self.entries[tuple(values[p] for p in self.parents)], (count,))

    def given(self, context: Mapping[Node, int]) -> "Table":
        """The table with some parents fixed, and without those that then make no difference."""
        entries = np.asarray(self.entries[tuple(context.get(p, slice(None)) for p in self.parents)])
        parents = [parent for parent in self.parents if parent not in context]
        for axis in reversed(range(len(parents))):
            first = entries[(slice(None),) * axis + (slice(1),)]
            if (entries == first).all():
                entries = first.squeeze(axis)
                del parents[axis]
        return Table(tuple(parents), entries)

    def split(self, nodes: Collection[Node]) -> tuple[dict[Node, int], NDArray]:
        """The parents among ``nodes``, and a matrix with a row for each of their combinations."""
        cards = {parent: card for parent, card in self.cards.items() if parent in nodes}
        axes = [self.parents.index(parent) for parent in cards]
        moved = np.moveaxis(self.entries, axes, range(len(axes)))
        return cards, moved.reshape(math.prod(cards.values()), -1)

    def classes(self, nodes: Collection[Node]) -> "Table":
        """Numbers over the parents among ``nodes``, equal where they leave equal tables."""
        cards, rows = self.split(nodes)
        if rows.shape[1] > 1:
            rows = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}")
        numbers = np.unique(rows.ravel(), return_inverse=True)[1]
        return Table.over(cards, numbers)

    def spread(self, cards: Mapping[Node, int]) -> NDArray:
        """A view with the axes of ``cards``, which holds every parent."""
        order = [self.parents.index(node) for node in cards if node in self.parents]
        shape = [card if node in self.parents else 1 for node, card in cards.items()]
        return np.broadcast_to(self.entries.transpose(order).reshape(shape), tuple(cards.values()))

    def renamed(self, rename: Callable[[Node], Node]) -> "Table":
        return Table(tuple(map(rename, self.parents)), self.entries)

    @classmethod
    def over(cls, cards: Mapping[Node, int], entries: NDArray) -> "Table":
        return cls(tuple(cards), entries.reshape(tuple(cards.values())))

    @classmethod
    def switch(cls, selector: Node, cases: Sequence["Table"]) -> "Table":
        """The table that is ``cases[i]`` where ``selector`` is in its state i."""
        cards = {p: card for case in cases for p, card in case.cards.items() if p != selector}
        check_table_size([len(cases), *cards.values()], f"A table that switches on {selector}")
        layers = [case.given({selector: i}).spread(cards) for i, case in enumerate(cases)]
        return cls((selector, *cards), np.stack(layers))


@dataclass(frozen=True, eq=False)
class Conditional:
    """P(node | parents): ``table`` picks a row of ``distributions``."""

    node: Node
    table: Table
    distributions: sparse.csr_array

    @property
    def parents(self) -> tuple[Node, ...]:
        return self.table.parents

    @property
    def card(self) -> int:
        return self.distributions.shape[1]

    @property
    def is_certain(self) -> bool:
        return bool(self.widths().entries.max() == 1)

    def widths(self) -> Table:
        """How many states are possible, for each combination of the parents."""
        return Table(self.parents, np.diff(self.distributions.indptr)[self.table.entries, ...])

    def given(self, context: Mapping[Node, int]) -> "Conditional":
        return replace(self, table=self.table.given(context))

    def renamed(self, rename: Callable[[Node], Node]) -> "Conditional":
        return Conditional(rename(self.node), self.table.renamed(rename), self.distributions)

    def shifted(self, slices: int) -> "Conditional":
        return self.renamed(lambda node: (node[0], node[1] + slices))

    def dense(self) -> Floats:
        """pgmpy's layout: ``[state, combination of the parents]``."""
        check_table_size([self.card, *self.table.entries.shape], f"The dense CPD of {self.node}")
        return self.distributions[self.table.entries.ravel()].toarray().T

    @classmethod
    def from_rows(
        cls, node: Node, cards: Mapping[Node, int], rows: sparse.csr_array
    ) -> "Conditional":
        """From one distribution for each combination of the parents, the first changing slowest."""
        distributions, numbers = distinct_rows(rows)
        return cls(node, Table.over(cards, numbers), distributions)

    @classmethod
    def deterministic(cls, node: Node, card: int, outcomes: Table) -> "Conditional":
        table = Table(outcomes.parents, outcomes.entries.astype(np.int32))
        return cls(node, table, sparse.eye_array(card, format="csr"))

    @classmethod
    def switch(cls, selector: Node, cases: Sequence["Conditional"]) -> "Conditional":
        stacked = sparse.vstack([case.distributions for case in cases], format="csr")
        distributions, numbers = distinct_rows(stacked)
        tables, offset = [], 0
        for case in cases:
            tables.append(Table(case.parents, numbers[offset:][case.table.entries, ...]))
            offset += case.distributions.shape[0]
        return cls(cases[0].node, Table.switch(selector, tables), distributions)


def check_table_size(shape: Sequence[int], what: str) -> None:
    size = math.prod(map(int, shape))
    if size > MAX_TABLE_ENTRIES or len(shape) > _MOST_PARENTS:
        raise LimitError(
            f"{what} would have {size:,} entries on {len(shape)} axes, past the limit of "
            f"{MAX_TABLE_ENTRIES:,} on {_MOST_PARENTS}. Use fewer parents or fewer states."
        )


def distinct_rows(rows: sparse.csr_array) -> tuple[sparse.csr_array, Integers]:
    """Each different row once, and the position among those of every row."""
    rows = sparse.csr_array(rows, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    _, first, numbers = np.unique(_row_hashes(rows), return_index=True, return_inverse=True)
    distinct = rows[first]
    again = distinct[numbers]
    parts = ("indptr", "indices", "data")
    if all(np.array_equal(getattr(again, part), getattr(rows, part)) for part in parts):
        return distinct, numbers.astype(np.int32)
    # A collision of hashes costs some sharing, and never a wrong number.
    return rows, np.arange(rows.shape[0], dtype=np.int32)


def group_cases(columns: Sequence[Integers], count: int) -> tuple[Integers, Integers]:
    """Group the cases that agree in every column: one case of each group, and each case's group."""
    codes, size = np.zeros(count, dtype=np.int64), 1
    for column in columns:
        base = int(column.max()) + 1
        if size * base >= 2**62:
            codes, size = np.unique(codes, return_inverse=True)[1], count
        codes, size = codes * base + column, size * base
    _, representatives, groups = np.unique(codes, return_index=True, return_inverse=True)
    return representatives, groups


def _row_hashes(rows: sparse.csr_array) -> NDArray[np.uint64]:
    mixed = _scramble(rows.data.view(np.uint64) ^ _scramble(rows.indices.astype(np.uint64)))
    sums = np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(mixed)])
    return np.diff(sums[rows.indptr])


def _scramble(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
