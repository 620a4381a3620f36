"""Where a structure stands against its limit on collapse, and which inspections would clear it."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.state import Codes, State

# An inspection is not named for less than this share of the probability of collapse.
_LEAST_RELIEF = 1e-3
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

    @cached_property
    def clearing(self) -> Clearing:
        """The fewest of the most telling inspections that would bring it within the limit.

        If none would, they are all that tell, or none if that is little.
        """
        if not self.passes(self.probability):
            return Clearing((), self.probability)
        ranked = self._ranked()

        def after(count: int) -> float:
            return self.state.observed(ranked[:count])[0].collapse(self.actions)

        count = bisect_left(range(len(ranked)), True, key=lambda n: not self.passes(after(n)))
        if self.passes(left := after(count)) and left > (1 - _WORTH_A_TRIP) * self.probability:
            return Clearing((), self.probability)
        return Clearing(tuple(ranked[:count]), left)

    def _ranked(self) -> list[Entry]:
        """For each component, the technique whose clean result would lower its share the most."""
        least, best = _LEAST_RELIEF * self.probability, dict[int, tuple[float, Entry]]()
        for name in self.state.model.case.inspections:
            rows = self._clean_results(name, self.shares_left > least)
            try:
                cleared = self.state.observed(rows)[0]
            except ImpossibleObservationError:  # a measurement that cannot be so low
                continue
            relief = self.shares_left - cleared.collapse_shares(self.actions)
            for row in rows:
                if relief[row.component] > best.get(row.component, (least,))[0]:
                    best[row.component] = relief[row.component], row
        return [row for _, row in sorted(best.values(), key=lambda pair: -pair[0])]

    def _clean_results(self, name: str, is_wanted: np.ndarray) -> list[Entry]:
        """To look again at what was found, or twice in a year, would be to hope for a miss."""
        model, year = self.state.model, self.state.step
        is_open = is_wanted & ~self.state.found(name)
        is_open &= [model.actions[code].repair is None for code in self.actions]
        is_open[[e.component for e in self.log if (e.year, e.action) == (year, name)]] = False
        return [
            Entry(year, "inspection", name, clean, "The advice", None, one)
            for one in np.flatnonzero(is_open).tolist()
            for clean in model.case_of(one).inspections[name].outcomes[:1]
        ]
