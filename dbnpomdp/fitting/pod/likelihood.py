"""The likelihood of a detection curve, for hits and misses and for signals alike.

A look detects if ``z + sqrt(r) h + sqrt(1 - r) e > 0``. Here ``z`` is the normal score of the
curve at the crack's size, ``h`` is a standard normal of the crack, and ``e`` one of the look. That
is the model of a case's ``correlation``. A signal shows the left side itself, as its distance from
the threshold in deviations: the censored regression of MIL-HDBK-1823A, with a random effect.

A curve's intervals are those of the profile likelihood (Venzon and Moolgavkar, 1988).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import optimize, special

from dbnpomdp.files.spreadsheet.columns import Indices
from dbnpomdp.pomdp.tables import Floats

HIGHEST_CORRELATION = 0.99
# A row of parameters: the score at x = 0, the logarithms of its slope and of the signal's
# deviation, and the correlation.
LEVEL, SLOPE, NOISE, CORRELATION = range(4)
_BOUNDS = np.array([(-1e4, 1e4), (-7.0, 7.0), (-12.0, 12.0), (0.0, HIGHEST_CORRELATION)])
_FEWEST_FOR_STUDENT, _FEWEST_FOR_A_SANDWICH = 5, 200  # cracks
_FARTHEST = 30.0  # deviations
_REACH, _WIDEST_SPACING = 8.0, 0.7  # of the trapezoid rule over h
_STEP = 1e-3


class NoConvergence(Exception):
    """The search for a maximum failed."""


def score_at(row: Floats, x: Any) -> Any:
    """What the link turns into a probability."""
    return row[LEVEL] + np.exp(row[SLOPE]) * x


class Cracks(NamedTuple):
    """By kind of crack, of which there are ``weight``: its size ``x``, and its looks.

    So many lay ``below`` the floor or ``above`` the ceiling, which for hits and misses are both 0.
    The ``exact`` others are signals less the threshold, with a ``mean`` and summed ``squares``
    about that.
    """

    x: Floats
    below: Floats
    above: Floats
    exact: Floats
    mean: Floats
    squares: Floats
    weight: Floats

    @classmethod
    def of(cls, crack: Indices, x: Floats, signal: Floats, side: Indices) -> Self:
        """Of looks, whose ``side`` is -1 below the floor, 1 above the ceiling, and else 0."""
        _, first, crack = np.unique(crack, return_index=True, return_inverse=True)
        below, above, exact = (np.bincount(crack, side == one) for one in (-1, 1, 0))
        mean = np.bincount(crack, signal * (side == 0)) / np.maximum(exact, 1)
        squares = np.bincount(crack, (signal - mean[crack]) ** 2 * (side == 0))
        rows = np.column_stack([x[first], below, above, exact, mean, squares])
        kinds, weight = np.unique(rows, axis=0, return_counts=True)
        return cls._make([*kinds.T, weight.astype(float)])


@dataclass(frozen=True, eq=False)
class Likelihood:
    """``x`` and the signals are of order 1. ``link`` is "logit" or "probit"."""

    cracks: Cracks
    link: str
    floor: float = 0.0
    ceiling: float = 0.0
    is_correlated: bool = False

    @cached_property
    def free(self) -> Indices:
        """The parameters that are fitted. The others stay at 0."""
        return np.flatnonzero([True, True, bool(self.cracks.exact.any()), self.is_correlated])

    def __call__(self, row: Floats) -> float:
        return float(self.cracks.weight @ self.of_cracks(row))

    def of_cracks(self, row: Floats) -> Floats:
        cracks, noise = self.cracks, np.exp(row[NOISE])
        shared = min(max(row[CORRELATION], 0.0), HIGHEST_CORRELATION)
        score = score_at(row, cracks.x)
        if self.link == "logit":  # Either tail keeps its digits.
            score = -np.sign(score) * special.ndtri_exp(special.log_expit(-np.abs(score)))
        count, own = cracks.exact, 1 - shared
        # The exact signals are jointly normal, and leave sqrt(r) h normal too.
        pooled, miss = own + count * shared, cracks.mean / noise - score
        logs = -0.5 * (
            count * (np.log(2 * np.pi * own) + 2 * row[NOISE])
            + np.log(pooled / own)
            + cracks.squares / noise**2 / own
            + count * miss**2 / pooled
        )
        if (at := np.flatnonzero(cracks.below + cracks.above)).size:
            centre = (score + count * shared * miss / pooled)[at]
            logs[at] += self._censored(at, centre, np.sqrt(shared * own / pooled[at]), own, noise)
        return logs

    def _censored(
        self, at: Indices, centre: Floats, spread: Floats, own: float, noise: float
    ) -> Floats:
        below, above = self.cracks.below[at], self.cracks.above[at]
        # The integrand is about this wide, and the rule is exact to 1e-8 with a node in each width.
        width = 1 / np.sqrt(1 + ((below + above) * spread**2).max() / own)
        count = int(_REACH / min(width, _WIDEST_SPACING)) if spread.any() else 0
        nodes = np.arange(-count, count + 1) * min(width, _WIDEST_SPACING)
        scores = (centre[:, None] + spread[:, None] * nodes) / np.sqrt(own)
        densities = -(nodes**2) / 2
        logs = np.zeros_like(scores) + (densities - np.log(np.exp(densities).sum()))
        for looks, sign, limit in ((below, -1, self.floor), (above, 1, self.ceiling)):
            some = looks > 0
            beyond = sign * (scores[some] - limit / noise / np.sqrt(own))
            logs[some] += looks[some, None] * special.log_ndtr(beyond)
        top = logs.max(axis=1)
        return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))

    def row_of(self, values: Floats) -> Floats:
        row = np.zeros(len(_BOUNDS))
        row[self.free] = values
        return row

    def maximum(self, start: Floats) -> Floats:
        looks = self.cracks.weight.sum()
        found = optimize.minimize(
            lambda values: -self(self.row_of(values)) / looks,
            start[self.free],
            method="L-BFGS-B",
            bounds=_BOUNDS[self.free],
            options={"ftol": 1e-13, "gtol": 1e-7},
        )
        if not np.isfinite(found.fun):
            raise NoConvergence
        return self.row_of(found.x)


@dataclass(frozen=True, eq=False)
class Maximum:
    """The likeliest ``row``, and how far the parameters may lie from it."""

    likelihood: Likelihood
    row: Floats

    @cached_property
    def value(self) -> float:
        return self.likelihood(self.row)

    @cached_property
    def root(self) -> Floats:
        """``[parameter, axis]``: turns standard normals into errors, by the curvature."""
        free, at = self.likelihood.free, self.row.copy()
        if CORRELATION in free:
            at[CORRELATION] = np.clip(at[CORRELATION], 2 * _STEP, HIGHEST_CORRELATION - 2 * _STEP)
        steps = _STEP * np.eye(len(at))[free]
        hessian = np.zeros((len(free), len(free)))
        for i, j in zip(*np.triu_indices(len(free)), strict=True):
            corners = ((a * b, at + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1))
            total = sum(sign * self.likelihood(corner) for sign, corner in corners)
            hessian[i, j] = hessian[j, i] = -total / (2 * _STEP) ** 2
        curvatures, axes = np.linalg.eigh(hessian)
        covariance = axes / np.maximum(np.abs(curvatures), 1e-2) @ axes.T
        # Triangular, so that the correlation moves along the last axis alone.
        root = np.zeros((len(at), len(free)))
        root[free] = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
        return root

    @cached_property
    def drop(self) -> float:
        """How far the log-likelihood may fall. For signals it allows for a fitted deviation."""
        cracks = self.likelihood.cracks
        if (count := cracks.weight @ (cracks.exact > 0)) < _FEWEST_FOR_STUDENT:
            return special.chdtri(1, 0.05) / 2
        return count / 2 * np.log1p(special.stdtrit(count - 2, 0.975) ** 2 / (count - 2))

    def interval(self, figure: Callable[[Floats], float]) -> tuple[float, float]:
        """The least and the most of a figure, among the rows that a test at 5% does not reject."""
        return figure(self._extreme(figure, -1)), figure(self._extreme(figure, 1))

    def correlation_interval(self) -> tuple[float, float]:
        """The profile's, or with many cracks Wald's on the logit, from the sandwich variance.

        That holds even if the curve fits badly, but is too narrow with few cracks, or near 0 or 1.
        """
        low, high = self.interval(lambda row: row[CORRELATION])
        low, high = low * (low > _STEP), high if high < HIGHEST_CORRELATION - _STEP else 1.0
        cracks = self.likelihood.cracks
        repeated = cracks.weight @ (cracks.below + cracks.above + cracks.exact > 1)
        if repeated < _FEWEST_FOR_A_SANDWICH or low == 0 or high == 1:
            return float(low), float(high)
        best, of_cracks = self.row[CORRELATION], self.likelihood.of_cracks
        step = _STEP * self.root @ self.root[CORRELATION]
        influence = (of_cracks(self.row + step) - of_cracks(self.row - step)) / (2 * _STEP)
        variance = cracks.weight @ influence**2
        half = np.sqrt(2 * self.drop * variance) / (best * (1 - best))
        low, high = special.expit(special.logit(best) + np.array([-half, half])).tolist()
        return low, high

    def contour(self) -> Floats:
        """Rows at which the score is at an end of its interval, for some ``x``."""
        middle, width = np.array([-self.row[LEVEL], 1]) / np.exp(self.row[SLOPE])
        return np.array(
            [
                self._extreme(partial(score_at, x=middle + width * score), sign)
                for score in (-4, -2, -1, 0, 1, 2, 4)
                for sign in (-1, 1)
            ]
        )

    def _extreme(self, figure: Callable[[Floats], float], sign: int) -> Floats:
        free, best = self.likelihood.free, figure(self.row)
        low, high = _BOUNDS.T

        def row(errors: Floats) -> Floats:
            return np.clip(self.row + self.root @ errors, low, high)

        slope = np.array([figure(self.row + _STEP * one) - best for one in self.root.T]) / _STEP
        deviation = np.linalg.norm(slope)
        box = np.tile([-_FARTHEST, _FARTHEST], (len(free), 1))
        if CORRELATION in free:
            box[-1] = (_BOUNDS[CORRELATION] - self.row[CORRELATION]) / self.root[CORRELATION, -1]
        likely = {
            "type": "ineq",
            "fun": lambda errors: self.likelihood(row(errors)) - self.value + self.drop,
        }
        for reach in (1.5, 0.5, 0.1):
            found = optimize.minimize(
                lambda errors: sign * (best - figure(row(errors))) / deviation,
                np.clip(sign * reach * slope / deviation, *box.T),
                method="SLSQP",
                bounds=box,
                constraints=likely,
                options={"ftol": 1e-6, "eps": 1e-6},
            )
            if found.success:
                return row(found.x)
        raise NoConvergence

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """``[draw, parameter]``: in mirrored pairs, and scaled to the very covariance."""
        half = np.linalg.qr(rng.standard_normal((count // 2, self.root.shape[1])))[0]
        errors = rng.permutation(np.vstack([half, -half])) * np.sqrt(count / 2)
        return np.clip(self.row + errors @ self.root.T, *_BOUNDS.T)
