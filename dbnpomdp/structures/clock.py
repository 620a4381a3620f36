"""When the planner must stop, and how it tells of its progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple


class Progress(NamedTuple):
    """How far a ``stage`` is: "learning", "planning", "proving" or "costing".

    ``cost`` is that of the best plan so far, on the lives that it was tuned on.
    """

    stage: str
    share: float
    seconds: float
    cost: float | None = None


class StopError(Exception):
    """The stage is over. It never leaves the planner."""


@dataclass(eq=False)
class Clock:
    """A stage ends at ``deadline``, in seconds from the start, or after ``iterations`` ticks.

    Any thread may ``check`` it. Only the planner's own thread ticks, so the count is the same in
    every run.
    """

    listener: Callable[[Progress], object] | None = None
    began: float = field(default_factory=lambda: monotonic())
    stage: str = "learning"
    deadline: float = math.inf
    iterations: float = math.inf
    ticks: int = 0
    cost: float | None = None
    _stage_began: float = 0.0

    @property
    def seconds(self) -> float:
        return monotonic() - self.began

    @property
    def left(self) -> float:
        return self.deadline - self.seconds

    def begin(self, stage: str, deadline: float = math.inf, iterations: float = math.inf) -> None:
        self.stage, self.deadline, self.iterations = stage, deadline, iterations
        self.ticks, self._stage_began = 0, self.seconds

    def halt(self) -> None:
        """End the stage now, in every thread."""
        self.deadline = -math.inf

    def check(self) -> None:
        if self.left <= 0:
            raise StopError

    def tick(self) -> None:
        self.ticks += 1
        self.report(self.ticks / self.iterations)
        if self.ticks >= self.iterations:
            raise StopError
        self.check()

    def report(self, share: float) -> None:
        """``share`` is that of the work that is done. That of the time counts if it is more."""
        if self.listener:
            span = max(self.deadline - self._stage_began, 1e-9)
            share = min(max(share, (self.seconds - self._stage_began) / span), 1.0)
            self.listener(Progress(self.stage, share, self.seconds, self.cost))
