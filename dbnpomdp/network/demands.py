"""The tables that join components without a count: campaigns, surveys, budgets and sums.

The first three need a memory of earlier steps, so none is a table of one step until the compiler
writes it out. Of a list by step, the last number holds for all later steps.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.nodes import Node
from dbnpomdp.network.parent_table import Floats, ParentTable, digest


def in_steps(by_step: Floats, steps: int, first: int = 0) -> Floats:
    """The numbers of so many steps, from the ``first``."""
    return by_step[np.minimum(np.arange(first, first + steps), len(by_step) - 1)]


def last_change(by_step: Floats) -> int:
    """The step from which the numbers stay the same."""
    return int(np.flatnonzero(np.diff(by_step)).max(initial=-1)) + 1


@dataclass(frozen=True, eq=False)
class Demand:
    """Each of its ``events`` is a table of probabilities, and is of one component."""

    events: tuple[ParentTable, ...]

    @cached_property
    def parents(self) -> tuple[Node, ...]:
        return tuple(dict.fromkeys(parent for event in self.events for parent in event.parents))

    @property
    def last_change(self) -> int:
        """The step from which it stays the same."""
        return 0

    def mapped(self, change: Callable[[ParentTable], ParentTable]) -> Self:
        return replace(self, events=tuple(map(change, self.events)))

    def renamed(self, rename: Callable[[Node], Node]) -> Self:
        return self.mapped(lambda event: event.renamed(rename))

    def fingerprint(self) -> Hashable:
        return type(self).__name__, tuple(e.fingerprint() for e in self.events), self._figures()

    def _figures(self) -> Hashable:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class SetUp(Demand):
    """A campaign. Its ``cost[step]`` is paid once if any work calls it, but never where ``closed``.

    The first ``own`` events call the campaign of their step, and the rest that of the next.
    """

    own: int
    cost: Floats
    closed: tuple[int, ...] = ()

    @property
    def ahead(self) -> tuple[ParentTable, ...]:
        return self.events[self.own :]

    @property
    def last_change(self) -> int:
        return max(last_change(self.cost), max(self.closed, default=-1) + 1)

    def _figures(self) -> Hashable:
        return self.own, digest(self.cost), self.closed


@dataclass(frozen=True, eq=False)
class Survey(Demand):
    """Event i must happen at least once in ``every[i]`` steps, but is never due after ``last``."""

    every: tuple[int, ...]
    last: int | None = None

    @property
    def last_change(self) -> int:
        return 0 if self.last is None else self.last + 1

    def _figures(self) -> Hashable:
        return self.every, self.last


@dataclass(frozen=True, eq=False)
class Spending(Demand):
    """A budget of ``limit[step]`` for the ``costs`` of that step, and those ``ahead`` of the last.

    Each of these is a name and a factor. The events only name the decisions that spend.
    """

    costs: Mapping[str, float]
    ahead: Mapping[str, float]
    limit: Floats

    @property
    def names(self) -> list[str]:
        return [*self.costs, *self.ahead]

    @property
    def last_change(self) -> int:
        return last_change(self.limit)

    def factors(self, name: str) -> tuple[float, float]:
        """What a unit of that cost takes from this step's money, and from the next's."""
        return self.costs.get(name, 0.0), self.ahead.get(name, 0.0)

    def renamed(self, rename: Callable[[Node], Node]) -> Self:
        costs, ahead = (
            {rename((name, 0))[0]: factor for name, factor in some.items()}
            for some in (self.costs, self.ahead)
        )
        return replace(super().renamed(rename), costs=costs, ahead=ahead)

    def fingerprint(self) -> Hashable:
        return frozenset(self.costs.items()), frozenset(self.ahead.items()), digest(self.limit)


@dataclass(frozen=True, eq=False)
class WeightedSum(Demand):
    """A ``limit`` on the expectation of a sum, given all that was observed.

    The first events add their ``weights``. The rest are counted, in turn for each of ``counts``,
    which adds its entry m if m of its events happen.
    """

    weights: Floats
    counts: tuple[Floats, ...]
    limit: float

    def parts(self) -> Iterator[CountTable]:
        """The terms of the sum, in the order of the events."""
        events = iter(self.events)
        for values in (*(np.array([0.0, weight]) for weight in self.weights), *self.counts):
            yield CountTable(tuple(islice(events, len(values) - 1)), values)

    def _figures(self) -> Hashable:
        return digest(self.weights), tuple(map(digest, self.counts)), self.limit
