"""The tables that EM works on, with all their possible entries in one vector of parameters."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.network.checking import check_cpd
from dbnpomdp.network.em.records import Records
from dbnpomdp.network.joint import grid
from dbnpomdp.network.nodes import Declared, Node
from dbnpomdp.network.parent_table import Floats, Integers
from dbnpomdp.network.sequences import MISSING
from dbnpomdp.network.sparse_cpd import CPD, as_sparse

MAX_ENTRIES = 10_000_000
# The first parameter is the constant 1. An entry that stays zero has no parameter.
ONE, ZERO = 0, -1


@dataclass(frozen=True, eq=False)
class Table:
    """A CPD, or the probabilities of unknown actions, whose ``node`` is then None.

    In ``cards``, which lists the parents and then the children, the table's own slice is 1.
    ``row_of`` has an axis for each parent, and says which row of ``start`` holds there. ``leaning``
    is what the order of the states suggests, and is the start unless one is ``given``.
    """

    node: Node | None
    cards: dict[Node, int]
    row_of: Integers
    start: Floats
    leaning: Floats
    given: bool = False
    learned: bool = True

    @property
    def parents(self) -> list[Node]:
        return list(self.cards)[: self.row_of.ndim]

    @property
    def children(self) -> list[Node]:
        return list(self.cards)[self.row_of.ndim :]

    @property
    def names(self) -> set[str]:
        return {name for name, _ in self.cards}

    def spread(self, rows: NDArray) -> NDArray:
        """Something with the shape of ``start``, with an axis for each node."""
        return rows[self.row_of.ravel()].reshape(tuple(self.cards.values()))


# The tables of slice 0, and of each later slice. The last serves all slices from there on.
Stages = list[list[Table]]


def visits_by_stage(records: Records, stages: Stages) -> list[Integers]:
    stage_of = np.minimum(records.slices, len(stages) - 1)
    order = np.argsort(stage_of, kind="stable")
    return np.split(order, np.searchsorted(stage_of[order], np.arange(1, len(stages))))


def visits_by_table(records: Records, stages: Stages) -> dict[Table, Integers]:
    parts: dict[Table, list[Integers]] = {}
    for tables, visits in zip(stages, visits_by_stage(records, stages), strict=True):
        for table in tables:
            parts.setdefault(table, []).append(visits)
    return {table: np.concatenate(some) for table, some in parts.items()}


def uncertain_nodes(table: Table, visits: Integers, records: Records) -> list[Node]:
    return [node for node in table.cards if (records.at(node, visits) == MISSING).any()]


def sums(places: Integers, amounts: Floats, size: int = 0) -> Floats:
    """The total amount in each place."""
    return np.bincount(places, amounts, size).astype(np.float64, copy=False)


def check_size(entries: int, what: str) -> None:
    if entries > MAX_ENTRIES:
        raise LimitError(
            f"With values missing, {what} would need {entries:,} entries, past the limit of "
            f"{MAX_ENTRIES:,}. Use fewer states or fewer parents."
        )


def table_of(
    node: Node, parents: Sequence[Node], variables: Mapping[str, Declared], cpd: CPD | None
) -> Table:
    cards = {parent: len(variables[parent[0]]) for parent in parents}
    card, rows = len(variables[node[0]]), math.prod(cards.values())
    check_size(rows * card, f"the CPD of {node}")
    own = {(name, t - node[1] + 1): size for (name, t), size in (cards | {node: card}).items()}
    row_of, leaning = np.arange(rows).reshape(tuple(cards.values())), _leaning(own, variables)
    if cpd is None:
        return Table(node, own, row_of, leaning, leaning)
    given = check_cpd(variables, as_sparse(cpd))
    if strays := [parent for parent in given.parents if parent not in cards]:
        raise InputError(
            f"The arc {strays[0]} -> {node} was removed, but the CPD of {node}, from which fit "
            "starts, still uses it. Replace that CPD."
        )
    start = given.distributions[given.table.spread(cards).ravel()].toarray()
    return Table(node, own, row_of, start, leaning, given=True)


def _leaning(cards: Mapping[Node, int], variables: Mapping[str, Declared]) -> Floats:
    """A variable tends to keep its state, or else to follow its parents, by name or in order.

    Equal rows would be a saddle point, from which EM could not tell hidden states apart.
    """
    *parents, (name, _) = cards
    own, past = variables[name], (name, 0)
    values = grid({parent: cards[parent] for parent in parents})
    pulls = [
        _matching(variables[parent[0]], own)[values[parent]]
        for parent in parents
        if parent != past and variables[parent[0]].kind != "decision"
    ]
    if past in values:
        # Later states of the other parents push it on a little, as a higher rate of wear does.
        centres = values[past] + (0.3 * np.mean(pulls, axis=0) / len(own) if pulls else 0.0)
    elif pulls:
        centres = np.mean(pulls, axis=0)
    else:
        return np.full((math.prod(cards.values()) // len(own), len(own)), 1 / len(own))
    weights = np.exp(-1.5 * np.abs(np.arange(len(own)) - centres[:, None])) + 0.05 / len(own)
    return weights / weights.sum(axis=1, keepdims=True)


def _matching(parent: Declared, child: Declared) -> Floats:
    """For each state of a parent, the position among the child's states that answers to it."""
    if not parent.has_numbers and set(parent.states) <= set(child.states):
        return np.array([child.states.index(state) for state in parent.states], dtype=float)
    return np.linspace(0, len(child) - 1, len(parent))


def filled(records: Records, stages: Stages, variables: Mapping[str, Declared]) -> Records:
    """The records with what follows for certain, such as an age. That keeps it out of the state."""
    values = {name: column.copy() for name, column in records.values.items()}
    for name in (name for name in values if variables[name].static):
        known = np.maximum.reduceat(values[name], records.starts[:-1])[records.owners]
        values[name] = np.where(values[name] == MISSING, known, values[name])
    records = replace(records, values=values)
    outcomes = {
        table: table.start.argmax(axis=1)[table.row_of.ravel()].reshape(table.row_of.shape)
        for tables in stages
        for table in tables
        if np.count_nonzero(table.start) == len(table.start)
        if (values[table.children[0][0]] == MISSING).any()
    }
    for slice_ in range(records.lengths.max() if outcomes else 0):
        visits = records.starts[:-1][records.lengths > slice_] + slice_
        for table in filter(outcomes.__contains__, stages[min(slice_, len(stages) - 1)]):
            *given, own = known_values = [records.at(node, visits) for node in table.cards]
            is_due = (own == MISSING) & (np.equal(known_values, MISSING).sum(axis=0) == 1)
            found = outcomes[table][tuple(column[is_due] for column in given)]
            values[table.children[0][0]][visits[is_due]] = found
    return records


class Parameters:
    """The entries of some tables that are not zero, row after row.

    Those of the ``counted`` tables need no EM. The ``prior`` is a Dirichlet's pseudo counts: by
    default one record for each row, spread as its start is.
    """

    def __init__(
        self, tables: Sequence[Table], counted: Collection[Table], pseudo_count: float | None
    ) -> None:
        self.positions: dict[Table, Integers] = {}
        size = 1
        for table in tables:
            possible = table.start > 0
            numbers = size - 1 + np.cumsum(possible).reshape(possible.shape)
            self.positions[table] = np.where(possible, numbers, ZERO)
            size += int(possible.sum())
        widths = np.concatenate([[1], *(np.count_nonzero(t.start, axis=1) for t in tables)])
        self.size, self.rows = size, np.repeat(np.arange(len(widths)), widths)
        self.start = self._gathered({table: table.start for table in tables})
        self.leaning = self._gathered({table: table.leaning for table in tables})
        self.given = self._gathered({table: table.given for table in tables}) > 0
        self.learned = self._gathered({table: table.learned for table in tables}) > 0
        self.learned &= widths[self.rows] > 1
        self.free = self.learned & (self._gathered({t: t not in counted for t in tables}) > 0)
        self.prior = self.free * (self.start if pseudo_count is None else pseudo_count)
        self.held: tuple[int, float] | None = None

    @cached_property
    def floor(self) -> Floats:
        """What a free entry stays above, since EM could never raise it again from zero."""
        return np.minimum(1e-10, 1e-6 * self.start)

    def index(self, table: Table) -> Integers:
        """The position of each entry in the vector, with an axis for each node."""
        return table.spread(self.positions[table])

    def of(self, table: Table, vector: NDArray) -> NDArray:
        """The part of a vector that belongs to a table, in rows, with its zeros."""
        return vector[self.positions[table]] * (self.positions[table] != ZERO)

    def totals(self, vector: Floats) -> Floats:
        """For each entry, the sum over its row."""
        return sums(self.rows, vector)[self.rows]

    def normalised(self, weights: Floats, rest: Floats) -> Floats:
        """Free rows in proportion to their weights. Other rows, and empty ones, are ``rest``."""
        totals = self.totals(weights)
        shares = np.maximum(weights / np.maximum(totals, 1e-300), self.floor)
        if self.held:
            place, value = self.held
            shares[place] = 0
            shares[place] = shares[self.rows == self.rows[place]].sum() * value / (1 - value)
        return np.where(self.free & (totals > 1e-300), shares / self.totals(shares), rest)

    def _gathered(self, parts: Mapping[Table, Floats | bool]) -> Floats:
        entries = (np.broadcast_to(part, t.start.shape)[t.start > 0] for t, part in parts.items())
        return np.concatenate([[1.0], *entries])
