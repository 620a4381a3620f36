"""The time that one job of the lower bound may take, wherever it runs."""

import math
from dataclasses import dataclass
from time import time

from dbnpomdp.solvers.systems.clock import StopError


@dataclass
class Allowance:
    """So many ``seconds`` from the job's start, and none past the ``deadline`` of all jobs.

    That is in the time of day, as other machines know no other. A job on a thread sees ``halt``.
    """

    seconds: float
    deadline: float
    memory: float = math.inf  # bytes
    is_halted: bool = False

    def end(self) -> float:
        """For a job that starts now."""
        return min(time() + self.seconds, self.deadline)

    def is_over(self) -> bool:
        return self.is_halted or time() >= self.deadline

    def halt(self) -> None:
        self.is_halted = True

    def check(self, *_: object) -> None:
        if self.is_halted:
            raise StopError
