"""A component's chain against the flat POMDP of the same diagram, which has z in its state."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse

from dbnpomdp import SparseCPD
from dbnpomdp.compiler.chains import compile_chain
from dbnpomdp.compiler.compile import compile_model
from dbnpomdp.compiler.scaling import as_scaled
from dbnpomdp.errors import InputError
from dbnpomdp.network.diagram import checked_model
from dbnpomdp.network.parts import DiagramParts
from tests.network.random_diagrams import build, random_recipe


def with_factor(recipe, rng):
    """A static z as a further parent of some tables, in either slice; and a sure start."""
    for node, (parents, array) in list(recipe.cpds.items()):
        if node[1] == 0 and recipe.kinds[node[0]] != "hidden":
            recipe.cpds[node] = [], np.eye(array.shape[-1])[0]
        elif rng.random() < 0.4:
            other = rng.dirichlet(np.ones(array.shape[-1]), array.shape[:-1])
            z = "z", int(rng.integers(max(node[1] - 1, 0), node[1] + 1))
            recipe.cpds[node] = [z, *parents], np.stack([array, other])
    parents, array = recipe.amounts["v"]
    recipe.amounts["v"] = [("z", 1), *parents], np.stack([array, -2 * array])
    recipe.kinds["z"], recipe.cards["z"], recipe.rewards = "hidden", 2, set()
    recipe.cpds["z", 0], recipe.cpds["z", 1] = ([], np.array([0.3, 0.7])), ([("z", 0)], np.eye(2))
    return recipe


def follow(compiled, weights, pomdp, names, rng, steps):
    """Compare the costs and the probabilities of all that can be seen, along one history."""
    chain, belief = compiled.chain, pomdp.initial_belief()
    block, mass = chain.first_block, chain.initial * weights
    for _ in range(steps):
        action = int(rng.integers(len(pomdp.actions)))
        means = (chain.amounts(block, action) * mass).sum(axis=(1, 2))
        for mean, term in zip(means, (pomdp.terms[name] for name in names), strict=True):
            expected = term.pool[term.index[belief.block, action]] @ belief.probabilities
            assert mean == pytest.approx(expected, abs=1e-10)
        after = {}
        for finding in range(chain.outcomes):
            place = block, action, finding
            moved = [one @ chain.operator(*place, z) for z, one in enumerate(mass.T)]
            if np.sum(moved):
                after[chain.observation[place], chain.next_block[place]] = np.column_stack(moved)
        outcomes = pomdp.outcomes(belief, pomdp.actions[action])
        keys = [(pomdp.observations.index(o.observation), o.belief.block) for o in outcomes]
        expected = {key: one.probability for key, one in zip(keys, outcomes, strict=True)}
        assert {key: one.sum() for key, one in after.items()} == pytest.approx(expected)
        pick = rng.integers(len(outcomes))
        belief, block = outcomes[pick].belief, keys[pick][1]
        mass = after[keys[pick]] / outcomes[pick].probability


def compiled_both_ways(model, shared, horizon):
    names = [name for name, amount in model.amounts.items() if None in amount.tables]
    tables = [model.amounts[name].tables[None] for name in names]
    model = replace(model, amounts={name: model.amounts[name] for name in names})
    compiled = compile_chain(replace(model, amounts={}), shared, horizon, tables)
    pomdp = compile_model(model, 0.9, horizon)
    assert compiled.chain.fits(len(pomdp.actions), compiled.chain.initial.shape[1], len(names))
    return compiled, pomdp, names


@settings(max_examples=25, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([None, 3]))
def test_random_diagrams_give_the_forecasts_and_the_costs_of_the_flat_model(seed, steps):
    rng = np.random.default_rng(seed)
    model = checked_model(build(with_factor(random_recipe(seed, steps), rng), seed))
    compiled, pomdp, names = compiled_both_ways(model, "z", 3)
    follow(compiled, [0.3, 0.7], pomdp, names, rng, 3)


def cpd(node, table, *parents):
    values = table.reshape(-1, table.shape[-1]).T
    return SparseCPD(node, table.shape[-1], values, list(parents), table.shape[:-1])


def test_a_repair_that_may_fail_and_keeps_a_level_is_a_sum_of_thin_products():
    rng, parts, states, levels = np.random.default_rng(0), DiagramParts(), 40, 6
    for name, card in (("z", 5), ("crack", states), ("works", 2), ("origin", states + levels)):
        parts.add_state(name, range(card))
        parts.add_cpds(cpd((name, 0), rng.dirichlet(np.ones(card))))
    parts.add_decision("action", ["wait", "repair"])
    tilted = rng.dirichlet(np.ones(levels), states) * rng.random((5, 1, levels))
    tilted /= tilted.sum(axis=-1, keepdims=True)
    origin = np.zeros((2, 5, states, states + levels))
    origin[0, ..., :states], origin[1, ..., states:] = np.eye(states), tilted
    works = np.stack([np.eye(2)[[0] * states], rng.dirichlet([1, 1], states)])
    crack = np.vstack([np.eye(states), rng.dirichlet(np.ones(states), levels)])
    parts.add_cpds(
        cpd(("z", 1), np.eye(5), ("z", 0)),
        cpd(("works", 1), works, ("action", 0), ("crack", 0)),
        cpd(("origin", 1), origin, ("works", 1), ("z", 0), ("crack", 0)),
        cpd(("crack", 1), crack, ("origin", 1)),
    )
    parts.add_cost("risk", [("crack", 1), ("z", 0)], rng.random((states, 5)))
    model = parts.checked()
    compiled, pomdp, names = compiled_both_ways(model, "z", 6)
    follow(compiled, model.first["z"].dense()[:, 0], pomdp, names, rng, 6)
    pool = compiled.chain.pool
    assert compiled.chain.move[0, 0, 0] == -1
    assert pool.data.size + pool.data_by_z.size < 2 * states * (levels + 5)


def test_constraints_on_what_is_known_say_what_is_admissible_and_the_start_must_be_sure():
    parts = DiagramParts()
    parts.add_state("season", ["dry", "wet"], observed=True)
    parts.add_decision("action", ["wait", "paint"])
    parts.add_cpds(cpd(("season", 0), np.array([0.0, 1])), cpd(("season", 1), np.array([0.5, 0.5])))
    parts.add_constraint("rain", [("season", 0), ("action", 0)], [[1, 2], [2, 3]], limit=2)
    chain = compile_chain(parts.checked(), None, None, [None, None]).chain
    assert (chain.first_block, chain.admissible.tolist()) == (1, [[True, True], [True, False]])
    parts.add_cpds(cpd(("season", 0), np.array([0.5, 0.5])))
    with pytest.raises(InputError, match="season"):
        compile_chain(parts.checked(), None, None, [None, None])


def test_only_a_matrix_that_z_rescales_is_taken_apart():
    rng = np.random.default_rng(1)
    pattern = sparse.csr_array(rng.random((30, 8)) < 0.6, dtype=float)
    rows, columns = pattern.tocoo().coords
    data = (
        rng.random((pattern.nnz, 1)) * rng.random((30, 4))[rows] * rng.random((8, 4))[columns] ** 9
    )
    before, matrix, after = as_scaled(pattern, data, np.full((30, 4), 0.25))
    assert before[rows] * matrix.data[:, None] * after[columns] == pytest.approx(
        data, rel=1e-9, abs=0
    )
    assert matrix.sum(axis=1) == pytest.approx(1)
    data[0, 0] *= 1.001
    assert as_scaled(pattern, data, np.full((30, 4), 0.25)) is None
