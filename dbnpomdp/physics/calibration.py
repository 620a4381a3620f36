"""Fitting the pace of a crack, so that its reliability index follows an SN model's over the years.

In both models, the logarithm of the life is a normal term plus a function of a few scores. That
function is found once, at fixed points, and the normal term is integrated exactly. So the result
is the same in every run, and trying another mean or spread of the pace costs next to nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
import scipy
from scipy import special

from dbnpomdp.pomdp.tables import Floats

_POINTS = 32_768
# The points are spread wider than the scores are, to reach the tails in which failures lie.
_WIDENING = 1.8
_BIN_WIDTH, _LONGEST_LOG_LIFE = 0.02, 60.0
LEAST_SPREAD, _MOST_SPREAD = 0.05, 4.0
# The fit is for the years in which a plan has choices to make: between these indices, in a life.
_INDICES, _YEARS = (4.5, 0.5), (1.0, 100.0)
# Where the SN model is safer than this after all those years, the fit is for later ones.
_HIGHEST_INDEX = 5.5
_LEAST_SPAN, _TIMES = 5, 24


@lru_cache(maxsize=8)
def quadrature(width: int) -> tuple[Floats, Floats]:
    """``scores[width, point]`` and their weights, from an even sequence of irrational steps."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (width + 1))
    steps = ratio ** -np.arange(1.0, width + 1)
    scores = _WIDENING * special.ndtri((0.5 + np.outer(steps, np.arange(1, _POINTS + 1))) % 1)
    weights = np.exp(-np.square(scores).sum(axis=0) * (1 - _WIDENING**-2) / 2)
    return scores, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Lives:
    """The logarithm of a life is one of ``logs``, by their ``weights``, less a normal pace."""

    logs: Floats
    weights: Floats
    mean: float = 0.0
    spread: float = LEAST_SPREAD

    @classmethod
    def binned(cls, lives: Floats, weights: Floats) -> Self:
        """Each life is shared between the two nearest points of a fine grid."""
        with np.errstate(divide="ignore"):
            places = np.clip(np.log(lives), -_LONGEST_LOG_LIFE, _LONGEST_LOG_LIFE) / _BIN_WIDTH
        first = math.floor(places.min())
        below, shares = np.divmod(places - first, 1)
        sums = np.bincount(
            np.concatenate([below, below + 1]).astype(np.int64),
            np.concatenate([weights * (1 - shares), weights * shares]),
        )
        kept = np.flatnonzero(sums > 1e-18)
        return cls((first + kept) * _BIN_WIDTH, sums[kept].astype(np.float64))

    def failed_by(self, years: Floats) -> Floats:
        return (
            special.ndtr((np.log(years)[:, None] + self.mean - self.logs) / self.spread)
            @ self.weights
        )

    def index(self, years: Floats) -> Floats:
        return reliability_index(self.failed_by(years))


def reliability_index(probabilities: Floats) -> Floats:
    return -special.ndtri(np.clip(probabilities, 1e-300, 1 - 1e-12))


def fit_pace(crack: Lives, target: Lives) -> Lives | None:
    """The crack with the pace that fits best, by least squares on the reliability index.

    ``None`` if either model next to never fails.
    """
    log_years = np.arange(-12, 24, 0.25)
    wanted, own = (lives.index(np.exp(log_years)) for lives in (target, replace(crack, spread=0.5)))
    if max(wanted[-1], own[-1]) > _HIGHEST_INDEX:
        return None

    def log_year_of(index: float, indices: Floats = wanted) -> float:
        return float(np.interp(-index, -indices, log_years))

    last = min(log_year_of(_INDICES[1]), max(math.log(_YEARS[1]), log_year_of(_HIGHEST_INDEX)))
    first = min(max(log_year_of(_INDICES[0]), math.log(_YEARS[0])), last - math.log(_LEAST_SPAN))
    years = np.exp(np.linspace(first, last, _TIMES))
    goal = target.index(years)
    found = scipy.optimize.least_squares(
        lambda pace: replace(crack, mean=pace[0], spread=pace[1]).index(years) - goal,
        x0=[log_year_of(goal[0], own) - first, 0.5],
        bounds=([-_LONGEST_LOG_LIFE, LEAST_SPREAD], [_LONGEST_LOG_LIFE, _MOST_SPREAD]),
        ftol=1e-6,
    )
    return replace(crack, mean=float(found.x[0]), spread=float(found.x[1]))
