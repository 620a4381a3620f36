"""A model as its file states it: variables, and a table for each of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.entries import EntryTable
from dbnpomdp.formats.factored.indexing import Axes
from dbnpomdp.pomdp import Label, Objective, Space


class Group(NamedTuple):
    """Some variables, with the names of their axes in tables: before a step, and after it.

    For actions and observations the two are the same.
    """

    space: Space = Space()
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()

    @property
    def axes_before(self) -> Axes:
        return Axes(self.before, self.space.shape)

    @property
    def axes_after(self) -> Axes:
        return Axes(self.after, self.space.shape)


class Factor(NamedTuple):
    """The probabilities of ``children``, which are the table's last axes, given the others."""

    title: str
    children: tuple[str, ...]
    table: EntryTable


@dataclass(frozen=True, eq=False)
class FactoredModel:
    """What a reader found. Each list of factors has parents before their children.

    ``line_of`` turns the origin of an entry into its line. ``remarks`` gathers the deviations from
    the format that were read all the same, one for each kind.
    """

    known: Group
    hidden: Group
    actions: Group
    observations: Group
    initial: Sequence[Factor]
    transitions: Sequence[Factor]
    emissions: Sequence[Factor]
    terms: Mapping[str, EntryTable]
    objective: Objective
    discount: float
    line_of: Callable[[int], int]
    remarks: dict[str, str] = field(default_factory=dict)

    def label(self, axis: str, position: int) -> Label:
        """What a position on an axis stands for."""
        return next(
            group.space.variables[axes.index(axis)].states[position]
            for group in (self.known, self.hidden, self.actions, self.observations)
            for axes in (group.before, group.after)
            if axis in axes
        )


def check_sizes(known: int, hidden: int, actions: int, observations: int) -> None:
    """Refuse spaces past the limits, from their sizes alone."""
    limits.check_limit(hidden, limits.MAX_STATES, "hidden states")
    limits.check_limit(observations, limits.MAX_STATES, "observations")
    pairs = "actions" if known == 1 else "pairs of an action and a fully observed state"
    limits.check_limit(known * actions, limits.MAX_PAIRS, pairs)
    limits.check_limit(hidden * observations, limits.MAX_NUMBERS, "observation probabilities")
