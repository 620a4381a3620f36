"""The simplex against scipy's, and the vector paths against numpy and each other."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from dbnpomdp.solvers._engine import kernel_names, probe_lowest, probe_mix
from tests.solvers.oracles import engine_for, random_flat, wear

every_path = pytest.mark.parametrize("kernels", kernel_names())
seeds = st.integers(0, 10**6)
shapes = st.tuples(st.integers(2, 45), st.integers(1, 150))


def normalised(rows):
    return rows / rows.sum(axis=-1, keepdims=True)


def best_gain(points, gains, belief):
    """scipy's tolerances are absolute, so it is given the rows divided by the belief."""
    usable = ~(points[:, belief == 0] > 0).any(axis=1)
    if not usable.any():
        return 0.0
    scaled = points[usable][:, belief > 0] / belief[belief > 0]
    largest = scaled.max(axis=1)
    worth = gains[usable] / largest
    if worth.max() == 0:
        return 0.0
    result = linprog(
        -worth / worth.max(),
        (scaled / largest[:, None]).T,
        np.ones(scaled.shape[1]),
        method="highs",
    )
    assert result.success
    return -result.fun * worth.max()


def assert_optimal(points, gains, belief, kernels, hints=()):
    hints = np.array(hints, dtype=np.int32)
    weights, excess = probe_mix(points, gains, belief, 1e-30, 1e-13, hints, kernels)
    assert (weights >= 0).all()
    assert (weights @ points <= belief * (1 + 1e-12) + 1e-29).all()
    assert excess < 1e-20
    assert weights @ gains == pytest.approx(best_gain(points, gains, belief), rel=2e-5, abs=1e-11)


def test_the_portable_path_is_always_there():
    assert kernel_names()[-1] == "portable"


@every_path
@settings(max_examples=40)
@given(seeds, shapes)
def test_the_simplex_finds_the_optimum_from_any_hints(kernels, seed, shape):
    rng = np.random.default_rng(seed)
    points = rng.dirichlet(np.ones(shape[0]), shape[1])
    hints = rng.integers(shape[1], size=seed % 7)
    belief = rng.dirichlet(np.ones(shape[0]))
    assert_optimal(points, rng.random(shape[1]), belief, kernels, hints)


@every_path
@settings(max_examples=40)
@given(seeds, shapes)
def test_the_simplex_on_degenerate_input(kernels, seed, shape):
    """Repeated points, equal gains, zeros, and a belief that a few points make exactly."""
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 3, shape[::-1]) * (rng.random(shape[::-1]) < 0.4)
    points[:, 0] += ~points.any(axis=1)
    points = normalised(np.vstack([points, points[::2]]))
    belief = points[rng.integers(len(points), size=1 + seed % 4)].mean(axis=0)
    assert_optimal(points, rng.integers(0, 3, len(points)).astype(float), belief, kernels)


@every_path
@settings(max_examples=40)
@given(seeds, shapes)
def test_the_simplex_on_beliefs_that_span_fifteen_orders(kernels, seed, shape):
    rng = np.random.default_rng(seed)
    belief = normalised(np.logspace(0, -15, shape[0]))
    tilts = rng.normal(size=(shape[1], 1)) * np.linspace(0, 3, shape[0])
    points = normalised(belief * np.exp(tilts + rng.normal(0, 0.3, shape[::-1])))
    assert_optimal(points, rng.random(shape[1]), belief, kernels)


def test_what_a_margin_lets_through_is_reported():
    points, belief = np.array([[1 - 1e-9, 1e-9]]), np.array([1.0, 0.0])
    weights, excess = probe_mix(points, np.ones(1), belief, 1e-8, 0, np.empty(0, np.int32), None)
    assert weights[0] == pytest.approx(1, abs=1e-6)
    assert excess == pytest.approx(np.maximum(weights @ points - belief, 0).sum(), rel=1e-6)
    assert excess > 0


def test_more_tight_states_than_the_tableau_holds_still_give_true_weights():
    rng = np.random.default_rng(0)
    points = normalised(np.eye(300) + 1e-4 * rng.random((300, 300)))
    belief, hints = np.full(300, 1 / 300), np.arange(150, dtype=np.int32)
    weights, _ = probe_mix(points, np.ones(300), belief, 1e-30, 1e-13, hints, None)
    assert weights.sum() > 0.5
    assert (weights @ points <= belief * (1 + 1e-12)).all()


@every_path
@given(seeds, st.integers(1, 70), st.integers(1, 200), st.integers(1, 4))
def test_the_scan_finds_the_lowest_vector(kernels, seed, size, count, queries):
    rng = np.random.default_rng(seed)
    vectors, beliefs = rng.normal(size=(count, size)), rng.dirichlet(np.full(size, 0.2), queries)
    values = beliefs @ vectors.T
    found = values[np.arange(queries), probe_lowest(vectors, beliefs, kernels)]
    assert found == pytest.approx(values.min(axis=1), abs=1e-5)


@pytest.mark.parametrize("pomdp", [wear(8), random_flat(1, states=11, discount=0.4)])
def test_every_path_gives_the_same_solution(pomdp):
    ends = [
        engine_for(pomdp, kernels=kernels).run("auto", 1e-7, math.inf, 2000, 2**30, lambda *_: None)
        for kernels in kernel_names()
    ]
    for lower, upper, stopped, _ in ends:
        assert stopped == "gap"
        assert (lower, upper) == pytest.approx(ends[-1][:2], rel=2e-7)
