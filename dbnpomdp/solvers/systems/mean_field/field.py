"""The mean field: what one component may expect of all the others.

A group's risk is linear in a member's probability of having failed. The slope is that member's
*price*: the group's cost times its Birnbaum (1969) importance. Its marginal *set-up cost* is the
part of a campaign's cost that the others' gains leave unpaid: 0 if they would hold one anyway.

Both depend on a *level*, a pair of bins. The factor bin is the mean of z on the others' findings.
The downtime bin holds the discounted sum, over the coming steps, of the other members'
probabilities of being failed: how much redundancy the group is about to lose.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.mean_field.multipliers import Multipliers, Sums

# A set-up cost is 0, or in one of a few even ranges up to the cost of a campaign.
_SETUP_BINS = 4
_FACTOR_BINS = np.array([-1.2, -0.4, 0.2, 0.7, 1.2, 1.7, 2.3, 3.1])
_DEVIATION_IN_A_FACTOR_BIN = 0.6
_FIRST_PRICE = 10  # repairs
# Estimates are shrunk to their old values, which count as so many episodes.
_PRIOR_EPISODES = 2.0
# The downtime bins span so many standard deviations of its logarithm, and at least this much.
_SPAN_DEVIATIONS, _LEAST_SPAN = 6.0, 0.6
# From the middle downtime bin to the last, a guessed price changes by at most e to this power.
_STEEPEST = 3.0


class Statistics(NamedTuple):
    """Sums over the components of some episodes. The first four are by ``[step, class]``.

    ``transitions[z, level, earlier level]`` counts them. ``prices[z, level]`` sums each count's,
    ``setups[level, campaign, bin]`` their weights and set-up costs, and ``downtime`` the powers 0
    to 2 of the logarithm of the others' downtime. ``costs[step, z]`` sums the costs of
    ``episodes[z]``. The multipliers are fitted to the ``demands``.
    """

    transitions: Floats
    prices: Floats
    setups: Floats
    downtime: Floats
    costs: Floats
    episodes: Floats
    demands: Sums

    @classmethod
    def blank(cls, field: "MeanField") -> "Statistics":
        steps, classes, factors, _ = field.occupancy.shape
        shapes = field.transition.shape, field.prices.shape, field.setups.shape
        sums = map(np.zeros, [*shapes, (steps, classes, 3), (steps, factors), factors])
        return cls._make([*sums, Sums.blank(*field.multipliers.called.shape)])

    def plus(self, other: "Statistics") -> "Statistics":
        demands = Sums(*map(np.add, self.demands, other.demands))
        return Statistics._make([*map(np.add, self[:-1], other[:-1]), demands])


@dataclass(frozen=True, eq=False)
class MeanField:
    """By ``[step, class]``, where a level is ``factor bin * downtime_bins + downtime bin``.

    Given z, ``occupancy[z, level]`` is the probability of a level, and ``transition[z, next,
    level]`` that of the next step's. ``prices[z, level]`` are those of the model's
    ``counts``. ``setups[level, campaign, bin]`` holds a probability and a cost. ``log_downtime`` is
    a mean and a standard deviation. ``cost_to_go[step, z]`` is the system's, and ``factor_bins``
    are their centres.
    """

    factor_bins: Floats
    downtime_bins: int
    occupancy: Floats
    transition: Floats
    prices: Floats
    setups: Floats
    log_downtime: Floats
    cost_to_go: Floats
    multipliers: Multipliers

    @classmethod
    def initial(cls, model: SystemModel, classes: ComponentClasses) -> "MeanField":
        """A first guess, with one downtime bin and no set-up costs."""
        steps, count, points = model.horizon, len(classes.sizes), model.factor.points
        bins = _FACTOR_BINS if len(points) > 1 else np.zeros(1)
        if not model.factor.is_normal and len(points) > 1:
            lowest, highest = min(points.min(), -0.1), max(points.max(), 0.1)
            bins = np.linspace(lowest, highest, min(2 * len(points) - 1, len(bins)))
        shape = (steps, count, len(points), len(bins))
        nearness = np.exp(-(((points[:, None] - bins) / _DEVIATION_IN_A_FACTOR_BIN) ** 2) / 2)
        prices = np.zeros((*shape, len(model.counts)))
        usual = _FIRST_PRICE * max(model.work_costs[1].max(axis=2).mean(), 1e-9)
        for group, number in zip(model.groups, classes.of_group, strict=True):
            guess = np.clip(group.cost * (group.by_count[-1] - group.by_count[0]), -usual, usual)
            for sign, some in group.parts:
                own = guess[:, None, None] * (1 if sign > 0 else 0.9)
                prices[:, number, ..., model.counts.index((sign, some))] = own
        setups = np.zeros((steps, count, len(bins), model.campaigns.count, _SETUP_BINS, 2))
        setups[..., 0, 0] = 1
        return cls(
            factor_bins=bins,
            downtime_bins=1,
            occupancy=np.broadcast_to(nearness / nearness.sum(axis=1, keepdims=True), shape),
            transition=np.broadcast_to(np.eye(len(bins)), (*shape, len(bins))),
            prices=prices,
            setups=setups,
            log_downtime=np.zeros((steps, count, 2)),
            cost_to_go=np.zeros((steps, len(points))),
            multipliers=Multipliers.blank(steps, len(bins), model.campaigns.count),
        )

    @property
    def downtime_scale(self) -> Floats:
        """``[step, class]``: the logarithm of the downtime at the lowest bin, and bins per unit."""
        lowest = self.log_downtime[..., 0] - self._span / 2
        return np.stack([lowest, (self.downtime_bins - 1) / self._span], axis=-1)

    @property
    def _span(self) -> Floats:
        return np.maximum(_SPAN_DEVIATIONS * self.log_downtime[..., 1], _LEAST_SPAN)

    def with_setup_costs(self, costs: Floats) -> "MeanField":
        """With the sure set-up ``costs[step, campaign]``."""
        table = np.zeros_like(self.setups)
        table[..., -1, 0], table[..., -1, 1] = costs[:, None, None] > 0, costs[:, None, None]
        table[..., 0, 0] = 1 - table[..., -1, 0]
        return replace(self, setups=table)

    def with_downtime_bins(self, bins: int, classes: ComponentClasses) -> "MeanField":
        """Each level split, on the guess that the logarithm of the downtime is autoregressive."""
        places = np.linspace(-0.5, 0.5, bins)
        density = np.exp(-((_SPAN_DEVIATIONS * places) ** 2) / 2)
        density /= density.sum()
        onward = np.exp(-((2 * _SPAN_DEVIATIONS * (places[:, None] - 0.6 * places)) ** 2) / 8)
        exponents = (classes.powers * self._span)[..., None] * places
        factors = np.exp(np.clip(exponents, -_STEEPEST, _STEEPEST))
        factors /= (factors @ density)[..., None]
        factors = np.tile(factors, len(self.factor_bins))[:, :, None, :, None]
        return replace(
            self,
            downtime_bins=bins,
            occupancy=np.kron(self.occupancy, density).astype(np.float64),
            transition=np.kron(self.transition, onward / onward.sum(axis=0)),
            prices=self.prices.repeat(bins, axis=3) * factors,
            setups=self.setups.repeat(bins, axis=2),
        )

    def updated(
        self,
        seen: Statistics,
        classes: ComponentClasses,
        discount: float,
        step_size: float,
        setup_step_size: float,
    ) -> "MeanField":
        """A damped step towards the simulated figures, and a shorter one where the data are few."""

        def shrunk(counts: Floats) -> Floats:
            return step_size * counts / (counts + _PRIOR_EPISODES * classes.sizes[:, None, None])

        visits = seen.transitions.sum(axis=-1)
        transitions = _smoothed(np.concatenate([seen.transitions[1:], seen.transitions[-1:]]))
        leaving, occupied = transitions.sum(axis=-2), _smoothed(visits)
        if self.downtime_bins == 1:
            # The first guess may be off by orders of magnitude, so the step is geometric.
            found, sizes = _ratio(seen.prices, visits[..., None]), shrunk(visits)[..., None]
            old, is_alike = np.abs(self.prices), (found * self.prices >= 0) & (self.prices != 0)
            geometric = old ** (1 - sizes) * np.maximum(np.abs(found), old / 30) ** sizes
            plain = _towards(self.prices, found, sizes)
            prices = np.where(is_alike, np.sign(self.prices) * geometric, plain)
        else:
            sizes = shrunk(visits.sum(axis=-1, keepdims=True))[..., None]
            prices = _towards(self.prices, self._fitted_prices(seen, visits, classes), sizes)
        occupancy = _ratio(occupied, occupied.sum(-1, keepdims=True))
        transition = _ratio(transitions, leaving[..., None, :])
        setup_sizes = setup_step_size / step_size * shrunk(visits.sum(2)[:, :, None])[:, :, 0]
        cost_to_go = _ratio(seen.costs, seen.episodes)
        for step in reversed(range(len(cost_to_go) - 1)):
            cost_to_go[step] += discount * cost_to_go[step + 1]
        return replace(
            self,
            occupancy=_towards(self.occupancy, occupancy, step_size),
            transition=_towards(self.transition, transition, shrunk(leaving)[..., None, :]),
            prices=prices,
            multipliers=self.multipliers.updated(seen.demands, step_size),
            setups=self._updated_setups(seen, setup_sizes),
            log_downtime=self._updated_downtime(seen, step_size),
            cost_to_go=_towards(
                self.cost_to_go, cost_to_go, step_size if self.cost_to_go.any() else 1.0
            ),
        )

    def _fitted_prices(self, seen: Statistics, visits: Floats, classes: ComponentClasses) -> Floats:
        """The simulated prices, shrunk to a power law of the downtime."""
        shape = (*visits.shape[:3], len(self.factor_bins), self.downtime_bins, 1)
        counts, sums = visits.reshape(shape), seen.prices.reshape(*shape[:-1], -1)
        prior = _PRIOR_EPISODES * classes.sizes[:, None, None, None, None]
        bins = (np.arange(self.downtime_bins) - (self.downtime_bins - 1) / 2)[:, None]
        places = (bins / self.downtime_scale[..., 1, None, None])[:, :, None, None]
        # A ridge regression of the logarithms within each z and factor bin, about the usual power.
        weights = counts * (sums > 0)
        logs = np.log(np.maximum(_ratio(sums, counts), 1e-300))
        centred = places - _ratio(
            *(np.sum(x, -2, keepdims=True) for x in (weights * places, weights))
        )
        ridge = prior * np.square(places).mean(axis=-2, keepdims=True)
        usual = classes.powers[:, None, None, None, None]
        xy, xx = (np.sum(weights * centred * x, (2, 3, 4), keepdims=True) for x in (logs, centred))
        power = np.maximum((xy + ridge * usual) / (xx + ridge), 0)
        curve = np.exp(np.clip(power * places, -_STEEPEST, _STEEPEST))
        totals = [np.sum(x, axis=-2, keepdims=True) for x in (sums, counts * curve)]
        of_z = _ratio(*(x.sum(axis=3, keepdims=True) for x in totals))
        fitted = curve * (totals[0] + prior * of_z) / (totals[1] + prior)
        return ((sums + prior * fitted) / (counts + prior)).reshape(self.prices.shape)

    def _updated_setups(self, seen: Statistics, step_size: Floats) -> Floats:
        found = _ratio(seen.setups, seen.setups[..., :1].sum(axis=-2, keepdims=True))
        p, costs = self.setups[..., :1], self.setups[..., 1:]
        sums = _towards(np.concatenate([p, p * costs], -1), found, step_size[..., None, None, None])
        return np.concatenate([sums[..., :1], _ratio(sums[..., 1:], sums[..., :1])], axis=-1)

    def _updated_downtime(self, seen: Statistics, step_size: float) -> Floats:
        mean, square = np.moveaxis(_ratio(seen.downtime[..., 1:], seen.downtime[..., :1]), -1, 0)
        found = np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0))], axis=-1)
        return _towards(self.log_downtime, found, 1.0 if self.downtime_bins == 1 else step_size)


def _towards(old: Floats, new: Floats, step_size: Floats | float) -> Floats:
    return old + step_size * (new - old)


def _ratio(sums: Floats, counts: Floats) -> Floats:
    return sums / np.maximum(counts, 1e-300)


def _smoothed(counts: Floats) -> Floats:
    """Counts by ``[step, class, z]``, with a part of those at the neighbouring values of z."""
    smoothed = counts.copy()
    smoothed[:, :, 1:] += 0.3 * counts[:, :, :-1]
    smoothed[:, :, :-1] += 0.3 * counts[:, :, 1:]
    return smoothed
