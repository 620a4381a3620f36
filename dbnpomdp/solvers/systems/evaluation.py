"""Monte Carlo evaluation of policies on threads or workers, with common random numbers."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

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
from dbnpomdp.pomdp.system.estimate import Callback, Control, Recorder
from dbnpomdp.solvers.systems.clock import Clock

Item = TypeVar("Item")
Result = TypeVar("Result")

# A stream of random numbers is one of these purposes, and a number. Streams are independent.
Stream = tuple[int, int]
SEARCHING, SELECTING, ESTIMATING, TUNING_RULES, ESTIMATING_RULES = range(5)

# For each worker, so many batches are sent off together. Their results are all held at once.
_AT_ONCE = 8


class Jobs(NamedTuple):
    """A way to run picklable functions, ``parallel`` at a time.

    ``run(functions, report, *shared)`` gives their results, with ``None`` for one that failed. Each
    is called with the ``shared`` values, and ``report(done, count)`` is called now and then.
    If it ``is_remote``, they run in other processes.
    """

    run: Callable[..., list[Any]]
    parallel: int
    memory: float = math.inf  # bytes for each
    is_remote: bool = False

    @classmethod
    def on_threads(cls, evaluator: "Evaluator", threads: int) -> "Jobs":
        untimed = replace(evaluator, clock=Clock())  # each job keeps to its own allowance
        return cls(
            lambda functions, _, *shared: list(untimed.map(lambda job: job(*shared), functions)),
            threads,
        )


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Simulates policies from one ``start``. No result depends on ``threads`` or ``workers``.

    The ``tilt`` is that of a ``ModelEnvironment``, and the ``control`` that of ``run_batch``.
    """

    start: Beliefs
    seed: int = 0
    clock: Clock = field(default_factory=Clock)
    threads: Executor | None = None
    tilt: float = 1.0
    workers: Jobs | None = None
    control: Control | None = None

    @property
    def model(self) -> SystemModel:
        return self.start.model

    @property
    def serial(self) -> Self:
        """The same, for work that is in one of the threads already."""
        return replace(self, threads=None, workers=None)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        def checked(item: Item) -> Result:
            self.clock.check()
            return work(item)

        return self.threads.map(checked, items) if self.threads else map(checked, items)

    def environments(
        self, episodes: int, stream: Stream, batches: int = 1
    ) -> list[ModelEnvironment]:
        """About so many episodes, in at least so many ``batches``.

        A stratified sample has two episodes for each z. One that is too large for a batch is split.
        """
        fitting, size = batch_size(self.model), sample_size(self.model)
        count = max(-(-episodes // size), batches if size == fitting else 1)
        seeds = np.random.SeedSequence([self.seed, *stream]).generate_state(count, np.uint64)
        samples = [
            ModelEnvironment(self.start, -(-episodes // count), one, self.tilt, size > fitting)
            for one in seeds.tolist()
        ]
        if size == fitting:
            return samples
        drawn = len(samples[0].weights)
        parts = min(max(-(-drawn // fitting), -(-batches // count)), drawn)
        return [part for one in samples for part in one.split(parts)]

    def simulate(
        self,
        work: Callable[["Evaluator", SystemPolicy, ModelEnvironment], Result],
        policy: SystemPolicy,
        environments: Sequence[ModelEnvironment],
    ) -> Iterator[Result]:
        """The ``work`` on each batch, in order. What the workers fail to do is done here."""
        if self.workers is None:
            yield from self.map(partial(work, self, policy), environments)
            return
        most = _AT_ONCE * self.workers.parallel
        for first in range(0, len(environments), most):
            self.clock.check()
            some = environments[first : first + most]
            jobs = [partial(_on_a_worker, work, one) for one in some]
            found = self.workers.run(jobs, lambda *_: None, self.model, self.start, policy)
            missing = [one for one, own in zip(some, found, strict=True) if own is None]
            here = self.map(partial(work, self, policy), missing)
            yield from (next(here) if own is None else own for own in found)

    def run(
        self, policy: BatchPolicy, environment: ModelEnvironment, callback: Callback | None = None
    ) -> Batch:
        def checked(now: SimulatedStep, decision: Decision) -> None:
            self.clock.check()
            if callback:
                callback(now, decision)

        return run_batch(self.start, policy, environment, checked, control=self.control)

    def record(self, policy: BatchPolicy, environment: ModelEnvironment) -> tuple[Batch, Recorder]:
        """One batch of an ``Estimate``."""
        recorder = Recorder(self.start, environment.weights)
        return self.run(policy, environment, recorder), recorder

    def cost(self, policy: SystemPolicy, episodes: int, stream: Stream) -> float:
        environments = self.environments(episodes, stream, 2 if self.threads else 1)
        return mean_cost(list(self.simulate(Evaluator.run, policy, environments)))


def sample_size(model: SystemModel) -> int:
    """The most episodes to ask of one stratified sample."""
    fitting = batch_size(model)
    return fitting if 2 * fitting >= len(model.factor) else len(model.factor)


def _on_a_worker(
    work: Callable[[Evaluator, SystemPolicy, ModelEnvironment], Result],
    environment: ModelEnvironment,
    _: SystemModel,
    start: Beliefs,
    policy: SystemPolicy,
) -> Result:
    return work(Evaluator(start), policy, environment)


@dataclass(eq=False)
class Incumbent:
    """The ``best`` policy so far and its ``cost``. Every candidate meets the same episodes.

    Candidates may be for a reduced model; ``build`` gives the best as a policy for the full one.
    The reduced one has this ``share`` of its components.
    """

    evaluator: Evaluator
    episodes: int
    build: Callable[[Evaluator], SystemPolicy]
    cost: float = math.inf
    latest_cost: float = math.inf
    best: SystemPolicy | None = None
    share: float = 1.0

    def consider(
        self, policy: SystemPolicy, build: Callable[[Evaluator], SystemPolicy] | None = None
    ) -> bool:
        """Whether the policy is the best so far."""
        cost = self.latest_cost = self.evaluator.cost(policy, self.episodes, (SELECTING, 0))
        if is_best := cost < self.cost:
            self.best, self.build = policy, build or (lambda _: policy)
            self.cost, self.evaluator.clock.cost = cost, cost / self.share
        return is_best
