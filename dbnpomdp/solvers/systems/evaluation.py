"""Monte Carlo evaluation of policies on threads, with common random numbers."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np

from dbnpomdp.pomdp.system import (
    Batch,
    BatchPolicy,
    Beliefs,
    Decision,
    ModelEnvironment,
    SimulatedStep,
    SystemModel,
    SystemPolicy,
    batch_size,
    mean_cost,
    run_batch,
)
from dbnpomdp.pomdp.system.estimate import Callback, Recorder
from dbnpomdp.solvers.systems.clock import Clock

Item = TypeVar("Item")
Result = TypeVar("Result")

# A stream of random numbers is one of these purposes, and a number. Streams are independent.
Stream = tuple[int, int]
SEARCHING, SELECTING, ESTIMATING, TUNING_RULES, ESTIMATING_RULES = range(5)


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Simulates policies from one ``start``. No result depends on the number of ``threads``.

    The ``tilt`` is that of a ``ModelEnvironment``.
    """

    start: Beliefs
    seed: int = 0
    clock: Clock = field(default_factory=Clock)
    threads: Executor | None = None
    tilt: float = 1.0

    @property
    def model(self) -> SystemModel:
        return self.start.model

    @property
    def serial(self) -> Self:
        """The same, for work that is in one of the threads already."""
        return replace(self, threads=None)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        def checked(item: Item) -> Result:
            self.clock.check()
            return work(item)

        return self.threads.map(checked, items) if self.threads else map(checked, items)

    def environments(
        self, episodes: int, stream: Stream, batches: int = 1
    ) -> list[ModelEnvironment]:
        """About so many episodes, in at least so many ``batches``."""
        count = max(-(-episodes // batch_size(self.model)), batches)
        seeds = np.random.SeedSequence([self.seed, *stream]).generate_state(count, np.uint64)
        size = -(-episodes // count)
        return [ModelEnvironment(self.start, size, one, self.tilt) for one in seeds.tolist()]

    def run(
        self, policy: BatchPolicy, environment: ModelEnvironment, callback: Callback | None = None
    ) -> Batch:
        def checked(now: SimulatedStep, decision: Decision) -> None:
            self.clock.check()
            if callback:
                callback(now, decision)

        return run_batch(self.start, policy, environment, checked)

    def record(self, policy: BatchPolicy, environment: ModelEnvironment) -> tuple[Batch, Recorder]:
        """One batch of an ``Estimate``."""
        recorder = Recorder(self.start, environment.weights)
        return self.run(policy, environment, recorder), recorder

    def cost(self, policy: SystemPolicy, episodes: int, stream: Stream) -> float:
        environments = self.environments(episodes, stream, 2 if self.threads else 1)
        return mean_cost(list(self.map(partial(self.run, policy), environments)))


@dataclass(eq=False)
class Incumbent:
    """The ``best`` policy so far and its ``cost``. Every candidate meets the same episodes.

    Candidates may be for a reduced model; ``build`` gives the best as a policy for the full one.
    """

    evaluator: Evaluator
    episodes: int
    build: Callable[[Evaluator], SystemPolicy]
    cost: float = math.inf
    latest_cost: float = math.inf
    best: SystemPolicy | None = None

    def consider(
        self, policy: SystemPolicy, build: Callable[[Evaluator], SystemPolicy] | None = None
    ) -> bool:
        """Whether the policy is the best so far."""
        cost = self.latest_cost = self.evaluator.cost(policy, self.episodes, (SELECTING, 0))
        if is_best := cost < self.cost:
            self.best, self.build = policy, build or (lambda _: policy)
            self.cost = self.evaluator.clock.cost = cost
        return is_best
