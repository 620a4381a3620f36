"""Vector quantization of paths into classes.

Paths are stratified by the year in which they fail, and each stratum is cut into classes that the
inspections cannot tell apart, by the Hellinger distance between their outcome distributions. The
cuts are those of principal direction divisive partitioning (Boley, 1998), each where it removes the
most variance. A few rounds of k-means (Lloyd, 1982) then refine them. A path weighs more in both,
the more it holds of the risk that inspections miss.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dbnpomdp.learning._tally import add_sizes, cut_greedily, embed, nearest
from dbnpomdp.learning.bins import Bins
from dbnpomdp.learning.missed_risk import missed_risk
from dbnpomdp.learning.sampling import PathSource, Totals
from dbnpomdp.learning.scores import Labels
from dbnpomdp.learning.spec import LATENT, LEVEL, ObservationModel
from dbnpomdp.physics.base import LONGEST_LENGTH, Sample
from dbnpomdp.pomdp.tables import Floats

Singles = NDArray[np.float32]

# The cuts need only be good, as all paths are counted afterwards.
_PATHS_TO_FIT_A_CLASS = 150
# Paths are smooth, so that more ages would tell no more apart.
_MOST_AGES_COMPARED = 16
# Later rounds of k-means remove under 1% of the variance.
_REFINEMENTS = 4
# Misjudging a path that fails costs a failure, and misjudging a survivor only a repair.
_SHARE_OF_FAILING = 0.75
# In a long life the far years are discounted, and earn fewer classes.
_YEARS_IN_FULL, _YEARLY_DECAY = 40, 0.97
# Sizes that no inspection tells apart still differ a little, to keep the size distribution sharp.
WEIGHT_OF_SIZE = 0.05
# What a class does not tell of the persistent keys is forgotten at a repair. This is the distance
# for one standard deviation of them at each age, where 1.4 parts sure detection from none. Much
# less loses the load over several repairs, and much more leaves too few classes for the size.
WEIGHT_OF_LEVEL = 0.1
# That of an even spread. It keeps a slope finite where all of a class lies in one bin.
_VARIANCE_IN_A_BIN = 1 / 12


class _Points(NamedTuple):
    """Paths as ``bins[measure][age, path]``, their sound ages, and ``points[path, axis]``.

    The measures are the size and, for a surface crack, the length.
    """

    bins: list[NDArray[np.int16]]
    sound_ages: Labels
    points: Singles


@dataclass(frozen=True)
class _Embedding:
    """Turns paths into points, as far apart as the inspections find them."""

    source: PathSource
    bins: list[Bins]
    scales: list[Singles]

    @classmethod
    def suiting(
        cls, source: PathSource, bins: Bins, inspections: Sequence[ObservationModel]
    ) -> Self:
        """Lengths are counted whenever there are any, and compared only if they are seen."""
        measures = [bins]
        scales = [_scale(bins, [one for one in inspections if not one.sees_length])]
        if source.physics.has_lengths:
            smallest, critical = LONGEST_LENGTH * bins.smallest, LONGEST_LENGTH * bins.critical
            measures.append(replace(bins, smallest=smallest, critical=critical))
        if of_length := [one for one in inspections if one.sees_length]:
            scales.append(_scale(measures[1], of_length))
        return cls(source, measures, scales)

    def of(self, paths: Sample) -> _Points:
        places = [self.bins[0].of(paths.sizes)]
        if paths.lengths is not None:
            places.append(self.bins[1].of(paths.lengths))
        is_sound = places[0] < self.bins[0].count - 1
        sound_ages = is_sound.sum(axis=0, dtype=np.int16).astype(np.intc)
        parts = [
            embed(some, sound_ages, scale, _MOST_AGES_COMPARED)
            for some, scale in zip(places, self.scales, strict=False)
        ]
        if levels := self.source.latents.get(LEVEL):
            assert paths.scores is not None
            severity = (
                WEIGHT_OF_LEVEL
                * len(paths.sizes) ** 0.5
                * levels.values(self.source.keys, paths.scores)
            )
            parts.append(severity.astype(np.float32)[:, None])
        return _Points(places, sound_ages, np.hstack(parts) if len(parts) > 1 else parts[0])

    def misses(self, paths: _Points, inspection: ObservationModel) -> Floats:
        """``[age, path]``: the probability of the best outcome."""
        measure = int(inspection.sees_length)
        return inspection.probabilities_in_bins(self.bins[measure].edges)[paths.bins[measure], 0]


class _Centres(NamedTuple):
    """``places[axis, class]``. The classes with n sound ages start at ``firsts[n]``."""

    places: Singles
    firsts: Labels

    def classes_of(self, paths: _Points) -> Labels:
        return nearest(paths.points, paths.sound_ages, self.places, self.firsts)


class Classes(NamedTuple):
    """The sums of ``totals`` are weights in ``[age, class, bin]``: of sizes, then of any lengths.

    ``autocorrelation[class]`` is that of a path's deviation from its class, between two ages.
    If the source has a ``LATENT`` variable, ``regression[intercept or slope, class, measure, age]``
    is its least-squares line on the number of the bin.
    """

    totals: Totals
    autocorrelation: Floats
    regression: Floats | None


def count_classes(
    source: PathSource, bins: Bins, inspections: Sequence[ObservationModel], count: int
) -> Classes:
    """About ``count`` classes. Some are empty."""
    embedding = _Embedding.suiting(source, bins, inspections)
    sample = source.first(_PATHS_TO_FIT_A_CLASS * count)
    fitted = embedding.of(sample)
    emphasis = np.ones(len(sample.weights))
    for inspection in inspections:
        risks = missed_risk(embedding.misses(fitted, inspection), fitted.sound_ages, sample.weights)
        emphasis += risks.mean(axis=1)
    centres = _find_centres(fitted, emphasis * sample.weights, count)
    autocorrelation = _autocorrelation(
        fitted, sample.weights, centres, _MOST_AGES_COMPARED * len(embedding.scales)
    )

    latent, measures = source.latents.get(LATENT), len(embedding.bins)

    def count_sizes(chunk: Sample, sums: list[Floats]) -> Labels:
        paths = embedding.of(chunk)
        classes = centres.classes_of(paths)
        for places, counts in zip(paths.bins, sums[:measures], strict=True):
            add_sizes(places, classes, chunk.weights, counts)
        if latent:
            assert chunk.scores is not None
            weighted = chunk.weights * latent.values(source.keys, chunk.scores)
            totals, products = sums[measures:]
            members = sparse.csc_array(
                (weighted, classes, np.arange(len(classes) + 1)), (len(totals), len(classes))
            )
            totals += members.sum(axis=1)
            products += np.stack([members @ places.T for places in paths.bins], axis=1)
        return classes

    classes, ages = int(centres.firsts[-1]), source.years + 1
    shapes: list[tuple[int, ...]] = [(ages, classes, bins.count)] * measures
    shapes += [(classes,), (classes, measures, ages)] if latent else []
    totals = source.total(count_sizes, classes, *shapes)
    counts, of_latent = totals.sums[:measures], totals.sums[measures:]
    regression = _regression(counts, *of_latent) if latent else None
    return Classes(totals._replace(sums=counts), autocorrelation, regression)


def _regression(counts: list[Floats], totals: Floats, products: Floats) -> Floats:
    """From each class's weighted sums of a variable, and of its ``products`` with the bin."""
    powers = np.arange(counts[0].shape[2])[:, None] ** np.arange(3)
    sums = np.array([np.einsum("acb,bp->pca", one, powers) for one in counts]).transpose(1, 2, 0, 3)
    weights = np.maximum(sums[0], np.finfo(float).tiny)
    bins, squares, means = sums[1] / weights, sums[2] / weights, totals[:, None, None] / weights
    slopes = (products / weights - means * bins) / (squares - bins**2 + _VARIANCE_IN_A_BIN)
    return np.array([means - slopes * bins, slopes])


def quantize(
    points: Singles, weights: Floats, sound_ages: np.ndarray, ages: int, count: int
) -> Labels:
    """The class of each of some given points, out of about ``count`` of which none is empty."""
    paths = _Points([np.zeros((ages, 0), np.int16)], sound_ages.astype(np.intc), points)
    labels = _find_centres(paths, weights, count).classes_of(paths)
    return np.unique(labels, return_inverse=True)[1].astype(np.intc)


def _scale(bins: Bins, inspections: Sequence[ObservationModel]) -> Singles:
    """A scale of size on which equal steps change the inspections' outcomes equally (Hellinger)."""
    edges = bins.edges[:-1]
    roots = [np.sqrt(inspection.probabilities(edges)) for inspection in inspections]
    roots.append(WEIGHT_OF_SIZE * np.sqrt(edges / edges[-1])[:, None])
    steps = np.linalg.norm(np.diff(np.hstack(roots), axis=0), axis=1)
    return np.append(np.cumsum(steps) - steps / 2, steps.sum()).astype(np.float32)


def _find_centres(paths: _Points, weights: Floats, count: int) -> _Centres:
    ages = len(paths.bins[0])
    importance = _YEARLY_DECAY ** np.maximum(paths.sound_ages - _YEARS_IN_FULL, 0) * weights
    fails = paths.sound_ages < ages
    for side, share in ((fails, _SHARE_OF_FAILING), (~fails, 1 - _SHARE_OF_FAILING)):
        importance[side] *= share / (weights[side].sum() or 1)
    classes = cut_greedily(paths.points, importance, paths.sound_ages, count)
    for _ in range(_REFINEMENTS):
        classes = _means(paths, importance, classes).classes_of(paths)
    return _means(paths, importance, classes)


def _autocorrelation(paths: _Points, weights: Floats, centres: _Centres, axes: int) -> Floats:
    """The mean over all pairs of the first ``axes``, and over the classes that fail in one year."""
    deviations = (paths.points - centres.places.T[centres.classes_of(paths)])[:, :axes]
    by_year = sparse.csc_array(
        (weights, paths.sound_ages, np.arange(len(weights) + 1)),
        shape=(len(centres.firsts) - 1, len(weights)),
    )
    variances = by_year @ np.square(deviations)
    found = by_year @ np.square(deviations.sum(axis=1)) - variances.sum(axis=1)
    at_most = np.square(np.sqrt(variances).sum(axis=1)) - variances.sum(axis=1)
    shares = np.divide(found, at_most, out=np.zeros_like(found), where=at_most > 0)
    return shares.clip(0, 1).repeat(np.diff(centres.firsts))


def _means(paths: _Points, weights: Floats, classes: Labels) -> _Centres:
    """The centres of the classes, in order of failure and then of size."""
    members = sparse.csc_array((weights, classes, np.arange(len(classes) + 1)))
    totals = np.bincount(classes, weights)
    sound_ages = np.zeros(len(totals), dtype=np.int64)
    sound_ages[classes] = paths.sound_ages
    is_used = totals > 0
    means = (members @ paths.points)[is_used] / totals[is_used, None]
    # A year of failure that these paths lack still gets its class.
    lacking = np.setdiff1d(np.arange(len(paths.bins[0]) + 1), sound_ages[is_used])
    means = np.vstack([means, np.zeros((len(lacking), means.shape[1]))])
    sound_ages = np.append(sound_ages[is_used], lacking)
    order = np.lexsort((means.sum(axis=1), sound_ages))
    firsts = np.append(0, np.cumsum(np.bincount(sound_ages)))
    return _Centres(np.ascontiguousarray(means[order].T, np.float32), firsts.astype(np.intc))
