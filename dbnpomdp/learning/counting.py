"""What the networks over bins of size share: counted steps, made into probabilities."""

from collections.abc import Callable

import numpy as np

from dbnpomdp.learning.bins import Bins
from dbnpomdp.learning.lesson import Lesson
from dbnpomdp.learning.sampling import Source, Totals
from dbnpomdp.physics.distributions import share_below
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault

# Paths of repaired components fill the rows that new ones never visit, and leave the others be.
_WEIGHT_OF_RESTARTS = 1e-9


def bins_of(lesson: Lesson) -> Bins:
    keys, critical = lesson.keys, lesson.deterioration.critical_size
    return Bins.spaced(keys["spacing"], keys["damage_states"], keys.get("smallest_size"), critical)


def check_smallest_size(smallest: float | None, critical_size: float) -> None:
    if smallest is not None and smallest >= critical_size:
        raise KeyFault(
            "network.smallest_size",
            f"{smallest:g} is not below the critical size. Give a smaller one.",
        )


def count_steps(lesson: Lesson, count: Callable[[Source], Totals]) -> tuple[Floats, Floats, int]:
    """The first bins of new components, the weights of all steps, and the number of paths."""
    totals = count(lesson.new)
    lesson.check_failures(totals)
    first, steps = totals.sums
    for source in lesson.repaired.values():
        steps += _WEIGHT_OF_RESTARTS * count(source).sums[1]
    return first / first.sum(), steps, totals.paths


def restart_bins(lesson: Lesson, edges: Floats, initial: Floats) -> dict[str, Floats]:
    """``[K, bin]`` after each repair that gives a new size."""
    return {
        name: np.outer(initial.sum(axis=1), np.diff([0, *share_below(size, edges[1:-1]), 1]))
        for name, size in lesson.restart_sizes.items()
    }


def to_probabilities(counts: Floats) -> Floats:
    """Transition tables from ``counts[age or K, from, to]``, with failure kept for ever.

    A row that no path visited borrows from the same bin at the nearest age or K, or else takes the
    steps of the nearest visited bin. Left to keep its crack, it would be a haven for the solver.
    """
    totals = counts.sum(axis=2, keepdims=True)
    tables = np.divide(counts, totals, out=np.zeros_like(counts), where=totals > 0)
    visited, last = totals[:, :-1, 0] > 0, counts.shape[1] - 1
    known_bins = np.flatnonzero(visited.any(axis=0))
    for size in known_bins:
        nearest = _nearest(np.flatnonzero(visited[:, size]), np.arange(len(tables)))
        tables[:, size] = tables[nearest, size]
    unknown_bins = np.flatnonzero(~visited.any(axis=0))
    for size, lender in zip(unknown_bins, _nearest(known_bins, unknown_bins), strict=True):
        targets = np.clip(np.arange(last + 1) + size - lender, 0, last)
        np.add.at(tables[:, size].T, targets, tables[:, lender].T)
    tables[:, last] = np.arange(last + 1) == last
    return tables


def _nearest(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each of ``wanted`` the nearest of ``known``, and the higher of two that are as near."""
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, wanted, side="right")]
