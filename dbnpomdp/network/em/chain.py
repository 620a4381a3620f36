"""The E-step, for some tables that share uncertain variables, as one hidden Markov chain.

Its state is the uncertain variables that have children in the next slice: the interface (Murphy,
2002). What is always recorded only chooses among the matrices. Each matrix is built once for all
the visits with the same values, in two layers of sums of products. The first sums out the other
uncertain variables, block by block, and the second multiplies the blocks. The kernel's gradients
go back through both layers, and come out as the expected counts (Darwiche, 2003).
"""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

import networkx as nx
import numpy as np

from dbnpomdp.errors import LimitError
from dbnpomdp.network.em.records import Records
from dbnpomdp.network.em.tables import (
    ONE,
    ZERO,
    Parameters,
    Stages,
    Table,
    check_size,
    sums,
    visits_by_stage,
)
from dbnpomdp.network.nodes import Node
from dbnpomdp.network.parent_table import Floats, Integers, group_cases
from dbnpomdp.pomdp.smoothing import Sequences, Smoothed, smooth

MAX_STATES = 1_000
MAX_WORK = 1_000_000_000  # slices times the square of the states: about a second for each pass

Item = TypeVar("Item")


def linked(links: Sequence[tuple[Item, Iterable[Hashable]]]) -> list[list[Item]]:
    """The items in groups, in their order. Two that share a key are in one group."""
    sets = nx.utils.UnionFind()
    for place, (_, keys) in enumerate(links):
        sets.union(place, *(("key", key) for key in keys))
    groups: dict[Hashable, list[Item]] = {}
    for place, (item, _) in enumerate(links):
        groups.setdefault(sets[place], []).append(item)
    return list(groups.values())


class _Factor(NamedTuple):
    """``places`` holds positions in a vector, or ``ZERO``.

    Its first axes go with ``known``, which has a value for each visit, and the rest with ``nodes``.
    """

    known: list[Integers]
    nodes: list[Node]
    places: Integers


@dataclass(frozen=True)
class _Layer:
    """Entry ``targets[term]`` of its output gains the product of ``vector[factors[:, term]]``."""

    factors: Integers
    targets: Integers
    size: int

    def forward(self, vector: Floats) -> tuple[Floats, Floats]:
        terms = vector[self.factors].prod(axis=0)
        return sums(self.targets, terms, self.size), terms

    def counts(self, gradient: Floats, terms: Floats, size: int) -> Floats:
        """Each entry of the input, times the gradient by it."""
        shares = terms * gradient[self.targets]
        return sum((sums(row, shares, size) for row in self.factors), np.zeros(size))


class _Terms:
    """A layer that is being built."""

    def __init__(self, cards: Mapping[str, int], what: str) -> None:
        self.cards, self.what, self.size = cards, what, 0
        self.parts: list[tuple[list[Integers], Integers]] = []

    def add(self, factors: Sequence[_Factor], kept: Sequence[Node], visits: int) -> _Factor:
        """Multiply some factors, and sum over their nodes that are not ``kept``."""
        examples, patterns = group_cases([k + 1 for f in factors for k in f.known], visits)
        shape = (len(examples), *(self.cards[name] for name, _ in kept))
        check_size(self.size + math.prod(shape), self.what)
        own, values, positions = np.arange(len(examples)), dict[Node, Integers](), list[Integers]()
        # A node is written out only when a factor needs it, and terms that are zero go at once.
        for factor in [*sorted(factors, key=lambda f: len(f.nodes)), None]:
            for node in (n for n in (factor.nodes if factor else kept) if n not in values):
                card = self.cards[node[0]]
                check_size(len(own) * card, self.what)
                values = {other: v.repeat(card) for other, v in values.items()}
                values[node] = np.tile(np.arange(card), len(own))
                own, positions = own.repeat(card), [p.repeat(card) for p in positions]
            if factor:
                where = [k[examples][own] for k in factor.known] + [values[n] for n in factor.nodes]
                found = np.broadcast_to(factor.places[tuple(where)], own.shape)
                live = found != ZERO
                values = {other: v[live] for other, v in values.items()}
                own, positions = own[live], [p[live] for p in (*positions, found)]
        places = np.ravel_multi_index((own, *(values[node] for node in kept)), shape)
        index = np.full(math.prod(shape), ZERO)
        index[places] = self.size + places
        self.parts.append((positions, self.size + places))
        self.size += len(index)
        return _Factor([patterns], list(kept), index.reshape(shape))

    def layer(self) -> _Layer:
        depth = max(len(positions) for positions, _ in self.parts)
        padded = [
            np.array([*positions, *[np.full(len(targets), ONE)] * (depth - len(positions))])
            for positions, targets in self.parts
        ]
        targets = np.concatenate([targets for _, targets in self.parts])
        return _Layer(np.hstack(padded), targets, self.size)


class Chain:
    """``hidden`` are the variables that are missing somewhere, and that have children."""

    def __init__(
        self, stages: Stages, hidden: Collection[str], parameters: Parameters, records: Records
    ) -> None:
        nodes = {n: card for tables in stages for t in tables for n, card in t.cards.items()}
        cards = {name: card for (name, _), card in nodes.items() if name in hidden}
        # A decision has no node in the later slice: it belongs to the step that it acts on.
        self._state = [name for name in cards if (name, 0) in nodes and (name, 1) in nodes]
        self._size = math.prod(cards[name] for name in self._state)
        self._check_work(len(records.slices))
        self._records, self._cards, self._parameters = records, cards, parameters
        what = f"the {self._size:,} joint states of {self._state}, with each kind of visit,"
        blocks, matrices = _Terms(cards, what), _Terms(cards, what)
        blocks.add([], [], 1)  # the constant ONE
        before, after = ([(name, t) for name in self._state] for t in (0, 1))
        by_stage = [
            (visits, self._blocks(self._factors(tables, visits, slice_), blocks, len(visits)))
            for slice_, (tables, visits) in enumerate(
                zip(stages, visits_by_stage(records, stages), strict=True)
            )
            if len(visits)
        ]
        move_of, likelihood_of = np.full((2, len(records.slices)), -1)
        for visits, found in by_stage[1:]:
            first = matrices.size // self._size**2
            moving = [block for block in found if set(block.nodes) & set(before)]
            move_of[visits] = first + matrices.add(moving, before + after, len(visits)).known[0]
        self._split = matrices.size
        for visits, found in by_stage:
            first = (matrices.size - self._split) // self._size
            still = [block for block in found if not set(block.nodes) & set(before)]
            likelihood_of[visits] = first + matrices.add(still, after, len(visits)).known[0]
        self._layers = blocks.layer(), matrices.layer()
        self._sequences, self._distinct_of = _distinct(records, move_of, likelihood_of)
        terms = sum(layer.factors.size for layer in self._layers)
        self.work = len(self._sequences.move_of) * self._size**2 + 3 * terms

    def expect(self, vector: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and how often each parameter is expected to have been used."""
        blocks, first_terms = self._layers[0].forward(vector)
        matrices, second_terms = self._layers[1].forward(blocks)
        found = self._smooth(matrices)
        gradient = np.concatenate([found.by_moves.ravel(), found.by_likelihoods.ravel()])
        counts = self._layers[1].counts(gradient, second_terms, len(blocks))
        gradient = counts / np.maximum(blocks, 1e-300)
        counts = self._layers[0].counts(gradient, first_terms, len(vector))
        return float(found.log_likelihoods @ self._sequences.weights), counts

    def sample(self, count: int) -> "Chain":
        """For ``expect``: about so many sequences, drawn by weight, which stand for all."""
        starts, initial_of, move_of, likelihood_of, weights = self._sequences
        if len(weights) <= 2 * count:
            return self
        share = weights.sum() / count
        weights = share * np.diff(np.round(np.cumsum(weights) / share), prepend=0)
        lengths, kept, other = np.diff(starts), weights > 0, copy(self)
        visits = kept.repeat(lengths)
        uses = initial_of[kept], move_of[visits], likelihood_of[visits]
        other._sequences = Sequences(np.r_[0, np.cumsum(lengths[kept])], *uses, weights[kept])
        return other

    def impossible(self, vector: Floats) -> Integers:
        """For each sequence of probability zero, the first visit that makes it so."""
        matrices = self._layers[1].forward(self._layers[0].forward(vector)[0])[0]
        if not (lost := np.isinf(self._smooth(matrices).log_likelihoods)[self._distinct_of]).any():
            return np.zeros(0, dtype=np.int64)
        filtered = self._smooth(matrices, posteriors=True).filtered
        assert filtered is not None
        lengths = np.add.reduceat(filtered.any(axis=1), self._sequences.starts[:-1], dtype=np.int64)
        return (self._records.starts[:-1] + lengths[self._distinct_of])[lost]

    def _smooth(self, matrices: Floats, posteriors: bool = False) -> Smoothed:
        moves = matrices[: self._split].reshape(-1, self._size, self._size)
        likelihoods = matrices[self._split :].reshape(-1, self._size)
        # The tables of slice 0 are in the likelihood of the first visit.
        initial = np.ones((1, self._size))
        return smooth(initial, moves, likelihoods, self._sequences, posteriors=posteriors)

    def _factors(self, tables: Sequence[Table], visits: Integers, slice_: int) -> list[_Factor]:
        """The tables of a stage, and the evidence on its hidden nodes."""
        factors, nodes = [], dict.fromkeys((name, 1) for name in self._state)
        for table in tables:
            index, own = self._parameters.index(table), list(table.cards)
            known = [node for node in own if node[0] not in self._cards]
            if own[-1] in known:
                # MISSING reads the last entry: a missing value without children changes nothing.
                index = np.concatenate([index, np.full((*index.shape[:-1], 1), ONE)], axis=-1)
            hidden = [node for node in own if node not in known]
            index = index.transpose([own.index(node) for node in known + hidden])
            factors.append(_Factor([self._records.at(n, visits) for n in known], hidden, index))
            nodes |= dict.fromkeys(n for n in hidden if n[1] == 1 or n[0] not in self._state)
        children = {node for table in tables for node in table.children}
        for node in nodes:
            card, values = self._cards[node[0]], self._records.at(node, visits)
            if slice_ == 0 and node not in children:
                values = values.clip(0)  # It has no table here, so it must not be summed over.
            agrees = np.vstack([np.eye(card, dtype=bool), np.ones(card, dtype=bool)])
            factors.append(_Factor([values], [node], np.where(agrees, ONE, ZERO)))
        return factors

    def _blocks(self, factors: Sequence[_Factor], terms: _Terms, visits: int) -> list[_Factor]:
        found = []
        for block in linked(
            [(f, [n for n in f.nodes if n[0] not in self._state]) for f in factors]
        ):
            kept = dict.fromkeys(n for f in block for n in f.nodes if n[0] in self._state)
            found.append(terms.add(block, list(kept), visits))
        return found

    def _check_work(self, visits: int) -> None:
        if self._size > MAX_STATES or visits * self._size**2 > MAX_WORK:
            most = min(MAX_STATES, math.isqrt(MAX_WORK // visits))
            raise LimitError(
                f"{self._state} are hidden or sometimes missing, and have {self._size:,} joint "
                f"states. For {visits:,} slices of records, the limit is {most:,}. Use fewer "
                "states, or fill in one of these variables for every slice."
            )


def _distinct(
    records: Records, move_of: Integers, likelihood_of: Integers
) -> tuple[Sequences, Integers]:
    """Each different sequence once, with the weight of all like it; and which one each is."""
    raw, ends = np.stack([move_of, likelihood_of], axis=1), records.starts.tolist()
    numbers: dict[bytes, int] = {}
    spans = pairwise(ends)
    distinct_of = np.array([numbers.setdefault(raw[a:b].tobytes(), len(numbers)) for a, b in spans])
    is_first = np.zeros(len(distinct_of), dtype=bool)
    is_first[np.unique(distinct_of, return_index=True)[1]] = True
    starts, visits = np.r_[0, np.cumsum(records.lengths[is_first])], is_first[records.owners]
    uses = np.zeros(len(numbers), dtype=np.int64), move_of[visits], likelihood_of[visits]
    return Sequences(starts, *uses, sums(distinct_of, records.weights)), distinct_of
