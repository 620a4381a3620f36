import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork
from scipy import stats

import dbnpomdp as dp
from dbnpomdp.errors import ImpossibleObservationError, InputError, LimitError
from tests.network.random_diagrams import build, random_recipe
from tests.network.small_diagrams import PRIOR, SIGNAL, chain, cpd, machine, many_coins

STEPS = 3
ALARMS = {("o", 1): "alarm", ("o", 2): "alarm"}


def unrolled_by_hand(recipe, actions, rng):
    """pgmpy's network under fixed actions, made without our own unrolling, and one sample of it."""
    network, tables = DiscreteBayesianNetwork(), {}
    for slice_ in range(STEPS + 1):
        for name in (name for name in recipe.chance if recipe.cpd(name, slice_)):
            parents, array = recipe.cpd(name, slice_)
            array = array[tuple(actions[slice_ - 1].get(n, slice(None)) for n, _ in parents)]
            parents = [parent for parent in parents if parent[0] not in actions[0]]
            node, values = (name, slice_), array.reshape(-1, array.shape[-1]).T
            network.add_node(node)
            network.add_edges_from((parent, node) for parent in parents)
            cards = array.shape[:-1] or None
            network.add_cpds(TabularCPD(node, len(values), values, parents or None, cards))
            tables[node] = parents, array
    sample = {}
    while len(sample) < len(tables):
        for node, (parents, array) in tables.items():
            if node not in sample and set(parents) <= set(sample):
                chances = array[tuple(sample[parent] for parent in parents)]
                sample[node] = int(rng.choice(len(chances), p=chances))
    return network, sample


def eliminate(network, nodes, evidence):
    free = [node for node in nodes if node not in evidence]
    values = np.zeros([network.get_cardinality(node) for node in nodes])
    place = tuple(evidence.get(node, slice(None)) for node in nodes)
    if not free:
        values[place] = 1
        return values
    factor = VariableElimination(network).query(free, evidence, show_progress=False)
    values[place] = factor.values.transpose([factor.variables.index(node) for node in free])
    return values


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([None, STEPS]))
def test_matches_variable_elimination(seed, steps):
    recipe, rng = random_recipe(seed, steps), np.random.default_rng(seed)
    actions = [recipe.actions[i] for i in rng.integers(len(recipe.actions), size=STEPS)]
    network, sample = unrolled_by_hand(recipe, actions, rng)
    evidence = {node: state for node, state in sample.items() if rng.random() < 0.3}
    named = {node: recipe.states(node[0])[state] for node, state in evidence.items()}
    posterior = dp.infer(build(recipe, seed), STEPS, actions=actions, evidence=named)

    nodes = [list(sample)[i] for i in rng.choice(len(sample), 3, replace=False)]
    for name, t in nodes:
        for table, last in [("predicted", t - 1), ("filtered", t), ("smoothed", STEPS)]:
            seen = {node: state for node, state in evidence.items() if node[1] <= last}
            found = getattr(posterior, table)(name).loc[t].to_numpy()
            assert found == pytest.approx(eliminate(network, [(name, t)], seen), abs=1e-9)
    early = {node: state for node, state in evidence.items() if node[1] <= 1}
    for until, seen in [(None, evidence), (1, early)]:
        found = posterior.query(nodes, until=until).values
        assert found == pytest.approx(eliminate(network, nodes, seen), abs=1e-9)
    expected, so_far = 0.0, {}
    for node, state in evidence.items():
        expected += math.log(eliminate(network, [node], so_far)[state])
        so_far[node] = state
    assert posterior.log_likelihood == pytest.approx(expected, abs=1e-9)


def test_answers_what_pgmpys_dynamic_inference_gets_wrong():
    posterior = dp.infer(chain(), 2, evidence=ALARMS)
    assert posterior.filtered("x").loc[2, "bad"] == pytest.approx(0.9118, abs=5e-5)
    assert posterior.smoothed("x").loc[1, "bad"] == pytest.approx(0.8676, abs=5e-5)
    both = posterior.query([("x", 2), ("x", 1)])
    assert both.state_names == {("x", 2): ["good", "bad"], ("x", 1): ["good", "bad"]}
    assert both.values.sum(axis=0)[1] == pytest.approx(0.8676, abs=5e-5)
    assert posterior.likelihood == pytest.approx(0.75 * 0.1 * 0.24 + 0.25 * 0.8 * 0.59)


def test_filtering_on_the_published_fatigue_tables(reference):
    tables = np.load(reference / "fatigue_tables.npz")
    edges, moves = tables["edges"], tables["transitions"]
    missed = np.exp(-np.append((edges[:-2] + edges[1:-1]) / 2, 1.05 * edges[-2]) / 8)
    diagram = dp.DynamicInfluenceDiagram()
    diagram.add_state("crack", 30)
    diagram.add_cpds(
        cpd(("crack", 0), tables["initial"][:, None]),
        *(cpd(("crack", t + 1), moves[t].T, ("crack", t), cards=[30]) for t in range(30)),
    )
    posterior = dp.infer(diagram, 30, likelihoods={("crack", 18): missed, ("crack", 25): missed})
    failed = posterior.filtered("crack").loc[[17, 18, 24, 25, 30], 29].tolist()
    expected = [0.017865, 0.00179889, 0.00792823, 0.000817284, 0.00381625]
    assert [float(f"{chance:.6g}") for chance in failed] == expected


def test_tables_name_their_slices_and_states():
    posterior = dp.infer(chain(), 2)
    assert posterior.predicted("x").index.tolist() == [0, 1, 2]
    signal = posterior.predicted("o")
    assert (signal.index.tolist(), signal.columns.tolist()) == ([1, 2], ["quiet", "alarm"])
    assert signal.loc[1, "alarm"] == pytest.approx(0.75 * 0.1 + 0.25 * 0.8)
    assert "log likelihood 0>" in repr(posterior)
    assert dp.infer(chain(), 0).smoothed("o").empty


def test_a_state_far_below_the_smallest_float_comes_back():
    diagram = chain()
    diagram.add_cpds(cpd(("x", 1), np.eye(2), ("x", 0)))
    quiet, alarms = 1000, 724
    evidence = {("o", t + 1): int(t >= quiet) for t in range(quiet + alarms)}
    posterior = dp.infer(diagram, quiet + alarms, evidence=evidence)
    logs = np.log(PRIOR)[:, 0] + np.array([quiet, alarms]) @ np.log(SIGNAL)
    bad = math.exp(logs[1] - np.logaddexp(*logs))
    assert 0.1 < bad < 0.9
    assert posterior.filtered("x").loc[quiet, "bad"] == 0
    assert posterior.smoothed("x")["bad"].to_numpy() == pytest.approx(bad, abs=1e-9)
    assert posterior.log_likelihood == pytest.approx(np.logaddexp(*logs), rel=1e-12)


def test_a_measurement_is_used_as_it_is():
    density = stats.norm.pdf(2.4, loc=[1.0, 3.0], scale=0.5)
    joint = np.array([0.75, 0.25]) * density
    by_name = {"bad": density[1], "good": density[0]}
    for weights in (density, by_name, pd.Series(by_name)):
        posterior = dp.infer(chain(), 1, likelihoods={("x", 1): weights})
        assert posterior.filtered("x").loc[1].to_numpy() == pytest.approx(joint / joint.sum())
        assert posterior.likelihood == pytest.approx(joint.sum())


def test_soft_evidence_on_an_observation_mixes_its_outcomes():
    alarm = 0.75 * 0.1 + 0.25 * 0.8
    posterior = dp.infer(chain(), 1, likelihoods={("o", 1): [0.5, 2.0]})
    assert posterior.likelihood == pytest.approx(0.5 * (1 - alarm) + 2 * alarm)
    both = dp.infer(chain(), 1, likelihoods={("o", 1): [0.5, 2.0]}, evidence={("o", 1): "alarm"})
    assert both.likelihood == pytest.approx(2 * alarm)


def test_many_sensors_do_not_multiply():
    diagram = chain()
    for name in (f"s{i}" for i in range(40)):
        diagram.add_observation(name, 2)
        diagram.add_cpds(cpd((name, 1), SIGNAL, ("x", 1)))
    posterior = dp.infer(diagram, 1, evidence={(f"s{i}", 1): int(i < 17) for i in range(40)})
    odds = (0.25 / 0.75) * 8**17 * (0.2 / 0.9) ** 23
    assert posterior.filtered("x").loc[1, "bad"] == pytest.approx(odds / (1 + odds))


@pytest.mark.parametrize(
    "actions",
    [
        ["wait", "repair", "wait"],
        ("wait", "repair", "wait"),
        np.array([0, 1, 0]),
        {1: "repair"},
        [{"a": "wait"}, {"a": "repair"}, {"a": "wait"}],
    ],
)
def test_ways_to_give_actions(actions):
    bad = dp.infer(machine(), 3, actions=actions).predicted("x")["bad"]
    assert bad.tolist() == pytest.approx([0.1, 0.25, 0, 0.2])


def test_one_joint_action_serves_every_step():
    diagram = machine()
    diagram.add_decision("b", ["no", "yes"])
    diagram.forbid({"a": "repair", "b": "yes"})
    for action in [("repair", "no"), {"b": "no", "a": "repair"}]:
        assert dp.infer(diagram, 2, actions=action).predicted("x")["bad"].tolist()[1:] == [0, 0]
    with pytest.raises(InputError, match=r"\('b', 0\) is 'yes' is forbidden"):
        dp.infer(diagram, 2, actions=("repair", "yes"))
    with pytest.raises(InputError, match=r"a state for each of \['a', 'b'\]"):
        dp.infer(diagram, 2, actions="repair")


def test_impossible_evidence_is_named():
    with pytest.raises(ImpossibleObservationError, match=r"\('x', 2\) is impossible"):
        dp.infer(machine(), 3, actions="repair", evidence={("x", 2): "bad"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"actions": None}, "Give actions"),
        ({"actions": ["wait"]}, "1 actions for 2 steps"),
        ({"actions": {2: "repair"}}, "from 0 to 1"),
        ({"actions": "repiar"}, "Did you mean 'repair'"),
        ({"evidence": {("o", 3): "alarm"}}, "past the last slice"),
        ({"evidence": {("o", 0): "alarm"}}, "first seen in slice 1"),
        ({"evidence": {("o", 1): "Alarm"}}, "Did you mean 'alarm'"),
        ({"evidence": {"o": "alarm"}}, "not a node"),
        ({"evidence": [("o", 1)]}, "Give a dictionary"),
        ({"evidence": {("a", 0): "wait"}}, "Give it in actions"),
        ({"likelihoods": {("x", 1): [1.0]}}, "each of its 2 states"),
        ({"likelihoods": {("x", 1): {"bad": 1.0}}}, "each of its 2 states"),
        ({"likelihoods": {("x", 1): [1, math.nan]}}, "finite number"),
        ({"likelihoods": {("x", 1): [1, -1]}}, "0 or more"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        dp.infer(machine(), 2, **{"actions": "wait", **arguments})


def test_bad_questions():
    posterior = dp.infer(machine(), 20, actions="wait")
    with pytest.raises(InputError, match="is a decision"):
        posterior.filtered("a")
    with pytest.raises(InputError, match="not a variable"):
        posterior.filtered(("x", 1))
    with pytest.raises(InputError, match="Give a list of nodes"):
        posterior.query(("x", 1))
    with pytest.raises(LimitError, match="32,768 states"):
        posterior.query([("x", t) for t in range(16)])


@pytest.mark.parametrize(
    ("count", "steps", "size"),
    [(40, 1, "1,099,511,627,776 states"), (14, 1, "268,451,840 numbers"), (10, 20_000, "slices")],
)
def test_what_would_not_fit_is_refused_with_its_size(count, steps, size):
    with pytest.raises(LimitError, match=size):
        dp.infer(many_coins(count), steps)
