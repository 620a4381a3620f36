"""The best bounds so far on a model that ends, gathered from solves of other models."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.solution import Progress, Solution, StopReason, relative_gap


class Vectors(NamedTuple):
    """Alpha vectors of costs that serve any step, with the action and the block of each."""

    costs: Floats
    choices: Integers
    blocks: Integers


@dataclass
class Bounds:
    """Bounds on the least cost, and what is left of the caller's limits.

    ``search`` is ``solve`` with the caller's other options. A cost times ``sign`` is the model's
    own cost or reward.
    """

    search: Callable[..., Solution]
    sign: float
    target: float
    began: float
    time_limit: float | None
    max_iterations: int | None
    progress: Callable[[Progress], object] | None
    lower: float = -math.inf
    upper: float = math.inf
    iterations: int = 0
    history: list[Progress] = field(default_factory=list)

    @property
    def gap(self) -> float:
        return relative_gap(min(self.lower, self.upper), self.upper)

    def tighten(self, lower: float = -math.inf, upper: float = math.inf) -> Progress:
        """Take in true bounds, and give the best ones in the model's own units."""
        self.lower, self.upper = max(self.lower, lower), min(self.upper, upper)
        ends = sorted(self.sign * end + 0.0 for end in (min(self.lower, self.upper), self.upper))
        now = Progress(time.monotonic() - self.began, *ends)
        if not self.history or now[1:] != self.history[-1][1:]:
            self.history.append(now)
        return now

    def solve(
        self, model: POMDP, gap: float, share: float, take: Callable[[Progress], Progress]
    ) -> Solution:
        """Solve ``model`` within a ``share`` of what is left. ``take`` is told of its bounds."""

        def note(inner: Progress) -> None:
            now = take(inner)
            if self.progress is not None:
                self.progress(now)

        seconds = iterations = None
        if self.time_limit is not None:
            seconds = max(share * self._seconds_left(), math.ulp(1))
        if self.max_iterations is not None:
            iterations = math.ceil(share * max(self.max_iterations - self.iterations, 0))
        found = self.search(
            model, gap=gap, time_limit=seconds, max_iterations=iterations, progress=note
        )
        self.iterations += found.iterations
        return found

    def reason_to_stop(self) -> StopReason | None:
        if self.gap <= self.target:
            return "gap"
        if self._seconds_left() <= 0:
            return "time"
        if self.max_iterations is not None and self.iterations >= self.max_iterations:
            return "iterations"
        return None

    def _seconds_left(self) -> float:
        return (self.time_limit or math.inf) - (time.monotonic() - self.began)
