"""What demanded surveys mean for the best responses.

A survey that is made early puts off the next. That saves a campaign only if all who share it are
surveyed early, which no single component can bring about. So the clocks have a small dynamic
program of their own, in which each component pays its share of a campaign that is not held anyway.
"""

from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, Codes, Flags, Indices, Singles, SystemModel
from dbnpomdp.pomdp.system.barring import due_waits
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.thinning import SAMPLED

# A failure is found before its survey with this chance in each step, by other inspections.
_FOUND_EARLY = 0.1
# Failures tend to be found together, so one more adds only this share of its campaign.
_UNSHARED = 0.5
# A component is of little importance if, having failed, it takes up at most this share of a limit.
_MINOR = 0.2


class Clocks(NamedTuple):
    """By ``[kind, survey]``: the cheapest of the ``actions``, its ``prices[step]`` and ``calls``.

    Kinds whose survey has the same calls and interval are one of the ``cohorts``, and ``sharing``
    counts its components.
    """

    model: SystemModel
    every: Indices
    last: int
    actions: np.ndarray
    prices: Floats
    calls: Flags
    cohorts: np.ndarray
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
        every = surveys.every
        needs, counts = model.campaigns_of[kinds, actions], np.bincount(model.kinds)
        cohorts = np.column_stack([numbered(one) for one in np.stack([needs.T, every.T], axis=-1)])
        sharing = np.column_stack([np.bincount(one, counts)[one] for one in cohorts.T])
        last = model.horizon - 1 if surveys.last is None else min(surveys.last, model.horizon - 1)
        prices, calls = extra[:, kinds, actions], model.campaigns.unpacked(needs)
        return cls(model, every, last, actions, prices, calls, cohorts, sharing)

    def values(self, called: Floats, first: int = 0) -> Floats:
        """``[step, kind, survey, waited, any]``: a component's cost-to-go of its surveys.

        A campaign is held anyway with the probability ``called[step, any, call]``.
        """
        model, campaigns = self.model, self.model.campaigns
        waits = np.arange(min(max(self.every.max(), 1), model.horizon + 1))
        values = np.zeros((model.horizon + 1, *self.every.shape, len(waits), called.shape[1]))
        closed = np.zeros(model.horizon, int) if campaigns.closed is None else campaigns.closed
        for step in range(self.last, first - 1, -1):
            later = model.discount * values[step + 1]
            waiting = later[:, :, np.minimum(waits + 1, waits[-1])]
            is_open = ~(self.calls @ campaigns.unpacked(closed[step]))[..., None, None]
            is_due = (waits >= due_waits(model, step)[..., None])[..., None] & is_open
            free = np.where(is_open, self.prices[step, :, :, None, None] + later[:, :, :1], np.inf)
            waiting = np.where(is_due, np.inf, waiting)
            share = self.calls @ campaigns.costs[step] / np.maximum(self.sharing, 1)
            chance = np.where(self.calls[:, :, None, None], called[step], 1).prod(axis=-1)
            values[step] = chance * np.minimum(free, waiting)
            values[step] += (1 - chance) * np.minimum(free + share[..., None, None], waiting)
        return values

    def credits(self, called: Floats, first: int = 0) -> Floats:
        """By the same axes: what making the survey now saves of the later ones."""
        later = self.model.discount * self.values(called, first)[1:]
        waits = np.minimum(np.arange(later.shape[3]) + 1, later.shape[3] - 1)
        return later[:, :, :, waits] - later[:, :, :, :1]

    def shared_out(self, credits: Singles, waited: Codes, gains: Singles) -> Singles:
        """``[episode, component, survey]``, from ``credits[episode, kind, survey, waited]``.

        One straggler would bring the campaign back. So a cohort pools the credit of its longest
        wait. If that makes up for all that its members' ``gains`` lose by the survey, each gets its
        loss and a share of the rest, and else none gets any.
        """
        model, surveys = self.model, self.model.demands.surveys
        assert surveys is not None
        waited, out = np.clip(waited, 0, credits.shape[3] - 1), np.zeros(waited.shape, np.float32)
        is_costly = self.calls @ model.campaigns.costs.any(axis=0)
        for survey, makes in enumerate(surveys.makes.T):
            alone = gains[:, np.arange(len(model)), self.actions[model.kinds, survey]]
            beside = gains[..., makes].max(axis=2) - gains[..., ~makes].max(axis=2, initial=0)
            losses = np.maximum(-np.minimum(alone, beside), 0)
            cohorts, episodes = self.cohorts[model.kinds, survey], np.arange(len(gains))[:, None]
            for members in (np.flatnonzero(cohorts == one) for one in np.unique(cohorts)):
                kinds, waits = model.kinds[members], waited[:, members, survey]
                if is_costly[kinds[0], survey]:
                    own = credits[episodes, kinds, survey, waits.max(axis=1, keepdims=True)]
                    rest = (own - losses[:, members]).mean(axis=1, keepdims=True)
                    out[:, members, survey] = (losses[:, members] + rest) * (rest > 0)
                else:
                    out[:, members, survey] = credits[episodes, kinds, survey, waits]
        return out

    def surcharges(self, step: int) -> Floats:
        """``[component, survey]``: up to its dearest campaign, for those that matter least.

        Finding nothing on a weak, unimportant component tells much of z, and so lowers the limited
        sum cheaply. But that is a gamble, which covers none of the components that make up the sum.
        These amounts go by importance alone, and not by what a survey might find.
        """
        model, limit = self.model, self.model.demands.limit
        assert limit is not None
        minor = _MINOR * limit.limit / limit.margin
        shares = minor / np.maximum(model.importance, minor)
        set_ups = (self.calls @ model.campaigns.costs[step] * (self.every > 0)).max(axis=0)
        return np.outer(shares - shares.min(), set_ups)

    def falling_due(self, start: Beliefs) -> Flags:
        """``[step, kind, survey]``: when the longest wait runs out, if none is made early."""
        waited = np.zeros(self.every.shape, dtype=int)
        np.maximum.at(waited, self.model.kinds, start.waited[0])
        steps = np.arange(self.model.horizon)[:, None, None]
        since = steps - start.step - np.maximum(self.every - 1 - waited, 0)
        is_due = (since >= 0) & (since % np.maximum(self.every, 1) == 0)
        return np.asarray(is_due & (self.every > 0) & (steps <= self.last))


class Liabilities(NamedTuple):
    """By ``[step, kind]``: the compulsory repair of a failure, valued at the step's start.

    A component that lies failed at the step's end owes the ``repair`` and its ``set_up`` by the
    next survey, whether or not that has been seen. So none gains by not looking.
    """

    repair: Floats
    set_up: Floats

    @classmethod
    def of(cls, start: Beliefs) -> "Liabilities":
        model, corrective = start.model, start.model.corrective
        costs, owed = np.zeros((2, 2, model.horizon + 1, model.kind_count))
        if corrective is not None and model.demands.surveys is not None:
            kinds, actions = np.arange(model.kind_count), model.actions.of_repair[corrective.usual]
            calls = model.campaigns.unpacked(model.campaigns_of[kinds, actions])
            # Among very many, others' failures call the campaign anyway. A sample pays the same.
            set_ups = model.campaigns.costs @ calls.T * min(SAMPLED / len(model), 1)
            both = model.work_costs[1][:, kinds, actions], set_ups
            costs[:, :-1] = np.multiply(both, ~model.is_noticed)
            found = np.where(Clocks.of(model).falling_due(start).any(axis=2), 1, _FOUND_EARLY)
            for step in reversed(range(start.step, model.horizon)):
                later = found[step] * costs[:, step + 1] + (1 - found[step]) * owed[:, step + 1]
                owed[:, step] = model.discount * later
        return cls(*owed[:, :-1])

    def prices(self, kind: int, discount: float, factor: float) -> Floats:
        """``[step, quantity]``: those of ``FAILED`` and ``FAILING``, with a ``factor`` on the debt.

        Lying failed from any step on adds up to the repair, so making it sooner costs only the
        interest. Its set-up is charged on failing: a best response may hope to have it for free,
        and would then look for failures to that end.
        """
        repair, set_up = self.repair[:, kind], self.set_up[:, kind]
        rent = np.maximum(repair - discount * np.append(repair[1:], 0), 0)
        return np.column_stack([rent, rent + factor * (repair + _UNSHARED * set_up) - repair])
