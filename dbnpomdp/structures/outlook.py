"""What one component may expect of all the others.

A component's share of its group's risk is linear in its own probability of having failed, at a
price that the others set. Its work costs the structure a campaign only if the others would not have
held one: that is its fee. Both are learned from simulated lives, for each step and each level.

A level says in brief what is known of the others. Its mark is the mean of the common factor on
their findings, and its rung is their load: how likely those of its group are to lie failed soon.
"""

from dataclasses import dataclass, replace

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.chain import Indices
from dbnpomdp.structures.model import StructureModel

# A fee is none, or in one of so many even ranges up to a whole campaign.
FEE_BANDS = 4
_MARKS = np.array([-1.2, -0.4, 0.2, 0.7, 1.2, 1.7, 2.3, 3.1])
_DEVIATION_AT_A_MARK = 0.6
_FIRST_PRICE = 10  # repairs
# A figure that so many lives have met counts half.
_LIVES_TO_TRUST = 2.0
# The rungs span so many standard deviations of the logarithm of the load, and at least this much.
_LADDER_DEVIATIONS, _SHORTEST_LADDER = 6.0, 0.6
# From the middle of a ladder to its end, a guessed price changes by at most e to this power.
_STEEPEST = 3.0


@dataclass(frozen=True, eq=False)
class Company:
    """Which components share an outlook: those of like groups, and all that are in none.

    The first three give the number of an outlook, and ``sizes`` counts the members of each. While
    few have failed, its prices go as the load to about the ``powers``.
    """

    of_component: Indices
    of_kind: Indices
    of_group: Indices
    sizes: np.ndarray
    powers: Floats

    @classmethod
    def of(cls, model: StructureModel) -> "Company":
        # Like groups hold the same kinds and unlike ones share none, so the lowest names them.
        names = np.array([*(model.kinds[group.members].min() for group in model.groups), -1])
        numbers = np.unique(names[model.group_of], return_inverse=True)[1].astype(np.int32)
        of_kind = np.zeros(len(model.cases), dtype=np.int32)
        of_kind[model.kinds] = numbers
        of_group = np.array([numbers[group.members[0]] for group in model.groups], dtype=np.int32)
        powers = np.zeros(numbers.max() + 1)
        powers[of_group] = [min(group.tolerated, 3) for group in model.groups]
        return cls(numbers, of_kind, of_group, np.bincount(numbers), powers)

    def for_kinds(self, model: StructureModel) -> "Company":
        """The same outlooks, for a model whose components have been given other kinds."""
        of_kind = np.zeros(len(model.cases), dtype=np.int32)
        of_kind[model.kinds] = self.of_component
        return replace(self, of_kind=of_kind)


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over the components of some lives, by ``[step, outlook]``.

    ``passages[z, level, earlier level]`` counts them. ``prices[z, level]`` sums the two prices,
    ``fees[level, band]`` their weights and their fees, and ``loads`` the powers 0 to 2 of the
    logarithm of the others' load. ``costs[step, z]`` sums the costs of ``lives[z]``.
    """

    passages: Floats
    prices: Floats
    fees: Floats
    loads: Floats
    costs: Floats
    lives: Floats

    @classmethod
    def blank(cls, outlook: "Outlook") -> "Tally":
        steps, count, factors, levels = outlook.presence.shape
        return cls(
            np.zeros((steps, count, factors, levels, levels)),
            np.zeros((steps, count, factors, levels, 2)),
            np.zeros((steps, count, levels, FEE_BANDS, 2)),
            np.zeros((steps, count, 3)),
            np.zeros((steps, factors)),
            np.zeros(factors),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + getattr(other, name) for name, mine in vars(self).items()))


@dataclass(frozen=True, eq=False)
class Outlook:
    """By ``[step, outlook]``, where a level is ``mark * rungs + rung``.

    Given z, ``presence[z, level]`` is the probability of a level, and ``passage[z, next, level]``
    that of the next step's. ``prices[z, level]`` are for having failed before growth and after it.
    ``fees[level, band]`` holds a probability and a fee. ``spread`` is the mean and the standard
    deviation of the logarithm of the load. ``remaining[step, z]`` is the structure's cost to come.
    """

    marks: Floats
    rungs: int
    presence: Floats
    passage: Floats
    prices: Floats
    fees: Floats
    spread: Floats
    remaining: Floats

    @classmethod
    def guessed(cls, model: StructureModel, company: Company) -> "Outlook":
        """A start, with one rung, and campaigns for free."""
        steps, count, points = model.horizon, len(company.sizes), model.factor.points
        marks = _MARKS if len(points) > 1 else np.zeros(1)
        shape = (steps, count, len(points), len(marks))
        nearness = np.exp(-(((points[:, None] - marks) / _DEVIATION_AT_A_MARK) ** 2) / 2)
        prices = np.zeros((*shape, 2))
        usual = _FIRST_PRICE * max(model.prices.repair.max(axis=2).mean(), 1e-9)
        for group, outlook in zip(model.groups, company.of_group, strict=True):
            prices[:, outlook] = np.minimum(group.cost, usual)[:, None, None, None] * [0.9, 1]
        fees = np.zeros((steps, count, len(marks), FEE_BANDS, 2))
        fees[..., 0, 0] = 1
        return cls(
            marks=marks,
            rungs=1,
            presence=np.broadcast_to(nearness / nearness.sum(axis=1, keepdims=True), shape),
            passage=np.broadcast_to(np.eye(len(marks)), (*shape, len(marks))),
            prices=prices,
            fees=fees,
            spread=np.zeros((steps, count, 2)),
            remaining=np.zeros((steps, len(points))),
        )

    @property
    def ladder(self) -> Floats:
        """``[step, outlook]``: the lowest rung's logarithm of the load, and rungs for each unit."""
        length = np.maximum(_LADDER_DEVIATIONS * self.spread[..., 1], _SHORTEST_LADDER)
        return np.stack([self.spread[..., 0] - length / 2, (self.rungs - 1) / length], axis=-1)

    def with_fees(self, fees: Floats) -> "Outlook":
        """With one sure fee in each step."""
        table = np.zeros_like(self.fees)
        table[..., -1, 0], table[..., -1, 1] = fees[:, None, None] > 0, fees[:, None, None]
        table[..., 0, 0] = 1 - table[..., -1, 0]
        return replace(self, fees=table)

    def with_rungs(self, rungs: int, company: Company) -> "Outlook":
        """Each level split into rungs, on a guess that lives will correct."""
        places = np.linspace(-0.5, 0.5, rungs)
        density = np.exp(-((_LADDER_DEVIATIONS * places) ** 2) / 2)
        density /= density.sum()
        onward = np.exp(-((2 * _LADDER_DEVIATIONS * (places[:, None] - 0.6 * places)) ** 2) / 8)
        length = np.maximum(_LADDER_DEVIATIONS * self.spread[..., 1], _SHORTEST_LADDER)
        factors = np.exp(
            np.clip((company.powers * length)[..., None] * places, -_STEEPEST, _STEEPEST)
        )
        factors /= (factors @ density)[..., None]
        factors = np.tile(factors, len(self.marks))[:, :, None, :, None]
        return replace(
            self,
            rungs=rungs,
            presence=np.kron(self.presence, density).astype(np.float64),
            passage=np.kron(self.passage, onward / onward.sum(axis=0)),
            prices=self.prices.repeat(rungs, axis=3) * factors,
            fees=self.fees.repeat(rungs, axis=2),
        )

    def moved(
        self, tally: Tally, company: Company, discount: float, pace: float, fee_pace: float
    ) -> "Outlook":
        """Part of the way to what the lives met, and less far where few did."""
        sizes = company.sizes[:, None, None]

        def trust(counts: Floats) -> Floats:
            return pace * counts / (counts + _LIVES_TO_TRUST * sizes)

        visits = tally.passages.sum(axis=-1)
        passages = _blurred(np.concatenate([tally.passages[1:], tally.passages[-1:]]))
        leaving = passages.sum(axis=-2)
        met, seen = _shares(tally.prices, visits[..., None]), _blurred(visits)
        if self.rungs == 1:
            # The first guess may be off by orders of magnitude.
            steps = trust(visits)[..., None]
            prices = self.prices ** (1 - steps) * np.maximum(met, self.prices / 30) ** steps
        else:
            met = self._smoothed_prices(tally, visits, company)
            steps = trust(visits.sum(axis=-1, keepdims=True))[..., None]
            prices = _towards(self.prices, met, steps)
        passage = _shares(passages, leaving[..., None, :])
        remaining = _shares(tally.costs, tally.lives)
        for step in reversed(range(len(remaining) - 1)):
            remaining[step] += discount * remaining[step + 1]
        return replace(
            self,
            presence=_towards(self.presence, _shares(seen, seen.sum(-1, keepdims=True)), pace),
            passage=_towards(self.passage, passage, trust(leaving)[..., None, :]),
            prices=prices,
            fees=self._moved_fees(
                tally, fee_pace / pace * trust(visits.sum(2)[:, :, None])[:, :, 0]
            ),
            spread=self._moved_spread(tally, pace),
            remaining=_towards(self.remaining, remaining, pace if self.remaining.any() else 1.0),
        )

    def _smoothed_prices(self, tally: Tally, visits: Floats, company: Company) -> Floats:
        """The prices that the lives met. Where few were, they follow a power of the load."""
        shape = (*visits.shape[:3], len(self.marks), self.rungs, 1)
        counts, sums = visits.reshape(shape), tally.prices.reshape(*shape[:-1], 2)
        few = _LIVES_TO_TRUST * company.sizes[:, None, None, None, None]
        steps = (np.arange(self.rungs) - (self.rungs - 1) / 2)[:, None]
        places = (steps / self.ladder[..., 1, None, None])[:, :, None, None]
        # The power is fitted within each z and mark, with a slight pull to the usual one.
        weights = counts * (sums > 0)
        logs = np.log(np.maximum(_shares(sums, counts), 1e-300))
        away = places - _shares(
            *(np.sum(x, -2, keepdims=True) for x in (weights * places, weights))
        )
        pull = few * np.square(places).mean(axis=-2, keepdims=True)
        usual = company.powers[:, None, None, None, None]
        rise, run = (np.sum(weights * away * x, (2, 3, 4), keepdims=True) for x in (logs, away))
        power = np.maximum((rise + pull * usual) / (run + pull), 0)
        curve = np.exp(np.clip(power * places, -_STEEPEST, _STEEPEST))
        totals = [np.sum(x, axis=-2, keepdims=True) for x in (sums, counts * curve)]
        of_z = _shares(*(x.sum(axis=3, keepdims=True) for x in totals))
        fitted = curve * (totals[0] + few * of_z) / (totals[1] + few)
        return ((sums + few * fitted) / (counts + few)).reshape(self.prices.shape)

    def _moved_fees(self, tally: Tally, pace: Floats) -> Floats:
        met = _shares(tally.fees, tally.fees[..., :1].sum(axis=-2, keepdims=True))
        chances, fees = self.fees[..., :1], self.fees[..., 1:]
        sums = _towards(np.concatenate([chances, chances * fees], -1), met, pace[..., None, None])
        return np.concatenate([sums[..., :1], _shares(sums[..., 1:], sums[..., :1])], axis=-1)

    def _moved_spread(self, tally: Tally, pace: float) -> Floats:
        mean, square = np.moveaxis(_shares(tally.loads[..., 1:], tally.loads[..., :1]), -1, 0)
        met = np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0))], axis=-1)
        return _towards(self.spread, met, 1.0 if self.rungs == 1 else pace)


def _towards(old: Floats, new: Floats, pace: Floats | float) -> Floats:
    return old + pace * (new - old)


def _shares(sums: Floats, counts: Floats) -> Floats:
    return sums / np.maximum(counts, 1e-300)


def _blurred(counts: Floats) -> Floats:
    """Counts by ``[step, outlook, z]``, helped by those of the next values of z."""
    blurred = counts.copy()
    blurred[:, :, 1:] += 0.3 * counts[:, :, :-1]
    blurred[:, :, :-1] += 0.3 * counts[:, :, 1:]
    return blurred
