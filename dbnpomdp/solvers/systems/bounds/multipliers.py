"""The shares of the campaigns and the prices of the limits, by exponentiated subgradient ascent.

Any multipliers give a true bound, so they are tuned on the planner's rough grids, for a new system.
Shares move to the kinds that act anyway. A limit's price, which depends on the part's age, rises
where the mean hazard passes the limit, and falls elsewhere.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.pomdp.system import FAILED, FAILING, Beliefs
from dbnpomdp.pomdp.system.pool import NONE
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.bounds.memory import Memory
from dbnpomdp.solvers.systems.bounds.relaxation import Component, Relaxation, relaxed
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.grid.tables import NEIGHBOURS, Grid

_FEWEST_STEPS, _STEPS_FOR_SHARES, _STEPS_FOR_LIMITS = 2, 12, 30
_FIRST_STEP_SIZE = 2.0
# A limit's first price, as a share of the dearest action.
_FIRST_PRICE = 0.02
# A grid's policies are rough once z is known, so it overrates prices. Those that gain less than
# this share on it were seen to lower the bound.
_LEAST_GAIN = 0.15


class _Response(NamedTuple):
    """A kind's ``cost``, its ``acting[step, campaign]``, and by age its hazard over its limit."""

    cost: float
    acting: Floats
    strain: Floats


def tuned(
    relaxation: Relaxation, evaluator: Evaluator, grids: tuple[Grid, ...], seconds: float
) -> Relaxation:
    """The ``evaluator`` has the model of the grids, which has a horizon and may have fewer z."""
    model, clock, first = evaluator.model, evaluator.clock, evaluator.start.step
    has_limits = any(np.isfinite(one.limits).any() for one in relaxation.components)
    kinds = [own[0] for own in relaxation.classes.members]
    # The grids know no surveys, whose equal shares are hard to beat.
    has_shares = len(kinds) > 1 and relaxation.setups.any() and not model.demands.surveys
    rounds = _STEPS_FOR_LIMITS if has_limits else _STEPS_FOR_SHARES * has_shares
    if not rounds or not (has_shares or relaxation.is_correlated):
        return relaxation
    end, new = clock.seconds + seconds, relaxed(Beliefs.at_start(model), relaxation.classes)
    shares = relaxation.shares[:, :1].repeat(model.horizon, axis=1)
    dearest = np.array([np.ptp(one.extremes()[0]) or 1.0 for one in new.components])
    prices = np.zeros(shares.shape[:2])
    best, values = (shares, prices), list[float]()

    def respond(shares: Floats, prices: Floats, kind: int) -> _Response:
        clock.check()
        grid = grids[model.chain_of[kinds[kind]]]
        return _respond(replace(new, shares=shares), kind, grid, prices[kind])

    began = clock.seconds
    respond(shares, prices, 0)
    if _FEWEST_STEPS * len(kinds) * (clock.seconds - began) > seconds:
        return relaxation
    for number in range(rounds):
        began = clock.seconds
        responses = evaluator.map(partial(respond, shares, prices), range(len(kinds)))
        costs, acting, strain = map(np.array, zip(*responses, strict=True))
        values.append(new.counts @ costs)
        best = (shares, prices) if values[-1] == max(values) else best
        if 2 * clock.seconds - began > end:
            break
        size = _FIRST_STEP_SIZE / (1 + number) ** 0.5
        shares = shares * np.exp(has_shares * size * acting / (acting.max(axis=0) + 1e-12))
        shares /= np.maximum(np.tensordot(new.counts, shares, 1), 1e-300)
        prices = np.where((prices == 0) & (strain > 1), _FIRST_PRICE * dearest[:, None], prices)
        prices = prices * np.clip(strain, 1 / 2, 2) ** (size / 2)
    shares, prices = best
    prices = prices * (max(values) - values[0] > _LEAST_GAIN * abs(values[0]))
    if relaxation.is_endless:
        shares = shares.mean(axis=1, keepdims=True).repeat(2, axis=1)
    pairs = zip(relaxation.components, prices, strict=True)
    components = tuple(_with_prices(one, own, first, relaxation.is_endless) for one, own in pairs)
    return replace(relaxation, components=components, shares=shares[:, -len(relaxation.setups) :])


def _with_prices(component: Component, by_age: Floats, first: int, is_endless: bool) -> Component:
    """Where blocks tell no age, the step is the age."""
    ages, by_step = component.chain.age, np.ones(len(component.prices))
    if (ages != NONE).any():
        by_block = np.where(ages == NONE, 0, by_age.take(ages, mode="clip"))
        return replace(component, by_step=by_step, by_block=by_block)
    by_step = by_step * np.median(by_age) if is_endless else by_age[first:]
    return replace(component, by_step=by_step, by_block=np.ones(len(ages)))


def _respond(relaxation: Relaxation, kind: int, grid: Grid, by_age: Floats) -> _Response:
    """Backward induction by ``[cell, campaigns held, z]``, and then the flows of its policy."""
    (layout, mdp), own, steps = grid, relaxation.components[kind], len(by_age)
    calls, discount, count = own.calls, relaxation.discount, relaxation.campaigns
    layers = layout.first + layout.steps
    ages = np.r_[: layout.steps, layout.first : layers].repeat(np.diff(layout.layer_starts))
    blank = Memory(np.zeros((1, len(calls)), np.int64), np.zeros((steps, 1, len(calls))))
    memory, bits = blank.paying(calls, relaxation.shared(kind, capped=False), count)
    after, held = memory.after[0], len(bits)
    made = (calls[:, None] & ~bits)[..., None] >> np.arange(2 * count) & 1
    # The grid does not tell a node's block, so each action has its usual limit.
    scales = np.median(1 / own.limits, axis=0)[:, None]
    tape, values = [], np.zeros((np.diff(layout.step_starts).max(), held, len(relaxation.weights)))
    for step in reversed(range(layout.first, steps)):
        nodes = layout.cell_nodes[layout.step_starts[step] : layout.step_starts[step + 1]]
        amounts, likelihood = mdp.amounts[nodes][:, mdp.effect_of], mdp.likelihood[nodes]
        prices = own.prices[step]
        parts = amounts[:, :, FAILING] * scales, (1 - amounts[:, :, FAILED]) * (scales > 0)
        costs = np.einsum("naqz,aq->naz", amounts, prices[:, 1:]) + prices[:, :1]
        costs += by_age[ages[nodes], None, None] * (parts[0] - parts[1])
        costs[mdp.admissible[nodes] == 0] = np.inf
        weights = np.maximum(mdp.edge_weights[nodes].ravel(), 0)
        edges = weights, mdp.edges[nodes].ravel(), np.arange(0, len(weights) + 1, NEIGHBOURS)
        onward = sparse.csr_array(edges, (len(weights) // NEIGHBOURS, len(values)))
        later = (onward @ values.reshape(len(values), -1)).reshape(*likelihood.shape[:3], held, -1)
        later = np.take_along_axis(later, after[None, :, None, None, None], axis=3)[..., 0, :]
        costs += discount * np.einsum("nafz,nafz->naz", likelihood, later)
        costs = costs[:, :, None] + memory.costs[step].T[:, :, None]
        values = costs.min(axis=1)
        tape.append((ages[nodes], parts, likelihood, onward, costs.argmin(axis=1)))
    flows, acting, sums = (
        np.zeros(values.shape),
        np.zeros((steps + 1, count)),
        np.zeros((2, layers)),
    )
    flows[:, 0] = relaxation.weights / len(flows)
    for step, (own_ages, parts, likelihood, onward, choices) in enumerate(tape[::-1], layout.first):
        taken = flows[:, None] * (choices[:, None] == np.arange(len(calls))[:, None, None])
        by_action, taken = taken.sum(axis=(0, 3)), taken.sum(axis=2)
        acting[step : step + 2] += np.tensordot(by_action, made, 2).reshape(2, count)
        for total, part in zip(sums, parts, strict=True):
            total += discount**step * np.bincount(own_ages, (taken * part).sum(axis=(1, 2)), layers)
        goes = (after[:, None] == np.arange(held))[:, None, :, None]
        leaving = (taken[:, :, None] * likelihood)[..., None, :] * goes
        flows = (onward.T @ leaving.reshape(onward.shape[0], -1)).reshape(-1, *flows.shape[1:])
    strain = sums[0, :steps] / (sums[1, :steps] + 1e-300)
    return _Response(float(values[:, 0].mean(axis=0) @ relaxation.weights), acting[:-1], strain)
