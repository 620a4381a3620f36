"""The likelihood and the steps of EM on random diagrams, against pgmpy's variable elimination."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from scipy.optimize import minimize

from tests.network.random_diagrams import build, random_recipe
from tests.network.small_diagrams import MOVES, cpd, machine

pytestmark = pytest.mark.filterwarnings("ignore::dbnpomdp.DbnPomdpWarning")
STEPS = 3


def sampled(recipe, rng, paths):
    """``{name: array[path, slice]}``, with NaN where the diagram has no node."""
    data = {name: np.full((paths, STEPS + 1), np.nan) for name in recipe.kinds}
    taken = rng.integers(len(recipe.actions), size=(paths, STEPS))
    for name in recipe.named("decision"):
        data[name][:, :-1] = np.array([action[name] for action in recipe.actions])[taken]
    for t, _, name in itertools.product(range(STEPS + 1), recipe.chance, recipe.chance):
        if (table := recipe.cpd(name, t)) and np.isnan(data[name][0, t]):
            parents = [data[parent][:, s] for parent, s in table[0]]
            if not np.isnan(parents).any():
                rows = table[1][tuple(values.astype(int) for values in parents)]
                data[name][:, t] = (rng.random((paths, 1)) > rows.cumsum(axis=-1)).sum(axis=1)
    return data


def blanked(data, names, rng):
    """Each of these variables is kept whole, loses some cells, or loses its column."""
    shares = {name: rng.choice([0, 0.4, 0.4, 1]) * (name in names) for name in data}
    shares[names[0]] = 0.3
    return {
        name: np.where(rng.random(values.shape) < shares[name], np.nan, values)
        for name, values in data.items()
        if shares[name] < 1
    }


def by_elimination(network, data):
    """The log-probability of the data, less that of the decisions which are roots."""
    total, inference = 0.0, VariableElimination(network)
    for path in range(len(next(iter(data.values())))):
        evidence = {
            (name, t): network.get_cpds((name, t)).state_names[name, t][int(values[path, t])]
            for name, values in data.items()
            for t in np.flatnonzero(~np.isnan(values[path])).tolist()
        }
        # By the chain rule, a few nodes at a time.
        while evidence:
            nodes = [node for node, _ in zip(evidence, range(6), strict=False)]
            states = {node: evidence.pop(node) for node in nodes}
            factor = inference.query(nodes, evidence, show_progress=False)
            total += np.log(
                factor.values[tuple(factor.get_state_no(n, states[n]) for n in factor.variables)]
            )
    return total


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_the_likelihood_is_that_of_variable_elimination(seed, changing):
    recipe, rng = random_recipe(seed, STEPS if changing else None), np.random.default_rng(seed)
    data, diagram = blanked(sampled(recipe, rng, 3), recipe.chance, rng), build(recipe, seed)
    before = diagram.copy()
    found = diagram.fit(data, fixed=recipe.chance).fit_result.log_likelihood
    # The unrolled network draws each action evenly.
    actions = 3 * STEPS * sum(np.log(recipe.cards[name]) for name in recipe.named("decision"))
    assert found == pytest.approx(by_elimination(diagram.unroll(STEPS), data) + actions)
    assert diagram == before


@settings(max_examples=6, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_em_climbs_keeps_zeros_and_leaves_a_sound_diagram(seed, changing):
    recipe, rng = random_recipe(seed, STEPS if changing else None), np.random.default_rng(seed)
    data = blanked(sampled(recipe, rng, 20), recipe.chance + recipe.named("decision"), rng)
    before, fixed = build(recipe, seed), recipe.chance[-1]
    diagram = before.copy().fit(data, fixed=[fixed], starts=1, max_iterations=5)
    assert diagram.check_model()
    assert (np.diff(diagram.fit_result.history.log_posterior) > -1e-7).all()
    for old, new in zip(before.unroll(STEPS).cpds, diagram.unroll(STEPS).cpds, strict=True):
        assert old.variables == new.variables
        assert not new.values[old.values == 0].any()
        assert old.variable[0] != fixed or np.array_equal(old.values, new.values)
    table = diagram.fit_result.table()
    assert ((table.lower <= table.probability) & (table.probability <= table.upper)).all()
    diagram.add_cpds(*diagram.fit_result.draws(1)[0])
    assert diagram.check_model()


def test_the_fit_is_a_maximum_of_the_eliminated_likelihood_with_its_curvature():
    readings = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
    data = {"o": np.c_[np.full(8, np.nan), readings], "a": np.zeros((8, 3))}
    weights = 1000 * np.array([30, 12, 7, 11, 8, 6, 7, 13])
    diagram, node = machine(), ("x", 1)
    diagram.fit(data | {"w": weights}, fixed=["o", ("x", 0)], weights="w", pseudo_count=0)
    best = diagram.get_cpds(node).get_values()[1, :2]

    def at(*shift):
        moves = np.hstack([[1 - best - shift, best + shift], [[1, 1], [0, 0]]])
        other = diagram.copy()
        other.add_cpds(cpd(node, moves, ("a", 0), ("x", 0)))
        inference = VariableElimination(other.unroll(3, "wait"))
        nodes = [("o", t) for t in (1, 2, 3)]
        factor = inference.query(nodes, show_progress=False)
        return (
            weights @ np.log(factor.values.transpose(*map(factor.variables.index, nodes))).ravel()
        )

    h = 1e-3
    grid = np.array([[at(i, j) for j in (-h, 0, h)] for i in (-h, 0, h)])
    assert diagram.fit_result.log_likelihood == pytest.approx(grid[1, 1])
    assert grid.argmax() == 4
    cross = (grid[0, 0] + grid[2, 2] - grid[0, 2] - grid[2, 0]) / 4
    curvature = np.array([[np.diff(grid[:, 1], 2)[0], cross], [cross, np.diff(grid[1], 2)[0]]])
    covariance = np.linalg.inv(-curvature / h**2)
    errors = np.sqrt(np.diag(covariance))
    lower, upper = diagram.fit_result.intervals(node)
    assert (upper - lower)[1, :2] == pytest.approx(2 * 1.96 * errors, rel=0.02)
    draws = [table.get_values()[1, :2] for (table,) in diagram.fit_result.draws(300)]
    assert np.std(draws, axis=0) == pytest.approx(errors, rel=0.15)
    correlation = covariance[0, 1] / errors.prod()
    assert np.corrcoef(np.transpose(draws))[0, 1] == pytest.approx(correlation, abs=0.12)


def test_a_stated_policy_makes_the_action_one_more_node():
    nan, diagram = np.nan, machine()
    diagram.add_cpds(cpd(("o", 0), MOVES, ("x", 0)))
    data = {
        "o": np.array([[0, 1, 0, 0], [1, nan, 0, 1], [0, 0, nan, 1], [nan, 0, 1, 0]]),
        "a": np.array([[0, 1, 0, nan], [1, nan, 0, nan], [nan, 0, 0, nan], [0, 0, nan, nan]]),
    }
    options = {"fixed": ["x", "o"], "policy": {"a": [("o", 0)]}, "pseudo_count": 0}
    found = diagram.fit(data, **options).fit_result.log_likelihood

    def at(quiet, alarm):
        network = diagram.unroll(STEPS)
        for t in range(STEPS):
            names = {("a", t): ["wait", "repair"], ("o", t): ["quiet", "alarm"]}
            values = [[1 - quiet, 1 - alarm], [quiet, alarm]]
            network.add_edge(("o", t), ("a", t))
            network.remove_cpds(network.get_cpds(("a", t)))
            network.add_cpds(TabularCPD(("a", t), 2, values, [("o", t)], [2], names))
        return by_elimination(network, data)

    best = minimize(lambda both: -at(*both), [0.1, 0.9], bounds=[(1e-9, 1 - 1e-9)] * 2)
    assert found == pytest.approx(-best.fun, abs=1e-3)
