"""The likelihood against a plain forward pass, and its gradient against differences."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, expm_frechet

from dbnpomdp.fitting.ratings.estimation import Posterior
from dbnpomdp.fitting.ratings.exponential import Spans
from dbnpomdp.fitting.ratings.histories import Events, Histories
from dbnpomdp.fitting.ratings.likelihood import Likelihood, generator
from dbnpomdp.fitting.ratings.options import Pattern
from dbnpomdp.fitting.ratings.parameters import Parameters

SEEDS = st.integers(0, 10**6)


def small_model(seed, kinds, exact):
    """Three conditions, two groups, and four units whose repairs may share a time with a visit."""
    random = np.random.default_rng(seed)
    pattern = Pattern([("a", "b"), ("b", "c"), ("a", "c")], {}, "neighbours", exact, True)
    structure = pattern.structure("abc", np.arange(kinds) == 1)
    times = np.concatenate([np.sort(random.choice(12, 4, replace=False)) / 2 for _ in range(4)])
    ratings = random.integers(2 if exact else 3, size=16)
    ratings[3::8] = 2
    repairs = Events(
        np.arange(4).repeat(kinds),
        np.sort(random.integers(12, size=(4, kinds))).ravel() / 2,
        random.integers(max(kinds, 1), size=4 * kinds),
    )
    histories = Histories(Events(np.arange(4).repeat(4), times, ratings), repairs, np.arange(4) % 2)
    parameters = Parameters(structure, 0.3, groups=2, scatter=0.4)
    return histories, parameters, parameters.centre + random.normal(size=len(parameters.centre))


def by_all_paths(histories, tables, unit, exact):
    """One unit, with a state for each condition and each repair that is yet to show."""
    _, times, ratings = histories.readings.where(histories.readings.unit == unit)
    _, dates, kinds = histories.repairs.where(histories.repairs.unit == unit)
    events = [(t, True, rating) for t, rating in zip(times, ratings, strict=True)]
    events += [
        (t, False, k) for t, k in zip(dates, kinds, strict=True) if times[0] <= t <= times[-1]
    ]
    rates, states = tables.rates[unit % 2], list(product(range(3), [None, *set(kinds)]))
    moves, repaired = np.zeros((2, len(states), len(states)))
    for (i, (a, waiting)), (j, (b, then)) in product(enumerate(states), repeat=2):
        moves[i, j] = (rates + tables.unlogged)[a, b] * (then == waiting)
        if waiting is not None and then is None:
            moves[i, j] = tables.delay[1, 0] * tables.repairs[waiting, a, b]
    weights = np.array([tables.initial[a] * (waiting is None) for a, waiting in states])
    now = times[0]
    for time, is_reading, value in sorted(events, key=lambda event: event[:2]):
        weights, now = weights @ expm((time - now) * (moves - np.diag(moves.sum(1)))), time
        if is_reading and exact and value == 2:
            return np.log(weights @ [rates[a, 2] for a, _ in states])
        if is_reading:
            weights = weights * [tables.reported[a, value] for a, _ in states]
            continue
        for (i, (a, waiting)), (j, (b, then)) in product(enumerate(states), repeat=2):
            settled = np.eye(3)[a] if waiting is None else tables.repairs[waiting, a]
            at_once = tables.at_once[0] * (settled @ tables.repairs[value])[b] * (then is None)
            repaired[i, j] = at_once + tables.at_once[1] * settled[b] * (then == value)
        weights = weights @ repaired
    return np.log(weights.sum())


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([0, 2]), st.sampled_from([None, "c"]))
def test_the_likelihood_is_the_sum_over_all_courses(seed, kinds, exact):
    histories, parameters, vector = small_model(seed, kinds, exact)
    tables = parameters.tables(vector)
    each, _ = Likelihood(histories, parameters.structure)(tables)
    assert each == pytest.approx([by_all_paths(histories, tables, u, exact) for u in range(4)])


@pytest.mark.parametrize(("kinds", "exact"), [*product([0, 2], [None, "c"])])
def test_the_gradient_and_the_curvature_match_differences(kinds, exact):
    histories, parameters, vector = small_model(kinds, kinds, exact)
    posterior = Posterior(parameters, Likelihood(histories, parameters.structure))
    steps = 1e-5 * np.eye(len(vector))
    pairs = [(posterior(vector + step), posterior(vector - step)) for step in steps]
    slopes, hessian = (np.array([(a[i] - b[i]) / 2e-5 for a, b in pairs]) for i in (0, 1))
    assert posterior(vector)[1] == pytest.approx(slopes, abs=1e-6)
    count = len(parameters.precision)
    hessian[:count, :count] -= parameters.precision
    assert posterior.curvature(vector) == pytest.approx(hessian, abs=1e-3)


@settings(max_examples=15)
@given(SEEDS, st.sampled_from([1e-6, 0.1, 3, 500]), st.sampled_from([1, 100]))
def test_exponentials_match_scipy_also_where_rates_are_equal(seed, rate, copies):
    random = np.random.default_rng(seed)
    generators = generator(rate * np.array([np.eye(4, k=1), random.random((4, 4))]))
    of, lengths = np.array([0, 0, 1, 1]), random.exponential(3, 4)
    matrices, pull_back = Spans(of.repeat(copies), lengths.repeat(copies)).exponentials(generators)
    exact = expm(generators[of] * lengths[:, None, None])
    assert matrices[::copies] == pytest.approx(exact, abs=1e-9)
    assert matrices.min() >= 0
    by_matrices, expected = random.random((4, 4, 4)), np.zeros_like(generators)
    for g, length, weights in zip(of, lengths, by_matrices, strict=True):
        expected[g] += length * expm_frechet(length * generators[g].T, weights)[1]
    found = pull_back(by_matrices.repeat(copies, axis=0)) / copies
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-8)
