"""Prices for the limit on a sum and for the budget (Lagrangian relaxation).

Both are linear in the components, so at the right prices each component can weigh them by itself.
The shield keeps them whatever the prices are, and what it has to do for that tells the prices.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dbnpomdp.pomdp.system import Decision, Flags, Reason, SimulatedStep
from dbnpomdp.pomdp.tables import Floats

# An estimate is shrunk to its old value, which counts as so many episodes.
_PRIOR_EPISODES = 2.0
# About the slope of one year's price of money in the next year's.
_FOLLOWING = 0.9
# Neighbouring steps and bins count so much.
_NEIGHBOURS = np.outer([0.5, 1, 0.5], [0.1, 1, 0.1])


class Sums(NamedTuple):
    """By ``[step, factor bin]``: the number of ``episodes``, their ``weights``, and weighted sums.

    Those are of what this step's ``limit``, the next's and the ``money`` were worth, and of
    whether that was ``short``. And of the ``chances[call]`` to make a call that no survey demanded,
    and the ``calls`` that were so made.
    """

    episodes: Floats
    weights: Floats
    limit: Floats
    next_limit: Floats
    money: Floats
    short: Floats
    chances: Floats
    calls: Floats

    @classmethod
    def blank(cls, steps: int, bins: int, calls: int) -> "Sums":
        return cls(*np.zeros((6, steps, bins)), *np.zeros((2, steps, bins, calls)))

    def add(
        self, now: SimulatedStep, decision: Decision, bins: np.ndarray, weights: Floats
    ) -> None:
        step, model = now.beliefs.step, now.beliefs.model
        of_bin = bins == np.arange(self.weights.shape[1])[:, None]
        weighted, (_, surveys, budget) = of_bin * weights, model.demands
        self.episodes[step] += of_bin.sum(axis=1)
        self.weights[step] += weighted.sum(axis=1)
        if model.has_system_limit:
            for_the_next, for_this = _worth_of_the_limit(now, decision)
            self.limit[step] += weighted @ for_this
            self.next_limit[step] += weighted @ for_the_next
        if budget:
            worth = _worth_of_money(now, decision)
            # Money past the budget counts twice.
            self.money[step] += weighted @ np.maximum(worth, now.excess[:, 0] > 0)
            self.short[step] += weighted @ (worth > 0)
        if surveys:
            surveyed = surveys.makes.any(axis=1).take(now.actions) & _has(decision, Reason.SURVEY)
            is_due = model.campaigns.unpacked(now.beliefs.calls(now.actions * surveyed))
            self.chances[step] += weighted @ ~is_due
            self.calls[step] += weighted @ (now.calls & ~is_due)


class Multipliers(NamedTuple):
    """The price of the ``limit[step, factor bin]``'s sum, and that of each ``money[year]``.

    ``called[step, factor bin, call]`` is the probability of a call if no survey demands it.
    """

    limit: Floats
    money: Floats
    called: Floats

    @classmethod
    def blank(cls, steps: int, bins: int, calls: int) -> "Multipliers":
        return cls(np.zeros((steps, bins)), np.zeros(steps + 1), np.zeros((steps, bins, calls)))

    def updated(self, seen: Sums, step_size: float) -> "Multipliers":
        if not seen.episodes.any():
            return self
        counts = _smoothed(seen.episodes)
        sizes = step_size * counts / (counts + _PRIOR_EPISODES)
        limit = _mean(seen.limit, seen.weights)
        limit[1:] += _mean(seen.next_limit, seen.weights)[:-1]
        limit = self.limit + sizes * (limit - self.limit)
        called = self.called + sizes[..., None] * (_mean(seen.calls, seen.chances) - self.called)
        weights = np.maximum(seen.weights.sum(axis=1), 1e-300)
        changes = np.append(seen.money.sum(axis=1) / weights, 0) - self.money
        # Where money is short, work that is put off meets next year's price, and this one follows.
        for year, short in reversed([*enumerate(seen.short.sum(axis=1) / weights)]):
            changes[year] += _FOLLOWING * short * changes[year + 1]
        money = np.maximum(self.money + step_size * changes, 0)
        # A bin that few episodes reach is no cheaper than a milder one.
        is_rare = counts < _PRIOR_EPISODES
        return Multipliers(np.where(is_rare, np.maximum.accumulate(limit, 1), limit), money, called)


def _worth_of_the_limit(now: SimulatedStep, decision: Decision) -> tuple[Floats, Floats]:
    """By episode: the money that the shield spent on it, and the penalty, for each unit of the sum.

    Campaigns make the true slope 0 or infinite. This is its mean: if the sum grew half as fast, the
    shield would need half as many.
    """
    beliefs, model, details = now.beliefs, now.beliefs.model, decision.details
    limit, step = model.demands.limit, beliefs.step
    assert limit is not None
    added = _has(decision, Reason.SYSTEM_LIMIT | Reason.AHEAD)
    calls = beliefs.calls(now.actions * added) & ~beliefs.calls(details.wanted)
    prices = model.own_prices[step, :, :, 0]
    extra = prices[model.kinds, now.actions] - prices[model.kinds, details.wanted]
    spent = model.campaigns.unpacked(calls) @ model.campaigns.costs[step]
    spent += np.maximum(extra * added, 0).sum(axis=1)
    total = np.maximum(beliefs.limited_sum(now.forecast), limit.limit / limit.margin)
    return spent / total, now.is_past_limit * model.limit_penalty[step] / total


def _worth_of_money(now: SimulatedStep, decision: Decision) -> Floats:
    """By episode: what the best work that the budget put off would have gained for its money."""
    beliefs, model, details = now.beliefs, now.beliefs.model, decision.details
    budget, worth = model.demands.budget, np.zeros(len(beliefs))
    assert budget is not None
    episode, component = where = np.nonzero(_has(decision, Reason.PUT_OFF))
    gains = details.gains[where].astype(np.float64)
    money = budget.work[beliefs.step, model.kinds[component]].sum(axis=2)
    places, wanted = np.arange(len(episode)), details.wanted[where]
    more, dearer = (one - one[places, now.actions[where], None] for one in (gains, money))
    lost, saved = more[places, wanted], dearer[places, wanted]
    ratios = np.divide(more, dearer, out=0 * more, where=(dearer > 0) & (dearer <= saved[:, None]))
    np.maximum.at(worth, episode, ratios.max(axis=1))
    # Work that went with its campaign is judged as a whole.
    calls = model.campaigns.unpacked(beliefs.calls(details.wanted) & ~beliefs.calls(now.actions))
    lost = np.bincount(episode, lost, len(worth)) - calls @ model.campaigns.costs[beliefs.step]
    saved = np.bincount(episode, saved, len(worth)) + calls @ budget.calls[beliefs.step]
    is_whole = calls @ budget.calls[beliefs.step] > 0
    return np.divide(np.maximum(lost, 0), saved, out=worth, where=is_whole & (saved > 0))


def _has(decision: Decision, some: Reason) -> Flags:
    assert decision.reasons is not None
    return decision.reasons & np.uint8(some) > 0


def _smoothed(sums: Floats) -> Floats:
    weights = _NEIGHBOURS.reshape(3, 3, *[1] * (sums.ndim - 2))
    return np.asarray(ndimage.correlate(sums, weights, mode="constant"))


def _mean(sums: Floats, weights: Floats) -> Floats:
    return _smoothed(sums) / np.maximum(_smoothed(weights), 1e-300)
