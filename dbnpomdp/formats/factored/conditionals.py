"""One factor in many contexts, as sparse rows that are checked to be distributions."""

import math
from dataclasses import dataclass

import numpy as np

from dbnpomdp import probabilities
from dbnpomdp.errors import InputError
from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.entries import ANY, EntryTable
from dbnpomdp.formats.factored.indexing import Axes, Cells, offsets
from dbnpomdp.formats.factored.model import Factor, FactoredModel
from dbnpomdp.formats.factored.slicing import slice_table
from dbnpomdp.pomdp.tables import Floats, Integers


@dataclass(frozen=True, eq=False)
class Conditional:
    """The distinct slices of a factor, one below the other.

    Slice j has a row for each setting of the parents that it varies along: the row is
    ``first_row[j]`` plus each parent's position times ``strides[parent][j]``. Row r gives the keys
    ``child[start[r]:start[r + 1]]`` of ``children`` their ``probability``. ``mean_width[j]`` is
    how many outcomes a row of slice j has, on average.
    """

    children: Axes
    first_row: Integers
    strides: dict[str, Integers]
    mean_width: Floats
    start: Integers
    child: Integers
    probability: Floats

    def dense(self) -> Floats:
        """Every probability, by row and child."""
        values = np.zeros((len(self.start) - 1, self.children.size))
        values[np.arange(len(values)).repeat(np.diff(self.start)), self.child] = self.probability
        return values


def condition(model: FactoredModel, factor: Factor, context: Cells) -> tuple[Integers, Conditional]:
    """``factor`` at each cell of ``context``: which slice each has, and the slices."""
    _check_range(model, factor)
    slices, cut = slice_table(factor.table, context, keep=factor.children), -len(factor.children)
    first_row, mean_width = np.empty(len(slices), np.int64), np.empty(len(slices))
    strides: dict[str, Integers] = {}
    parts, taken = [], 0
    for numbers, stack in slices.stacks():
        parents = Axes(stack.axes[1:cut], stack.shape[1:cut])
        limits.check_limit(
            taken + len(numbers) * parents.size, limits.MAX_NUMBERS, "rows in one table"
        )
        widths, child, probability, fault = _rows(stack, len(factor.children))
        if fault and not (fault.is_rounding and "rounded" in model.remarks):
            level, key = np.divmod([fault.row], parents.size)
            where = context.take(np.flatnonzero(slices.which == numbers[level])[:1])
            _report(model, factor, where.on(parents, key), fault)
        first_row[numbers] = taken + np.arange(len(numbers)) * parents.size
        mean_width[numbers] = widths.reshape(len(numbers), -1).mean(axis=1)
        for parent in parents.names:
            strides.setdefault(parent, np.zeros_like(first_row))[numbers] = parents.stride(parent)
        parts.append((widths, child, probability))
        taken += len(widths)
    widths, child, probability = map(np.concatenate, zip(*parts, strict=True))
    children = Axes(factor.children, factor.table.shape[cut:])
    rows = (offsets(widths), child, probability)
    return slices.which, Conditional(children, first_row, strides, mean_width, *rows)


def _rows(
    stack: EntryTable, children: int
) -> tuple[Integers, Integers, Floats, probabilities.Fault | None]:
    """How many outcomes each row has; the outcomes; their rescaled probabilities; and any fault."""
    keys, values = stack.nonzero()
    rows, child = np.divmod(keys, math.prod(stack.shape[-children:]))
    # With fewer entries than rows, one of the first rows is empty: the rest need no memory.
    count = min(math.prod(stack.shape[:-children]), len(rows) + 1)
    rows = np.minimum(rows, count)
    totals = np.bincount(rows, values, count)
    fault = probabilities.find_miss(totals[:count])
    return np.bincount(rows, minlength=count), child, values / totals[rows], fault


def _check_range(model: FactoredModel, factor: Factor) -> None:
    _, values, origins = factor.table.entries
    for wrong in np.flatnonzero((values < 0) | (values > 1 + probabilities.LARGEST_MISS))[:1]:
        raise InputError(
            f"line {model.line_of(int(origins[wrong]))}: {values[wrong]:g} is among the "
            f"{factor.title}. Give a number from 0 to 1."
        )


def _report(model: FactoredModel, factor: Factor, cell: Cells, fault: probabilities.Fault) -> None:
    """Refuse the row of ``factor`` at ``cell``, or note that it was rounded."""
    parents = factor.table.axes[: -len(factor.children)]
    positions = [int(cell[axis][0]) if axis in cell else 0 for axis in parents]
    named = [f"{a} {model.label(a, p)!r}" for a, p in zip(parents, positions, strict=True)]
    subject = f"the {factor.title}" + (f" for {', '.join(named)}" if named else "")
    entries = factor.table.entries
    patterns = entries.positions[:, : len(parents)]
    origins = entries.origins[((patterns == positions) | (patterns == ANY)).all(axis=1)]
    if len(origins) == 0:
        raise InputError(f"{subject} are missing. Add them: they must total 1.")
    message = f"line {model.line_of(int(origins[-1]))}: {fault.message(subject)}"
    if not fault.is_rounding:
        raise InputError(message)
    model.remarks["rounded"] = message
