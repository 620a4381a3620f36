"""The best prices for some ``Resources``, and the bound that they prove.

They are sought by L-BFGS on the components' ``Nodes``, with a soft minimum over the actions, which
makes the dual smooth (Nesterov, 2005). Each round has more nodes, and a harder minimum.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from time import time
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from dbnpomdp.pomdp.system import FAILED, Flags
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.bounds.allowance import Allowance
from dbnpomdp.solvers.systems.bounds.columns import Columns
from dbnpomdp.solvers.systems.bounds.nodes import VISITS, Nodes, are_few
from dbnpomdp.solvers.systems.bounds.resources import Resources

# Each round's temperature, as a share of a component's cost in a step, and its new nodes.
_TEMPERATURES, _NEW_NODES, _EVALUATIONS = (0.3, 0.1, 0.05, 0.02, 0.01, 0.004), 24, 40
# Where nothing keeps within the amounts the prices rise for ever, up to so many times all costs.
_HIGHEST_PRICE = 1e4
_DETERRENT = 1e9  # times the costs of a step. It leaves a choice where all else is barred.
# More starts than these are split among the nodes, if the states are so few that little is lost.
_MOST_STARTS, FEW_STATES = 64, 16


def can_price(resources: Resources) -> bool:
    relaxation = resources.relaxation
    return all(are_few([relaxation.paying(kind)]) for kind in range(len(relaxation.counts)))


def best_prices(resources: Resources, allowance: Allowance) -> tuple[Floats, float]:
    """And the bound that the nodes prove at those: minus infinity, if z moves a component."""
    end, relaxation = allowance.end(), resources.relaxation
    duals = [Dual(resources, kind) for kind in range(len(relaxation.counts))]
    ascent = Ascent(resources, duals)
    best, best_found = ascent.value(0)[0], ascent.prices
    for temperature in _TEMPERATURES:
        if time() > end:
            break
        for one in duals:
            one.grow(ascent.prices, temperature, _NEW_NODES)
        ascent.climb(temperature, allowance.check, lambda: time() > end)
        if (value := ascent.value(0)[0]) > best:
            best, best_found = value, ascent.prices
    is_proved = not any(one.is_moved_by_z for one in relaxation.components)
    return best_found, relaxation.constant + best if is_proved else -np.inf


class Ascent:
    """The ``prices`` so far, discounted to the start. They run from 0 up to the ``highest``."""

    def __init__(self, resources: Resources, duals: Sequence["Dual"]) -> None:
        self.duals, self.is_priced = duals, np.isfinite(resources.amounts)
        self.amounts = np.where(self.is_priced, resources.amounts, 0)
        self.prices, discounts = np.zeros(len(self.amounts)), resources.relaxation.discounts
        self.total = sum(one.scale for one in duals) * discounts.sum()
        # In these units, the dual's curvature is about the same for all prices.
        steps, sizes = len(discounts), np.abs(self.amounts) + abs(self.value(0)[1] + self.amounts)
        sizes = np.repeat(
            [sizes[: steps + 1].mean(), sizes[steps + 1 :].mean()], [steps + 1, steps]
        )
        worth = np.append(discounts, [discounts[-1], *discounts])
        self.is_priced &= (sizes > 0) & (worth > 0)
        units = self.total * np.sqrt(worth) / discounts.sum() / np.where(sizes > 0, sizes, 1)
        self.units = np.where(self.is_priced, units, 1)
        self.highest = _HIGHEST_PRICE * self.units

    def value(self, temperature: float, prices: Floats | None = None) -> tuple[float, Floats]:
        """And by how much each amount is passed."""
        prices = self.prices if prices is None else prices
        values, used = zip(*(one.solved(prices, temperature) for one in self.duals), strict=True)
        return float(sum(values) - prices @ self.amounts), np.sum(used, axis=0) - self.amounts

    def climb(
        self, temperature: float, check: Callable[[], None], is_late: Callable[[], bool]
    ) -> None:
        """``check`` is called before each evaluation, and may raise."""

        def loss(scaled: Floats) -> tuple[float, Floats]:
            check()
            value, slopes = self.value(temperature, scaled * self.units)
            return -value / self.total, -slopes * self.units * self.is_priced / self.total

        def stop_if_late(_: object) -> None:
            if is_late():
                raise StopIteration

        if not self.is_priced.any():
            return
        options = {"maxfun": _EVALUATIONS, "maxcor": _EVALUATIONS, "ftol": 1e-7}
        self.prices = self.units * optimize.minimize(
            loss, self.prices / self.units, method="L-BFGS-B", jac=True, callback=stop_if_late,
            bounds=optimize.Bounds(0, self.highest / self.units * self.is_priced), options=options,
        ).x  # fmt: skip


class Tables(NamedTuple):
    """Of some columns: ``prices[step, action, 1 + quantity, column]``, and ``uses[step, resource]``
    likewise. ``masses[start, column]`` are the sizes of their components, summed.

    An action costs ``barred[step, action, 1, column]`` more, which may be infinite. At a node with
    more ``FAILED`` than the first of ``compulsory``, only the actions of the second are allowed.
    That proves no bound.
    """

    prices: Floats
    uses: Floats
    barred: Floats
    masses: Floats
    compulsory: tuple[float, Flags] | None = None


class _Step(NamedTuple):
    """By ``[action, cell]``: what all columns pay, and the ``amounts`` of 1 and the quantities.

    ``onward`` has a row for each such pair, with its chances of the next cells.
    """

    cells: np.ndarray
    costs: Floats
    amounts: Floats
    onward: sparse.csr_array
    back: sparse.csr_array


class Dual:
    """One class on its nodes: at its least prices, or in the columns of some ``tables``.

    ``scale`` is about what all its components pay in a step.
    """

    def __init__(self, resources: Resources, kind: int, tables: Tables | None = None) -> None:
        relaxation = self.relaxation = resources.relaxation
        self.own, self.places, weights = (
            relaxation.paying(kind),
            resources.places,
            relaxation.weights,
        )
        (chain, blocks), starts = self.own.unfolded(), self.own.starts
        beliefs = starts.beliefs[..., weights > 0]
        if self.own.is_moved_by_z:
            chain, beliefs = chain.averaged(weights), starts.beliefs @ weights[:, None]
            weights = np.ones(1)
        self.masses = np.outer(starts.counts, weights[weights > 0]).ravel()
        beliefs = beliefs.swapaxes(1, 2).reshape(len(self.masses), -1)
        splits = len(blocks) > _MOST_STARTS and chain.states <= FEW_STATES
        blocks = blocks.repeat(len(beliefs) // len(blocks))
        self.nodes = Nodes(chain, blocks, beliefs, len(self.own.prices), splits)
        if tables is None:
            uses = resources.uses(kind, resources.whole(kind)).transpose(1, 0, 3, 4, 2)
            prices = self.own.prices[..., None]
            tables = Tables(prices, uses, 0 * prices[:, :, :1], self.masses[:, None])
        self.tables = tables
        self._update()
        value = self.solved(np.zeros(self.places.max() + 1), 0)[0] / relaxation.discounts.sum()
        self.scale = max(abs(value), 1e-3 * np.ptp(self.own.extremes()) * self.masses.sum()) or 1.0

    def with_tables(self, tables: Tables) -> "Dual":
        """On the same nodes, which neither may then grow."""
        other = copy(self)
        other.tables = tables
        return other

    @property
    def work(self) -> int:
        """The multiplications that one column takes."""
        return sum(one.onward.nnz + one.amounts.size for one in self.steps)

    def _update(self) -> None:
        nodes, self.steps = self.nodes, list[_Step]()
        cells, costs, onward = nodes.by_step(replace(self.own, prices=0 * self.own.prices))
        for step, (here, own) in enumerate(zip(cells, costs, strict=True)):
            if step and onward[step] is onward[step - 1]:
                self.steps.append(self.steps[-1]._replace(costs=own.T[..., None].copy()))
                continue
            rows = onward[step][np.arange(own.size).reshape(own.shape).T.ravel()]
            amounts = np.dstack([np.ones(own.shape), nodes.amounts[here]]).swapaxes(0, 1).copy()
            self.steps.append(_Step(here, own.T[..., None].copy(), amounts, rows, rows.T.tocsr()))
        self.entries = nodes.entries()[:, cells[0]].T.tocsr()

    def solved(self, prices: Floats, temperature: float) -> tuple[float, Floats]:
        """The cost of all its components at these prices, and what they use of each amount."""
        values, policies = self._backward(self.tables, prices, temperature)
        flows = self._flows(policies)
        sums = [one.amounts.swapaxes(1, 2) @ n for one, n in zip(self.steps, flows, strict=True)]
        used = np.einsum("sraqc,saqc->rs", self.tables.uses, np.array(sums))
        totals = np.bincount(self.places.ravel(), used.ravel()).astype(float)
        return float((self.entries @ self.tables.masses * values[0]).sum()), totals

    def proved(self, tables: Tables, prices: Floats) -> float:
        """The least cost of the components of other columns, at these prices."""
        values = self._backward(tables, prices, 0, with_policies=False)[0]
        return float((self.entries @ tables.masses * values[0]).sum())

    def grow(self, prices: Floats, temperature: float, count: int, ahead: int = VISITS) -> None:
        nodes, total = self.nodes, self.masses.sum()
        values, policies = self._backward(self.tables, prices, temperature)
        flows, (worth, weights) = np.zeros(nodes.policy.shape), np.zeros((2, len(nodes)))
        shares = self.tables.masses.sum(axis=0) / total
        for step, by_column in enumerate(self._flows(policies)):
            cells, taken = self.steps[step].cells, by_column.sum(axis=2).T
            flows[cells] += self.relaxation.discounts[step] * taken / total
            # The nodes of a block are compared with each other, so they weigh the steps alike.
            weight = np.bincount(nodes.blocks[cells], taken.sum(axis=1))[nodes.blocks[cells]]
            worth[cells] += (weight + 1e-12) * (values[step] @ shares)
            weights[cells] += weight + 1e-12
        nodes.learn(flows, worth / np.maximum(weights, 1e-12))
        nodes.grow(self.masses / total, count, self.relaxation.discount, ahead)
        self._update()

    def _backward(
        self, tables: Tables, prices: Floats, temperature: float, with_policies: bool = True
    ) -> tuple[list[Floats], list[Floats]]:
        """For each step the values ``[cell, column]``, and the probabilities of the actions."""
        by_step = prices[self.places] / np.maximum(self.relaxation.discounts, 1e-100)
        paid = tables.prices + np.einsum("rs,sraqc->saqc", by_step, tables.uses)
        softness = temperature and temperature * self.scale / self.masses.sum()
        values, policies = [np.zeros((1, paid.shape[-1]))], []
        for step, own in reversed([*enumerate(self.steps)]):
            costs = own.amounts @ paid[step] + (own.costs + tables.barred[step])
            costs += (own.onward @ (self.relaxation.discount * values[-1])).reshape(costs.shape)
            if tables.compulsory:
                is_failed = own.amounts[0, :, 1 + FAILED] > tables.compulsory[0]
                costs[np.outer(~tables.compulsory[1], is_failed)] += _DETERRENT * self.scale
            # A memory that no history brings may have no action.
            least = np.minimum(costs, 1e200, out=costs).min(axis=0)
            if with_policies:
                odds = (
                    np.exp(((least - costs) / softness).clip(-60)) if softness else costs == least
                )
                policies.append(odds / (total := odds.sum(axis=0)))
                least -= softness * np.log(total)
            values.append(least)
        return values[:0:-1], policies[::-1]

    def _flows(self, policies: list[Floats]) -> list[Floats]:
        """For each step ``[action, cell, column]``: how many components take it there."""
        here, flows = self.entries @ self.tables.masses, []
        for own, policy in zip(self.steps, policies, strict=True):
            flows.append(here * policy)
            here = own.back @ flows[-1].reshape(-1, policy.shape[-1])
        return flows


def tables_of(
    resources: Resources, number: int, columns: Columns, barred: Flags, in_the_mean: bool
) -> Tables:
    """For a class with no common factor and no group. Only the least prices prove a bound.

    ``barred[step, kind, action]`` is what its components never do.
    """
    model, first, own = resources.start.model, resources.start.step, resources.relaxation.components
    uses = resources.uses(number, columns, in_the_mean).transpose(1, 0, 3, 4, 2)
    prices = np.zeros(uses[:, 0].shape)
    reduced = (columns.mean if in_the_mean else columns.least)(model.own_prices[first:])
    if not in_the_mean and (lowest := own[number].extreme_quantities()[0].clip(max=0)).any():
        # Where a quantity is negative, such as a residual value, the least price gains too little.
        spread = -columns.least(-model.own_prices[first:]) - reduced
        reduced[..., 0] += (spread[..., 1:] * lowest[:, : spread.shape[-1] - 1]).sum(axis=-1)
    prices[:, :, : reduced.shape[-1]] = np.moveaxis(reduced, 1, -1)
    is_barred = np.moveaxis(columns.least(barred[first:], per_size=False), 1, -1)[:, :, None]
    column_of = np.full(model.kind_count, -1)
    column_of[columns.kinds] = columns.of
    kinds = model.kinds[np.isin(model.kinds, own[number].kinds)]
    masses = np.zeros((len(own[number].starts.counts), uses.shape[-1] + 1))
    sizes = resources.relaxation.classes.sizes[kinds]
    np.add.at(masses, (own[number].start_of, column_of[kinds]), sizes)
    return Tables(prices, uses.copy(), np.where(is_barred, np.inf, 0), masses[:, :-1])
