"""Collecting from simulated episodes the statistics that a mean field is fitted to."""

from dataclasses import dataclass

import numpy as np

from dbnpomdp.pomdp.system import (
    Codes,
    Decision,
    Flags,
    ModelEnvironment,
    SimulatedStep,
    _kernels,
)
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.mean_field.field import MeanField, Statistics

# The mean and the spread of the downtime are known well enough from so many episodes.
_EPISODES_FOR_DOWNTIME = 500


@dataclass(eq=False)
class Collector:
    """The callback of one batch under a ``MeanFieldPolicy``. It fills the ``statistics``."""

    field: MeanField
    statistics: Statistics
    classes: ComponentClasses
    environment: ModelEnvironment
    _earlier: Codes | None = None
    _held_alone: Flags | None = None

    def __call__(self, now: SimulatedStep, decision: Decision) -> None:
        sums, step, strata = self.statistics, now.beliefs.step, self.environment.strata
        levels, model = decision.details.levels, now.beliefs.model
        unpaid, costs = self._setups(now, decision)
        bins = np.abs(now.beliefs.factor_moments()[0][:, None] - self.field.factor_bins).argmin(1)
        if model.demands.exist:
            sums.demands.add(now, decision, bins, self.environment.weights)
        _kernels.count_levels(
            self.classes.of_component, strata, self.environment.weights,
            levels if self._earlier is None else self._earlier, levels,
            _prices(now, self.field.multipliers.limit[step, bins]), unpaid, costs,
            sums.transitions[step], sums.prices[step], sums.setups[step],
        )  # fmt: skip
        if model.groups:
            self._add_downtime(now, decision)
        sums.costs[step] += np.bincount(strata, now.costs.sum(axis=0), len(sums.episodes))
        if self._earlier is None:
            sums.episodes[:] += np.bincount(strata, minlength=len(sums.episodes))
        self._earlier = levels

    def _setups(self, now: SimulatedStep, decision: Decision) -> tuple[Floats, Floats]:
        """What the others leave unpaid of each call, and its whole cost."""
        beliefs, details, campaigns = now.beliefs, decision.details, now.beliefs.model.campaigns
        unpaid, costs, kinds = details.unpaid, details.thresholds.T.copy(), len(campaigns)
        if beliefs.model.demands.exist:  # what the shield has called is there for all
            added = beliefs.calls(now.actions) & ~beliefs.calls(details.wanted)
            unpaid[campaigns.unpacked(added).T] = 0
        if campaigns.by_year:
            # A best response knows that its own inspection pays the way: that must not count twice.
            costs[:kinds] = campaigns.cost[beliefs.step, :, None]
            if self._held_alone is not None:
                unpaid[:kinds] += self._held_alone * costs[:kinds, :, None]
            needs = beliefs.model.campaigns_of[beliefs.model.kinds, now.actions]
            calls = needs >> np.arange(kinds, 2 * kinds, dtype=np.int32)[:, None, None] & 1 > 0
            self._held_alone = calls & (calls.sum(axis=2, keepdims=True) == 1)
        return unpaid, costs

    def _add_downtime(self, now: SimulatedStep, decision: Decision) -> None:
        beliefs, sums = now.beliefs, self.statistics.downtime[now.beliefs.step]
        some = slice(None, None, max(len(beliefs) // _EPISODES_FOR_DOWNTIME, 1))
        downtime = decision.details.lookup.downtime[beliefs.row_of[some], now.actions[some]]
        for place, number in enumerate(self.classes.of_group):
            own = downtime[:, beliefs.model.group_of == place].astype(np.float64)
            others = np.log(np.maximum(own.sum(axis=1, keepdims=True) - own, 1e-30))
            sums[number] += others.size, others.sum(), np.square(others).sum()


def _prices(now: SimulatedStep, of_the_limit: Floats) -> Floats:
    """``[count, episode, component]``. A group also pays for its part of the limit."""
    model, step, limit = now.beliefs.model, now.beliefs.step, now.beliefs.model.demands.limit
    prices = np.zeros((len(model.counts), *now.actions.shape))
    for part, out in zip(model.counts, prices, strict=True):
        chances, limited = now.events.chances(part[1]), np.zeros(out.shape if limit else 0)
        for place, group in enumerate(model.groups):
            if part in group.parts:
                group.marginal(chances, out, group.cost[step])
                if limit and limit.group_weights[place] and part[0] > 0:
                    group.marginal(chances, limited, limit.group_weights[place])
        if limit:
            out += of_the_limit[:, None] * limited
    return prices
