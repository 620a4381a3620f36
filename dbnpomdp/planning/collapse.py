"""Where a structure stands against its limit on collapse, and which inspections would clear it."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.spending import bills, is_closed, offered
from dbnpomdp.records.state import Codes, State

# An inspection is not named for less than this share of the probability of collapse.
_LEAST_RELIEF = 1e-4
# Inspections that cannot bring it within the limit must lower it by this share together.
_WORTH_A_TRIP = 0.1


class Clearing(NamedTuple):
    """Inspections to make at once, the most telling first, and the figure if they find nothing."""

    inspections: tuple[Entry, ...]
    probability: float


@dataclass(frozen=True, eq=False, repr=False)
class CollapseStanding:
    """The probability of collapse in the state's year, before and after the advised ``actions``.

    The repairs that are ``done`` are in the ``log``, and count on both sides. No figure has the
    margin.
    """

    state: State
    actions: Codes
    done: Codes
    log: Sequence[Entry]

    @classmethod
    def of(
        cls, state: State, actions: Codes, log: Sequence[Entry], repairs: Mapping[int, str]
    ) -> Self | None:
        """``None`` for a case with no collapse."""
        model, done = state.model, state.model.no_codes()
        if not (model.case.structure and model.case.structure.collapse):
            return None
        for one, repair in repairs.items():
            done[one] = model.code(repair=repair)
        return cls(state, actions, done, log)

    @cached_property
    def shares(self) -> Floats:
        """What each component adds if no more is done."""
        return self.state.collapse_shares(self.done)

    @cached_property
    def next_shares(self) -> Floats:
        """Likewise a year on, if nothing shows. They are 0 if something is sure to."""
        try:
            return self.state.stepped(self.done, self.state.model.no_codes())[0].collapse_shares()
        except ImpossibleObservationError:
            return np.zeros(len(self.done))

    @cached_property
    def shares_left(self) -> Floats:
        return self.state.collapse_shares(self.actions)

    @cached_property
    def left_alone(self) -> float:
        return self.state.collapse(self.done)

    @cached_property
    def probability(self) -> float:
        return self.state.collapse(self.actions)

    def passes(self, probability: float) -> bool:
        return self.state.model.passes_collapse_limit(probability)

    def measurement_before(self, component: int) -> str | None:
        """A technique to size damage whose advised repair rests on a forecast alone."""
        model, year = self.state.model, self.state.step
        case, repair = model.case_of(component), model.actions[self.actions[component]].repair
        sizing = [name for name, one in case.inspections.items() if one.is_measurement]
        made = {e.action for e in self.log if (e.component, e.year) == (component, year)}
        if not repair or made & {repair, *sizing} or self.state.failed()[component] > LIKELY_FAILED:
            return None
        prices = {name: case.cost_of(offered(case, name), year) for name in (repair, *sizing)}
        cheaper = (name for name in sizing if prices[name] < prices[repair])
        return next((name for name in cheaper if not is_closed(model, component, name, year)), None)

    @cached_property
    def clearing(self) -> Clearing:
        """The cheapest way within the limit: with one technique, or each component's most telling.

        If there is none, it is the way that comes nearest, unless that helps little.
        """
        none = Clearing((), self.probability)
        if not self.passes(self.probability):
            return none
        each = [self._reliefs(name) for name in self.state.model.case.inspections]
        pairs = sorted((pair for own in each for pair in own.items()), key=lambda pair: pair[1])
        best = dict({row.component: (row, relief) for row, relief in pairs}.values())
        ways = [self._fewest(own) for own in (best, *(one for one in each if one != best))]
        if enough := [way for way in ways if not self.passes(way.probability)]:
            return min(enough, key=self._cost)
        nearest = min(ways, key=lambda way: way.probability)
        return nearest if nearest.probability < (1 - _WORTH_A_TRIP) * self.probability else none

    def _cost(self, way: Clearing) -> float:
        model = self.state.model
        return sum(bill.total for bill in bills(model, way.inspections, bills(model, self.log)))

    def _fewest(self, reliefs: dict[Entry, float]) -> Clearing:
        """As many of the most telling as it takes, or else all."""
        ranked = sorted(reliefs, key=lambda row: -reliefs[row])

        def after(count: int) -> float:
            return self.state.observed(ranked[:count])[0].collapse(self.actions)

        count = bisect_left(range(len(ranked)), True, key=lambda n: not self.passes(after(n)))
        return Clearing(tuple(ranked[:count]), after(count))

    def _reliefs(self, name: str) -> dict[Entry, float]:
        """By how much a clean result of this technique would lower each component's share."""
        least = _LEAST_RELIEF * self.probability
        rows = self._clean_results(name, self.shares_left > least)
        try:
            cleared = self.state.observed(rows)[0]
        except ImpossibleObservationError:  # a measurement that cannot be so low
            return {}
        relief = self.shares_left - cleared.collapse_shares(self.actions)
        return {row: relief[row.component] for row in rows if relief[row.component] > least}

    def _clean_results(self, name: str, is_wanted: np.ndarray) -> list[Entry]:
        """To look again at what was found, or twice in a year, would be to hope for a miss."""
        model, year = self.state.model, self.state.step
        is_open = is_wanted & ~self.state.found(name)
        is_open &= [model.actions[code].repair is None for code in self.actions]
        is_open[list(self.state.repairs_made)] = False
        is_open &= [not is_closed(model, one, name, year) for one in range(len(is_open))]
        is_open[[e.component for e in self.log if (e.year, e.action) == (year, name)]] = False
        return [
            Entry(year, "inspection", name, clean, "The advice", None, one)
            for one in np.flatnonzero(is_open).tolist()
            for clean in model.case_of(one).inspections[name].outcomes[:1]
        ]
