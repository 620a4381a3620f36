"""EM from several starts, to the mode of the posterior."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from dbnpomdp.network.em.likelihood import Likelihood
from dbnpomdp.network.em.tables import ZERO, Parameters
from dbnpomdp.network.parent_table import Floats, Integers

# Every start runs until it gains less than the first in an iteration. Those that are then within
# _HOPEFUL of the best go on to the second.
_ROUGH, _FINE, _HOPEFUL = 1e-2, 1e-5, 10.0
# Starts that end this close are equally good, and the earlier one is kept.
_TIE = 0.01
_ALL_PAIRS = 8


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
    runs = []
    for vector in _starts(parameters, first, starts, seed):
        run = _climb(likelihood, _begun(likelihood, vector), _ROUGH, most)
        runs.append(_named(likelihood, run, swaps, _ROUGH, most))
    hopeful = max(run.point.log_posterior for run in runs) - _HOPEFUL
    runs = [
        _named(likelihood, _climb(likelihood, run, _FINE, most), swaps, _FINE, most)
        if run.point.log_posterior >= hopeful
        else run
        for run in runs
    ]
    top = max(run.point.log_posterior for run in runs)
    return sorted(runs, key=lambda run: -min(run.point.log_posterior, top - _TIE))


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
    """SQUAREM (Varadhan and Roland, 2008), until two iterations together add less than ``gain``.

    An iteration extrapolates from two steps of EM, and keeps that only if it is no worse.
    """
    parameters, point, history, longest = likelihood.parameters, run.point, [*run.history], 4.0

    def maximised(point: Point) -> Floats:
        return parameters.normalised(point.counts + parameters.prior, point.vector)

    for done in range(1, most + 2 - len(history)):
        once = _point(likelihood, maximised(point))
        twice = maximised(once)
        # On square roots, no entry can turn negative, and each counts by its information.
        roots = np.sqrt([point.vector, once.vector, twice])
        step, bend = roots[1] - roots[0], roots[2] - 2 * roots[1] + roots[0]
        weights = parameters.totals(point.counts + parameters.prior)
        ratio = np.sqrt((weights @ step**2) / max(weights @ bend**2, 1e-300))
        length = min(max(ratio, 1.0), longest)
        leap = parameters.normalised((roots[0] + 2 * length * step + length**2 * bend) ** 2, twice)
        point = _point(likelihood, maximised(_point(likelihood, leap)))
        if point.log_posterior >= once.log_posterior:
            longest *= 4 if length == longest else 1
        else:
            point, longest = _point(likelihood, twice), max(4.0, length / 4)
        history.append((point.log_likelihood, point.log_posterior))
        if done > 1 and history[-1][1] - history[-3][1] < max(gain, 1e-13 * abs(history[-1][1])):
            return Run(point, tuple(history), converged=True)
    return Run(point, tuple(history))
