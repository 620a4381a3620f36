"""To pgmpy and back, with the shapes of model that its users have reported as failing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pgmpy.inference import DBNInference, VariableElimination
from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork

import dbnpomdp as dp
from dbnpomdp.errors import InputError, LimitError
from tests.network.random_diagrams import DecisionTree, build, expectimax, random_recipe
from tests.network.small_diagrams import (
    MOVES,
    PRIOR,
    SIGNAL,
    chain,
    cpd,
    machine,
    many_coins,
    network_of,
)


def hidden_markov_model():
    """As pgmpy's users write it: the signal's CPD is given for slice 0 only."""
    return network_of(
        cpd(("x", 0), PRIOR), cpd(("x", 1), MOVES, ("x", 0)), cpd(("o", 0), SIGNAL, ("x", 0))
    )


def test_evidence_in_slice_0_on_a_persistent_variable():
    posterior = dp.infer(dp.from_pgmpy(hidden_markov_model()), 2, evidence={("x", 0): 1})
    assert posterior.smoothed("x")[1].tolist() == pytest.approx([1, 0.7, 0.55])
    assert posterior.likelihood == pytest.approx(0.1)


def test_an_arc_between_slices_from_one_variable_to_another():
    network = network_of(cpd(("rain", 0), PRIOR), cpd(("wet", 1), SIGNAL, ("rain", 0)))
    network.add_cpds(cpd(("wet", 0), [[1], [0]]))
    posterior = dp.infer(dp.from_pgmpy(network), 2, evidence={("wet", 2): 1})
    assert posterior.smoothed("rain")[1].tolist() == pytest.approx([0.1, 0.08 / 0.17, 0.1])


def test_two_variables_that_feed_each_other():
    network = network_of(
        cpd(("p", 1), MOVES, ("q", 0)),
        cpd(("q", 1), SIGNAL, ("p", 0)),
        cpd(("p", 0), PRIOR),
        cpd(("q", 0), [[0], [1]]),
    )
    posterior = dp.infer(dp.from_pgmpy(network), 2, evidence={("p", 2): 1})
    assert posterior.predicted("q")[1].tolist() == pytest.approx([1, 0.17, 0.3 * 0.1 + 0.7 * 0.8])
    bad, good = 0.1 * (0.2 * 0.2 + 0.8 * 0.7), 0.9 * (0.9 * 0.2 + 0.1 * 0.7)
    assert posterior.smoothed("p").loc[0, 1] == pytest.approx(bad / (bad + good))


def test_parents_with_different_numbers_of_states():
    fails = np.array([[0.0, 0.1, 0.2], [0.5, 0.7, 1.0]])
    load = np.array([0.5, 0.3, 0.2])
    values = [1 - fails.ravel(), fails.ravel()]
    network = network_of(
        cpd(("x", 1), values, ("x", 0), ("load", 0), cards=[2, 3]),
        cpd(("load", 0), load[:, None]),
        cpd(("x", 0), PRIOR),
    )
    first = np.array([0.9, 0.1]) @ fails @ load
    second = np.array([1 - first, first]) @ fails @ load
    predicted = dp.infer(dp.from_pgmpy(network), 2).predicted("x")[1]
    assert predicted.tolist() == pytest.approx([0.1, first, second])


def test_a_late_state_and_string_names_survive_fitting_and_inference():
    sizes = ["none", "small", "large"]
    paths = [["none", "none", "small", "large"], ["none", "small", "small", "small"]]
    frame = pd.DataFrame(paths, columns=[("crack", t) for t in range(4)])
    diagram = dp.DynamicInfluenceDiagram()
    diagram.add_state("crack", sizes)
    diagram.add_edge(("crack", 0), ("crack", 1))
    diagram.fit(frame, unseen="stay")
    moves = np.array([[1, 2, 0], [0, 2, 1], [0, 0, 3]]) / 3
    expected = np.linalg.matrix_power(moves, 4)[0]
    for model in (diagram, dp.from_pgmpy(diagram.to_pgmpy()), dp.from_pgmpy(diagram.unroll(4))):
        last = dp.infer(model, 4).predicted("crack").loc[4]
        assert last.to_dict() == pytest.approx(dict(zip(sizes, expected, strict=True)))
    factor = VariableElimination(diagram.unroll(4)).query([("crack", 4)], show_progress=False)
    assert factor.state_names == {("crack", 4): sizes}
    assert factor.values == pytest.approx(expected)


def test_cpds_and_costs_that_change_with_time():
    hazards = [0.1, 0.2, 0.5]
    cpds = [cpd(("x", t + 1), [[1 - h, 0], [h, 1]], ("x", t)) for t, h in enumerate(hazards)]
    network = network_of(cpd(("x", 0), [[1], [0]]), *cpds, kind=DiscreteBayesianNetwork)
    diagram = dp.from_pgmpy(network)
    assert dp.infer(diagram, 3).predicted("x")[1].tolist() == pytest.approx([0, 0.1, 0.28, 0.64])

    diagram.add_decision("cover", ["no", "yes"])
    for t, premium in enumerate([2, 2, 7]):
        losses = [[0, premium], [10, premium]]
        diagram.add_cost(("loss", t), [("x", t + 1), ("cover", t)], losses)
    pomdp = dp.compile_pomdp(diagram, discount=1)
    assert (pomdp.horizon, list(pomdp.terms)) == (3, ["loss"])
    assert expectimax(pomdp) == pytest.approx(1 + 2 + 6.4)
    for too_long in (lambda: dp.compile_pomdp(diagram, 1, 4), lambda: diagram.unroll(4)):
        with pytest.raises(InputError, match="unrolled over 3 steps"):
            too_long()


def test_many_small_variables_convert_but_are_refused_with_their_size():
    diagram = dp.from_pgmpy(many_coins(30).to_pgmpy())
    diagram.add_cost("c", [("x0", 0)], [0, 1])
    with pytest.raises(LimitError, match=r"1,073,741,824 states \(2\^30\)"):
        dp.compile_pomdp(diagram, 0.9)


def test_the_user_adds_a_decision_and_costs():
    diagram, wanted = dp.from_pgmpy(hidden_markov_model(), observations=["o"]), machine()
    diagram.add_decision("a", ["wait", "repair"])
    diagram.add_cpds(wanted.get_cpds(("x", 1)))
    for model in (diagram, wanted):
        model.add_cost("upkeep", [("x", 0), ("a", 0)], [[0, 2.5], [9, 11.5]])
    # The signal of slice 0 is seen first, and only an alarm is worth a repair.
    informed = 0.1 * 9 + 0.17 * 2.5 + (0.81 * 0.2 + 0.02 * 0.7) * 9
    assert expectimax(dp.compile_pomdp(diagram, 1, 2)) == pytest.approx(informed)
    diagram.remove_cpds(("o", 0))
    assert set(diagram.edges) == set(wanted.edges)
    assert expectimax(dp.compile_pomdp(diagram, 1, 2)) == pytest.approx(0.1 * 9 + 0.25 * 9)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([None, 2]), st.booleans())
def test_there_and_back_keeps_the_optimum(seed, steps, unroll):
    recipe = random_recipe(seed, steps, plain=True)
    recipe.forbidden, original = None, build(recipe, seed)
    try:
        network = original.unroll(2) if unroll else original.to_pgmpy()
    except InputError as error:
        assert "opposite directions" in str(error)
        network = original.unroll(2)
    assert network.check_model()
    diagram = dp.from_pgmpy(
        network,
        observations=recipe.named("observation"),
        observed=recipe.named("observed"),
        decisions=recipe.named("decision"),
    )
    assert dict(diagram.variables) == dict(original.variables)
    for key, (parents, array) in recipe.amounts.items():
        (diagram.add_reward if key[0] in recipe.rewards else diagram.add_cost)(key, parents, array)
    expected = DecisionTree(recipe, 0.9, 2).optimum()
    assert expectimax(dp.compile_pomdp(diagram, 0.9, 2)) == pytest.approx(expected, abs=1e-9)


def test_pgmpys_variable_elimination_takes_the_unrolled_network():
    actions, evidence = ["wait", "repair", "wait"], {("o", 3): "alarm"}
    expected = [0.8 * 0.1 / 0.24, 0.2 * 0.8 / 0.24]
    chosen = {("a", t): action for t, action in enumerate(actions)}
    for network, more in [(machine().unroll(3, actions), {}), (machine().unroll(3), chosen)]:
        factor = VariableElimination(network).query(
            [("x", 3)], evidence | more, show_progress=False
        )
        assert factor.values == pytest.approx(expected)


def test_pgmpys_dynamic_inference_takes_the_two_slices():
    plain = DBNInference(chain().to_pgmpy().copy())
    found = plain.forward_inference([("x", 2)], {("o", 1): "alarm", ("o", 2): "alarm"})
    assert found["x", 2].values[1] == pytest.approx(0.9118, abs=5e-5)
    deciding = DBNInference(machine().to_pgmpy().copy())
    found = deciding.forward_inference([("x", 2)], {("a", 1): "repair", ("a", 2): "wait"})
    assert found["x", 2].values == pytest.approx([0.8, 0.2])


def test_a_network_fitted_by_pgmpy():
    network = DynamicBayesianNetwork([(("x", 0), ("x", 1)), (("x", 0), ("o", 0))])
    rng, columns = np.random.default_rng(0), [(n, t) for n in "xo" for t in range(3)]
    network.fit(pd.DataFrame(rng.choice(["lo", "hi"], size=(40, 6)), columns=columns))
    diagram = dp.from_pgmpy(network)
    prior, moves = network.get_cpds(("x", 0)), network.get_cpds(("x", 1))
    predicted = dp.infer(diagram, 1).predicted("x").loc[1]
    assert predicted.to_numpy() == pytest.approx(moves.values @ prior.values)


def test_the_import_is_a_copy():
    network = hidden_markov_model()
    diagram = dp.from_pgmpy(network)
    network.get_cpds(("x", 0)).values[:] = 0.5
    assert diagram.get_cpds(("x", 0)).values.tolist() == [0.9, 0.1]


def test_two_different_cpds_for_a_node_are_refused():
    network = hidden_markov_model()
    network.add_cpds(cpd(("x", 0), PRIOR))
    assert dp.from_pgmpy(network).check_model()
    network.add_cpds(cpd(("x", 0), [[0.5], [0.5]]))
    with pytest.raises(InputError, match=r"two different CPDs for \('x', 0\)"):
        dp.from_pgmpy(network)


def test_no_prior_is_invented():
    diagram = dp.from_pgmpy(network_of(cpd(("x", 1), MOVES, ("x", 0))))
    with pytest.raises(InputError, match=r"\('x', 0\) has no CPD"):
        diagram.check_model()


def test_arcs_that_pgmpy_cannot_mirror():
    diagram = chain()
    diagram.add_cpds(cpd(("o", 0), PRIOR), cpd(("x", 0), MOVES, ("o", 0)))
    with pytest.raises(InputError, match="Use unroll"):
        diagram.to_pgmpy()


@pytest.mark.parametrize(
    ("network", "roles", "message"),
    [
        (chain(), {}, "not a DynamicInfluenceDiagram"),
        (DiscreteBayesianNetwork([("x", "y")]), {}, "'x' is not a node"),
        (DynamicBayesianNetwork([(("x", 0), ("x", 1))]), {}, "no CPD that mentions 'x'"),
        (hidden_markov_model(), {"observations": "O"}, "Did you mean 'o'"),
        (hidden_markov_model(), {"observations": ["o"], "observed": ["o"]}, "Choose one"),
        (hidden_markov_model(), {"decisions": ["x"]}, "no decision comes before slice 0"),
    ],
)
def test_bad_imports(network, roles, message):
    with pytest.raises(InputError, match=message):
        dp.from_pgmpy(network, **roles)
