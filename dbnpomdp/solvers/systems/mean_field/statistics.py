"""Collecting from simulated episodes the statistics that a mean field is fitted to."""

from dataclasses import dataclass

import numpy as np

from dbnpomdp.pomdp.system import (
    NEXT_CAMPAIGN,
    Codes,
    Decision,
    Flags,
    ModelEnvironment,
    SimulatedStep,
    _kernels,
)
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.mean_field.field import Statistics

# The mean and the spread of the downtime are known well enough from so many episodes.
_EPISODES_FOR_DOWNTIME = 500


@dataclass(eq=False)
class Collector:
    """The callback of one batch under a ``MeanFieldPolicy``. It fills the ``statistics``."""

    statistics: Statistics
    classes: ComponentClasses
    environment: ModelEnvironment
    _earlier: Codes | None = None
    _held_alone: Flags | None = None

    def __call__(self, now: SimulatedStep, decision: Decision) -> None:
        sums, step, strata = self.statistics, now.beliefs.step, self.environment.strata
        levels, is_single = decision.details.levels, now.beliefs.model.campaigns.count == 1
        unpaid, costs = _of_one_campaign(decision) if is_single else self._of_two(now, decision)
        _kernels.count_levels(
            self.classes.of_component, strata, self.environment.weights,
            levels if self._earlier is None else self._earlier, levels,
            _prices(now), unpaid, costs,
            sums.transitions[step], sums.prices[step], sums.setups[step],
        )  # fmt: skip
        if now.beliefs.model.groups:
            self._add_downtime(now, decision)
        sums.costs[step] += np.bincount(strata, now.costs.sum(axis=0), len(sums.episodes))
        if self._earlier is None:
            sums.episodes[:] += np.bincount(strata, minlength=len(sums.episodes))
        self._earlier = levels

    def _of_two(self, now: SimulatedStep, decision: Decision) -> tuple[Floats, Floats]:
        """What the others' gains leave unpaid of each campaign, given the choice on the other."""
        details, model = decision.details, now.beliefs.model
        costs, episodes = details.thresholds.T.copy(), np.arange(len(now.beliefs))
        unpaid = np.empty((2, *now.actions.shape))
        for number, out in enumerate(unpaid):
            more, fewer = (
                (held, episodes)
                for held in (details.held | 1 << number, details.held & ~(1 << number))
            )
            with_it, without = details.stakes[more], details.stakes[fewer]
            is_forced = np.isinf(without)
            own = with_it - np.where(is_forced, 0, without)
            out[:] = (costs[number] - details.totals[more] + details.totals[fewer])[:, None] + own
            out[is_forced.sum(axis=1, keepdims=True) > is_forced] = 0
        # A best response knows that its own inspection pays the way, so that must not count twice.
        costs[0] = model.campaigns.cost[now.beliefs.step, 0]
        if self._held_alone is not None:
            unpaid[0] += self._held_alone * costs[0, :, None]
        calls = model.campaigns_of[0].take(now.actions) >= NEXT_CAMPAIGN
        self._held_alone = calls & (calls.sum(axis=1, keepdims=True) == 1)
        return unpaid, costs

    def _add_downtime(self, now: SimulatedStep, decision: Decision) -> None:
        beliefs, sums = now.beliefs, self.statistics.downtime[now.beliefs.step]
        some = slice(None, None, max(len(beliefs) // _EPISODES_FOR_DOWNTIME, 1))
        downtime = decision.details.lookup.downtime[beliefs.row_of[some], now.actions[some]]
        for place, number in enumerate(self.classes.of_group):
            own = downtime[:, beliefs.model.group_of == place].astype(np.float64)
            others = np.log(np.maximum(own.sum(axis=1, keepdims=True) - own, 1e-30))
            sums[number] += others.size, others.sum(), np.square(others).sum()


def _of_one_campaign(decision: Decision) -> tuple[Floats, Floats]:
    """What the others' gains leave unpaid of the campaign, and its whole cost."""
    gains, total, costs = decision.gains, decision.details.totals[1], decision.details.thresholds
    if (free := decision.details.totals[0]).any():  # what work gains that needs no campaign
        without, with_it = decision.details.stakes
        gains, total = with_it - np.where(np.isinf(without), 0, without), total - free
    if decision.forced.any():
        # A forced repair brings its campaign, as if it had gained enough to pay for it.
        extra = decision.forced * (costs - np.minimum(gains, 0))
        gains, total = (gains + extra).astype(np.float32), total + extra.sum(axis=1)
    return (costs - total[:, None] + gains)[None], costs.reshape(1, -1)


def _prices(now: SimulatedStep) -> Floats:
    """``[count, episode, component]``."""
    model, step = now.beliefs.model, now.beliefs.step
    prices = np.zeros((len(model.counts), *now.actions.shape))
    for part, out in zip(model.counts, prices, strict=True):
        chances = now.events.chances(part[1])
        for group in model.groups:
            if part in group.parts:
                group.marginal(chances, out, group.cost[step])
    return prices
