"""Rules compared on common random numbers, by racing (Maron and Moore, 1994).

A rule that is clearly behind the leader after a batch of episodes is dropped. One that would act as
an earlier rule did, in every step of a batch, takes that rule's costs and is not simulated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from dbnpomdp.pomdp.system import Batch, ModelEnvironment, mean_cost, run_batch
from dbnpomdp.pomdp.system.estimate import best_tilt, mean_difference
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule
from dbnpomdp.solvers.systems.rules.running import RecordedRun

# With fewer components than this in all its episodes, a batch's time goes mostly on Python.
LEAST_BATCH = 3000
# A rule that has cost this many times the leader's whole batch is given up in the middle of it.
_FAR_BEHIND = 1.06
# To take the lead, a rule must gain this share of the cost, and this share of the difference's 95%
# half width. A search that followed smaller gains would mostly follow chance.
_LEAST_GAIN, _CLEARLY_AHEAD = 0.002, 0.4
# After a batch, it is dropped if it falls short of that least gain by this share of the half width.
_CLEARLY_BEHIND = 0.25
# Rules act alike if their difference is known to be below this share of the cost.
_ALIKE = 0.0075
# So many rules run side by side. It is fixed, so that no result depends on the number of threads.
_AT_ONCE = 4
# The first runs of so many rules are kept, for others to be held against.
_RULES_KEPT, _RUNS_KEPT = 6, 2


@dataclass(eq=False)
class Race:
    """The costs of rules on like batches of episodes.

    ``leader`` is the best of the latest heat, also if the evaluator's clock has stopped it. A rule
    that was surely behind the leader in an ``earlier`` race does not start.
    """

    evaluator: Evaluator
    environments: list[ModelEnvironment]
    earlier: "Race | None" = None
    leader: HeuristicRule | None = None
    _batches: dict[HeuristicRule, list[Batch]] = field(default_factory=dict)
    _runs: dict[HeuristicRule, list[RecordedRun]] = field(default_factory=dict)
    # For a rule that was given up in its next batch, the cost that it had passed.
    _passed: dict[HeuristicRule, float] = field(default_factory=dict)

    def best(self, rules: Sequence[HeuristicRule]) -> HeuristicRule:
        """The first is the one to beat, and wins a tie."""
        leader, *rivals = dict.fromkeys(rules)
        if self.earlier:
            rivals = [one for one in rivals if not self.earlier._has_lost(one, leader)]
        self._finish(leader)
        self.leader = leader
        for first in range(0, len(rivals), _AT_ONCE):
            for rival in self._finishers(rivals[first : first + _AT_ONCE], leader):
                if self.gains(rival, leader):
                    leader = self.leader = rival
            self._keep_runs(leader)
        return leader

    def cost(self, rule: HeuristicRule) -> float:
        """On all the batches."""
        self._finish(rule)
        return mean_cost(self._batches[rule])

    def tilt_for(self, rule: HeuristicRule) -> float:
        """The one with which to cost it on other episodes."""
        self._finish(rule)
        return best_tilt(self._batches[rule])

    def gains(self, rule: HeuristicRule, other: HeuristicRule) -> bool:
        """Whether it is clearly the cheaper. Both must have run to the end."""
        gap, ci95 = mean_difference(self._batches[rule], self._batches[other])
        return -gap > max(
            _LEAST_GAIN * abs(self._batches[other][0].raw_mean), _CLEARLY_AHEAD * ci95
        )

    def act_alike(self, rule: HeuristicRule, other: HeuristicRule) -> bool:
        """Whether they cost about the same in every episode. Both must have run to the end."""
        gap, ci95 = mean_difference(self._batches[rule], self._batches[other])
        return abs(gap) + ci95 <= _ALIKE * abs(self._batches[other][0].raw_mean)

    def _has_lost(self, rule: HeuristicRule, leader: HeuristicRule) -> bool:
        own, led = self._batches.get(rule, []), self._batches.get(leader, [])
        if len(led) > len(own) and rule in self._passed:
            return self._passed[rule] >= _cutoff(led[len(own)])
        count = min(len(own), len(led))
        gap, ci95 = mean_difference(own[:count], led[:count]) if count else (0, 0)
        return gap > ci95

    def _finish(self, rule: HeuristicRule) -> None:
        self._run([(rule, n, math.inf) for n in range(len(self.environments))])

    def _finishers(self, rules: list[HeuristicRule], leader: HeuristicRule) -> list[HeuristicRule]:
        led = self._batches[leader]
        for number, batch in enumerate(led):
            self._run([(rule, number, _cutoff(batch)) for rule in rules])
            rules = [rule for rule in rules if len(self._batches[rule]) > number]
            if (done := number + 1) < len(led):
                rules = [r for r in rules if not _is_behind(self._batches[r][:done], led[:done])]
        return rules

    def _run(self, jobs: list[tuple[HeuristicRule, int, float]]) -> None:
        """Each job is a rule, the number of a batch, and a cost at which to give it up."""
        jobs = [
            (rule, number, cutoff)
            for rule, number, cutoff in jobs
            if number >= len(self._batches.setdefault(rule, []))
            and cutoff > self._passed.get(rule, -math.inf)
        ]
        results = list(self.evaluator.map(partial(self._batch, dict(self._runs)), jobs))
        for (rule, number, cutoff), (batch, run) in zip(jobs, results, strict=True):
            if batch.raw_mean > cutoff:
                self._passed[rule] = cutoff
                continue
            self._passed.pop(rule, None)
            self._batches[rule].append(batch)
            if len(self._runs.setdefault(rule, [])) == number < _RUNS_KEPT:
                self._runs[rule].append(run)

    def _batch(
        self, runs: dict[HeuristicRule, list[RecordedRun]], job: tuple[HeuristicRule, int, float]
    ) -> tuple[Batch, RecordedRun]:
        rule, number, cutoff = job
        for other, own in reversed(runs.items()):
            if number < len(own) and own[number].is_also_that_of(rule):
                return self._batches[other][number], own[number]
        start, environment = self.evaluator.start, self.environments[number]
        run, check = RecordedRun(rule, start.model), lambda *_: self.evaluator.clock.check()
        return run_batch(start, run, environment, check, cutoff, self.evaluator.control), run

    def _keep_runs(self, leader: HeuristicRule) -> None:
        """Those of the leader, and of the latest others."""
        self._runs[leader] = self._runs.pop(leader, [])
        self._runs = dict([*self._runs.items()][-_RULES_KEPT:])


def _cutoff(led: Batch) -> float:
    return led.raw_mean + (_FAR_BEHIND - 1) * abs(led.raw_mean)


def _is_behind(batches: Sequence[Batch], led: Sequence[Batch]) -> bool:
    gap, ci95 = mean_difference(batches, led)
    return gap + _LEAST_GAIN * abs(led[0].raw_mean) > _CLEARLY_BEHIND * ci95
