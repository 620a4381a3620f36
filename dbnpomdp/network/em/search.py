"""EM from several starts, to the mode of the posterior."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import minimize

from dbnpomdp.network.em.likelihood import Likelihood
from dbnpomdp.network.em.tables import ZERO, Parameters
from dbnpomdp.network.parent_table import Floats, Integers

# Every start runs until its iterations gain less than the first. Those that are then within
# _HOPEFUL of the best go on to the second.
_ROUGH, _FINE, _HOPEFUL = 1e-2, 1e-5, 10.0
# Starts that end this close are equally good, and the earlier one is kept.
_TIE = 0.01
# The sequences on which the starts are tried first, and how near two of their optima are one.
_SAMPLE, _SAME = 2_000, 0.02
# Up to so many states, any two may trade names. With more, only neighbours are tried.
_ALL_PAIRS = 8
_EM_STEPS, _PATIENCE = 5, 5


@dataclass(frozen=True)
class Point:
    """Some parameters, with what the E-step says of them."""

    vector: Floats
    counts: Floats
    log_likelihood: float
    log_posterior: float


@dataclass(frozen=True)
class Run:
    """Where a start has led. ``history`` has the two logarithms after each iteration."""

    point: Point
    history: tuple[tuple[float, float], ...]
    converged: bool = False


@dataclass(frozen=True)
class Swap:
    """Two states of a hidden variable trade names: ``places`` take the entries at ``sources``."""

    name: str
    places: Integers
    sources: Integers

    def of(self, vector: Floats) -> Floats:
        swapped = vector.copy()
        swapped[self.places] = vector[self.sources]
        return swapped

    def keeps(self, vector: Floats) -> bool:
        return np.allclose(vector[self.places], vector[self.sources], rtol=1e-9, atol=0)


def symmetries(parameters: Parameters, hidden: Mapping[str, int]) -> list[Swap]:
    """The swaps that keep all zeros and fixed tables, and so the likelihood: label switching."""
    swaps = []
    for name, card in hidden.items():
        for pair in combinations(range(card), 2) if card <= _ALL_PAIRS else pairwise(range(card)):
            order = np.arange(card)
            order[list(pair)] = pair[::-1]
            swap = _swap(parameters, name, order)
            if swap and swap.keeps(np.where(parameters.free, -1, parameters.start)):
                swaps.append(swap)
    return swaps


def _swap(parameters: Parameters, name: str, order: Integers) -> Swap | None:
    places, sources = [], []
    for table in (table for table in parameters.positions if name in table.names):
        index = swapped = parameters.index(table)
        for axis in (axis for axis, node in enumerate(table.cards) if node[0] == name):
            swapped = swapped.take(order, axis)
        if ((index == ZERO) != (swapped == ZERO)).any():
            return None
        places.append(index[index != swapped])
        sources.append(swapped[index != swapped])
    return Swap(name, np.concatenate(places), np.concatenate(sources))


def search(
    likelihood: Likelihood, first: Floats, swaps: list[Swap], starts: int, seed: int, most: int
) -> list[Run]:
    """A run for each start, with the best first. None takes over ``most`` iterations."""
    parameters = likelihood.parameters
    if not parameters.free.any():
        return [replace(_begun(likelihood, first), converged=True)]
    vectors, sample = list(_starts(parameters, first, starts, seed)), likelihood.sample(_SAMPLE)
    leaders = list(range(starts))
    if sample is not likelihood:
        # Many starts lead to one optimum. A sample shows which, and one of them goes on for all.
        vectors = [run.point.vector for run in _runs(sample, vectors, swaps, most)]
        leaders = [[abs(v - own).max() < _SAME for v in vectors].index(True) for own in vectors]
    distinct = sorted(set(leaders))
    found = _runs(likelihood, [vectors[leader] for leader in distinct], swaps, most)
    runs = [found[distinct.index(leader)] for leader in leaders]
    top = max(run.point.log_posterior for run in runs)
    return sorted(runs, key=lambda run: -min(run.point.log_posterior, top - _TIE))


def _runs(likelihood: Likelihood, vectors: list[Floats], swaps: list[Swap], most: int) -> list[Run]:
    def climbed(run: Run, gain: float) -> Run:
        return _named(likelihood, _climb(likelihood, run, gain, most), swaps, gain, most)

    runs = [climbed(_begun(likelihood, vector), _ROUGH) for vector in vectors]
    hopeful = max(run.point.log_posterior for run in runs) - _HOPEFUL
    return [climbed(run, _FINE) if run.point.log_posterior >= hopeful else run for run in runs]


def mode_near(likelihood: Likelihood, vector: Floats, gain: float, most: int) -> Point:
    return _climb(likelihood, _begun(likelihood, vector), gain, most).point


def _starts(parameters: Parameters, first: Floats, count: int, seed: int) -> Iterator[Floats]:
    """The given tables, and then others that are further and further from them."""
    rng = np.random.default_rng(seed)
    for share in np.linspace(0, 0.9, count):
        drawn = parameters.normalised(rng.exponential(size=parameters.size), first)
        # Without a little noise, two hidden variables with the same arcs would stay equal.
        shares = np.maximum(share, 0.05 * ~parameters.given)
        yield parameters.normalised((1 - shares) * first + shares * drawn, first)


def _named(likelihood: Likelihood, run: Run, swaps: list[Swap], gain: float, most: int) -> Run:
    """The run with hidden states named as the given CPDs suggest, or else by their order."""
    parameters, vector = likelihood.parameters, run.point.vector
    guide = parameters.start * parameters.given + 1e-3 * parameters.leaning
    while swaps:
        best = max((swap.of(vector) for swap in swaps), key=guide.__matmul__)
        if guide @ (best - vector) < 1e-9:
            break
        vector = best
    if vector is run.point.vector:
        return run
    # The prior has not been swapped, so the mode has moved a little.
    return _climb(likelihood, _begun(likelihood, vector), gain, most)


def _begun(likelihood: Likelihood, vector: Floats) -> Run:
    point = _point(likelihood, vector)
    return Run(point, ((point.log_likelihood, point.log_posterior),))


def _point(likelihood: Likelihood, vector: Floats) -> Point:
    free, prior = likelihood.parameters.free, likelihood.parameters.prior
    log_likelihood, counts = likelihood.expect(vector)
    log_prior = float(prior[free] @ np.log(vector[free]))
    return Point(vector, counts, log_likelihood, log_likelihood + log_prior)


def _climb(likelihood: Likelihood, run: Run, gain: float, most: int) -> Run:
    """Rounds of EM and then L-BFGS (Jamshidian and Jennrich, 1997), until one gains no more.

    EM is safe far from an optimum, but crawls along the directions that the records hardly tell.
    """
    parameters, point, history = likelihood.parameters, run.point, [*run.history]

    def is_over(reached: Point, since: int) -> bool:
        """Record an iteration. The last ``since`` of them must together have gained enough."""
        nonlocal point
        point = reached
        history.append((point.log_likelihood, point.log_posterior))
        gained = history[-1][1] - history[-1 - since][1] if len(history) > since else np.inf
        return len(history) > most or gained < max(gain, 1e-13 * abs(point.log_posterior))

    while len(history) <= most:
        before = point.log_posterior
        for _ in range(_EM_STEPS):
            vector = parameters.normalised(point.counts + parameters.prior, point.vector)
            if is_over(_point(likelihood, vector), 1):
                break
        if len(history) <= most:
            _quasi_newton(likelihood, point, lambda reached: is_over(reached, _PATIENCE))
        if point.log_posterior - before < max(10 * gain, 1e-12 * abs(before)):
            return Run(point, tuple(history), converged=len(history) <= most)
    return Run(point, tuple(history))


def _quasi_newton(likelihood: Likelihood, first: Point, is_over: Callable[[Point], bool]) -> None:
    """On the square roots of the counts, where complete records would give equal curvatures."""
    parameters, last = likelihood.parameters, first
    free = parameters.free & (parameters.totals(first.counts + parameters.prior) > 0)
    if parameters.held:
        free[parameters.held[0]] = False
    if not free.any():
        return

    def loss(roots: Floats) -> tuple[float, Floats]:
        nonlocal last
        weights = np.zeros(parameters.size)
        weights[free] = roots**2
        last = _point(likelihood, parameters.normalised(weights, first.vector))
        counts, shares = (last.counts + parameters.prior) * free, last.vector * free
        expected = shares / parameters.totals(shares).clip(1e-300) * parameters.totals(counts)
        slopes = 2 * (expected - counts)[free] * roots / np.maximum(roots**2, 1e-300)
        return first.log_posterior - last.log_posterior, slopes

    def check(_: Floats) -> None:
        if is_over(last):
            raise StopIteration

    roots = np.sqrt(first.vector * parameters.totals(first.counts + parameters.prior))[free]
    options = {"maxcor": 30, "ftol": 0, "gtol": 1e-9, "maxiter": np.inf}
    minimize(loss, roots, jac=True, method="L-BFGS-B", callback=check, options=options)
