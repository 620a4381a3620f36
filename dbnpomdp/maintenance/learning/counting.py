"""The rate and the parametric network: steps between bins, counted for each age or each K."""

from itertools import pairwise

import numpy as np

from dbnpomdp.maintenance.deterioration import Paris, Sample
from dbnpomdp.maintenance.distributions import median
from dbnpomdp.maintenance.learning._tally import add_steps
from dbnpomdp.maintenance.learning.bins import Bins
from dbnpomdp.maintenance.learning.sampling import Source, Totals, add_at
from dbnpomdp.pomdp.tables import Floats

_USUAL_RATES = (1e-5, 1.0)
_RATES_LEFT_OUT = 1e-4
_PILOT_PATHS = 50_000
_POINTS_ON_A_SIDE = 32


def count_by_age(source: Source, bins: Bins) -> Totals:
    """The weight of paths in ``[1, first bin]``, and of their steps in ``[age, from, to]``."""
    edges = bins.edges.astype(np.float32)

    def count(chunk: Sample, sums: list[Floats]) -> None:
        first, steps = sums
        places = bins.of(chunk.sizes[:1])[0]
        first += np.bincount(places, chunk.weights, bins.count)
        add_steps(
            np.ascontiguousarray(chunk.sizes, np.float32), chunk.weights, edges, places, steps
        )

    return source.total(count, (1, bins.count), (source.years, bins.count, bins.count))


def count_by_rate(source: Source, bins: Bins, rate_edges: Floats) -> Totals:
    """The weight of paths in ``[K, first bin]``, and of all their steps in ``[K, from, to]``."""
    shape = (len(rate_edges) - 1, bins.count)

    def count(chunk: Sample, sums: list[Floats]) -> None:
        assert chunk.rates is not None
        first, steps = sums
        places = bins.of(chunk.sizes)
        rows = bins.count * np.searchsorted(rate_edges[1:-1], chunk.rates, "right").astype(np.int32)
        add_at(first, rows + places[0], chunk.weights)
        for before, after in pairwise(places):
            add_at(steps, (rows + before) * bins.count + after, chunk.weights)

    return source.total(count, shape, (*shape, bins.count))


def choose_rate_edges(source: Source, count: int) -> Floats:
    """Log-spaced edges of K: the paper's, if they hold this case's K, or else its own range."""
    pilot = source.first(_PILOT_PATHS)
    assert pilot.rates is not None
    shares = [_RATES_LEFT_OUT, 1 - _RATES_LEFT_OUT]
    low, high = np.quantile(pilot.rates, shares, weights=pilot.weights, method="inverted_cdf")
    if _USUAL_RATES[0] <= low and high <= _USUAL_RATES[1]:
        low, high = _USUAL_RATES
    else:
        low, high = max(low, 1e-8 * high) / 1.01, high * 1.01
    return np.concatenate([[0.0], np.geomspace(low, high, count - 1), [np.inf]])


def count_inside_cells(physics: Paris, bins: Bins, rate_edges: Floats) -> Floats:
    """``[K, from, to]`` for sizes and rates that are spread evenly inside each cell."""
    shares = (np.arange(_POINTS_ON_A_SIDE) + 0.5) / _POINTS_ON_A_SIDE
    edges, m = bins.edges, np.array([median(physics.m)])
    # The last cell of K has no end, so its lower edge stands for it.
    widths = np.append(np.diff(rate_edges[:-1]), 0.0)
    sizes = (edges[:-2, None] + np.diff(edges[:-1])[:, None] * shares).repeat(len(shares))
    origins = np.arange(bins.count - 1).repeat(len(shares) ** 2)
    counts = []
    for lowest, width in zip(rate_edges, widths, strict=False):
        rates = np.resize(lowest + width * shares, len(sizes))
        reached = bins.of(physics.grow(sizes, rates, m, years=1))[1]
        counts.append(np.bincount(origins * bins.count + reached, minlength=bins.count**2))
    return np.array(counts, dtype=np.float64).reshape(-1, bins.count, bins.count)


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
