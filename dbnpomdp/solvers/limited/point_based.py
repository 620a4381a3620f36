"""Passes of point-based value iteration under constraints (cext/limited/cones.pxi).

The graph learns nothing about a belief from one close by, so it cannot cover a tree that branches
in every step. A vector serves a whole cone of beliefs. A pass samples beliefs along the policy of
the last, and backs up new vectors at them, from the last step to the first.
"""

import math
import time
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.pomdp.safe_vectors import SafeVectors
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.limited._search import Backups, Model, Vectors
from dbnpomdp.solvers.limited.graph import SLICE

# With more hidden states, a few facets make a thin cone. Each pair of a block and a hidden state is
# a point in every step, so their number is limited too.
_MOST_HIDDEN, _MOST_CORNERS = 32, 2000
_FIRST_SLICES, _SLICES_FOR_A_CORNER = 20, 0.5
_FIRST_POINTS, _GROWTH = 40, 2  # in a step; and from one pass to the next
_EXPLORATION = 0.05  # the weight of each action but the policy's
_TOLERANCE = 3e-5  # the share of its cost that a point of average weight must gain by a new vector
_LOOSEST = 0.01
# With no horizon: beliefs are sampled until the discount falls to the first, and a pass ends once
# all further sweeps would gain less than the second share.
_LAST_WEIGHT, _LEFT_TO_GAIN = 0.1, 1e-3
_MOST_STEPS, _MOST_SWEEPS = 100, 2000
_POOLED = 4  # with no horizon, the points of all steps are thinned to this many times those of one
_COPIES = 3  # of the vectors that may be held at once, up to their export
_WORK_OF_A_STEP = 1000  # in calls of numpy
# The passes end once two in a row have gained less than this share of the gap that is asked for.
_WORTH_A_PASS = 0.1
_PASSES_TO_TRY, _MOST_PASSES = 2, 7
_SHARE_FOR_A_PASS = 0.5  # of the time that is left


class _Points(NamedTuple):
    blocks: Integers
    beliefs: Floats
    weights: Floats


class _Layer(NamedTuple):
    """The arrays of some ``Vectors``."""

    blocks: Integers
    actions: Integers
    costs: Floats
    facet_counts: Integers
    facets: Floats


def work_before_passes(pomdp: POMDP) -> float:
    """What the graph does first, which is more where a pass is dear. Infinite for no passes.

    With no horizon, they back up from where the shield takes over, so there must be such a block.
    """
    corners = len(pomdp.hidden) * len(pomdp.known)
    is_small = len(pomdp.hidden) <= _MOST_HIDDEN and corners <= _MOST_CORNERS
    if not is_small or (pomdp.horizon is None and not Shield.of(pomdp).sure.any()):
        return math.inf
    return SLICE * max(_FIRST_SLICES, _SLICES_FOR_A_CORNER * corners)


class Passes:
    """``upper`` is the cost from the start of the best vectors so far."""

    def __init__(self, pomdp: POMDP, starts: Starts, model: Model) -> None:
        self._pomdp, self._backups, self._rng = pomdp, Backups(model), np.random.default_rng(0)
        self._first_step = starts[0][1].step
        self._starts = _Points(
            np.array([belief.block for _, belief in starts]),
            np.array([belief.probabilities for _, belief in starts]),
            np.array([chance for chance, _ in starts], dtype=float),
        )
        self._guides: list[Vectors] = []
        # With no horizon, each sweep's vectors lead on to those of the sweep before.
        self._layers: list[_Layer] = []
        self._count, self._steps_taken, self._bytes_used = _FIRST_POINTS, 0, 0
        self.upper, self._best = math.inf, self._layers[:]

    @property
    def work(self) -> int:
        """In the units of the search."""
        return self._backups.work + _WORK_OF_A_STEP * self._steps_taken

    def run(
        self, gap: float, to_beat: float, memory: float, seconds_left: Callable[[], float]
    ) -> Iterator[None]:
        """A step at a time, with more points in each pass, for as long as they gain and fit.

        They give up if their first passes cost ``to_beat`` or more.
        """
        costs = [math.inf, math.inf]
        for done in range(1, _MOST_PASSES + 1):
            began = time.monotonic()
            for _ in self._one_more():
                if self._bytes_used > memory:
                    return
                yield
            costs.append(self.upper)
            is_settled = costs[-3] - costs[-1] <= _WORTH_A_PASS * gap * abs(costs[-1])
            is_beaten = done >= _PASSES_TO_TRY and self.upper >= to_beat
            needed = _GROWTH * (time.monotonic() - began)
            if is_settled or is_beaten or needed > _SHARE_FOR_A_PASS * seconds_left():
                return
            self._count *= _GROWTH

    def _one_more(self) -> Iterator[None]:
        points = yield from self._sample()
        yield from self._sweep(points) if self._pomdp.horizon else self._iterate(points)

    def vectors(self) -> SafeVectors:
        """Those that cost ``upper``."""
        parts = zip(*self._best, strict=True)
        blocks, actions, costs, counts, facets = (np.concatenate(part) for part in parts)
        steps = self._first_step + np.arange(len(self._best))
        steps = steps.repeat([len(layer.blocks) for layer in self._best])
        stages = blocks + len(self._pomdp.known) * steps * bool(self._pomdp.horizon)
        # Like vectors side by side are the quickest to search.
        order = np.lexsort((costs.sum(axis=1), actions, stages))
        owners = np.argsort(order).repeat(counts)
        return SafeVectors(
            stages[order],
            actions[order].astype(np.int64),
            costs[order],
            np.append(0, np.cumsum(counts[order])),
            facets[np.argsort(owners, kind="stable")],
        )

    def _sample(self) -> Generator[None, None, list[_Points]]:
        """The points of each step."""
        horizon, points = self._pomdp.horizon, [self._starts]
        if horizon is None:
            steps = min(math.ceil(math.log(_LAST_WEIGHT, self._pomdp.discount)) + 1, _MOST_STEPS)
        else:
            steps = horizon - self._first_step
        for step in range(steps - 1):
            layer = step if horizon else 0
            guide = self._guides[layer] if self._guides else None
            after = _Points(*self._backups.successors(layer, *points[-1], guide, _EXPLORATION))
            points.append(self._thinned(after, self._count))
            self._steps_taken += 1
            yield
        return points

    def _sweep(self, points: list[_Points]) -> Iterator[None]:
        made: list[Vectors] = []
        for layer in reversed(range(len(points))):
            later = made[-1] if made else None
            made.append(self._back_up(layer, self._with_corners(points[layer]), later))
            yield
        self._guides = made[::-1]
        if (cost := self._cost(made[-1])) < self.upper:
            self.upper, self._best = cost, [_Layer(*one.arrays()) for one in self._guides]

    def _iterate(self, points: list[_Points]) -> Iterator[None]:
        discount = self._pomdp.discount
        weighted = [one._replace(weights=one.weights * discount**n) for n, one in enumerate(points)]
        pooled = _joined(*weighted)
        asked = self._with_corners(
            _joined(self._starts, self._thinned(pooled, _POOLED * self._count))
        )
        span, costs = math.ceil(0.5 / (1 - discount)), []
        for _ in range(_MOST_SWEEPS):
            later = self._guides[0] if self._guides else None
            self._guides = [self._back_up(0, asked, later)]
            self._layers.append(_Layer(*self._guides[0].arrays()))
            costs.append(self._cost(self._guides[0]))
            if costs[-1] < self.upper:
                self.upper, self._best = costs[-1], self._layers[:]
            yield
            if len(costs) > span:
                gain = (costs[-span - 1] - costs[-1]) / (1 - discount**span)
                if not gain > _LEFT_TO_GAIN * abs(costs[-1]):
                    return

    def _back_up(
        self, layer: int, asked: tuple[Integers, Floats, Floats], later: Vectors | None
    ) -> Vectors:
        made = self._backups.back_up(layer, *asked, later)
        self._steps_taken += 1
        self._bytes_used += _COPIES * made.bytes_used
        return made

    def _cost(self, vectors: Vectors) -> float:
        starts = zip(*self._starts, strict=True)
        return float(sum(w * self._backups.cost(vectors, *start) for *start, w in starts))

    def _thinned(self, points: _Points, count: int) -> _Points:
        """Near beliefs count as one. Some ``count`` of those are drawn, and one of each block.

        Rare beliefs are favoured, by the root of their weight, since the limits bind at those.
        """
        if not len(points.blocks):
            return points
        cells = np.rint(3 * math.sqrt(count) * np.sqrt(np.sqrt(points.beliefs)))
        keys = cells @ self._rng.random(cells.shape[1]) + points.blocks * self._rng.random()
        _, rows, groups = np.unique(keys.round(9), return_index=True, return_inverse=True)
        weights = np.bincount(groups, points.weights / points.weights.sum()).astype(float)
        # Priority sampling (Duffield, Lund and Thorup, 2007).
        priorities = np.sqrt(weights) / (1 - self._rng.random(len(rows)))
        order = np.argsort(-priorities, kind="stable")
        threshold = priorities[order[count]] if len(order) > count else 0.0
        _, firsts = np.unique(points.blocks[rows[order]], return_index=True)
        drawn = order[:count]
        weights[drawn] = np.maximum(weights[drawn], threshold * np.sqrt(weights[drawn]))
        kept = np.union1d(drawn, order[firsts])
        return _Points(points.blocks[rows[kept]], points.beliefs[rows[kept]], weights[kept])

    def _with_corners(self, points: _Points) -> tuple[Integers, Floats, Floats]:
        """Blocks, beliefs and tolerances. The corners get vectors for what no sample came near."""
        blocks, hidden = np.unique(points.blocks), points.beliefs.shape[1]
        corners = np.tile(np.eye(hidden), (len(blocks), 1))
        every = _joined(points, _Points(blocks.repeat(hidden), corners, np.zeros(len(corners))))
        order = np.lexsort((-every.weights, every.blocks))
        shares = every.weights[order] * len(points.weights) / (points.weights.sum() or 1)
        tolerances = _TOLERANCE / (np.sqrt(shares) + _TOLERANCE / _LOOSEST)
        return every.blocks[order], every.beliefs[order], tolerances


def _joined(*parts: _Points) -> _Points:
    blocks, beliefs, weights = zip(*parts, strict=True)
    return _Points(np.concatenate(blocks), np.concatenate(beliefs), np.concatenate(weights))
