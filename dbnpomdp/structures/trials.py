"""Policies tried on lives of the network: their cost with the luck taken out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.beliefs import Beliefs, Codes
from dbnpomdp.structures.clock import Clock
from dbnpomdp.structures.decision import Decision, StructurePolicy
from dbnpomdp.structures.lives import NetworkTruth, Year, live, lives_in_a_batch
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.news import News, luck_of

Item = TypeVar("Item")
Result = TypeVar("Result")
# Is shown each year of some lives, with the decision that led to it and its cost in each life.
Watcher = Callable[[Year, Decision, Floats], object]

# Lives are drawn for one of these purposes, and no two purposes share a random number.
SEARCHING, JUDGING, COSTING = range(3)


class Trial(NamedTuple):
    """One batch of lives. The policy's own ``luck[life]`` has a mean of 0, and so has the luck of
    the ``news``. They explain much of ``costs[life]``.
    """

    truth: NetworkTruth
    costs: Floats
    luck: Floats
    news: News

    @classmethod
    def blank(cls, truth: NetworkTruth) -> "Trial":
        costs, luck = np.zeros((2, len(truth.weights)))
        return cls(truth, costs, luck, News(truth))

    @property
    def spent(self) -> float:
        """The mean cost so far, with its luck."""
        return float((self.costs * self.truth.weights).sum())

    def add(self, year: Year) -> Floats:
        """Returns the year's cost in each life."""
        costs = year.costs().sum(axis=0)
        self.costs[:] += year.beliefs.model.case.discount**year.beliefs.step * costs
        self.news.add(year)
        return costs


def whole_luck(trials: Sequence[Trial]) -> Floats:
    """For the lives of all the trials in turn."""
    luck = np.concatenate([trial.luck for trial in trials])
    costs = np.concatenate([trial.costs for trial in trials])
    return luck + luck_of([trial.news for trial in trials], costs - luck)


def mean_cost(trials: Sequence[Trial]) -> float:
    """With the luck taken out."""
    costs = np.concatenate([trial.costs for trial in trials]) - whole_luck(trials)
    weights = np.concatenate([trial.truth.weights for trial in trials])
    return float((costs * weights).sum() / len(trials))


@dataclass(frozen=True, eq=False)
class Bench:
    """Where policies for one model are tried. No result depends on the ``threads``."""

    model: StructureModel
    seed: int = 0
    clock: Clock = field(default_factory=Clock)
    threads: Executor | None = None

    @cached_property
    def start(self) -> Beliefs:
        return Beliefs.at_start(self.model)

    @cached_property
    def alone(self) -> Self:
        """The same, for work that is in one of the threads already."""
        return replace(self, threads=None)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        def checked(item: Item) -> Result:
            self.clock.check()
            return work(item)

        return self.threads.map(checked, items) if self.threads else map(checked, items)

    def truths(self, lives: int, draw: tuple[int, int], batches: int = 1) -> list[NetworkTruth]:
        """About so many lives, in so many batches or more. ``draw`` is a purpose and a number."""
        count = max(-(-lives // lives_in_a_batch(self.model)), batches)
        seeds = np.random.SeedSequence([self.seed, *draw]).generate_state(count, np.uint64)
        return [NetworkTruth(self.start, -(-lives // count), one) for one in seeds.tolist()]

    def run(
        self, policy: StructurePolicy, truth: NetworkTruth, watcher: Watcher | None = None
    ) -> Trial:
        trial = Trial.blank(truth)
        decisions: list[Decision] = []

        def decide(beliefs: Beliefs) -> Codes:
            self.clock.check()
            decisions[:] = [policy.decide(beliefs)]
            return decisions[0].actions

        for year in live(self.start, decide, truth):
            worth, costs = self.model.case.discount**year.beliefs.step, trial.add(year)
            trial.luck[:] += worth * policy.luck(year, decisions[0], truth.factor)
            if watcher:
                watcher(year, decisions[0], costs)
        return trial

    def cost(self, policy: StructurePolicy, lives: int, draw: tuple[int, int]) -> float:
        truths = self.truths(lives, draw, 2 if self.threads else 1)
        return mean_cost(list(self.map(lambda truth: self.run(policy, truth), truths)))
