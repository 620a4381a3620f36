"""The posterior mode from several starts, and the normal approximation about it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from dbnpomdp.fitting.ratings.histories import Histories
from dbnpomdp.fitting.ratings.likelihood import Likelihood
from dbnpomdp.fitting.ratings.parameters import Parameters, Tables
from dbnpomdp.pomdp.tables import Floats

MOST_ITERATIONS = 300  # in each round of the search
_ROUNDS = 3
_LEFT_TO_GAIN = 1e-3  # in the log-likelihood, by Newton's estimate, at a mode
_SAME_MODE = 0.5  # starts that end this close in the log-likelihood are taken to agree
_UNITS_FOR_STARTS = 1000
_LOWEST, _HIGHEST = -30.0, 20.0  # without priors a logarithm can run away
_DIFFERENCE = 1e-5
_FLAT = 1e-2  # a curvature below this is taken as this: a standard deviation of 10
_TYPICAL_SCATTER, _SCATTER_SD = 0.3, 0.7  # a lognormal prior on how much groups differ


class Posterior:
    """Minus the log posterior, as a function of the vector."""

    def __init__(self, parameters: Parameters, likelihood: Likelihood) -> None:
        self.parameters, self.likelihood = parameters, likelihood

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        inside = np.clip(vector, _LOWEST, _HIGHEST)
        value, gradient, _ = self._without_normal_prior(inside)
        prior, by_prior = self.parameters.normal_prior(inside)
        beyond = vector - inside
        slope = np.where(beyond == 0, -gradient - by_prior, beyond)
        return float(beyond @ beyond) / 2 - value - prior, slope

    def _without_normal_prior(self, vector: Floats) -> tuple[float, Floats, Floats]:
        tables = self.parameters.tables(vector)
        each, by_tables = self.likelihood(tables)
        prior, gradient, information = self.parameters.pull_back(tables, by_tables)
        # A wild trial step can underflow. The line search needs a finite value to retreat from.
        return float(np.maximum(each, -1e4).sum()) + prior, gradient, information

    def scaling(self, vector: Floats) -> Floats:
        """A diagonal matrix of rough standard deviations, from the expected counts."""
        _, _, information = self._without_normal_prior(np.clip(vector, _LOWEST, _HIGHEST))
        information[: len(self.parameters.precision)] += np.diag(self.parameters.precision)
        return np.diag((information + 0.5) ** -0.5)

    def curvature(self, vector: Floats) -> Floats:
        """The Hessian without the normal prior, by differences of the exact gradient.

        No unit is in two groups, so one difference serves the same rate of every group.
        """
        count, own = self.parameters.rates_of_group, int(self.parameters.ends[0])
        _, gradient, _ = self._without_normal_prior(vector)

        def change(moved: slice | int) -> Floats:
            other = vector.copy()
            other[moved] += _DIFFERENCE
            return (gradient - self._without_normal_prior(other)[1]) / _DIFFERENCE

        hessian, rows = np.zeros((len(vector), len(vector))), np.arange(own)
        for rate in range(count):
            hessian[rows, rows // count * count + rate] = change(slice(rate, own, count))[:own]
        for shared in range(own, len(vector)):
            hessian[:, shared] = change(shared)
        hessian[own:, :own] = hessian[:own, own:].T
        return (hessian + hessian.T) / 2

    def descend(self, start: Floats, scaling: Floats, tolerance: float) -> tuple[float, Floats]:
        """L-BFGS, in coordinates in which ``scaling`` makes the curvature about one."""
        if not len(start):
            return self(start)[0], start

        def scaled(point: Floats) -> tuple[float, Floats]:
            value, gradient = self(start + scaling @ point)
            return value, gradient @ scaling

        options = {"maxiter": MOST_ITERATIONS, "maxcor": 30, "gtol": tolerance, "ftol": 1e-14}
        found = minimize(scaled, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
        return found.fun, np.clip(start + scaling @ found.x, _LOWEST, _HIGHEST)

    def approach(self, start: Floats) -> tuple[float, Floats]:
        """Come near a mode. The expected counts change on the way, so it is scaled twice."""
        _, nearer = self.descend(start, self.scaling(start), 1.0)
        return self.descend(nearer, self.scaling(nearer), 0.02)


@dataclass(frozen=True)
class Mode:
    """``root @ root.T`` is the covariance. ``unsettled`` is None if the search converged.

    Otherwise it is the step that was still to go. ``rivals`` are other modes that starts led to,
    each with how far its log posterior is below the best.
    """

    parameters: Parameters
    vector: Floats
    root: Floats
    log_likelihood: float
    unsettled: Floats | None
    rivals: tuple[tuple[float, Tables], ...] = ()

    @cached_property
    def tables(self) -> Tables:
        return self.parameters.tables(self.vector)

    def draws(self, count: int, random: np.random.Generator) -> Tables:
        """In opposite pairs, so that even a few are centred on the mode."""
        half = random.standard_normal((count // 2, len(self.vector))) @ self.root.T
        offsets = np.stack([half, -half], axis=1).reshape(count, len(self.vector))
        return self.parameters.scattered(self.vector, offsets)

    def refitted(self, histories: Histories) -> Tables:
        """The mode for a part of the histories."""
        posterior = Posterior(self.parameters, Likelihood(histories, self.parameters.structure))
        return self.parameters.tables(posterior.descend(self.vector, self.root, 0.02)[1])


def find_mode(
    histories: Histories, parameters: Parameters, starts: int, random: np.random.Generator
) -> Mode:
    """The starts are tried on all groups together, and the best goes on to tell them apart."""
    pooled = replace(parameters, groups=1)
    (best, vector), *others = _modes(histories.pooled(), pooled, starts, random)
    rivals = tuple((value - best, pooled.tables(other)) for value, other in others)
    if parameters.structure.kinds and parameters.has_priors:
        first = pooled.tables(vector)
        counts = first.repairs * Likelihood(histories.pooled(), pooled.structure)(first)[1].repairs
        parameters = replace(parameters, repaired=counts)
        vector = replace(parameters, groups=1).vector(first)
    likelihood = Likelihood(histories, parameters.structure)
    if parameters.groups > 1:
        parameters = replace(parameters, scatter=_TYPICAL_SCATTER)
        rates, shared = np.split(vector, [parameters.rates_of_group])
        vector = np.append(np.tile(rates, parameters.groups), shared)
    posterior = Posterior(parameters, likelihood)
    _, vector = posterior.approach(vector)
    curvature = posterior.curvature(vector)
    if parameters.groups > 1 and parameters.has_priors:
        parameters = _with_likeliest_scatter(posterior, vector, curvature)
        posterior = Posterior(parameters, likelihood)
    for _ in range(_ROUNDS):
        root, start = _root(parameters, curvature), vector
        _, vector = posterior.descend(start, root, 1e-3)
        if np.abs(vector - start).max(initial=0) > 0.05:  # too far for the old curvature to hold
            curvature = posterior.curvature(vector)
            root = _root(parameters, curvature)
        slope = posterior(vector)[1] @ root
        if has_converged := slope @ slope / 2 < _LEFT_TO_GAIN:
            break
    log_likelihood = float(likelihood(parameters.tables(vector))[0].sum())
    unsettled = None if has_converged else -root @ slope
    return Mode(parameters, vector, root, log_likelihood, unsettled, rivals)


def _modes(
    histories: Histories, parameters: Parameters, starts: int, random: np.random.Generator
) -> list[tuple[float, Floats]]:
    """The distinct modes, best first. Of many units a sample finds them, and all rank them."""
    sample = histories.sample(_UNITS_FOR_STARTS, random)
    offsets = random.standard_normal((starts, len(parameters.centre)))
    offsets[0] = 0
    vectors = list(parameters.centre + offsets)
    for part in (sample, histories):
        posterior = Posterior(parameters, Likelihood(part, parameters.structure))
        ends = sorted(map(posterior.approach, vectors), key=lambda end: end[0])
        gaps = np.diff([value for value, _ in ends], prepend=-np.inf)
        modes = [end for end, gap in zip(ends, gaps, strict=True) if gap > _SAME_MODE]
        vectors = [vector for _, vector in modes]
    return modes


def _hessian(parameters: Parameters, curvature: Floats) -> Floats:
    hessian, count = curvature.copy(), len(parameters.precision)
    hessian[:count, :count] += parameters.precision
    return hessian


def _root(parameters: Parameters, curvature: Floats) -> Floats:
    values, vectors = np.linalg.eigh(_hessian(parameters, curvature))
    return (vectors / np.sqrt(np.maximum(values, _FLAT))) @ vectors.T


def _with_likeliest_scatter(posterior: Posterior, vector: Floats, curvature: Floats) -> Parameters:
    """Empirical Bayes: the scatter between groups with most evidence, by Laplace's method."""
    by_data = -posterior(vector)[1] - posterior.parameters.normal_prior(vector)[1]
    values, vectors = np.linalg.eigh(curvature)
    convex = (vectors * np.maximum(values, 0)) @ vectors.T

    def minus_log_evidence(log_scatter: float) -> float:
        trial = replace(posterior.parameters, scatter=np.exp(log_scatter))
        prior, by_prior = trial.normal_prior(vector)
        hessian, slope = _hessian(trial, convex) + 1e-9 * np.eye(len(vector)), by_data + by_prior
        volume = np.linalg.slogdet(trial.precision)[1] - np.linalg.slogdet(hessian)[1]
        unusual = (log_scatter - np.log(_TYPICAL_SCATTER)) / _SCATTER_SD
        return -prior - (slope @ np.linalg.solve(hessian, slope) + volume - unusual**2) / 2

    found = minimize_scalar(minus_log_evidence, bounds=(-3, 1), options={"xatol": 0.02})
    return replace(posterior.parameters, scatter=float(np.exp(found.x)))
