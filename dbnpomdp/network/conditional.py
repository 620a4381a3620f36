"""Conditional distributions that store equal columns once.

Each distinct column has a number, and a table over the parents holds those numbers. Comparing
numbers then shows context-specific independence (Boutilier et al., 1996): which parents matter,
given the states of others. That is how the compiler finds shared matrices, and resets.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dbnpomdp.network.nodes import Node
from dbnpomdp.network.parent_table import Floats, Integers, ParentTable, check_table_size, digest


@dataclass(frozen=True, eq=False)
class Conditional:
    """P(node | parents). ``table`` says which row of ``distributions`` holds for which parents."""

    node: Node
    table: ParentTable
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

    def widths(self) -> ParentTable:
        """How many states are possible, for each combination of the parents."""
        return ParentTable(
            self.parents, np.diff(self.distributions.indptr)[self.table.entries, ...]
        )

    def given(self, context: Mapping[Node, int]) -> "Conditional":
        return replace(self, table=self.table.given(context))

    def renamed(self, rename: Callable[[Node], Node]) -> "Conditional":
        return Conditional(rename(self.node), self.table.renamed(rename), self.distributions)

    def shifted(self, slices: int) -> "Conditional":
        return self.renamed(lambda node: (node[0], node[1] + slices))

    def reordered(self, node: Node, order: Sequence[int] | Integers) -> "Conditional":
        """The same distributions, with state i of ``node`` being its former state ``order[i]``."""
        if node == self.node:
            return replace(self, distributions=self.distributions[:, order].sorted_indices())
        entries = self.table.entries.take(order, self.parents.index(node))
        return replace(self, table=ParentTable(self.parents, entries))

    def fingerprint(self) -> Hashable:
        """A value that is equal for equal distributions, however their rows are numbered."""
        used, positions = np.unique(self.table.entries.ravel(), return_inverse=True)
        rows, numbers = distinct_rows(self.distributions[used])
        table = ParentTable.over(self.table.cards, numbers[positions])
        return self.node, table.fingerprint(), *map(digest, (rows.indptr, rows.indices, rows.data))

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
        return cls(node, ParentTable.over(cards, numbers), distributions)

    @classmethod
    def deterministic(cls, node: Node, card: int, outcomes: ParentTable) -> "Conditional":
        table = ParentTable(outcomes.parents, outcomes.entries.astype(np.int32))
        return cls(node, table, sparse.eye_array(card, format="csr"))

    @classmethod
    def switch(cls, selector: Node, cases: Sequence["Conditional"]) -> "Conditional":
        different = dict.fromkeys(cases)  # many states may share one case
        stacked = sparse.vstack([case.distributions for case in different], format="csr")
        distributions, numbers = distinct_rows(stacked)
        tables, offset = {}, 0
        for case in different:
            tables[case] = ParentTable(case.parents, numbers[offset:][case.table.entries, ...])
            offset += case.distributions.shape[0]
        table = ParentTable.switch(selector, [tables[case] for case in cases])
        return cls(cases[0].node, table, distributions)


def distinct_rows(rows: sparse.csr_array) -> tuple[sparse.csr_array, Integers]:
    """Each different row once, in an order set by its content; and which of them each row is."""
    rows = sparse.csr_array(rows, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    _, first, numbers = np.unique(_row_hashes(rows), return_index=True, return_inverse=True)
    if len(first) == len(numbers) or _repeats(rows, first[numbers]):
        return rows[first], numbers.astype(np.int32)
    # Two different rows had one hash. Keeping every row takes more room, but is still right.
    return rows, np.arange(rows.shape[0], dtype=np.int32)


def _repeats(rows: sparse.csr_array, originals: Integers) -> bool:
    """Whether each row equals the one that ``originals`` names for it."""
    widths = np.diff(rows.indptr)
    if not np.array_equal(widths[originals], widths):
        return False
    places = np.arange(rows.nnz) + np.repeat(rows.indptr[originals] - rows.indptr[:-1], widths)
    return all(np.array_equal(part[places], part) for part in (rows.indices, rows.data))


def _row_hashes(rows: sparse.csr_array) -> NDArray[np.uint64]:
    mixed = _scramble(rows.data.view(np.uint64) ^ _scramble(rows.indices.astype(np.uint64)))
    sums = np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(mixed)])
    return np.diff(sums[rows.indptr])


def _scramble(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Mix the bits of each number, by the last step of the SplitMix64 generator."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
