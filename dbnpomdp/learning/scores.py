"""Standard normal scores by randomized quasi-Monte Carlo, and latent variables of them.

The points are Halton's (1960) sequence with a random shift modulo 1 (Cranley and Patterson, 1976).
Each has the right distribution, so means have no bias, but they leave no gaps or clumps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dbnpomdp.physics.base import Physics, Scores
from dbnpomdp.pomdp.tables import Floats, Integers

Labels = NDArray[np.intc]

_PRIMES = [n for n in range(2, 200) if all(n % k for k in range(2, n))]
_LONGEST_TABLE = 4096  # of radical inverses, so that it stays in the fastest cache
_BLOCK = 4096  # points that are weighed together, for the same reason
_GOLDEN_SHARE = (5**0.5 - 1) / 2
_SMALLEST_SHARE = 1e-15  # keeps a score finite


def halton_scores(shifts: Floats, numbers: Integers, offsets: Floats) -> tuple[Floats, Floats]:
    """``scores[key, point]`` and their weights, for the points ``numbers`` of the sequence.

    Points are moved by each of ``shifts[shift, key]`` in turn, and weighted back. ``offsets`` is
    uniform on 0 to 1, with a row for each key, and one column or one for each point.
    """
    places, turns = np.divmod(numbers, len(shifts))
    points = _halton(shifts.shape[1], np.arange(places.min(), places.max() + 1))
    # Each shift starts elsewhere in the cube, so that they do not share their errors.
    shares = points.take(places - places.min(), axis=1)
    shares += _GOLDEN_SHARE * turns
    shares += offsets
    shares -= np.floor(shares)
    scores = special.ndtri(np.maximum(shares, _SMALLEST_SHARE, out=shares), out=shares)
    scores += shifts.T.take(turns, axis=1)
    return scores, mixture_weights(shifts, scores)


def _halton(width: int, numbers: Integers) -> Floats:
    """``[width, number]``: each number's digits in a prime base, mirrored about the point."""
    points = np.zeros((width, len(numbers)))
    for row, base in zip(points, _PRIMES, strict=False):
        table, left, scale = _radical_inverses(base), numbers, 1.0
        while left.any():
            left, digits = np.divmod(left, len(table))
            row += scale * table[digits]
            scale /= len(table)
    return points


@cache
def _radical_inverses(base: int) -> Floats:
    """The start of van der Corput's sequence in one base: as many points as a power of it."""
    table = np.zeros(1)
    while base * len(table) <= _LONGEST_TABLE:
        table = (table[:, None] + np.arange(base)).ravel() / base
    return table


def mixture_weights(shifts: Floats, scores: Scores) -> Floats:
    """Importance weights for an even mixture of ``shifts`` (the balance heuristic)."""
    halves, weights = np.square(shifts).sum(axis=1)[:, None] / 2, np.empty(scores.shape[1])
    for first in range(0, len(weights), _BLOCK):
        block = slice(first, first + _BLOCK)
        logs = np.einsum("sk,kp->sp", shifts, scores[:, block])
        logs -= halves
        weights[block] = np.exp(np.minimum(logs, 100, out=logs), out=logs).mean(axis=0)
    return 1 / weights


def rows_of(wanted: Sequence[str], keys: Sequence[str], scores: Scores) -> Scores:
    """The scores of the ``wanted`` keys, out of those of ``keys``."""
    return scores if tuple(wanted) == tuple(keys) else scores[[keys.index(key) for key in wanted]]


def shift_of(physics: Physics, years: int, keys: Sequence[str]) -> Floats:
    """The physics' shift towards failure, with 0 for any of ``keys`` that it does not draw."""
    by_key = dict(zip(physics.uncertain_keys, physics.failure_shift(years), strict=True))
    return np.array([by_key.get(key, 0.0) for key in keys])


@dataclass(frozen=True, eq=False)
class LatentVariable:
    """A standard normal weighted sum of scores, in bins: the first ends at ``edges[0]``.

    ``loadings`` gives the share of each key, and has length 1.
    """

    loadings: Mapping[str, float]
    edges: Floats

    @classmethod
    def along(cls, loadings: Mapping[str, float], edges: Floats) -> Self:
        """Loadings of any length. If all are 0, the keys count alike."""
        values = np.array(list(loadings.values()), dtype=np.float64)
        values = values if values.any() else np.ones(len(values))
        return cls(dict(zip(loadings, values / np.linalg.norm(values), strict=True)), edges)

    @property
    def count(self) -> int:
        return len(self.edges) + 1

    def vector(self, keys: Sequence[str]) -> Floats:
        return np.array([self.loadings.get(key, 0.0) for key in keys])

    def values(self, keys: Sequence[str], scores: Scores) -> Floats:
        return np.einsum("k,kp->p", self.vector(keys), scores)

    def bins(self, keys: Sequence[str], scores: Scores) -> Labels:
        return np.searchsorted(self.edges, self.values(keys, scores)).astype(np.intc)


@dataclass(frozen=True, eq=False)
class LatentPair:
    """Two latent variables as one, in whose bins the second changes fastest."""

    first: LatentVariable
    second: LatentVariable

    @property
    def count(self) -> int:
        return self.first.count * self.second.count

    def bins(self, keys: Sequence[str], scores: Scores) -> Labels:
        return self.first.bins(keys, scores) * self.second.count + self.second.bins(keys, scores)
