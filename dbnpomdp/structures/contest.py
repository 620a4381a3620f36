"""The best policy so far, judged on the same lives for every entry."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dbnpomdp.structures.decision import StructurePolicy
from dbnpomdp.structures.trials import JUDGING, Bench


@dataclass(eq=False)
class Contest:
    """``finish`` gives the winner as it will be stored, for every component of the structure.

    ``cost`` is the winner's, and ``latest`` that of the last entry.
    """

    bench: Bench
    lives: int
    finish: Callable[[Bench], StructurePolicy]
    cost: float = math.inf
    latest: float = math.inf
    best: StructurePolicy | None = None

    def enter(self, policy: StructurePolicy, finish: Callable[[Bench], StructurePolicy]) -> bool:
        """Whether the policy is the best so far."""
        cost = self.latest = self.bench.cost(policy, self.lives, (JUDGING, 0))
        if is_best := cost < self.cost:
            self.best, self.finish = policy, finish
            self.cost = self.bench.clock.cost = cost
        return is_best
