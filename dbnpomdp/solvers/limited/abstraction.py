"""The rounds that refine the abstraction (cext/limited/abstraction.pxi), and so raise its bound."""

import math
import time
from collections.abc import Iterator

import numpy as np

from dbnpomdp.solvers.limited._search import Abstraction
from dbnpomdp.solvers.limited.graph import BeliefGraph
from dbnpomdp.solvers.limited.layout import Layout

_GROWTH = 1.3  # of the points and of the states, in a round
_FIRST_POINTS, _STATES_FOR_A_POINT = 300, 0.9
# As shares of how far the plan's cost lies above the MDP's bound: the first threshold for a new
# point, and the difference at which two actions are far from tying.
_FIRST_THRESHOLD, _TIE = 5e-4, 0.015
_FIRST_DIAMETER = 0.01  # the first threshold for a new state
_FINEST = 1e-9  # of the first threshold; below it, only rounding is left
_PRICES = 2  # the constraints may cost this many times as much after a renewal as at the start
_CYCLES_IN_A_BACKUP = 230
_MEMORY_FOR_THREADS, _BYTES_OF_A_THREAD = 0.1, 400  # a share; and for each hidden state


class Rounds:
    """The abstraction for one graph. Between two rounds, it bounds that graph's leaves."""

    def __init__(
        self,
        graph: BeliefGraph,
        layout: Layout,
        relaxed_lower: float,
        upper: float,
        threads: int,
        memory: int,
    ) -> None:
        spare, cost = _MEMORY_FOR_THREADS * memory, min(graph.values.estimate, upper)
        each = _BYTES_OF_A_THREAD * layout.fresh_beliefs.shape[1]
        threads = max(min(threads, int(spare / each)), 1)
        self._search, self._memory = graph.search, memory - spare
        price = _PRICES * max(cost - relaxed_lower, 0)
        self._abstraction = Abstraction(graph.search.model, layout, price, threads)
        self._layers, self._stages = range(len(layout.numbers)), int(layout.layer_start[-1])
        self._span = max(cost - self._abstraction.lower, math.ulp(cost))
        self._for_points, self._for_states = _FIRST_THRESHOLD, _FIRST_DIAMETER
        self._last_seconds, self._is_broken = 0.0, False

    @property
    def lower(self) -> float:
        return self._abstraction.lower

    @property
    def work(self) -> int:
        """In the units of the search."""
        return self._abstraction.work // _CYCLES_IN_A_BACKUP

    def has_room(self, seconds: float) -> bool:
        """Whether another round is likely to fit in some time, and in the memory."""
        return (
            not self._is_broken
            and self._for_points > _FINEST * _FIRST_THRESHOLD
            and _GROWTH * self._last_seconds < seconds
            and _GROWTH * self._abstraction.bytes_used < self._memory
        )

    def one_more(self) -> Iterator[None]:
        """A layer at a time. One that passes the memory is given up, and is the last."""
        began = time.monotonic()
        self._search.inform(self._abstraction)
        self._search.use(None)
        for _ in self._round():
            if self._abstraction.bytes_used > self._memory:
                self._is_broken = True
                return
            yield
        self._search.use(self._abstraction)
        self._last_seconds = time.monotonic() - began

    def _round(self) -> Iterator[None]:
        abstraction, states, before = self._abstraction, 0, self._abstraction.points
        for layer in self._layers:
            states += abstraction.build(layer, self._for_states)
            yield
        for layer in self._layers:
            abstraction.expand(layer, self._for_points * self._span)
            yield
        abstraction.regroup()
        for layer in reversed(self._layers):
            abstraction.sweep(layer, _TIE * self._span)
            yield
        added = (abstraction.points - before + 1) / ((_GROWTH - 1) * max(before, _FIRST_POINTS))
        self._for_points *= float(np.clip(added**0.4, 0.5, 2)) / _GROWTH**2
        wanted = _STATES_FOR_A_POINT * _GROWTH * abstraction.points + 2 * self._stages
        self._for_states *= float(np.clip((states / wanted) ** 1.2, 0.3, 2))
