"""What demanded surveys mean for the best responses.

A survey that is made early puts off the next. That saves a campaign only if all who share it are
surveyed early, which no single component can bring about. So the clocks have a small dynamic
program of their own, in which each component pays its share of a campaign that is not held anyway.
"""

from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, Flags, Indices, SystemModel
from dbnpomdp.pomdp.tables import Floats

# A closed campaign counts as so many times dearer. It is the shield that never calls one.
_IF_CLOSED = 10.0


class Clocks(NamedTuple):
    """By ``[kind, survey]``: its cheapest action's ``prices[step]`` and ``calls[call]``.

    ``sharing`` counts the components whose survey needs the same calls.
    """

    model: SystemModel
    every: Indices
    last: int
    prices: Floats
    calls: Flags
    sharing: np.ndarray

    @classmethod
    def of(cls, model: SystemModel) -> "Clocks":
        surveys, plain = model.demands.surveys, model.own_prices[..., 0]
        assert surveys is not None
        extra, kinds = plain - plain[..., :1], np.arange(model.kind_count)[:, None]
        costs = extra.mean(axis=0) + model.campaigns.unpacked(model.campaigns_of) @ (
            model.campaigns.costs.mean(axis=0)
        )
        actions = np.where(surveys.makes.T, costs[:, None], np.inf).argmin(axis=2)
        needs, counts = model.campaigns_of[kinds, actions], np.bincount(model.kinds)[:, None]
        sharing = ((needs[:, None] == needs) * (surveys.every > 0) * counts).sum(axis=1)
        last = model.horizon - 1 if surveys.last is None else min(surveys.last, model.horizon - 1)
        calls = model.campaigns.unpacked(needs)
        return cls(model, surveys.every, last, extra[:, kinds, actions], calls, sharing)

    def values(self, called: Floats, first: int = 0) -> Floats:
        """``[step, kind, survey, waited, any]``: a component's cost-to-go of its surveys.

        A campaign is held anyway with the probability ``called[step, any, call]``.
        """
        model, campaigns, every = self.model, self.model.campaigns, self.every[..., None, None]
        waits = np.arange(min(max(self.every.max(), 1), model.horizon + 1))
        values = np.zeros((model.horizon + 1, *self.every.shape, len(waits), called.shape[1]))
        is_due = (every > 0) & (waits[:, None] >= every - 1)
        closed = np.zeros(model.horizon, int) if campaigns.closed is None else campaigns.closed
        setups = campaigns.costs * np.where(campaigns.unpacked(closed), _IF_CLOSED, 1)
        for step in range(self.last, first - 1, -1):
            later = model.discount * values[step + 1]
            waiting = np.where(is_due, np.inf, later[:, :, np.minimum(waits + 1, waits[-1])])
            free = self.prices[step, :, :, None, None] + later[:, :, :1]
            share = self.calls @ setups[step] / np.maximum(self.sharing, 1)
            chance = np.where(self.calls[:, :, None, None], called[step], 1).prod(axis=-1)
            values[step] = chance * np.minimum(free, waiting)
            values[step] += (1 - chance) * np.minimum(free + share[..., None, None], waiting)
        return values

    def credits(self, called: Floats, first: int = 0) -> Floats:
        """By the same axes: what making the survey now saves of the later ones."""
        later = self.model.discount * self.values(called, first)[1:]
        waits = np.minimum(np.arange(later.shape[3]) + 1, later.shape[3] - 1)
        return later[:, :, :, waits] - later[:, :, :, :1]

    def falling_due(self, start: Beliefs) -> Flags:
        """``[step, kind, survey]``: when the longest wait runs out, if none is made early."""
        waited = np.zeros(self.every.shape, dtype=int)
        np.maximum.at(waited, self.model.kinds, start.waited[0])
        steps = np.arange(self.model.horizon)[:, None, None]
        since = steps - start.step - np.maximum(self.every - 1 - waited, 0)
        is_due = (since >= 0) & (since % np.maximum(self.every, 1) == 0)
        return np.asarray(is_due & (self.every > 0) & (steps <= self.last))


def liabilities(start: Beliefs, chance: float) -> Floats:
    """``[step, kind]``: the compulsory repair that a component owes if it lies failed at the end.

    It is found in the next survey, or before with this ``chance`` in each step. As it is owed
    whether or not the failure has been seen, no component gains by not looking.
    """
    model, corrective = start.model, start.model.corrective
    owed = np.zeros((model.horizon + 1, model.kind_count))
    if corrective is None or model.demands.surveys is None:
        return owed
    kinds, actions = np.arange(model.kind_count), model.actions.of_repair[corrective.usual]
    calls = model.campaigns.unpacked(model.campaigns_of[kinds, actions])
    costs = model.work_costs[1][:, kinds, actions] + model.campaigns.costs @ calls.T
    found = np.where(Clocks.of(model).falling_due(start).any(axis=2), 1, chance)
    for step in range(model.horizon - 2, start.step - 1, -1):
        later = found[step] * costs[step + 1] + (1 - found[step]) * owed[step + 1]
        owed[step] = model.discount * later * ~model.is_noticed
    return owed
