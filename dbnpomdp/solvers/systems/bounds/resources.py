"""Prices for each year's money, and for the limit on a sum (Lagrangian relaxation).

A policy that never uses more than there is gains by paying for its use and being paid for the whole
amount. So any prices give a true bound. The best are sought by L-BFGS on the components' ``Nodes``,
with a soft minimum over the actions, which makes the dual smooth (Nesterov, 2005).

Only what is certain is priced: the limit if it is kept whatever is found, and the money for work
that nothing can have forced.
"""

from dataclasses import replace
from time import time
from typing import NamedTuple

import numpy as np
from scipy import optimize

from dbnpomdp.pomdp.system import FAILED, Beliefs
from dbnpomdp.pomdp.system.pool import ONE, ZERO
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.allowance import Allowance
from dbnpomdp.solvers.systems.bounds.nodes import Nodes, are_few
from dbnpomdp.solvers.systems.bounds.relaxation import Component, Relaxation
from dbnpomdp.solvers.systems.certainties import (
    is_sum_kept,
    likely_failures,
    may_pass_budget,
)

# A step uses three resources.
THIS_YEAR, NEXT_YEAR, LIMIT = range(3)
# Each round's temperature, as a share of a component's cost in a step, and its new nodes.
_TEMPERATURES, _NEW_NODES, _EVALUATIONS = (0.3, 0.1, 0.05, 0.02, 0.01, 0.004), 24, 40
# Where nothing keeps within the amounts the prices rise for ever, up to so many times all costs.
_HIGHEST_PRICE = 1e4


class Resources(NamedTuple):
    """There are the ``amounts`` of each year's money, and then of each step's limit.

    A class ``uses[resource, step, action, 1 + quantity]`` of those at ``places[resource, step]``.
    """

    relaxation: Relaxation
    uses: list[Floats]
    amounts: Floats
    places: Integers

    @classmethod
    def of(cls, start: Beliefs, relaxation: Relaxation) -> "Resources | None":
        """``None`` if nothing can be priced. The chains may get further quantities."""
        model, (limit, _, budget) = start.model, start.model.demands
        limit = limit if is_sum_kept(model) else None
        budget = budget if budget and not may_pass_budget(model) else None
        if model.is_endless or not (limit or budget):
            return None
        steps, classes = len(relaxation.setups), relaxation.classes
        places = np.arange(steps) + np.array([0, 1, steps + 1])[:, None]
        amounts, components, uses = np.full(2 * steps + 1, np.inf), [], []
        for number, kinds in enumerate(classes.members):
            own = relaxation.components[number]
            if budget:
                own, money = _spending(start, relaxation, number)
            use = np.zeros((3, *own.prices.shape))
            if budget:
                use[:LIMIT] = money
            if limit:
                weight = (limit.weights[kinds] / classes.sizes[kinds]).min()
                use[LIMIT][..., 1 + np.array(limit.counted)] = limit.margin * weight
            components.append(own)
            uses.append(use)
        if budget:
            amounts[: steps + 1] = budget.amounts[start.step :]
            amounts[0] = max(amounts[0] - start.spent[0], 0)
        if limit:
            least = [group.by_count.min() for group in model.groups]
            amounts[steps + 1 :] = limit.limit - limit.margin * limit.group_weights @ least
        return cls(replace(relaxation, components=tuple(components)), uses, amounts, places)

    def priced(self, prices: Floats) -> Relaxation:
        """At ``prices`` for the amounts, which are discounted to the start."""
        relaxation, is_priced = self.relaxation, prices > 0
        by_step = prices[self.places] / np.maximum(relaxation.discounts, 1e-100)
        components = tuple(
            replace(one, prices=one.prices + np.einsum("rs,rsaq->saq", by_step, use))
            for one, use in zip(relaxation.components, self.uses, strict=True)
        )
        constant = relaxation.constant - prices[is_priced] @ self.amounts[is_priced]
        return replace(relaxation, components=components, constant=float(constant))


def _spending(start: Beliefs, relaxation: Relaxation, number: int) -> tuple[Component, Floats]:
    """The class, and ``[year, step, action, 1 + quantity]``: no more than it spends unforced."""
    model, (_, surveys, budget) = start.model, start.model.demands
    assert budget is not None
    own, kinds = relaxation.components[number], relaxation.classes.members[number]
    work = np.moveaxis(relaxation.classes.least(budget.work[start.step :], kinds), -1, 0)
    if surveys:
        work = work * ~(surveys.makes @ (surveys.every[kinds[0]] > 0))
    elif not model.corrective:
        work = work + _for_campaigns(start, relaxation, number)
    money = np.zeros((2, *own.prices.shape))
    money[..., 0] = work
    if not model.corrective:
        return own, money
    # A repair is forced if the mean of FAILED is above p. So 1 - FAILED / p of its money counts.
    chain, (probability, mends, usual) = own.chain, model.corrective
    sure, maybe = likely_failures(start, np.isin(model.kinds, kinds))
    failed = np.where(maybe & ~sure, chain.quantities[:, 0, FAILED], ZERO)
    more = np.column_stack([np.where(sure, ZERO, ONE), failed])[:, None]
    quantities = np.dstack([chain.quantities, more.repeat(len(model.actions), axis=1)])
    repair_of = model.actions.repair_of
    may_be_forced = mends[kinds[0], repair_of] | (repair_of == usual[kinds[0]])
    money[..., 0] *= ~may_be_forced
    parts = (work * may_be_forced)[..., None] * [1, -1 / probability]
    chain = replace(chain, quantities=quantities.astype(np.int32))
    own = replace(own, chain=chain, prices=np.pad(own.prices, ((0, 0), (0, 0), (0, 2))))
    return own, np.concatenate([money, parts], axis=-1)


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


def can_price(resources: Resources) -> bool:
    relaxation = resources.relaxation
    return all(are_few([relaxation.paying(kind)]) for kind in range(len(relaxation.counts)))


def best_prices(resources: Resources, allowance: Allowance) -> tuple[Floats, float]:
    """And the bound that the nodes prove at those: minus infinity, if z moves a component."""
    end, relaxation = allowance.end(), resources.relaxation
    duals = [_Dual(resources, kind) for kind in range(len(relaxation.counts))]
    is_finite = np.isfinite(resources.amounts)
    amounts = np.where(is_finite, resources.amounts, 0)

    def dual(prices: Floats, temperature: float) -> tuple[float, Floats]:
        values, used = zip(*(one.solved(prices, temperature) for one in duals), strict=True)
        return float(sum(values) - prices @ amounts), np.sum(used, axis=0) - amounts

    prices = np.zeros(len(amounts))
    best, excess = dual(prices, 0)
    best_found, total = prices, sum(one.scale for one in duals) * relaxation.discounts.sum()
    # In these units, the dual's curvature is about the same for all prices.
    steps, sizes = len(relaxation.setups), np.abs(amounts) + np.abs(excess + amounts)
    sizes = np.repeat([sizes[: steps + 1].mean(), sizes[steps + 1 :].mean()], [steps + 1, steps])
    worth = np.append(relaxation.discounts, [relaxation.discounts[-1], *relaxation.discounts])
    units = total * np.sqrt(worth) / relaxation.discounts.sum() / np.where(sizes > 0, sizes, np.inf)

    def loss(scaled: Floats, temperature: float) -> tuple[float, Floats]:
        allowance.check()
        value, slopes = dual(scaled * units, temperature)
        return -value / total, -slopes * units / total

    def stop_if_late(_: object) -> None:
        if time() > end:
            raise StopIteration

    scaled, bounds = prices, optimize.Bounds(0, _HIGHEST_PRICE * is_finite)
    options = {"maxfun": _EVALUATIONS, "maxcor": _EVALUATIONS, "ftol": 1e-7}
    for temperature in _TEMPERATURES:
        if time() > end:
            break
        for one in duals:
            one.grow(scaled * units, temperature)
        scaled = optimize.minimize(
            loss, scaled, (temperature,), "L-BFGS-B", jac=True, bounds=bounds,
            callback=stop_if_late, options=options,
        ).x  # fmt: skip
        if (value := dual(scaled * units, 0)[0]) > best:
            best, best_found = value, scaled * units
    is_proved = not any(one.is_moved_by_z for one in relaxation.components)
    return best_found, relaxation.constant + best if is_proved else -np.inf


class _Dual:
    """One class on its nodes. ``scale`` is about what all its components pay in a step."""

    def __init__(self, resources: Resources, kind: int) -> None:
        relaxation = self.relaxation = resources.relaxation
        self.own, self.places = relaxation.paying(kind), resources.places
        self.prices_of_uses, weights = resources.uses[kind], relaxation.weights
        (chain, blocks), starts = self.own.unfolded(), self.own.starts
        beliefs = starts.beliefs[..., weights > 0]
        if self.own.is_moved_by_z:
            chain, beliefs = chain.averaged(weights), starts.beliefs @ weights[:, None]
            weights = np.ones(1)
        self.masses = np.outer(starts.counts, weights[weights > 0]).ravel()
        beliefs = beliefs.swapaxes(1, 2).reshape(len(self.masses), -1)
        self.nodes = Nodes(
            chain, blocks.repeat(len(beliefs) // len(blocks)), beliefs, len(self.own.prices)
        )
        self._update()
        value = self.solved(np.zeros(self.places.max() + 1), 0)[0] / relaxation.discounts.sum()
        self.scale = max(abs(value), 1e-3 * np.ptp(self.own.extremes()) * self.masses.sum()) or 1.0

    def _update(self) -> None:
        self.cells, self.costs, self.onward = self.nodes.by_step(self.own)
        self.back = [one.T.tocsr() for one in self.onward]
        self.firsts = self.cells[0].searchsorted(self.nodes.starts)
        self.uses = [
            np.array([self.nodes.paid(here, use).ravel() for use in self.prices_of_uses[:, step]])
            for step, here in enumerate(self.cells)
        ]

    def solved(self, prices: Floats, temperature: float) -> tuple[float, Floats]:
        """The cost of all its components at these prices, and what they use of each amount."""
        values, policies = self._backward(prices, temperature)
        pairs = zip(self.uses, self._flows(policies), strict=True)
        used = np.array([np.einsum("rc,c->r", use, flows.ravel()) for use, flows in pairs])
        totals = np.bincount(self.places.ravel(), used.T.ravel()).astype(float)
        return float(self.masses @ values[0][self.firsts]), totals

    def grow(self, prices: Floats, temperature: float) -> None:
        nodes, count = self.nodes, self.masses.sum()
        values, policies = self._backward(prices, temperature)
        flows, (worth, weights) = np.zeros(nodes.policy.shape), np.zeros((2, len(nodes)))
        for step, (cells, taken) in enumerate(zip(self.cells, self._flows(policies), strict=True)):
            flows[cells] += self.relaxation.discounts[step] * taken / count
            # The nodes of a block are compared with each other, so they weigh the steps alike.
            weight = np.bincount(nodes.blocks[cells], taken.sum(axis=1))[nodes.blocks[cells]]
            worth[cells] += (weight + 1e-12) * values[step]
            weights[cells] += weight + 1e-12
        nodes.learn(flows, worth / np.maximum(weights, 1e-12))
        nodes.grow(self.masses / count, _NEW_NODES, self.relaxation.discount)
        self._update()

    def _backward(self, prices: Floats, temperature: float) -> tuple[list[Floats], list[Floats]]:
        """For each step the cells' values, and the probabilities of their actions."""
        by_step = prices[self.places] / np.maximum(self.relaxation.discounts, 1e-100)
        softness = temperature and temperature * self.scale / self.masses.sum()
        values, policies = [np.zeros(1)], []
        for step, costs in reversed([*enumerate(self.costs)]):
            more = self.relaxation.discount * (self.onward[step] @ values[-1])
            more += np.einsum("r,rc->c", by_step[:, step], self.uses[step])
            # A memory that no history brings may have no action.
            costs = np.minimum((costs + more.reshape(costs.shape)).T, 1e200, order="C")
            least = costs.min(axis=0)
            odds = np.exp((least - costs) / softness) if softness else costs == least
            values.append(least - softness * np.log(total := odds.sum(axis=0)))
            policies.append((odds / total).T)
        return values[:0:-1], policies[::-1]

    def _flows(self, policies: list[Floats]) -> list[Floats]:
        """For each step, how many components take each action in each cell."""
        here, flows = np.bincount(self.firsts, self.masses, len(self.cells[0])), []
        for back, policy in zip(self.back, policies, strict=True):
            flows.append(np.multiply(here[:, None], policy, order="C"))
            here = back @ flows[-1].ravel()
        return flows
