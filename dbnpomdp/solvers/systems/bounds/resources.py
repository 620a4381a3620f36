"""Each year's money, and the limit on a sum, as resources with prices (Lagrangian relaxation).

A policy that never uses more than there is gains by paying for its use and being paid for the whole
amount. So any prices give a true bound, and ``duals`` seeks the best.

Only what is certain is priced: the limit if it is kept whatever is found, and the money for work
that cannot be forced past the budget. Surveys can be, but then nothing else is paid for, and they
cost no more than if all are due. So a year that has half of that counts half of their money.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import FAILED, Beliefs
from dbnpomdp.pomdp.system.pool import ONE, ZERO
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.alarms import Alarm, with_alarms
from dbnpomdp.solvers.systems.bounds.columns import Columns
from dbnpomdp.solvers.systems.bounds.relaxation import Component, Relaxation
from dbnpomdp.solvers.systems.certainties import (
    compulsory_now,
    is_sum_kept,
    likely_failures,
    may_be_compulsory,
    may_pass_budget,
    most_for_surveys,
)

# A step uses three resources.
THIS_YEAR, NEXT_YEAR, LIMIT = range(3)


class Resources(NamedTuple):
    """There are the ``amounts`` of each year's money, and then of each step's limit.

    Those that are not priced are infinite. A step uses those at ``places[resource, step]``.
    ``counted[class][action, 1 + quantity]`` is the part of an action's money that is priced.
    Of an action that makes a survey, only ``survey_parts[year, step]`` of that is.
    """

    start: Beliefs
    relaxation: Relaxation
    counted: list[Floats]
    amounts: Floats
    places: Integers
    survey_parts: Floats | None = None

    @classmethod
    def of(cls, start: Beliefs, relaxation: Relaxation, taken: Floats | float = 0.0) -> "Resources":
        """The chains may get further quantities. Each year may have money ``taken`` off."""
        model, (limit, _, budget) = start.model, start.model.demands
        steps, components = len(relaxation.setups), relaxation.components
        places = np.arange(steps) + np.array([0, 1, steps + 1])[:, None]
        amounts = np.full(2 * steps + 1, np.inf)
        counted = [np.zeros(one.prices.shape[1:]) for one in components]
        if model.is_endless:
            return cls(start, relaxation, counted, amounts, places)
        parts = None
        if budget and not may_pass_budget(model):
            forced = most_for_surveys(model)
            both = [_counted(start, one, forced is not None) for one in components]
            components, counted = tuple(one for one, _ in both), [one for _, one in both]
            amounts[: steps + 1] = np.maximum(money_left(start) - taken - _committed(start), 0)
            if forced is not None and (most := forced[start.step :].T).any():
                own = amounts[places[:LIMIT]]
                parts = np.divide(own, most, out=np.ones(most.shape), where=most > own)
        if limit and is_sum_kept(model):
            least = [group.by_count.min() for group in model.groups]
            amounts[steps + 1 :] = limit.limit - limit.margin * limit.group_weights @ least
        relaxation = replace(relaxation, components=components)
        return cls(start, relaxation, counted, amounts, places, parts)

    @property
    def exist(self) -> bool:
        return bool(np.isfinite(self.amounts).any())

    def whole(self, number: int) -> Columns:
        """A class as one column."""
        kinds = self.relaxation.components[number].kinds
        return Columns.single(self.start.model, self.relaxation.classes, kinds)

    def uses(self, number: int, columns: Columns, in_the_mean: bool = False) -> Floats:
        """``[resource, step, column, action, 1 + quantity]``: the least of a column's kinds."""
        model, (limit, surveys, budget) = self.start.model, self.start.model.demands
        counted, reduced = self.counted[number], columns.mean if in_the_mean else columns.least
        uses = np.zeros((3, self.places.shape[1], len(columns.masses), *counted.shape))
        if budget and np.isfinite(self.amounts[0]):
            work = np.moveaxis(reduced(budget.work[self.start.step :]), -1, 0)
            if not (surveys or model.corrective):
                work = work + _for_campaigns(self.start, self.relaxation, number)[:, :, None]
            if surveys and self.survey_parts is not None:
                work[..., surveys.makes.any(axis=1)] *= self.survey_parts[..., None, None]
            uses[:LIMIT] = work[..., None] * counted
        if limit and np.isfinite(self.amounts[-1]):
            weights = limit.margin * reduced(limit.weights[None])[0]
            uses[LIMIT][..., 1 + np.array(limit.counted)] = weights[:, None, None]
        return uses

    def priced(self, prices: Floats) -> Relaxation:
        """At ``prices`` for the amounts, which are discounted to the start."""
        relaxation, is_priced = self.relaxation, prices > 0
        by_step = prices[self.places] / np.maximum(relaxation.discounts, 1e-100)
        uses = (self.uses(n, self.whole(n))[:, :, 0] for n in range(len(self.counted)))
        components = tuple(
            replace(one, prices=one.prices + np.einsum("rs,rsaq->saq", by_step, use))
            for one, use in zip(relaxation.components, uses, strict=True)
        )
        constant = relaxation.constant - prices[is_priced] @ self.amounts[is_priced]
        return replace(relaxation, components=components, constant=float(constant))


def money_left(start: Beliefs) -> Floats:
    """For each year from the start's on."""
    assert start.model.demands.budget is not None
    amounts = start.model.demands.budget.amounts[start.step :].astype(float)
    amounts[0] = max(amounts[0] - start.spent[0], 0)
    return amounts


def _committed(start: Beliefs) -> Floats:
    """By year: the least that the repairs take which are compulsory at the start."""
    model, budget = start.model, start.model.demands.budget
    assert budget is not None
    kinds = model.kinds[compulsory_now(start)]
    prices = np.where(may_be_compulsory(model), budget.work[start.step, :, :, 0], np.inf)
    return np.pad([prices[kinds].min(axis=1).sum()], (0, model.horizon - start.step))


def overheads(start: Beliefs) -> Floats:
    """``[cost or money, year]``: of the campaigns without which none of its money can be spent.

    The costs are discounted to the start.
    """
    model, budget, count = start.model, start.model.demands.budget, len(start.model.campaigns)
    steps, campaigns = model.horizon - start.step, model.campaigns
    if budget is None:
        return np.zeros((2, steps + 1))
    costs = campaigns.costs[start.step :] * model.discount ** np.arange(steps)[:, None]
    tables = np.maximum([costs, budget.calls[start.step :]], 0)
    tables[:, 0] *= ~campaigns.unpacked(start.held[0])
    needs = campaigns.unpacked(model.campaigns_of)
    spends = np.asarray(budget.work[start.step :].any(axis=0))
    # A year's campaign is called in its own step, or in the one before.
    least = np.full((2, steps + 1, count), np.inf)
    least[:, :-1], is_needed = tables[..., :count], needs[spends[..., 0], :count].all(axis=0)
    if campaigns.by_year:
        least[:, 1:] = np.minimum(least[:, 1:], tables[..., count:])
        is_needed &= needs[spends[..., 1], count:].all(axis=0)
    else:
        least[:, -1], is_needed = 0, is_needed & ~spends[..., 1].any()
    return np.asarray(least[..., is_needed].sum(axis=2))


def _counted(start: Beliefs, own: Component, with_surveys: bool) -> tuple[Component, Floats]:
    """The class, and ``[action, 1 + quantity]``: no more than the share that it spends unforced."""
    model, surveys, kind = start.model, start.model.demands.surveys, own.kinds[0]
    counted = np.zeros(own.prices.shape[1:])
    counted[:, 0] = with_surveys or not surveys or ~(surveys.makes @ (surveys.every[kind] > 0))
    if not model.corrective:
        return own, counted
    # A repair is forced if the mean of FAILED is above p. So 1 - FAILED / p of its money counts.
    members, may_be_forced = np.isin(model.kinds, own.kinds), may_be_compulsory(model)[kind]
    is_free, maybe = likely_failures(start, members)
    if not (own.chain.is_of_failure or len(model.factor) > 1):
        own, alarms = with_alarms(start, own)
        is_free = np.resize(is_free, len(alarms)) | np.isin(alarms, [Alarm.RAISED, Alarm.BINDING])
        maybe = np.resize(maybe, len(alarms)) & (alarms != Alarm.RULED_OUT)
    chain = own.chain
    failed = np.where(maybe & ~is_free, chain.quantities[:, 0, FAILED], ZERO)
    more = np.column_stack([np.where(is_free, ZERO, ONE), failed])[:, None]
    quantities = np.dstack([chain.quantities, more.repeat(len(model.actions), axis=1)])
    parts = np.outer(counted[:, 0] * may_be_forced, [1, -1 / model.corrective.probability])
    counted[:, 0] *= ~may_be_forced
    chain = replace(chain, quantities=quantities.astype(np.int32))
    own = replace(own, chain=chain, prices=np.pad(own.prices, ((0, 0), (0, 0), (0, 2))))
    return own, np.hstack([counted, parts])


def _for_campaigns(start: Beliefs, relaxation: Relaxation, number: int) -> Floats:
    """``[year, step, action]``: its shares of those. It pays none that it may hold already."""
    campaigns, budget = start.model.campaigns, start.model.demands.budget
    assert budget is not None
    calls, count = relaxation.components[number].calls, len(campaigns)
    money = budget.calls[start.step :] * (relaxation.setups > 0)
    shared = replace(relaxation, setups=money, discount=1.0).shared(number)
    made = campaigns.unpacked(calls & ~(np.bitwise_or.reduce(calls) >> count))
    is_next = np.arange(campaigns.count) >= count
    return np.array([shared @ (made & own).T for own in (~is_next, is_next)])
