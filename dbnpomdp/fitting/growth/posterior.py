"""The posterior of a few parameters, by importance sampling about its mode.

With a few units, a posterior is too skewed for its curvature to give the intervals. So that only
starts a Student's t proposal, which is then moved to the weighted draws (Oh and Berger, 1992). The
same draws, weighted without one unit, predict that unit (Gelfand, Dey and Chang, 1992).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize, special

from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.columns import Indices
from dbnpomdp.fitting.fit import DRAWS, Estimate
from dbnpomdp.fitting.growth.measured import Measured
from dbnpomdp.pomdp.tables import Floats, Mask

_FREEDOM = 5  # of the proposal: tails this heavy also serve a posterior that lacks a unit
_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_OF_ALL_UNITS = 1_000, 4_000, 40_000
# In effective draws. With the first, the end of an interval is known to a seventh of a deviation.
_ENOUGH, _TOO_FEW = 350, 25
_MOST_ROUNDS = 5
_STEP = 1e-4
_WIDEST = 2.0  # deviation of the first proposal, where the posterior is flat
_READINGS_AT_ONCE = 400_000


class Likelihood(ABC):
    """A model of independent units. ``rows[draw, parameter]`` are unbounded, and of order 1."""

    paths: Measured

    @abstractmethod
    def of_units(self, rows: Floats) -> Floats:
        """The log-likelihood of each unit's readings, as ``[draw, unit]``."""

    @abstractmethod
    def log_prior(self, rows: Floats) -> Floats: ...

    @abstractmethod
    def new_paths(self, rows: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """``[draw, time]``: the sizes of a new unit for each draw. The times rise from 0."""

    @abstractmethod
    def end_higher(
        self, rows: Floats, times: Floats, new: Floats, rng: np.random.Generator
    ) -> Mask:
        """``[draw, unit]``: whether the ``new`` path would be read above a unit's last reading."""

    @property
    def last_time(self) -> float:
        """Up to which new paths are compared with the records."""
        return float(self.paths.time.max())

    def in_chunks(self, rows: Floats) -> Floats:
        """``of_units``, in little memory, and with what cannot be computed as impossible."""
        chunks = min(-(-len(rows) * len(self.paths.time) // _READINGS_AT_ONCE), len(rows))
        with np.errstate(all="ignore"):
            found = np.concatenate([*map(self.of_units, np.array_split(rows, chunks))])
        return np.where(np.isfinite(found), found, -1e100)

    def log_posterior(self, rows: Floats) -> Floats:
        return self.in_chunks(rows).sum(axis=1) + self.log_prior(rows)

    def mode(self, start: Floats) -> Floats:
        width = len(start)
        steps = _STEP * np.vstack([np.zeros(width), np.eye(width), -np.eye(width)])

        def loss(row: Floats) -> tuple[float, Floats]:
            values = -self.log_posterior(row + steps)
            return values[0], (values[1 : width + 1] - values[width + 1 :]) / (2 * _STEP)

        options = {"ftol": 1e-11, "maxiter": 200}
        return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x


@dataclass(frozen=True, eq=False)
class Posterior:
    """``rows[draw]`` have the ``log_weights``, and ``of_units[draw, unit]`` is their likelihood."""

    model: Likelihood
    mode: Floats
    rows: Floats
    log_weights: Floats
    of_units: Floats

    @classmethod
    def about(cls, model: Likelihood, mode: Floats, rng: np.random.Generator) -> Self:
        count = int(np.clip(_DRAWS_OF_ALL_UNITS // model.paths.units, _FEWEST_DRAWS, _MOST_DRAWS))
        centre, covariance, tried = mode, _laplace_covariance(model, mode), []
        for _ in range(_MOST_ROUNDS):
            own = rng.standard_normal((count, len(mode)))
            own /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
            rows = centre + own @ np.linalg.cholesky(covariance).T
            proposed = -(_FREEDOM + len(mode)) / 2 * np.log1p((own**2).sum(axis=1) / _FREEDOM)
            of_units = model.in_chunks(rows)
            log_weights = of_units.sum(axis=1) + model.log_prior(rows) - proposed
            tried.append(found := cls(model, mode, rows, log_weights, of_units))
            if found.effective_draws >= _ENOUGH:
                break
            # Flattened weights move the proposal part of the way, where a few draws hold them all.
            shares = special.softmax(0.7 * log_weights)
            centre = shares @ rows
            covariance = 0.2 * covariance + 0.8 * np.cov(rows.T, aweights=shares, ddof=0)
        best = max(tried, key=lambda one: one.effective_draws)
        if best.effective_draws < _TOO_FEW:
            raise InputError(
                f"{model.paths.source}: the fit does not converge, as the records leave the model "
                "open or contradict it. Plot the paths and look for a mistyped reading or time, "
                "or add units."
            )
        return best

    @cached_property
    def weights(self) -> Floats:
        return special.softmax(self.log_weights)

    @property
    def effective_draws(self) -> float:
        return float(1 / (self.weights @ self.weights))

    @property
    def log_likelihood(self) -> float:
        return float(self.model.in_chunks(self.mode[None]).sum())

    @cached_property
    def with_mode(self) -> Floats:
        """The mode, and then the draws: the rows that ``estimate`` takes a figure for."""
        return np.vstack([self.mode, self.rows])

    def estimate(self, name: str, values: Floats, unit: str = "") -> Estimate:
        low, high = self.quantiles(values[1:], [0.025, 0.975])
        return Estimate(name, float(values[0]), float(low), float(high), unit)

    def quantiles(self, values: Floats, shares: list[float]) -> Floats:
        return np.quantile(values, shares, axis=0, weights=self.weights, method="inverted_cdf")

    def picks(self, severity: Floats, is_usable: Mask, rng: np.random.Generator) -> Indices:
        """Draws of equal weight, which spread evenly over the ``severity``, in a random order."""
        order = np.argsort(severity)
        shares = np.cumsum((self.weights * is_usable)[order])
        wanted = (rng.permutation(DRAWS) + 0.5) / DRAWS * shares[-1]
        return order[np.searchsorted(shares, wanted)]

    @cached_property
    def log_weights_without(self) -> Floats:
        """``[draw, unit]``: of the fit to all the other units."""
        others = self.log_weights[:, None] - self.of_units
        # Or a draw that only this unit rules out would be left with a rounding error for a weight.
        others[self.of_units < -1e9] = -np.inf
        return special.log_softmax(others, axis=0)

    def held_out_score(self, of_units: Floats | None = None) -> float:
        """The mean log-likelihood of a unit under the fit to the others, or that of a variant."""
        own = self.of_units if of_units is None else of_units
        return float(special.logsumexp(self.log_weights_without + own, axis=0).mean())


def _laplace_covariance(model: Likelihood, mode: Floats) -> Floats:
    """From differences over about one deviation, which see past small kinks in the likelihood."""
    steps, unit = np.full(len(mode), 0.02), np.eye(len(mode))
    for _ in range(2):
        values = model.log_posterior(mode + np.vstack([unit, -unit, 0 * mode]) * steps)
        falls = 2 * values[-1] - values[:-1].reshape(2, -1).sum(axis=0)
        steps = np.clip(steps / np.sqrt(np.maximum(falls, 1e-12)), 1e-5, 0.5)
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    corners = np.array([a * unit[:, None] + b * unit for a, b in signs]) * steps / 2
    values = model.log_posterior(mode + corners.reshape(-1, len(mode))).reshape(corners.shape[:3])
    hessian = -np.tensordot(signs.prod(axis=1), values, 1) / np.outer(steps, steps)
    curvatures, axes = np.linalg.eigh(hessian)
    return axes / np.maximum(np.abs(curvatures), _WIDEST**-2) @ axes.T


def log_half_normal(logs: Floats, scale: float | Floats) -> Floats:
    """The log density of a deviation's logarithm under a half-normal prior (Gelman, 2006)."""
    return logs - np.exp(2 * np.minimum(logs, 30)) / (2 * scale**2)
