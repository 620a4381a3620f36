"""The likelihood of a gamma process whose scale is lognormal between units.

Each unit's scale is integrated out by adaptive Gauss-Hermite quadrature (Liu and Pierce, 1994).
Errors of measurement tie each step to the next. An assumed-density filter follows them, in which
the error of the last reading is taken for normal.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from dbnpomdp.fitting.growth.measured import Measured, at_times
from dbnpomdp.fitting.growth.noisy_steps import noisy_step
from dbnpomdp.fitting.growth.posterior import Likelihood, log_half_normal
from dbnpomdp.pomdp.tables import Floats, Mask

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
# The priors. Flat ones reach this far, in logarithms, and then fall as a standard normal does.
_USUAL_LOG_SHAPE, _FLAT = 3.0, 4.0
_SCATTER, _LOG_EXPONENT = 0.6, 0.5
_LEAST_NOISE = 0.01  # of a usual step


class Process(NamedTuple):
    """By draw. ``shape`` is that of the growth by the reference age, and ``scale`` is the median.

    ``scatter`` is the deviation of the scale's logarithm, and ``noise`` that of a reading.
    """

    shape: Floats
    scale: Floats
    scatter: Floats
    exponent: Floats
    noise: Floats


@dataclass(frozen=True, eq=False)
class GammaLikelihood(Likelihood):
    """A figure that is ``None`` is fitted. A unit that ``starts_exactly`` has no first error.

    A row has the logarithms of the shape, of the median growth, and of those that are fitted.
    """

    paths: Measured
    starts_exactly: Mask
    scatter: float | None
    exponent: float | None
    noise: float | None

    @cached_property
    def age(self) -> float:
        """The reference age, at which the growth is best known whatever the exponent."""
        return float(self.paths.time[self.paths.lasts].mean())

    @property
    def start(self) -> Floats:
        given = self.scatter, self.exponent, self.noise
        own = [first for first, one in zip((-1.5, 0, -1), given, strict=True) if one is None]
        return np.array([_USUAL_LOG_SHAPE, 0.0, *own])

    def process(self, rows: Floats) -> Process:
        columns = iter(np.exp(np.clip(rows, -20, 20)).T)
        shape, growth = next(columns), next(columns) * self._usual_growth
        scatter, exponent, noise = (
            next(columns) * usual if given is None else np.full(len(rows), given)
            for given, usual in ((self.scatter, 1), (self.exponent, 1), (self.noise, self._step))
        )
        if self.noise is None:
            noise = np.hypot(noise, self._rounding)
        return Process(shape, growth / shape, scatter, np.minimum(exponent, 5), noise)

    def log_prior(self, rows: Floats) -> Floats:
        beyond = np.maximum(np.abs(rows[:, :2] - [_USUAL_LOG_SHAPE, 0]) - _FLAT, 0)
        total, columns = -np.square(beyond).sum(axis=1) / 2, iter(rows.T[2:])
        if self.scatter is None or self.noise != 0:
            # Either could explain all the variance. So the prior is flat in the steps' deviation.
            total -= rows[:, 0] / 2
        if self.scatter is None:
            total += log_half_normal(next(columns), _SCATTER)
        if self.exponent is None:
            total -= np.square(next(columns) / _LOG_EXPONENT) / 2
        if self.noise is None:
            total += log_half_normal(next(columns), 2.0)
        return total

    def of_units(self, rows: Floats) -> Floats:
        process, paths = self.process(rows), self.paths
        reached = self._shapes(process, paths.time)
        shapes = reached[:, paths.later] - reached[:, paths.later - 1]
        totals = reached[:, paths.lasts] - reached[:, paths.firsts]
        logs, log_weights = self._scales(process, totals)
        if self.noise == 0:
            of_steps = (shapes - 1) * np.log(self._steps) - special.gammaln(shapes)
            fixed = np.add.reduceat(of_steps, paths.firsts - np.arange(paths.units), axis=1)
            given = fixed - totals * logs - self._growths * np.exp(-logs)
        else:
            given = self._filtered(shapes, np.exp(logs), process.noise[:, None])
        return np.logaddexp.reduce(given + log_weights, axis=0)

    def new_paths(self, rows: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """The growth alone."""
        process = self.process(rows)
        scales = process.scale * np.exp(np.minimum(process.scatter, 5) * rng.normal(size=len(rows)))
        steps = rng.standard_gamma(np.diff(self._shapes(process, times), prepend=0))
        return scales[:, None] * np.cumsum(steps, axis=1)

    def end_higher(
        self, rows: Floats, times: Floats, new: Floats, rng: np.random.Generator
    ) -> Mask:
        paths = self.paths
        growths = paths.at_last(times, new) - at_times(paths.time[paths.firsts], times, new)
        errors = np.outer(self.process(rows).noise, np.sqrt(2.0 - self.starts_exactly))
        return growths + errors * rng.standard_normal(errors.shape) > self._growths

    def _shapes(self, process: Process, times: Floats) -> Floats:
        return process.shape[:, None] * (times / self.age) ** process.exponent[:, None]

    def _scales(self, process: Process, totals: Floats) -> tuple[Floats, Floats]:
        """``[node, draw, unit]``: log scales about each unit's likeliest, and their log weights."""
        median = np.log(process.scale)[:, None]
        if self.scatter == 0:
            return median + np.zeros((1, *totals.shape)), np.zeros((1, 1, 1))
        scatter, noise = process.scatter[:, None], process.noise[:, None]
        growths = np.maximum(self._growths, noise / 2)
        own, told = np.log(growths / totals), 1 / (1 / totals + 2 * np.square(noise / growths))
        centre = (told * own + median / scatter**2) / (told + scatter**-2)
        for _ in range(4):  # Newton's method
            pull = told * np.exp(own - centre)
            centre += (pull - told - (centre - median) / scatter**2) / (pull + scatter**-2)
        width = (told * np.exp(own - centre) + scatter**-2) ** -0.5
        logs = centre + width * _NODES[:, None, None]
        prior = np.log(width / scatter) - np.square((logs - median) / scatter) / 2
        return logs, _LOG_WEIGHTS[:, None, None] + prior

    def _filtered(self, shapes: Floats, scales: Floats, noise: Floats) -> Floats:
        """``[node, draw, unit]``. The filter holds the mean and the variance of the last error."""
        paths = self.paths
        total, mean, variance = np.zeros((3, *scales.shape))
        variance += np.square(noise) * ~self.starts_exactly
        counts, firsts = paths.lasts - paths.firsts, paths.firsts - np.arange(paths.units)
        for number in range(counts.max()):
            units = np.flatnonzero(counts > number)
            steps, before = firsts[units] + number, variance[..., units]
            seen, both = self._steps[steps] + mean[..., units], before + np.square(noise)
            density, step, doubt = noisy_step(seen, shapes[:, steps], scales[..., units], both**0.5)
            share = np.square(noise) / both
            total[..., units] += density
            mean[..., units] = share * (seen - step)
            variance[..., units] = share * (before + share * doubt)
        return total

    @cached_property
    def _steps(self) -> Floats:
        return self.paths.size[self.paths.later] - self.paths.size[self.paths.later - 1]

    @cached_property
    def _step(self) -> float:
        """A usual step, which is the measure of the noise."""
        return math.sqrt(np.square(self._steps).mean())

    @cached_property
    def _rounding(self) -> float:
        """The least error where two readings tie. With none, a tie would be infinitely likely."""
        if self._steps.all():
            return 0.0
        resolution = np.abs(self._steps[self._steps != 0]).min()
        return max(resolution / math.sqrt(12), _LEAST_NOISE * self._step)

    @cached_property
    def _growths(self) -> Floats:
        return self.paths.size[self.paths.lasts] - self.paths.size[self.paths.firsts]

    @cached_property
    def _usual_growth(self) -> float:
        spans = self.paths.time[self.paths.lasts] - self.paths.time[self.paths.firsts]
        return float(self._growths.sum() / spans.sum() * self.age)
