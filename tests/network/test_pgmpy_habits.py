"""Calls that pgmpy's users make without thinking, and the methods that a diagram inherits."""

import networkx as nx
import pandas as pd
import pytest
from pgmpy.inference import VariableElimination
from pgmpy.models.DynamicBayesianNetwork import DynamicNode

import dbnpomdp as dp
from dbnpomdp.errors import InputError
from tests.network.small_diagrams import PRIOR, chain, cpd, machine

X0, X1, A0, O1 = ("x", 0), ("x", 1), ("a", 0), ("o", 1)


@pytest.mark.parametrize(
    ("time_slice", "nodes"), [(0, [X0]), (1, [X1, O1]), ([1, 0], [X1, O1, X0]), (range(1), [X0])]
)
def test_cpds_by_slice(time_slice, nodes):
    diagram = machine()
    assert [table.variable for table in diagram.get_cpds(time_slice=time_slice)] == nodes
    assert diagram.get_cpds(O1, time_slice) is diagram.get_cpds(O1)


def test_arcs_first_and_then_fit_with_an_estimator():
    data = pd.DataFrame({X0: [0, 0, 1, 1], X1: [0, 1, 1, 1], ("o", 0): 0, O1: [0, 1, 1, 0]})
    diagram = dp.DynamicInfluenceDiagram([(X0, X1), (X0, ("o", 0))])
    diagram.add_edge(start=DynamicNode("x", 1), end=O1)
    diagram.add_state("x", 2)
    diagram.add_observation("o", 2)
    assert all(kind for _, kind in diagram.nodes(data="kind"))
    assert diagram.fit(data, estimator="MLE").check_model()
    assert diagram.get_cpds(X1).get_values().tolist() == [[0.5, 0], [0.5, 1]]


def test_a_query_written_for_variable_elimination():
    ours = dp.infer(chain(), 2, evidence={O1: "alarm"})
    theirs = VariableElimination(chain().unroll(2))
    call = {"variables": [X1, ("x", 2)], "joint": False, "show_progress": False}
    found = ours.query(evidence={("o", 2): "quiet"}, **call)
    expected = theirs.query(evidence={O1: "alarm", ("o", 2): "quiet"}, **call)
    assert found == expected
    assert ours.likelihood == pytest.approx(0.275)


def test_an_old_cpd_is_not_taken_for_the_one_that_replaced_it():
    diagram, old = chain(), cpd(("o", 0), PRIOR)
    diagram.add_cpds(old, cpd(("o", 0), PRIOR[::-1]))
    with pytest.raises(InputError, match="holds another CPD"):
        diagram.remove_cpds(old)
    diagram.remove_cpds(cpd(("o", 0), PRIOR[::-1]))
    assert diagram == chain()


@pytest.mark.parametrize("parents", [[], [X1]])
def test_a_cost_goes_with_its_node(parents):
    diagram = machine()
    diagram.add_cost("rent", parents, [7, 7] if parents else 7)
    diagram.remove_node(("rent", 0))
    assert list(dp.compile_pomdp(diagram, 0.9).terms) == ["upkeep"]
    assert diagram == machine()


def test_a_variable_goes_with_its_last_node():
    diagram = machine()
    diagram.remove_nodes_from([O1, ("elsewhere", 0)])
    assert (list(diagram.variables), diagram.check_model()) == (["x", "a"], True)
    diagram.clear()
    assert diagram == dp.DynamicInfluenceDiagram()


def test_hidden_states_are_not_listed_as_observed():
    assert machine().observed == {A0, O1}


@pytest.mark.parametrize(
    "derive",
    [
        lambda d: d.subgraph([X0, X1]),
        lambda d: d.get_ancestral_graph([X1]),
        lambda d: d.reverse(),
        lambda d: nx.compose(d, d),
        nx.convert_node_labels_to_integers,
    ],
)
def test_a_derived_graph_says_that_it_has_no_tables(derive):
    graph = derive(machine())
    assert graph.number_of_edges()
    with pytest.raises(InputError, match="none of its tables"):
        dp.infer(graph, 1)
