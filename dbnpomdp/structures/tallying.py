"""Counting what the components of some lives met of each other, as an outlook needs it."""

from dataclasses import dataclass

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures import _kernels
from dbnpomdp.structures.beliefs import Codes
from dbnpomdp.structures.decision import Decision
from dbnpomdp.structures.lives import NetworkTruth, Year
from dbnpomdp.structures.outlook import Company, Tally

# The mean and the spread of a load are known well enough from so many lives.
_LIVES_FOR_LOADS = 500


@dataclass(eq=False)
class Tallier:
    """Watches one batch of lives under a bidding policy, and fills ``tally``."""

    tally: Tally
    company: Company
    truth: NetworkTruth
    _earlier: Codes | None = None

    def __call__(self, year: Year, decision: Decision, costs: Floats) -> None:
        tally, step, factor = self.tally, year.beliefs.step, self.truth.factor
        gains, total, levels = decision.gains, decision.total, decision.workings.levels
        if decision.forced.any():
            # A forced repair brings its campaign, as if it had gained enough to pay for it.
            extra = decision.forced * (decision.threshold[:, None] - np.minimum(gains, 0))
            gains, total = (gains + extra).astype(np.float32), total + extra.sum(axis=1)
        _kernels.tally_levels(
            self.company.of_component, factor, self.truth.weights,
            levels if self._earlier is None else self._earlier, levels,
            *_prices(year), gains, total, decision.threshold,
            tally.passages[step], tally.prices[step], tally.fees[step],
        )  # fmt: skip
        self._count_loads(year, decision)
        tally.costs[step] += np.bincount(factor, costs, len(tally.lives))
        if self._earlier is None:
            tally.lives[:] += np.bincount(factor, minlength=len(tally.lives))
        self._earlier = levels

    def _count_loads(self, year: Year, decision: Decision) -> None:
        groups, sums = year.beliefs.model.groups, self.tally.loads[year.beliefs.step]
        if not groups:
            return
        some = slice(None, None, max(len(year.actions) // _LIVES_FOR_LOADS, 1))
        loads = decision.workings.found.loads[year.beliefs.row_of[some], year.actions[some]]
        for group, outlook in zip(groups, self.company.of_group, strict=True):
            own = loads[:, group.members].astype(np.float64)
            others = np.log(np.maximum(own.sum(axis=1, keepdims=True) - own, 1e-30))
            sums[outlook] += others.size, others.sum(), np.square(others).sum()


def _prices(year: Year) -> Floats:
    """``[before or after growth, life, component]``: what its failure would cost its group."""
    model, lying = year.beliefs.model, year.events.lying
    prices = np.zeros((2, *lying.shape))
    if model.groups:
        for failed, out in zip((lying, lying + year.events.failing), prices, strict=True):
            for group in model.groups:
                _kernels.on_the_brink(failed, group.members, group.tolerated, out)
        costs = [*(group.cost[year.beliefs.step] for group in model.groups), 0]
        prices *= np.array(costs)[model.group_of]
    return prices
