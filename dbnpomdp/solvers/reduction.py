"""Model reduction: fewer hidden states in each block, with the same optimum.

1. States that the start cannot reach are dropped.
2. States with equal costs, emissions and transitions into each class are merged into one class.
   This is stochastic bisimulation, found by partition refinement (Givan, Dean and Greig, 2003).
3. Where every observation rules out most classes, the block is split into cells. Each cell holds
   the support of any belief that follows its observations.
"""

from collections import Counter, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import starmap

import numpy as np

from dbnpomdp.errors import LimitError
from dbnpomdp.pomdp import POMDP, Shared, Transition
from dbnpomdp.pomdp.tables import Floats, Integers, Mask
from dbnpomdp.solvers.allowance import Allowance

# Past these, the search would cost more than it can save, and the block is left whole.
_MAX_VISITS = 64
_MAX_REFINEMENTS = 24
_NUMBERS_REMEMBERED = 2**18
# Cells pay only where they leave out most of a block that is large enough to fill vector registers.
_MIN_TO_SPLIT = 16
_LARGEST_CELL = 0.5
# What reducing takes for each pair of a block and an action, and for each state of it, as measured.
_SECONDS_PER_PAIR = 2e-4
_SECONDS_PER_STATE = 4e-7
_SECONDS_PER_REPEAT = 4e-6  # a pair with the tables of another, as for each value of a counter
# Many models have nothing to reduce, and must not lose more of their time limit than this.
_SHARE_OF_TIME = 0.15
_ALWAYS_ALLOWED_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class Partition:
    """The class of each hidden state of a block (-1 if unreachable), and the classes of each cell.

    Where there are several cells, ``homes[emission table][observation]`` is the one it leads to.
    """

    classes: Integers
    cells: tuple[Integers, ...]
    homes: Mapping[int, Integers] | None


def is_worth_reducing(pomdp: POMDP, time_limit: float) -> bool:
    """Judged by the model's size, and not by the clock, so that a run is reproducible."""
    branches, shown = pomdp.branches, pomdp.emissions.index.ravel()
    firsts = branches.matrix.take(branches.start[:-1], mode="clip").astype(np.int64)
    distinct = len(np.unique(firsts * len(pomdp.emissions.pool) + shown))
    seconds = distinct * (_SECONDS_PER_PAIR + _SECONDS_PER_STATE * len(pomdp.hidden))
    seconds += (len(shown) - distinct) * _SECONDS_PER_REPEAT
    return seconds <= max(_SHARE_OF_TIME * time_limit, _ALWAYS_ALLOWED_SECONDS)


def reduce_blocks(
    pomdp: POMDP, starts: Mapping[int, Floats], reduce: bool, allowance: Allowance
) -> dict[int, Partition]:
    """A partition of each block that the start can reach. Equal ones are the same object."""
    if not reduce:
        states = np.arange(len(pomdp.hidden))
        return dict.fromkeys(range(len(pomdp.known)), Partition(states, (states,), None))
    allowance.take(passing=20 * len(pomdp.known) * len(pomdp.hidden))
    reached = _reachable(pomdp, starts, allowance)
    classes = _bisimulation(pomdp, reached, allowance)
    distinct: dict[tuple[bytes, bytes], Partition] = {}
    partitions = {}
    for block in sorted(reached):
        emissions = np.unique(pomdp.emissions.index[block])
        key = (classes[block].tobytes(), emissions.tobytes())
        if key not in distinct:
            distinct[key] = _split_into_cells(classes[block], pomdp.emissions, emissions, allowance)
        partitions[block] = distinct[key]
    return partitions


def _branches_from(pomdp: POMDP, block: int) -> Iterator[tuple[int, int]]:
    """Each distinct (next block, matrix)."""
    branches, actions = pomdp.branches, len(pomdp.actions)
    rows = slice(branches.start[block * actions], branches.start[(block + 1) * actions])
    pairs = zip(branches.block[rows].tolist(), branches.matrix[rows].tolist(), strict=True)
    return iter(dict.fromkeys(pairs))


def take_product(allowance: Allowance, matrix: Transition) -> None:
    """Count one product of a matrix and a vector, with the few calls around it."""
    allowance.take(calls=8, entries=matrix.moves.nnz + 3 * matrix.moves.shape[0])


def _reachable(pomdp: POMDP, starts: Mapping[int, Floats], allowance: Allowance) -> dict[int, Mask]:
    """A set of states is the bits of an integer, so that blocks can share their products."""
    count = len(pomdp.hidden)

    def bits(masses: Floats) -> int:
        return int.from_bytes(np.packbits(masses > 0, bitorder="little").tobytes(), "little")

    def mask(states: int) -> Mask:
        packed = np.frombuffer(states.to_bytes(-(-count // 8), "little"), np.uint8)
        return np.unpackbits(packed, count=count, bitorder="little").view(bool)

    @cache
    def arriving(states: int, matrix: int) -> int:
        take_product(allowance, pomdp.branches.matrices[matrix])
        return bits(pomdp.branches.matrices[matrix].forward(mask(states).astype(float)))

    reached, every = {block: bits(belief) for block, belief in starts.items()}, (1 << count) - 1
    waiting, visits = deque(reached), Counter[int]()
    queued = set(reached)
    while waiting:
        block = waiting.popleft()
        queued.remove(block)
        visits[block] += 1
        if visits[block] > _MAX_VISITS:
            reached[block] = every
        allowance.take(calls=4 + len(pomdp.actions))
        for target, matrix in _branches_from(pomdp, block):
            before = reached.get(target, 0)
            if before != every and (new := arriving(reached[block], matrix) & ~before):
                reached[target] = before | new
                if target not in queued:
                    waiting.append(target)
                    queued.add(target)
    return {block: mask(states) for block, states in reached.items()}


def _refine(classes: Integers, *features: Floats) -> Integers:
    """Split the classes wherever a feature differs. They are numbered by their first states."""
    kept = np.flatnonzero(classes >= 0)
    keys = np.array([classes[kept], *(feature[kept] for feature in features)])
    order = np.lexsort(keys)
    starts = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
    refined = np.full_like(classes, -1)
    refined[kept[order]] = np.argsort(np.argsort(order[starts]))[np.cumsum(starts) - 1]
    return refined


def _take_refinement(allowance: Allowance, features: int, states: int) -> None:
    entries = (features + 2) * states
    allowance.take(calls=15 + 2 * features, entries=15 * entries, passing=40 * entries)


def _singletons(reached: Mask) -> Integers:
    return np.where(reached, np.cumsum(reached) - 1, -1)


def _first_classes(
    pomdp: POMDP, reached: Mapping[int, Mask], weights: Floats, allowance: Allowance
) -> Iterator[Integers]:
    """For each block, by its costs and emissions."""

    @cache
    def shown(row: int) -> Floats:
        emission = pomdp.emissions.pool[row]
        allowance.take(entries=emission.size, passing=emission.nbytes)
        return np.asarray((emission * weights[: emission.shape[1]]).sum(axis=1))

    found: dict[tuple[object, ...], Integers] = {}
    for block, mask in reached.items():
        allowance.take(calls=2 + len(pomdp.terms))
        tables = frozenset(pomdp.emissions.index[block].tolist())
        rows = [term.rows(block) for term in pomdp.terms.values()]
        if (key := (mask.tobytes(), tables, *rows)) not in found:
            pools = zip(pomdp.terms.values(), rows, strict=True)
            features = [term.pool[row] for term, own in pools for row in own]
            _take_refinement(allowance, len(features) + len(tables), len(mask))
            found[key] = _refine(np.where(mask, 0, -1), *features, *map(shown, tables))
        yield found[key]


def _bisimulation(
    pomdp: POMDP, reached: Mapping[int, Mask], allowance: Allowance
) -> dict[int, Integers]:
    """The coarsest bisimulation, or no merging if the refinement does not converge in time.

    Rows of probabilities are compared by their products with random weights. Equal partitions have
    one number, so that blocks share their products and refinements.
    """
    weights = np.random.default_rng(0).uniform(
        1, 2, max(len(pomdp.hidden), len(pomdp.observations))
    )
    partitions: list[Integers] = []
    numbers: dict[bytes, int] = {}
    is_finest: list[bool] = []

    def number_of(classes: Integers) -> int:
        if (key := classes.tobytes()) not in numbers:
            numbers[key] = len(partitions)
            partitions.append(classes)
            is_finest.append(classes.max() + 1 == np.count_nonzero(classes >= 0))
        return numbers[key]

    @lru_cache(_NUMBERS_REMEMBERED // len(pomdp.hidden))
    def onward(matrix: int, later: int) -> Floats:
        take_product(allowance, pomdp.branches.matrices[matrix])
        values = np.where(partitions[later] >= 0, weights[partitions[later]], 0)
        return pomdp.branches.matrices[matrix].backward(values)

    @cache
    def refined(own: int, branches: frozenset[tuple[int, int]]) -> int:
        _take_refinement(allowance, len(branches), len(pomdp.hidden))
        return number_of(_refine(partitions[own], *starmap(onward, branches)))

    first = map(number_of, _first_classes(pomdp, reached, weights, allowance))
    classes = dict(zip(reached, first, strict=True))
    for _ in range(_MAX_REFINEMENTS):
        before = dict(classes)
        for block in reversed(classes):
            if not is_finest[classes[block]]:
                allowance.take(calls=4 + len(pomdp.actions))
                branches = (
                    (m, classes[to]) for to, m in _branches_from(pomdp, block) if to in classes
                )
                classes[block] = refined(classes[block], frozenset(branches))
        if classes == before:
            return {block: partitions[number] for block, number in classes.items()}
    return {block: _singletons(mask) for block, mask in reached.items()}


def _split_into_cells(
    classes: Integers, emissions: Shared, tables: Integers, allowance: Allowance
) -> Partition:
    """Each observation has a support among the classes. Those that mostly overlap share a cell."""
    count = classes.max() + 1
    whole = Partition(classes, (np.arange(count),), None)
    if count < _MIN_TO_SPLIT:
        return whole
    size = len(tables) * emissions.pool[0].size
    allowance.take(calls=10, entries=2 * size, passing=3 * size)
    possible = np.array([(emissions.pool[table] > 0)[classes >= 0] for table in tables])
    if possible.mean(axis=1).max() > _LARGEST_CELL:
        return whole
    signals = int(np.count_nonzero(possible.any(axis=1)))
    try:
        allowance.take(calls=20 * signals, entries=10 * signals * len(classes))
    except LimitError:
        return whole
    cells: list[Integers] = []
    homes = np.full((len(tables), possible.shape[2]), -1)
    latest = np.full(count, -1)  # the last cell that took each class
    for signal in np.argsort(-possible.sum(axis=1), axis=None, kind="stable").tolist():
        table, observation = divmod(signal, possible.shape[2])
        support = np.unique(classes[classes >= 0][possible[table, :, observation]])
        if not len(support):
            break
        votes = np.bincount(latest[support] + 1, minlength=2)[1:]
        home = int(votes.argmax()) if 2 * votes.max() >= len(support) else len(cells)
        if home == len(cells):
            cells.append(support)
        cells[home] = np.union1d(cells[home], support)
        latest[support] = homes[table, observation] = home
    if max(map(len, cells)) > _LARGEST_CELL * count or sum(map(len, cells)) > 2 * count:
        return whole
    return Partition(classes, tuple(cells), dict(zip(tables.tolist(), homes, strict=True)))
