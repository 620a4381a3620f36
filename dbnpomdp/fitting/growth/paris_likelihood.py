"""The likelihood of cracks that each follow Paris' law with constants of their own.

It is a nonlinear mixed-effects model, as Lu and Meeker (1993) fit to cracks. A crack's effects are
the logarithm of its size at age 0, that of its growth at a reference intensity, and its m. They are
normal between cracks, and a reading has a lognormal error. Each path is linearised about its
likeliest effects, which can then be integrated out (Lindstrom and Bates, 1990).

The growth at an intensity in the midst of the records hardly correlates with m. ln C is the growth
at an intensity of 1, far below them, and for that reason alone correlates with m at nearly -1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.files.spreadsheet.columns import Indices
from dbnpomdp.fitting.growth.measured import Measured, at_times
from dbnpomdp.fitting.growth.posterior import Likelihood, log_half_normal
from dbnpomdp.pomdp.tables import Floats, Mask

START, RATE, M = range(3)

# The priors: of the mean m, of each effect's deviation, and of the logarithm of a reading's error.
_USUAL_M, _DOUBT_OF_M = 3.0, 1.5
_DEVIATIONS = np.array([1.0, 0.6, 0.4])
_USUAL_ERROR, _DOUBT_OF_ERROR = 0.03, 2.0
_LEAST_ERROR = 5e-4  # so that paths with no error at all, as a simulation gives, are fitted too
# In logarithms of size: how far below and above the readings a path is followed.
_BELOW, _ABOVE = 7.0, 0.1
_MOST_STEPS, _MOST_ROUNDS = 40, 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True, eq=False)
class Law:
    """Paris' law in x, the logarithm of the size: dx/dN = exp(rate + m (k(x) - reference) - x).

    k is the logarithm of Y sqrt(pi d). Past the last of the ``logs``, x rises steadily, so that a
    crack that has run away still has a size to compare with a reading.
    """

    geometry: Callable[[Floats], Floats]
    reference: float
    logs: Floats

    @classmethod
    def suiting(cls, sizes: Floats, geometry: Callable[[Floats], Floats]) -> Self:
        low, high = np.log([sizes.min(), sizes.max()]) + np.array([-_ABOVE, _ABOVE])
        logs = np.r_[
            np.linspace(low - _BELOW, low, 100, endpoint=False), np.linspace(low, high, 200)
        ]
        law = cls(geometry, 0.0, logs)
        return replace(law, reference=float(law.intensity(np.log(sizes)).mean()))

    def intensity(self, logs: Floats) -> Floats:
        """k, less the reference."""
        return np.log(self.geometry(np.exp(logs))) + (logs + math.log(math.pi)) / 2 - self.reference

    def grown(self, effects: Floats, load: float, cycles: Floats) -> tuple[Floats, Floats]:
        """One crack's x at these ``cycles``, and its derivatives as ``[cycle, effect]``.

        ``load`` is the logarithm of its stress range, over the usual one.
        """
        start, rate, m = effects[START], min(effects[RATE], 100), min(max(effects[M], -5), 20)
        logs, middles, widths, intensities = self._cells
        # The cycles that each cell takes, and those from each point on, summed from the small end.
        spans = widths * np.exp(middles - rate - m * (intensities + load))
        clock, by_m = (
            -np.append(np.cumsum(one[::-1])[::-1], 0)
            for one in (spans, spans * (intensities + load))
        )
        found = np.interp(np.interp(start, logs, clock) + cycles, clock, logs)
        paces = np.interp(np.append(found, start), middles, spans / widths)
        gained = np.interp(found, logs, by_m) - np.interp(start, logs, by_m)
        return found, np.column_stack([0 * cycles + paces[-1], cycles, gained]) / paces[:-1, None]

    def lives(self, effects: Floats, size: float) -> Floats:
        """The cycles until ``size`` under the usual load, for ``effects[..., effect]``."""
        start, rate, m = (effects[..., [n]] for n in (START, RATE, M))
        half = np.maximum(math.log(size) - start, 0) / 2
        logs = math.log(size) - half * (1 + _NODES)
        return half * np.exp(logs - rate - m * self.intensity(logs)) @ _WEIGHTS

    @cached_property
    def _cells(self) -> tuple[Floats, Floats, Floats, Floats]:
        logs = np.append(self.logs, self.logs[-1] + 50)
        middles = np.append((self.logs[1:] + self.logs[:-1]) / 2, self.logs[-1])
        return logs, middles, np.diff(logs), self.intensity(middles)


class Population(NamedTuple):
    """By draw: the effects' ``mean``, a ``root`` of their covariance, and a reading's ``error``."""

    mean: Floats
    root: Floats
    error: Floats

    @property
    def covariance(self) -> Floats:
        return self.root @ self.root.swapaxes(1, 2)


class _Linearised(NamedTuple):
    """By unit, about its ``effects``: J'J, J'e and e'e, for the Jacobian J and the residuals e."""

    effects: Floats
    information: Floats
    gradient: Floats
    squares: Floats


@dataclass(frozen=True, eq=False)
class ParisLikelihood(Likelihood):
    """``paths`` count cycles. The effects that are not ``free`` stay at their ``usual`` value.

    A row has the free effects' means less the usual ones, the logarithms of their deviations, the
    inverse hyperbolic tangents of their partial correlations, and the logarithm of the error.
    """

    paths: Measured
    law: Law
    loads: Floats
    free: Indices
    usual: Floats
    about: _Linearised

    @classmethod
    def fitted(
        cls, paths: Measured, law: Law, loads: Floats, m: float | None
    ) -> tuple[Self, Floats]:
        """The likelihood and its mode, by turns of finding that and of linearising anew."""
        starts_alike = paths.start_alike and not paths.time[paths.firsts].any()
        free = np.flatnonzero([not starts_alike, True, m is None])
        effects, width = _first_guess(paths, law, loads, m or _USUAL_M), len(free)
        nothing = _Linearised(effects, *np.zeros((3, 0)))
        model = cls(paths, law, loads, free, effects.mean(axis=0), nothing)
        row = np.r_[np.zeros(width * (width + 3) // 2), math.log(_USUAL_ERROR)]
        for _ in range(_MOST_ROUNDS):
            model = model._linearised(row)
            before, row = row, model.mode(row)
            if np.abs(row - before).max() < 0.01:
                break
        return model, row

    def population(self, rows: Floats) -> Population:
        width, rows = len(self.free), np.clip(rows, -12, 12)
        mean, root = np.tile(self.usual, (len(rows), 1)), np.zeros((len(rows), 3, width))
        mean[:, self.free] += rows[:, :width]
        partials = iter(np.tanh(rows[:, 2 * width : -1]).T)
        for place, effect in enumerate(self.free):
            left = np.exp(np.minimum(rows[:, width + place], 2))
            for column, partial in zip(range(place), partials, strict=False):
                root[:, effect, column], left = left * partial, left * np.sqrt(1 - partial**2)
            root[:, effect, place] = left
        return Population(mean, root, np.hypot(np.exp(rows[:, -1]), _LEAST_ERROR))

    def log_prior(self, rows: Floats) -> Floats:
        width = len(self.free)
        total = log_half_normal(rows[:, width : 2 * width], _DEVIATIONS[self.free]).sum(axis=1)
        # As in Lewandowski, Kurowicka and Joe's (2009) prior of shape 2, for two effects.
        partials = rows[:, 2 * width : -1]
        total -= 4 * np.logaddexp(partials, -partials).sum(axis=1)
        total -= np.square((rows[:, -1] - math.log(_USUAL_ERROR)) / _DOUBT_OF_ERROR) / 2
        total -= np.square(rows[:, :width] / 5).sum(axis=1) / 2
        return total - np.square((self.population(rows).mean[:, M] - _USUAL_M) / _DOUBT_OF_M) / 2

    def of_units(self, rows: Floats) -> Floats:
        return self.under(self.population(rows))

    def under(self, population: Population) -> Floats:
        """``of_units``, for any population."""
        effects, information, gradient, squares = self.about
        mean, root, error = population
        off = mean[:, None] - effects
        rest = gradient - np.einsum("uij,duj->dui", information, off)
        squares = squares - np.einsum("dui,dui->du", off, gradient + rest)
        scaled, variance = (root / error[:, None, None])[:, None], np.square(error)[:, None]
        precision = np.eye(root.shape[2]) + scaled.swapaxes(2, 3) @ information @ scaled
        log_determinant, explained = _eliminated(precision, (rest[:, :, None] @ scaled)[:, :, 0])
        counts, logs = self._counts_and_logs
        spread = counts * np.log(2 * np.pi * variance) + log_determinant
        return -(spread + (squares - explained) / variance) / 2 - logs

    def new_paths(self, rows: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        mean, root, _ = self.population(rows)
        effects = mean + np.einsum("dij,dj->di", root, rng.normal(size=(len(rows), len(self.free))))
        return np.exp([self.law.grown(one, 0.0, times)[0] for one in effects])

    def end_higher(
        self, rows: Floats, times: Floats, new: Floats, rng: np.random.Generator
    ) -> Mask:
        lasts, errors = self.paths.lasts, self.population(rows).error[:, None]
        ends = at_times(self.equivalent_cycles[lasts], times, np.log(new))
        return ends + errors * rng.standard_normal(ends.shape) > np.log(self.paths.size[lasts])

    @cached_property
    def equivalent_cycles(self) -> Floats:
        """At which each reading would have been made under the usual load."""
        factors = np.exp(self.about.effects[:, M] * self.loads)
        return self.paths.time * factors[self.paths.records.unit]

    @property
    def last_time(self) -> float:
        return float(self.equivalent_cycles.max())

    @cached_property
    def _counts_and_logs(self) -> tuple[Floats, Floats]:
        """By unit, of the readings that have an error: not of a start that all units share."""
        paths = self.paths
        counts = ~paths.records.is_first | (START in self.free)
        terms = np.array([counts, counts * np.log(paths.size)])
        return tuple(np.add.reduceat(terms, paths.firsts, axis=1))

    def _linearised(self, row: Floats) -> Self:
        population, paths = self.population(row[None]), self.paths
        each = paths.by_unit(paths.time), paths.by_unit(np.log(paths.size))
        found = [
            self._likeliest(population, *one)
            for one in zip(self.about.effects, self.loads, *each, strict=True)
        ]
        return replace(self, about=_Linearised(*map(np.array, zip(*found, strict=True))))

    def _likeliest(
        self, population: Population, effects: Floats, load: float, cycles: Floats, logs: Floats
    ) -> _Linearised:
        """One unit's effects, by the method of Gauss and Newton with halved steps."""
        (mean,), (root,), (error,) = population

        def tried(scores: Floats) -> tuple[float, Floats, Floats]:
            found, jacobian = self.law.grown(mean + root @ scores, load, cycles)
            residuals = logs - found
            return residuals @ residuals / error**2 + scores @ scores, residuals, jacobian

        scores = np.linalg.solve(root[self.free], (effects - mean)[self.free])
        (loss, residuals, jacobian), length = tried(scores), 1.0
        for _ in range(_MOST_STEPS):
            slopes = jacobian @ root / error
            descent = slopes.T @ residuals / error - scores
            step = length * np.linalg.solve(slopes.T @ slopes + np.eye(len(scores)), descent)
            if step @ descent < 1e-3:
                break
            if (after := tried(scores + step))[0] < loss:
                scores, (loss, residuals, jacobian) = scores + step, after
                length = min(2 * length, 1.0)
            else:
                length /= 4
        products = jacobian.T @ jacobian, jacobian.T @ residuals, residuals @ residuals
        return _Linearised(mean + root @ scores, *products)


def _eliminated(matrices: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """ln det A and v' inv(A) v for many tiny A, by Gaussian elimination. LAPACK would loop."""
    log_determinant, form = np.zeros((2, *vectors.shape[:-1]))
    while vectors.shape[-1]:
        pivot, first = matrices[..., 0, 0], vectors[..., 0]
        log_determinant, form = log_determinant + np.log(pivot), form + first**2 / pivot
        shares = matrices[..., 1:, 0] / pivot[..., None]
        vectors = vectors[..., 1:] - shares * first[..., None]
        matrices = matrices[..., 1:, 1:] - shares[..., None] * matrices[..., :1, 1:]
    return log_determinant, form


def _first_guess(paths: Measured, law: Law, loads: Floats, m: float) -> Floats:
    """``[unit, effect]``: with the usual m, through each crack's first and last reading."""
    logs, effects = np.log(paths.size), np.zeros((paths.units, 3))
    effects[:, START], effects[:, M] = logs[paths.firsts], m
    for own, load, first, last in zip(effects, loads, paths.firsts, paths.lasts, strict=True):
        life = law.lives(own, max(paths.size[last], 1.02 * paths.size[first]))
        own[RATE] = math.log(life / (paths.time[last] - paths.time[first])) - m * load
        own[START] = law.grown(own, load, -paths.time[[first]])[0][0]
    return effects
