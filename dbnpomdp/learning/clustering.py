"""Sorting paths into classes.

Paths are grouped by the year in which they fail, and each group is cut into classes that the
inspections cannot tell apart. What is lost is the spread inside a class, so each further cut goes
where it removes the most spread.
"""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dbnpomdp.learning.bins import Bins
from dbnpomdp.learning.lesson import Sight
from dbnpomdp.learning.sampling import Source, Totals, add_at
from dbnpomdp.physics.base import Sample
from dbnpomdp.pomdp.frontier import groups
from dbnpomdp.pomdp.tables import Floats, Integers

_PATHS_TO_FIT = 100_000
_MOST_PATHS_IN_A_GROUP = 20_000
_MOST_AGES_COMPARED = 16
_REFINEMENTS = 4
# Misjudging a path that fails costs a failure, and misjudging a survivor only a repair.
_SHARE_OF_FAILING = 0.75
# In a long life the far years are discounted, and earn fewer classes.
_YEARS_IN_FULL, _FADING = 40, 0.97
# Sizes that no inspection tells apart still differ a little, to keep the size distribution sharp.
_WEIGHT_OF_SIZE = 0.05


@dataclass(frozen=True)
class _Embedding:
    """Turns paths into points, as far apart as the inspections find them."""

    bins: Bins
    distances: np.ndarray

    def groups(self, places: np.ndarray) -> Iterable[tuple[int, Integers, np.ndarray]]:
        """For each number of sound years: the paths that have it, and their points."""
        sound_years = (places < self.bins.count - 1).sum(axis=0, dtype=np.int16)
        for years, paths in groups(sound_years):
            stride = -(-max(years, 1) // _MOST_AGES_COMPARED)
            seen = places[max(years - 1, 0) :: -stride]
            yield years, paths, self.distances[seen[:, paths].T] * np.float32(stride**0.5)


def count_classes(source: Source, bins: Bins, sights: Iterable[Sight], count: int) -> Totals:
    """The weight of paths in ``[age, class, bin]``, for about ``count`` classes."""
    embedding = _Embedding(bins, _distances(bins, sights))
    centres = _find_centres(source.first(_PATHS_TO_FIT), embedding, count)
    # A year of failure that the first paths lack still gets its class.
    firsts = np.cumsum([0, *(len(centres.get(y, [0])) for y in range(source.years + 2))])

    def count_sizes(chunk: Sample, sums: list[Floats]) -> None:
        places = bins.of(chunk.sizes)
        classes = np.empty(places.shape[1], dtype=np.int64)
        for years, paths, points in embedding.groups(places):
            nearest = _nearest(points, centres[years]) if years in centres else 0
            classes[paths] = firsts[years] + nearest
        cells = classes * bins.count
        for table, row in zip(sums[0], places, strict=True):
            add_at(table, cells + row, chunk.weights)

    totals = source.total(count_sizes, (source.years + 1, firsts[-1], bins.count))
    counts = totals.sums[0]
    return totals._replace(sums=[counts[:, counts[0].any(axis=1)]])


def _distances(bins: Bins, sights: Iterable[Sight]) -> np.ndarray:
    """A scale of size on which equal steps change the inspections' outcomes equally (Hellinger)."""
    edges = bins.edges[:-1]
    roots = [np.sqrt(sight(edges)) for sight in sights]
    roots.append(_WEIGHT_OF_SIZE * np.sqrt(edges / edges[-1])[:, None])
    steps = np.linalg.norm(np.diff(np.hstack(roots), axis=0), axis=1)
    return np.append(np.cumsum(steps) - steps / 2, steps.sum()).astype(np.float32)


def _find_centres(sample: Sample, embedding: _Embedding, count: int) -> dict[int, np.ndarray]:
    """The centres of the classes in each group."""
    places = embedding.bins.of(sample.sizes)
    fails = places[-1] == embedding.bins.count - 1
    importance = np.empty(len(fails))
    for side, share in ((fails, _SHARE_OF_FAILING), (~fails, 1 - _SHARE_OF_FAILING)):
        importance[side] = share * sample.weights[side] / (sample.weights[side].sum() or 1)
    clouds = {}
    for years, paths, points in embedding.groups(places):
        kept = importance[paths[:_MOST_PATHS_IN_A_GROUP]]
        fading = _FADING ** max(years - _YEARS_IN_FULL, 0)
        clouds[years] = points[: len(kept)], fading * kept * importance[paths].sum() / kept.sum()
    centres = _cut_greedily(clouds, count)
    return {years: _refine(*clouds[years], centres[years]) for years in clouds}


def _cut_greedily(
    clouds: dict[int, tuple[np.ndarray, Floats]], count: int
) -> dict[int, np.ndarray]:
    """Halve the cloud that gains most by it, until there are ``count``; give their means."""
    heap: list[tuple[float, int, int, np.ndarray, Floats, np.ndarray]] = []
    numbers = iter(range(2 * count + len(clouds)))

    def offer(years: int, points: np.ndarray, weights: Floats) -> None:
        gain, side = _best_cut(points, weights)
        heapq.heappush(heap, (-gain, next(numbers), years, points, weights, side))

    for years, cloud in clouds.items():
        offer(years, *cloud)
    while len(heap) < count and heap[0][0] < 0:
        _, _, years, points, weights, side = heapq.heappop(heap)
        offer(years, points[side], weights[side])
        offer(years, points[~side], weights[~side])
    means: dict[int, list[Floats]] = {years: [] for years in clouds}
    for _, _, years, points, weights, _ in heap:
        means[years].append(np.average(points, axis=0, weights=weights))
    return {years: np.array(sorted(found, key=np.sum)) for years, found in means.items()}


def _best_cut(points: np.ndarray, weights: Floats) -> tuple[float, np.ndarray]:
    """A cut through the mean, across the longest axis: the spread it removes, and one side."""
    centred = points - np.average(points, axis=0, weights=weights)
    weighted = centred * weights[:, None]
    side = centred @ np.linalg.eigh(weighted.T @ centred)[1][:, -1] > 0
    if side.all() or not side.any():
        return 0.0, side
    moment = np.square(weighted[side].sum(axis=0)).sum()
    return float(moment * (1 / weights[side].sum() + 1 / weights[~side].sum())), side


def _refine(points: np.ndarray, weights: Floats, centres: np.ndarray) -> np.ndarray:
    """A few rounds of k-means."""
    for _ in range(_REFINEMENTS):
        members = groups(_nearest(points, centres))
        centres = np.array([np.average(points[m], axis=0, weights=weights[m]) for _, m in members])
    return centres.astype(np.float32)


def _nearest(points: np.ndarray, centres: np.ndarray) -> Integers:
    return (points @ centres.T - np.square(centres).sum(axis=1) / 2).argmax(axis=1)
