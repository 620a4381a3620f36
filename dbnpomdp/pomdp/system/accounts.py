"""What a system's episodes know for sure: the year's campaigns and money, and the surveys."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.system.model import SystemModel
from dbnpomdp.pomdp.system.pool import NONE, Indices
from dbnpomdp.pomdp.tables import Floats

# Actions or findings, ``[episode, component]``.
Codes = NDArray[np.int16]


class Outlay(NamedTuple):
    """The ``calls`` of some ``actions``, and under a budget their ``spending``."""

    actions: Codes
    calls: Indices
    spending: Floats | None


@dataclass(eq=False, repr=False)
class Accounts:
    """The fully observed part of the state of some episodes, at the start of ``step``.

    ``held[episode]`` has the bits of the step's campaigns that an inspection has called already.
    Under a budget, ``spent[episode]`` of this year's money is gone. ``waited[episode, component,
    survey]`` counts the steps since each demanded survey. Any repairs that are ``made[component]``
    already, counted from 1, are among this step's actions. Their price is sunk.
    """

    model: SystemModel
    step: int
    held: Indices
    spent: Floats
    waited: Codes
    made: Indices | None

    def with_made(self, actions: Codes) -> Codes:
        """With the repairs that are ``made``, and any inspections that can follow them."""
        if self.made is None:
            return actions
        own = self.model.actions
        joined = own.joined[self.made, own.inspection_of[actions]]
        joined = np.where(joined == NONE, own.of_repair[self.made], joined)
        return np.where(self.made > 0, joined, actions).astype(np.int16)

    def without_made(self, actions: Codes) -> Codes:
        """The work that is still to be done, and paid for."""
        if self.made is None:
            return actions
        inspections = self.model.actions.joined[0, self.model.actions.inspection_of[actions]]
        return np.where(self.made > 0, inspections, actions).astype(np.int16)

    @property
    def sunk_cost(self) -> float:
        """The price of the repairs that are ``made``."""
        if self.made is None:
            return 0.0
        model = self.model
        prices = model.work_costs[1][self.step, model.kinds, model.actions.of_repair[self.made]]
        return float(prices.sum())

    def calls(self, actions: Codes) -> Indices:
        """For each episode, the bits of the calls that these actions need, but for those held."""
        needs = self.model.campaigns_of
        places = actions + (self.model.kinds * needs.shape[1] if len(needs) > 1 else 0)
        return np.bitwise_or.reduce(needs.take(places), axis=1) & ~self.held

    def spending(self, actions: Codes) -> Floats:
        """``[episode, year]``: under a budget, what is gone of this year's money and the next's."""
        spending = self.outlay(actions).spending
        assert spending is not None
        return spending

    def outlay(self, actions: Codes) -> Outlay:
        model, calls = self.model, self.calls(actions)
        if (budget := model.demands.budget) is None:
            return Outlay(actions, calls, None)
        step = min(self.step, model.horizon - 1)  # with no horizon, all steps are alike
        called = model.campaigns.unpacked(calls) * budget.calls[step]
        spent = budget.work[step][model.kinds, actions].sum(axis=1)
        spent[:, 0] += self.spent + called[:, : len(model.campaigns)].sum(axis=1)
        spent[:, 1] += called[:, len(model.campaigns) :].sum(axis=1)
        return Outlay(actions, calls, spent)

    def carry_forward(self, outlay: Outlay) -> None:
        """To the next step, with what this one's actions leave to it."""
        self.held = outlay.calls >> len(self.model.campaigns)
        if outlay.spending is not None:
            self.spent = outlay.spending[:, 1].copy()
        if surveys := self.model.demands.surveys:
            self.waited = (self.waited + 1) * ~surveys.makes[outlay.actions]
        self.step, self.made = self.step + 1, None
