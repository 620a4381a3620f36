"""Alpha vectors for a model with constraints, each with the beliefs at which it may be used."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dbnpomdp.pomdp._kernels import lowest_in_cones
from dbnpomdp.pomdp.tables import Floats, Integers

_RUN = 16  # of vectors that a search may skip together


@dataclass(frozen=True, eq=False)
class SafeVectors:
    """Each row is the cost of a conditional plan, which keeps the limits from a cone of beliefs.

    A belief is in the cone if its product with each of the row's ``facets`` is 0 or less. The
    action then leads into the cone of a next vector, or to where the shield can take over. So
    acting on the lowest vector whose cone holds the belief keeps the limits, and costs no more
    than that vector.

    Rows are sorted by their ``stages``, each of which is ``step * blocks + block``.
    """

    stages: Integers
    actions: Integers
    costs: Floats
    facet_start: Integers
    facets: Floats

    def __len__(self) -> int:
        return len(self.actions)

    def lowest(self, stage: int, beliefs: Floats) -> tuple[Integers, Floats]:
        """The action and the cost at each belief. The cost is infinite where no cone holds it."""
        first, end = np.searchsorted(self.stages, [stage, stage + 1]).tolist()
        if first == end:
            return np.zeros(len(beliefs), dtype=np.int64), np.full(len(beliefs), np.inf)
        costs, beliefs = self.costs[first:end], np.ascontiguousarray(beliefs, dtype=np.float64)
        if stage not in self._floors:
            self._floors[stage] = np.minimum.reduceat(costs, np.arange(0, len(costs), _RUN))
        starts = self.facet_start[first : end + 1]
        rows = lowest_in_cones(beliefs, costs, self._floors[stage], _RUN, starts, self.facets)
        values = np.where(rows >= 0, (beliefs * costs[rows]).sum(axis=1), np.inf)
        return self.actions[first:end][rows], values

    @cached_property
    def _floors(self) -> dict[int, Floats]:
        return {}
