"""The costs of several policies on the full model, all on the same fresh episodes."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dbnpomdp.pomdp.system import Batch, Estimate, ModelEnvironment, batch_size
from dbnpomdp.pomdp.system.estimate import Recorder, mean_difference
from dbnpomdp.solvers.systems.evaluation import ESTIMATING_RULES, Evaluator
from dbnpomdp.solvers.systems.rules.racing import LEAST_BATCH
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule
from dbnpomdp.solvers.systems.rules.running import NewPolicy, RecordedRun

Run = tuple[Batch, Recorder]

FIRST_ROUND = range(1)
_BATCHES = 4  # so that the threads end together, though severe episodes take longer


@dataclass(eq=False)
class Costing:
    """A round is one stratified sample of about so many ``episodes``, simulated in batches.

    Rounds after the first may have ``later_episodes``. No estimate mixes the two.
    """

    evaluator: Evaluator
    episodes: int
    policies: dict[str, HeuristicRule | NewPolicy]
    later_episodes: int | None = None
    tilt: float = 1.0
    _runs: dict[tuple[str, int, int], Run] = field(default_factory=dict)

    def estimate(self, name: str, rounds: range = FIRST_ROUND) -> Estimate:
        """That of one of the ``policies``. Rules that act as it does in a batch share its run."""
        batches = self._batches(rounds)
        missing = [place for place in batches if (name, *place) not in self._runs]
        found = self.evaluator.map(partial(self._run, name), [batches[one] for one in missing])
        for place, (run, names) in zip(missing, found, strict=True):
            self._runs |= {(one, *place): run for one in names}
        return Estimate.of([self._runs[name, *place] for place in batches])

    def beside(self, name: str, rounds: range, anchor: str, anchored: range) -> Estimate:
        """As ``estimate``, or more precise by the difference from one that had more rounds.

        That ``anchor`` serves as a control variate.
        """
        own, known = self.estimate(name, rounds), self.estimate(anchor, anchored)
        base, (gap, error) = self.estimate(anchor, rounds), self.gap(name, anchor, rounds)
        shared = len({*rounds} & {*anchored}) / len(anchored)
        covariances = shared * (own.ci95**2 - base.ci95**2 - error**2)
        ci95 = max(known.ci95**2 + error**2 + covariances, known.ci95**2) ** 0.5
        if ci95 >= own.ci95 or not own.value:
            return own
        factor = (known.value + gap) / own.value
        parts: Any = {n: factor * getattr(own, n) for n in ("value", "by_step", "by_component")}
        return replace(own, ci95=ci95, **parts)

    def gap(self, name: str, other: str, rounds: range = FIRST_ROUND) -> tuple[float, float]:
        """One cost less the other, in rounds that both have had, and its 95% half width."""
        places = self._batches(rounds)
        own, others = ([self._runs[n, *p][0] for p in places] for n in (name, other))
        return mean_difference(own, others, penalised=False)

    def _batches(self, rounds: range) -> dict[tuple[int, int], ModelEnvironment]:
        return {(n, k): one for n in rounds for k, one in enumerate(self._environments(n))}

    def _environments(self, number: int) -> list[ModelEnvironment]:
        seeds = np.random.SeedSequence([self.evaluator.seed, ESTIMATING_RULES, number])
        episodes = self.later_episodes if number and self.later_episodes else self.episodes
        seed = int(seeds.generate_state(1)[0])
        whole = ModelEnvironment(self.evaluator.start, episodes, seed, self.tilt)
        size = len(whole.weights)
        worthwhile = min(-(-size * len(self.evaluator.model) // LEAST_BATCH), _BATCHES)
        count = max(-(-size // batch_size(self.evaluator.model)), worthwhile)
        return whole.split(min(count + count % 2, size))

    def _run(self, name: str, batch: ModelEnvironment) -> tuple[Run, list[str]]:
        if not isinstance(own := self.policies[name], HeuristicRule):
            return self.evaluator.record(own(), batch), [name]
        run = self.evaluator.record(policy := RecordedRun(own, self.evaluator.model), batch)
        rules = {n: one for n, one in self.policies.items() if isinstance(one, HeuristicRule)}
        return run, [n for n, one in rules.items() if one == own or policy.is_also_that_of(one)]
