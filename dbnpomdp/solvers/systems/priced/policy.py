"""The policy at the prices of money: a primal-dual index policy (Brown and Smith, 2020).

Each component values its actions as if it could buy any later year's money at that year's price.
This year's money is lost if it is not spent, so it has no price: a knapsack shares it out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import (
    FAILED,
    Beliefs,
    Codes,
    Decision,
    Flags,
    Indices,
    Reason,
    SimulatedStep,
    Singles,
    SystemModel,
    SystemPolicy,
    _kernels,
    barred_actions,
    enforced,
)
from dbnpomdp.pomdp.system.beliefs import BLOCK
from dbnpomdp.pomdp.system.pool import within
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.classes import families_of
from dbnpomdp.solvers.systems.bounds.columns import Columns
from dbnpomdp.solvers.systems.certainties import is_too_dear, surveys_may_pass_budget
from dbnpomdp.solvers.systems.priced.surveys import bring_forward
from dbnpomdp.solvers.systems.priced.values import MOST_POINTS, Dynamics, Values, backed_up, least

# Work must gain this share of a component's cost, which single precision may get wrong.
_LEAST_GAIN = 1e-6
# Where compulsory repairs pass the budget, it may inspect only once in so many steps.
INTERVALS = (2, 3)


class _Family(NamedTuple):
    """``column_of`` is by its ``members``. Money has the ``charges[step, column, action]``."""

    members: Integers
    column_of: Integers
    dynamics: Dynamics
    values: Values
    charges: Floats


class _Details(NamedTuple):
    """The ``gains[episode, component, action]`` gave the actions that were ``wanted``."""

    gains: Singles
    wanted: Codes


@dataclass(frozen=True, eq=False, repr=False)
class PricedPolicy(SystemPolicy):
    """Money has the ``prices[year]``, in that year's own money.

    A kind has its ``sizes`` times the values of the column ``column_of[kind]``, which are worked
    out at the ``points[family]``. Work that takes a share u of a year's budget pushes out better
    work than that at the margin, so its money counts ``1 + crowding * u`` times. Without that, a
    large repair would always look cheaper in the next year. The control variate may have other
    ``control_prices``.

    It inspects in one step of each ``interval``, counted from the step ``phase``. The failures that
    it finds then take one year's money, and leave that of the others to prevent more.
    """

    model: SystemModel
    prices: Floats
    column_of: Integers
    sizes: Floats
    points: tuple[Floats, ...]
    crowding: float = 0.0
    first_step: int = 0
    control_prices: Floats | None = None
    interval: int = 1
    phase: int = 0

    def decide(self, beliefs: Beliefs) -> Decision:
        self.check_step(beliefs.step)
        model, gains, barred = self.model, self._gains(beliefs), barred_actions(beliefs)
        allowed = gains if barred is None else np.where(barred, np.float32(-np.inf), gains)
        wanted = allowed.argmax(axis=2).astype(np.int16)
        if not model.campaigns.is_free:
            _drop_campaigns(beliefs, wanted, allowed := allowed.copy())
        actions = wanted.copy()
        if model.demands.budget:
            _pack(beliefs, actions, allowed)
        ranked = gains
        if self._must_spread_surveys:
            ranked = gains + bring_forward(beliefs, actions, allowed)
        kept = enforced(beliefs, actions, ranked, barred=barred)
        kept.reasons[~model.actions.includes[actions, wanted]] |= np.uint8(Reason.PUT_OFF)
        own = np.take_along_axis(gains, actions[..., None], axis=2)[..., 0]
        if (is_untimely := self._is_untimely[beliefs.step - self.first_step][actions]).any():
            # A survey that is due there does not pay the price that was to deter it.
            plain = model.actions.joined[0, model.actions.inspection_of[actions]]
            own -= is_untimely * np.take_along_axis(gains, plain[..., None], axis=2)[..., 0]
        return Decision(actions, own, kept.forced, _Details(gains, wanted), kept.reasons)

    def _gains(self, beliefs: Beliefs) -> Singles:
        model, step = self.model, beliefs.step - self.first_step
        gains = np.empty((*beliefs.row_of.shape, len(model.actions)), np.float32)
        for family in self._families:
            members, count = family.members, len(family.dynamics.amounts)
            known, own = self._beliefs_of(beliefs, family)
            firsts = len(model.actions) * (family.column_of * count + known).reshape(-1, 1)
            costs = least(
                family.values.by_action[step], firsts + np.arange(len(model.actions)), own
            )
            saved = costs[:, :1] - costs
            saved[:, 1:] -= _LEAST_GAIN * np.abs(costs[:, :1])
            kinds = model.kinds[members]
            saved = saved.reshape(*known.shape, -1) * self.sizes[kinds, None].astype(np.float32)
            if budget := model.demands.budget:
                money = budget.work[beliefs.step, kinds, :, 0]
                saved += (family.charges[step, family.column_of] * money).astype(np.float32)
            gains[:, members] = saved
        return gains

    def control_variate(self, now: SimulatedStep, decision: Decision, strata: Indices) -> Floats:
        return self.control(now)

    def control(self, now: SimulatedStep) -> Floats:
        """The priced values tell what a finding is worth to the whole, under any policy."""
        beliefs, forecast, total = now.beliefs, now.forecast, np.zeros(len(now.beliefs))
        for family in self._controlling._families:
            members, dynamics = family.members, family.dynamics
            pairs, (known, own) = forecast.pair_of[:, members], self._beliefs_of(beliefs, family)
            seen = np.flatnonzero(forecast.is_informative[pairs])
            episode, member = np.divmod(seen, len(members))
            ways = dynamics.way_of[known.take(seen), now.actions[episode, members[member]]]
            ways += len(dynamics.operators) * family.column_of[member, None]
            joint = least(family.values.by_way[beliefs.step - self.first_step], ways, own[seen])
            chances = forecast.likelihood[pairs.take(seen), : joint.shape[1], 0]
            values = np.divide(joint, chances, out=np.zeros(joint.shape), where=chances > 1e-20)
            found = values[np.arange(len(seen)), now.events.findings[:, members].take(seen)]
            sizes = self.sizes[self.model.kinds[members[member]]]
            total += np.bincount(
                episode, sizes * (found - (chances * values).sum(axis=1)), len(total)
            )
        return total

    def on(self, model: SystemModel) -> "PricedPolicy":
        return self if model is self.model else replace(self, model=model)

    def fits(self) -> bool:
        """Whether stored arrays agree with each other and the model."""
        model, families = self.model, families_of(self.model)
        chains = [
            model.chains[n] for n in model.chain_of[np.unique(families, return_index=True)[1]]
        ]
        return (
            len(model.factor) == 1
            and 0 <= self.first_step < model.horizon
            and self.prices.shape == (model.horizon + 1,)
            and self.column_of.shape == self.sizes.shape == (model.kind_count,)
            and within(self.column_of, 0, model.kind_count)
            and [one.shape[1:] for one in self.points] == [(one.states,) for one in chains]
            and self.column_of.dtype.kind == "i"
            and all(0 < len(one) <= MOST_POINTS for one in self.points)
            and all(one.min() >= 0 and np.allclose(one.sum(axis=1), 1) for one in self.points)
            and bool(np.isfinite([*self.prices, *self.sizes, self.crowding]).all())
            and self.sizes.min() > 0
            and min(self.prices.min(), self.crowding) >= 0
            and self.interval in (1, *INTERVALS)
            and self.phase in range(self.interval)
            and (self.control_prices is None or self._controlling.fits())
        )

    def prepared(self) -> "PricedPolicy":
        """With its values worked out, so that threads need not each do that."""
        assert self._families
        assert self._controlling._families
        return self

    @staticmethod
    def _beliefs_of(beliefs: Beliefs, family: _Family) -> tuple[Integers, Singles]:
        """``known[episode, member]``, and a flat list of their beliefs."""
        dynamics, rows = family.dynamics, beliefs.row_of[:, family.members]
        known = dynamics.known(beliefs.rows.labels[rows, BLOCK], beliefs.waited[:, family.members])
        own = beliefs.rows.conditional[rows.ravel(), : dynamics.states, 0]
        return known, np.ascontiguousarray(own, np.float32)

    @property
    def _controlling(self) -> "PricedPolicy":
        return self if self.control_prices is None else self._at_control_prices

    @cached_property
    def _at_control_prices(self) -> "PricedPolicy":
        assert self.control_prices is not None
        return replace(self, prices=self.control_prices, control_prices=None)

    @property
    def _is_untimely(self) -> Flags:
        """``[step, action]``, from the first step on."""
        steps = np.arange(self.first_step, self.model.horizon) - self.phase
        return np.outer(steps % self.interval > 0, self.model.actions.inspection_of > 0)

    @cached_property
    def _must_spread_surveys(self) -> bool:
        return surveys_may_pass_budget(self.model)

    @cached_property
    def _families(self) -> list[_Family]:
        model, families = self.model, families_of(self.model)
        barred, counts = is_too_dear(model), np.bincount(model.kinds, minlength=model.kind_count)
        found = []
        for number, points in enumerate(self.points):
            kinds, members = (
                np.flatnonzero(one == number) for one in (families, families[model.kinds])
            )
            of = np.unique(self.column_of[kinds], return_inverse=True)[1]
            columns = Columns(kinds, of, self.sizes[kinds], np.maximum(counts[kinds], 1))
            dynamics = Dynamics.of(model, kinds[0], self.first_step)
            prices, charges = self._paid_by(columns)
            prices[..., 1 + FAILED] += _interest(model, kinds[0], prices)[..., None]
            # A price, and no bar, so that demanded surveys move to the other steps.
            prices[..., 0] += self._is_untimely[:, None] * np.ptp(prices[..., 0], 2, keepdims=True)
            is_barred = columns.least(barred[self.first_step :], per_size=False) > 0
            values = backed_up(dynamics, points, prices, is_barred, model.discount)
            found.append(
                _Family(
                    members, of[kinds.searchsorted(model.kinds[members])], dynamics, values, charges
                )
            )
        return found

    def _paid_by(self, columns: Columns) -> tuple[Floats, Floats]:
        """All their prices, and ``[step, column, action]``: that of the step's own money."""
        model, first = self.model, self.first_step
        prices = columns.mean(model.own_prices[first:])
        if (budget := model.demands.budget) is None:
            return prices, np.zeros(prices.shape[:3])
        work, sizes = (
            columns.mean(budget.work[first:]),
            columns.masses / np.bincount(columns.of, columns.counts),
        )
        amounts = np.maximum(budget.amounts[first:-1], 1e-300)[:, None, None]
        times = 1 + self.crowding * np.minimum(work[..., 0] * sizes[:, None], amounts) / amounts
        charges = (1 + self.prices[first:-1, None, None]) * times - 1
        prices[..., 0] += charges * work[..., 0]
        prices[..., 0] += model.discount * self.prices[first + 1 :, None, None] * work[..., 1]
        return prices, charges


def _interest(model: SystemModel, kind: int, prices: Floats) -> Floats:
    """``[step, column]``: what a failure pays for each step in which it lies unmended.

    Its compulsory repair is a debt from the failure on, seen or not. So it pays to prevent
    failures, and nothing is gained by not looking for them.
    """
    usual = model.corrective.usual[kind] if model.corrective else 0
    owed = prices[:, :, model.actions.of_repair[usual], 0] - prices[:, :, 0, 0]
    return np.asarray(owed - model.discount * np.vstack([owed[1:], 0 * owed[:1]]))


def _drop_campaigns(beliefs: Beliefs, actions: Codes, gains: Singles) -> None:
    """Bar the work of each call that gains less than its set-up.

    A campaign that this year's work pays for is taken to be held next year too. An inspection that
    calls it early then adds nothing to the cost.
    """
    model, count = beliefs.model, len(beliefs.model.campaigns)
    costs, needs = model.campaigns.costs[beliefs.step], model.campaigns_of[model.kinds]
    pays = np.zeros((count, len(beliefs)), dtype=bool)
    for call in np.flatnonzero(costs > 0).tolist():
        without = np.where(needs >> call & 1, np.float32(-np.inf), gains)
        loss = (gains.max(axis=2) - without.max(axis=2)).sum(axis=1)
        pays[call % count] |= loss >= costs[call]
        is_dropped = ~pays[call % count] & (beliefs.held >> call & 1 == 0)
        gains[is_dropped] = without[is_dropped]
    actions[:] = gains.argmax(axis=2)


def _pack(beliefs: Beliefs, actions: Codes, gains: Singles) -> None:
    """Cut the actions down to what this year's money buys best, beside the campaigns' part."""
    model, budget = beliefs.model, beliefs.model.demands.budget
    assert budget is not None
    calls = model.campaigns.unpacked(beliefs.calls(actions)) * budget.calls[beliefs.step]
    rooms = (
        budget.amounts[beliefs.step] - beliefs.spent - calls[:, : len(model.campaigns)].sum(axis=1)
    )
    prices = np.ascontiguousarray(budget.work[beliefs.step, model.kinds, :, 0], np.float64)
    _kernels.Knapsack(gains, prices).pack(rooms, actions)
