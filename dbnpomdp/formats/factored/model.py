"""A model as its file states it: variables, and a table for each of them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.slicing import slice_table
from dbnpomdp.formats.factored.table import ANY, Cells, Table, ranges, ravel, unravel
from dbnpomdp.pomdp import Label, Objective, Space
from dbnpomdp.pomdp.tables import Floats, Integers

# Both formats allow the first miss. Up to the second, a row was plainly rounded by hand.
_ALLOWED_MISS, _ROUNDING_MISS = 1.001e-5, 1.001e-3


class Group(NamedTuple):
    """Some variables, with the names of their axes in tables: before a step, and after it.

    For actions and observations the two are the same.
    """

    space: Space = Space()
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()


class Factor(NamedTuple):
    """The probabilities of ``children``, which are the table's last axes, given the others."""

    title: str
    children: tuple[str, ...]
    table: Table


class Conditional(NamedTuple):
    """A checked slice of a factor, as sparse rows: one for each setting of ``parents``."""

    parents: tuple[str, ...]
    parent_shape: tuple[int, ...]
    children: tuple[str, ...]
    child_shape: tuple[int, ...]
    start: Integers
    child: Integers
    probability: Floats

    @property
    def mean_width(self) -> float:
        """How many outcomes a row has, on average."""
        return len(self.child) / (len(self.start) - 1)

    def dense(self) -> Floats:
        """Every probability, with an axis for each parent and then for each child."""
        values = np.zeros((len(self.start) - 1, math.prod(self.child_shape)))
        values[np.repeat(np.arange(len(values)), np.diff(self.start)), self.child] = (
            self.probability
        )
        return values.reshape(self.parent_shape + self.child_shape)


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
    terms: Mapping[str, Table]
    objective: Objective
    discount: float
    line_of: Callable[[int], int]
    remarks: dict[str, str] = field(default_factory=dict)

    def conditionals(
        self, factor: Factor, context: Cells, count: int
    ) -> tuple[Integers, list[Conditional]]:
        """``factor`` in each of ``count`` contexts: which slice each has, and the slices."""
        self._check_range(factor)
        slices = slice_table(factor.table, context, count, keep=factor.children)
        _, firsts = np.unique(slices.which, return_index=True)
        conditionals: dict[int, Conditional] = {}
        for numbers, stack in slices.stacks():
            settings = {a: context[a][firsts[numbers]] for a in factor.table.axes if a in context}
            conditionals |= zip(
                numbers.tolist(), self._checked(factor, stack, settings), strict=True
            )
        return slices.which, [conditionals[number] for number in range(len(slices))]

    def _check_range(self, factor: Factor) -> None:
        _, values, origins = factor.table.entries
        for wrong in np.flatnonzero((values < 0) | (values > 1 + _ROUNDING_MISS))[:1]:
            raise InputError(
                f"line {self.line_of(int(origins[wrong]))}: {values[wrong]:g} is among the "
                f"{factor.title}. Give a number from 0 to 1."
            )

    def _checked(self, factor: Factor, stack: Table, settings: Cells) -> Iterator[Conditional]:
        """The slices in ``stack``, whose contexts are ``settings``, with rows that total 1."""
        cut = len(stack.axes) - len(factor.children)
        parents, shape = stack.axes[:cut], stack.shape[:cut]
        limits.check_limit(math.prod(shape), limits.MAX_NUMBERS, "rows in one table")
        keys, values = stack.nonzero()
        rows, child = np.divmod(keys, math.prod(stack.shape[cut:]))
        # With too few entries, a row is missing, and the first such is among these.
        count = min(math.prod(shape), len(rows) + 1)
        totals = np.bincount(np.minimum(rows, count), values, count)[:count]
        misses = np.abs(totals - 1)
        if misses.max() > _ALLOWED_MISS:
            is_wrong = misses.max() > _ROUNDING_MISS
            row = int(np.argmax(misses > (_ROUNDING_MISS if is_wrong else _ALLOWED_MISS)))
            level, *cell = map(int, np.unravel_index(row, shape))
            setting = {axis: int(positions[level]) for axis, positions in settings.items()}
            setting |= zip(parents[1:], cell, strict=True)
            self._report_total(factor, setting, float(totals[row]), is_wrong)
        start, values = np.searchsorted(rows, np.arange(count + 1)), values / totals[rows]
        form, height = (
            (parents[1:], shape[1:], factor.children, stack.shape[cut:]),
            count // shape[0],
        )
        for first in range(0, count, height):
            own = start[first : first + height + 1]
            entries = slice(own[0], own[-1])
            yield Conditional(*form, own - own[0], child[entries], values[entries])

    def _report_total(
        self, factor: Factor, setting: dict[str, int], total: float, is_wrong: bool
    ) -> None:
        if not is_wrong and "rounded" in self.remarks:
            return
        parents = factor.table.axes[: -len(factor.children)]
        positions = [setting.get(axis, 0) for axis in parents]
        named = [f"{a} {self._states[a][p]!r}" for a, p in zip(parents, positions, strict=True)]
        row = f"the {factor.title}" + (f" for {', '.join(named)}" if named else "")
        entries = factor.table.entries
        patterns = entries.positions[:, : len(parents)]
        origins = entries.origins[((patterns == positions) | (patterns == ANY)).all(axis=1)]
        if len(origins) == 0:
            raise InputError(f"{row} are missing. Add them: they must total 1.")
        fault = f"line {self.line_of(int(origins[-1]))}: {row} total {total:.8g}"
        if is_wrong:
            raise InputError(f"{fault}. Change them so that they total 1.")
        self.remarks["rounded"] = f"{fault}. This row, and any like it, was scaled to total 1."

    @cached_property
    def _states(self) -> dict[str, tuple[Label, ...]]:
        return {
            axis: variable.states
            for group in (self.known, self.hidden, self.actions, self.observations)
            for axes in (group.before, group.after)
            for axis, variable in zip(axes, group.space.variables, strict=True)
        }


def check_sizes(known: int, hidden: int, actions: int, observations: int) -> None:
    """Refuse spaces past the limits, from their sizes alone."""
    limits.check_limit(hidden, limits.MAX_STATES, "hidden states")
    limits.check_limit(observations, limits.MAX_STATES, "observations")
    pairs = "actions" if known == 1 else "pairs of an action and a fully observed state"
    limits.check_limit(known * actions, limits.MAX_PAIRS, pairs)
    limits.check_limit(hidden * observations, limits.MAX_NUMBERS, "observation probabilities")


def join(
    conditionals: Sequence[Conditional], cells: Cells, count: int
) -> tuple[Integers, dict[str, Integers], Floats]:
    """Follow each of ``count`` cells through ``conditionals``.

    Each outcome has the cell that it came from, a position on every axis, and a probability.
    """
    expected = count * math.prod(c.mean_width for c in conditionals)
    limits.check_limit(expected, limits.MAX_NUMBERS, "probabilities in one table")
    source, probability, cells = np.arange(count), np.ones(count), dict(cells)
    for conditional in conditionals:
        rows = ravel(cells, conditional.parents, conditional.parent_shape, len(source))
        picks, stops = conditional.start[rows], conditional.start[rows + 1]
        if (size := int((stops - picks).sum())) > len(source):
            limits.check_limit(size, limits.MAX_NUMBERS, "probabilities in one table")
            copies, picks = ranges(picks, stops)
            source, probability = source[copies], probability[copies]
            cells = {axis: positions[copies] for axis, positions in cells.items()}
        probability = probability * conditional.probability[picks]
        cells |= unravel(conditional.child[picks], conditional.children, conditional.child_shape)
    return source, cells, probability
