"""A policy tried on lives of the network: its cost with the luck taken out, and what was met."""

from dataclasses import dataclass, field

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures import _kernels
from dbnpomdp.structures.beliefs import Beliefs, Codes
from dbnpomdp.structures.lives import Ledger, NetworkTruth, Year, live
from dbnpomdp.structures.outlook import Company, Tally
from dbnpomdp.structures.policy import BiddingPolicy, Decision

_LIVES_FOR_LOADS = 500


@dataclass(eq=False)
class Trial:
    """One batch of lives. ``luck[life]`` has a mean of 0, and explains much of ``costs[life]``."""

    policy: BiddingPolicy
    truth: NetworkTruth
    costs: Floats = field(init=False)
    luck: Floats = field(init=False)
    _decision: Decision = field(init=False)
    _earlier: Codes | None = None

    def run(
        self,
        start: Beliefs,
        tally: tuple[Tally, Company] | None = None,
        ledger: Ledger | None = None,
    ) -> "Trial":
        self.costs, self.luck = np.zeros((2, len(self.truth.weights)))
        discount = start.model.case.discount
        for year in live(start, self._decide, self.truth):
            worth, costs = discount ** (year.beliefs.step - start.step), year.costs().sum(axis=0)
            self.costs += worth * costs
            self.luck += worth * self._luck(year)
            if tally is not None:
                self._count(year, costs, *tally)
            if ledger is not None:
                ledger.add(year)
        del self._decision
        return self

    def _decide(self, beliefs: Beliefs) -> Codes:
        self._decision = self.policy.decide(beliefs)
        return self._decision.actions

    def _luck(self, year: Year) -> Floats:
        model, forecast, found = self.policy.model, year.forecast, self._decision.found
        assert found is not None
        luck = np.zeros(len(self.costs))
        looks = np.where(model.repair_of == 0, model.look_of, 0)[forecast.actions]
        if looks.any():
            self.policy.tables.luck(
                model.kinds, year.beliefs.row_of, found.cells, found.shares, self._decision.levels,
                found.gains.shape[2], looks, forecast.moves, forecast.chances, self.truth.factor,
                year.events.findings, luck,
            )  # fmt: skip
        return luck

    def _count(self, year: Year, costs: Floats, tally: Tally, company: Company) -> None:
        model, step, decision = self.policy.model, year.beliefs.step, self._decision
        factor, lying = self.truth.factor, year.events.lying
        before, after = np.zeros((2, *lying.shape))
        for group in model.groups:
            _kernels.on_the_brink(lying, group.members, group.tolerated, before)
        if model.groups:
            failed = lying + year.events.failing
            for group in model.groups:
                _kernels.on_the_brink(failed, group.members, group.tolerated, after)
            price = np.array([*(group.cost[step] for group in model.groups), 0])[model.group_of]
            before *= price
            after *= price
            self._count_loads(year, tally.loads[step], company)
        gains, total = decision.gains, decision.total
        if decision.forced.any():
            # A forced repair brings its campaign, as if it had gained enough to pay for it.
            extra = decision.forced * (decision.threshold[:, None] - np.minimum(gains, 0))
            gains, total = (gains + extra).astype(np.float32), total + extra.sum(axis=1)
        _kernels.tally_levels(
            company.of_component, factor, self.truth.weights,
            decision.levels if self._earlier is None else self._earlier, decision.levels,
            before, after, gains, total, decision.threshold,
            tally.passages[step], tally.prices[step], tally.fees[step],
        )  # fmt: skip
        tally.costs[step] += np.bincount(factor, costs, len(tally.lives))
        if self._earlier is None:
            tally.lives[:] += np.bincount(factor, minlength=len(tally.lives))
        self._earlier = decision.levels

    def _count_loads(self, year: Year, sums: Floats, company: Company) -> None:
        assert self._decision.found is not None
        some = slice(None, None, max(len(self.costs) // _LIVES_FOR_LOADS, 1))
        loads = self._decision.found.loads[year.beliefs.row_of[some], year.actions[some]]
        for group, outlook in zip(self.policy.model.groups, company.of_group, strict=True):
            own = loads[:, group.members].astype(np.float64)
            others = np.log(np.maximum(own.sum(axis=1, keepdims=True) - own, 1e-30))
            sums[outlook] += others.size, others.sum(), np.square(others).sum()
