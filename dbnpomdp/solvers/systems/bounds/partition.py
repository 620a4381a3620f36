"""The calendars of campaigns from each step on, in classes that ``induction`` does not tell apart.

This is a relaxed decision diagram (Andersen et al., 2007). A *candidate* is a choice of this step's
campaigns and a class of the next step, and a class is a run of neighbouring candidates. Any classes
give a true bound. They are cut where that raises it most, so likely calendars are known far ahead.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import NEXT_CAMPAIGN, THIS_CAMPAIGN, Flags
from dbnpomdp.pomdp.tables import Floats, Integers

_FIRST_WIDTH = 8
# The odds move this share of the way to each round's, and none falls to 0.
_ODDS_STEP, _LEAST_ODDS = 0.3, 1e-4


class Option(NamedTuple):
    """A choice of ``campaigns``, as bits, in a step whose own campaign ``is_held`` or not."""

    is_held: int
    campaigns: int

    @property
    def holds_next(self) -> int:
        return int(self.campaigns & NEXT_CAMPAIGN > 0)


class Layer(NamedTuple):
    """A step's candidates. They lead to the next step's classes ``targets``.

    Option k has those from ``by_option[k]`` on, and class j those from ``by_class[j]`` on.
    """

    targets: Integers
    by_option: Integers
    by_class: Integers


class Partition:
    """Each class serves a step whose campaign is ``held[step]`` or not, and has ``odds[step]``."""

    def __init__(self, steps: int, campaigns: int) -> None:
        self.options = [
            Option(is_held, bits)
            for is_held in range(campaigns)
            for bits in range(2**campaigns)
            if bits & THIS_CAMPAIGN or not is_held
        ]
        self.held, self.odds = (
            [np.arange(campaigns)] * (steps + 1),
            [np.ones(campaigns)] * (steps + 1),
        )
        is_first = np.diff([one.is_held for one in self.options], prepend=-1) > 0
        self._is_first = [is_first] * steps
        while len(self.held[0]) < min(_FIRST_WIDTH, 2**steps):
            self._cut([np.ones_like(one) for one in self._is_first])

    def layer(self, step: int) -> Layer:
        targets = [np.flatnonzero(self.held[step + 1] == one.holds_next) for one in self.options]
        by_class = np.flatnonzero(np.append(self._is_first[step], True))
        return Layer(np.concatenate(targets), np.cumsum([0, *map(len, targets)]), by_class)

    def spans(self, step: int) -> list[slice]:
        """The classes for a campaign that is not held, and any for one that is."""
        held = self.held[step]
        return [slice(*ends) for ends in pairwise(held.searchsorted(range(held[-1] + 2)))]

    def learn(self, step: int, masses: Floats) -> None:
        held = self.held[step]
        masses = masses + _LEAST_ODDS / len(masses)
        odds = masses / np.bincount(held, masses)[held]
        self.odds[step] = self.odds[step] + _ODDS_STEP * (odds - self.odds[step])

    def refine(self, gains: list[Floats], sizes: Integers, room: float) -> None:
        """Cut classes once each, before the candidates with most ``gains[step]`` for their room.

        A class takes ``sizes[step]``, and the new ones take no more than ``room`` in all.
        """
        places = []
        for own, is_first in zip(gains, self._is_first, strict=True):
            best = np.lexsort((-own, is_first.cumsum()))[is_first]
            places.append(best[own[best] > 0])
        steps = np.arange(len(places)).repeat([len(one) for one in places])
        worth = np.concatenate([own[at] for own, at in zip(gains, places, strict=True)])
        order = np.argsort(-worth / sizes[steps], kind="stable")
        taken = order[sizes[steps[order]].cumsum() <= room]
        cuts = [one.copy() for one in self._is_first]
        for step, place in zip(steps[taken], np.concatenate(places)[taken], strict=True):
            cuts[step][place] = True
        self._cut(cuts)

    def _cut(self, is_first: list[Flags]) -> None:
        """A candidate whose target is cut becomes several, which stay in one class."""
        layers = [self.layer(step) for step in range(len(is_first))]
        pieces = np.ones(len(self.held[-1]), np.int64)
        for step, (targets, _, by_class) in reversed(list(enumerate(layers))):
            copies = pieces[targets]
            self._is_first[step] = np.zeros(copies.sum(), bool)
            self._is_first[step][copies.cumsum() - copies] = is_first[step]
            pieces = np.add.reduceat(is_first[step], by_class[:-1], dtype=np.int64)
            self.held[step] = self.held[step].repeat(pieces)
            self.odds[step] = (self.odds[step] / pieces).repeat(pieces)
