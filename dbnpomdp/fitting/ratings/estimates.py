"""The figures that a fit lists with their intervals, and which of them the records cannot tell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from dbnpomdp.fitting.fit import Estimate
from dbnpomdp.fitting.ratings.coding import Coded
from dbnpomdp.fitting.ratings.estimation import Mode
from dbnpomdp.fitting.ratings.fit import Intervals
from dbnpomdp.fitting.ratings.parameters import Tables
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.fits import ratings as wording

_WIDEST_RATIO, _WIDEST_RANGE = 5.0, 0.3  # of an interval, for a rate and for a probability
_FEWEST_CHANGES = 10  # for a group's rates to be its own
_FEWEST_REPAIRS = 5  # in a condition, for the effect there to be its own
_CLOSE_RIVAL = 3.0  # in the log posterior


def mean_years(rates: Floats) -> Floats:
    """In each condition. It is infinite in one that is never left."""
    with np.errstate(divide="ignore"):
        return 1 / rates.sum(axis=-1)


@dataclass(frozen=True)
class Figures:
    """Functions of the tables, at the mode and over many ``draws``."""

    mode: Mode
    draws: Tables
    conditions: Sequence[str]
    coded: Coded

    def intervals(self, figure: Callable[[Tables], Floats]) -> Intervals:
        value = figure(self.mode.tables)
        low, high = np.quantile(figure(self.draws), [0.025, 0.975], axis=0, method="nearest")
        return Intervals(value, np.minimum(low, value), np.maximum(high, value))

    def stays(self) -> Intervals:
        """``[condition]``, over all groups."""
        return self.intervals(lambda tables: mean_years(self.coded.mean_rates(tables.rates)))

    def repairs(self) -> dict[str, Intervals]:
        every = self.intervals(lambda tables: tables.repairs)
        return {
            name: Intervals(*(part[kind] for part in every))
            for kind, name in enumerate(self.coded.repairs)
            if name is not None
        }

    def estimates(self) -> tuple[Estimate, ...]:
        return (*self.deterioration(), *self._misreadings(), *self._effects(), *self._unlogged())

    def warnings(self) -> Iterator[str]:
        """Of the figures that reach a plan. The unlogged repairs do not."""
        vague = [one for one in self.deterioration() if one.high > _WIDEST_RATIO * one.low]
        chances = (*self._misreadings(), *self._effects())
        vague += [one for one in chances if one.high - one.low > _WIDEST_RANGE]
        if not self.mode.parameters.has_priors:  # at zero the normal approximation gives no width
            vague += [one for one in chances if one.high == one.low]
        if vague:
            yield wording.cannot_tell([one.name for one in vague], self.mode.parameters.has_priors)
        readings, group_of = self.coded.histories.readings, self.coded.histories.group_of
        worsens = readings.follows & (np.diff(readings.value, prepend=0) > 0)
        changes = np.bincount(group_of[readings.unit], worsens, len(self.coded.groups))
        small = [name for g, name in enumerate(self.coded.groups) if changes[g] < _FEWEST_CHANGES]
        if small and len(changes) > 1:
            yield wording.small_groups(small, _FEWEST_CHANGES, self.mode.parameters.has_priors)
        if len(unrated := np.setdiff1d(range(len(self.conditions)), readings.value)):
            yield wording.never_rated([self.conditions[i] for i in unrated])
        yield from self._untried_repairs()
        if self.coded.unseen:
            yield wording.unseen_repairs(self.coded.unseen)
        stays = self.stays()
        for behind, tables in self.mode.rivals:
            other = mean_years(tables.rates[0])
            if behind < _CLOSE_RIVAL and ((other < stays.low) | (other > stays.high)).any():
                yield wording.rival(self.conditions, other)
                break

    def _untried_repairs(self) -> Iterator[str]:
        if (repaired := self.mode.parameters.repaired) is None:
            return
        for name, counts in zip(self.coded.repairs, repaired.sum(axis=-1), strict=True):
            seldom = [*compress(self.conditions[1:], counts[1:] < _FEWEST_REPAIRS)]
            if name is not None and seldom:
                yield wording.untried_repair(name, seldom, _FEWEST_REPAIRS)

    def deterioration(self) -> Iterator[Estimate]:
        """A condition with one way out needs no rate beside its years."""
        names, allowed = self.conditions, self.mode.parameters.structure.rates
        years = self.stays()
        for i in np.flatnonzero(allowed.any(axis=1)).tolist():
            yield Estimate(f"mean stay in {names[i]}", *years.at(i), "years")
        rates = self.intervals(lambda tables: self.coded.mean_rates(tables.rates))
        for i, j in np.argwhere(allowed & (allowed.sum(axis=1, keepdims=True) > 1)):
            yield Estimate(f"rate from {names[i]} to {names[j]}", *rates.at((i, j)), "a year")

    def _misreadings(self) -> Iterator[Estimate]:
        names, reported = self.conditions, self.intervals(lambda tables: tables.reported)
        for i, j in np.argwhere(self.mode.parameters.structure.reported):
            if i != j:
                yield Estimate(f"{names[i]} is read as {names[j]}", *_chances(reported.at((i, j))))

    def _effects(self) -> Iterator[Estimate]:
        gain = self.intervals(lambda tables: np.tril(tables.repairs, -1).sum(axis=-1))
        for kind, repair in enumerate(self.coded.repairs):
            for i, name in enumerate(self.conditions):
                if repair is not None and i:
                    yield Estimate(wording.improves(repair, name), *_chances(gain.at((kind, i))))

    def _unlogged(self) -> Iterator[Estimate]:
        totals = self.intervals(lambda tables: tables.unlogged.sum(axis=-1))
        for i in np.flatnonzero(self.mode.parameters.structure.unlogged.any(axis=1)).tolist():
            yield Estimate(wording.unlogged(self.conditions[i]), *totals.at(i), "a year")
        if self.coded.repairs:
            wait = self.intervals(lambda tables: tables.at_once[..., 1] / tables.delay[..., 1, 0])
            yield Estimate(wording.DELAY, *wait.at(()), "years")


def _chances(figures: Sequence[float]) -> tuple[float, float, float]:
    value, low, high = (round(one, 4) for one in figures)
    return value, low, high
