"""What can be done to a component in a step, and which actions include which."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.pomdp.system.pool import NONE, Flags, Indices


class Repair(NamedTuple):
    """After one that ``renews``, a new part is in place. The chains say what else it does."""

    renews: bool = True


@dataclass(frozen=True, eq=False)
class Actions:
    """What can be done to a component in a step: a repair at its start, an inspection at its end.

    Action a is ``pairs[a]``, the names of an inspection and a repair, and action 0 is ``(None,
    None)``. ``inspections`` has the number of outcomes of each, of which 0 is to find nothing.
    One that is named ``"a+b"`` joins the techniques a and b.
    """

    inspections: Mapping[str, int]
    repairs: Mapping[str, Repair]
    pairs: tuple[tuple[str | None, str | None], ...]

    def __len__(self) -> int:
        return len(self.pairs)

    @cached_property
    def inspection_of(self) -> Indices:
        """For each action its inspection, counted from 1. 0 is none."""
        return np.array([[None, *self.inspections].index(n) for n, _ in self.pairs], np.int32)

    @cached_property
    def repair_of(self) -> Indices:
        """For each action its repair, counted from 1. 0 is none."""
        return np.array([[None, *self.repairs].index(n) for _, n in self.pairs], np.int32)

    @cached_property
    def renews(self) -> Flags:
        return np.array([False, *(one.renews for one in self.repairs.values())])[self.repair_of]

    @cached_property
    def of_repair(self) -> np.ndarray:
        """For each repair, the first action that makes it."""
        return np.unique(self.repair_of, return_index=True)[1]

    @cached_property
    def includes(self) -> Flags:
        """``[action, other]``: whether it does all that the other does."""
        parts = [{*(look.split("+") if look else ()), (repair,)} for look, repair in self.pairs]
        return np.array([[other - {(None,)} <= one for other in parts] for one in parts])

    @cached_property
    def grades(self) -> Indices:
        """``[action, finding]``: the highest outcome of its techniques. Past their last, it is 0.

        The findings of joined techniques count through those of the last one first.
        """
        table = np.zeros((len(self), max(self.inspections.values(), default=1) + 1), np.int32)
        for row, (name, _) in zip(table, self.pairs, strict=True):
            if name is not None:
                count = self.inspections[name]
                sizes = [self.inspections.get(part, 0) for part in name.split("+")]
                sizes = sizes if math.prod(sizes) == count else [count]
                row[:count] = np.max(np.unravel_index(np.arange(count), sizes), axis=0)
        return table

    @cached_property
    def joined(self) -> Indices:
        """``[repair, inspection]``: the action that makes both, or ``NONE``."""
        table = np.full((len(self.repairs) + 1, len(self.inspections) + 1), NONE, dtype=np.int32)
        table[self.repair_of, self.inspection_of] = np.arange(len(self))
        return table

    def index(self, inspection: str | None = None, repair: str | None = None) -> int:
        for name, known in ((inspection, self.inspections), (repair, self.repairs)):
            if name is not None and name not in known:
                raise InputError(f"There is no action {name!r}. {suggest(name, known)}")
        return self.pairs.index((inspection, repair))
