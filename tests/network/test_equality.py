"""Diagrams and CPDs are equal when they say the same, however that was written."""

import pickle
from functools import cache

import numpy as np
import pytest
from pgmpy.base import DAG

import dbnpomdp as dp
from tests.network.small_diagrams import MOVES, PRIOR, SIGNAL, chain, cpd, machine

X0, X1, A0, O1 = ("x", 0), ("x", 1), ("a", 0), ("o", 1)
UPKEEP = np.array([[0, 3], [5, 8]])


def earning(diagram):
    diagram.remove_node(("upkeep", 0))
    diagram.add_reward("upkeep", [X0, A0], UPKEEP)


def in_step_0_alone(diagram):
    diagram.remove_node(("upkeep", 0))
    diagram.add_cost(("upkeep", 0), [X0, A0], UPKEEP)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.add_cost("upkeep", [X0, A0], UPKEEP + 1),
        lambda d: d.add_cost("upkeep", [A0, X0], UPKEEP),
        lambda d: d.add_cost("upkeep", [X0, A0], UPKEEP, by_step=[1, 2]),
        lambda d: d.add_cost("upkeep", [X0, A0], UPKEEP.ravel()),
        lambda d: d.add_cpds(cpd(O1, MOVES, X1)),
        lambda d: d.add_cpds(cpd(O1, np.fliplr(SIGNAL), X1)),
        lambda d: d.add_cpds(cpd(X0, [[0.9], [0.1 + 1e-12]])),
        lambda d: d.add_cpds(cpd(X0, PRIOR, names={X0: ["bad", "good"]})),
        lambda d: d.add_cpds(cpd(X0, [[1], [0], [0]])),
        lambda d: d.forbid({"a": "repair"}),
        earning,
        in_step_0_alone,
    ],
)
def test_a_change_that_keeps_the_arcs_makes_another_diagram(change):
    diagram = machine()
    change(diagram)
    assert set(diagram.edges) == set(machine().edges)
    assert diagram != machine()
    assert len({diagram, machine()}) == 2


def test_declarations_count():
    diagrams = [dp.DynamicInfluenceDiagram() for _ in range(3)]
    diagrams[0].add_state("x", ["good", "bad"])
    diagrams[1].add_state("x", ["bad", "good"])
    diagrams[2].add_state("x", ["good", "bad"], observed=True)
    assert len(set(diagrams)) == 3


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda d: d.add_cost("upkeep", [A0, X0], [[-0.0, 5], [3, 8]]),
        lambda d: d.add_cpds(cpd(X0, PRIOR[::-1], names={X0: ["bad", "good"]})),
        lambda d: d.add_cpds(cpd(X1, [[0.8, 1, 0.3, 1], [0.2, 0, 0.7, 0]], X0, A0)),
        lambda d: d.add_cpds(
            dp.SparseCPD.switch(A0, {"repair": cpd(X1, [[1], [0]]), "wait": cpd(X1, MOVES, X0)})
        ),
        lambda d: (d.add_cpds(cpd(("o", 0), SIGNAL, X0)), d.remove_cpds(("o", 0))),
        lambda d: (d.add_cost("upkeep", [("x", 5)], 0), d.add_cost("upkeep", [X0, A0], UPKEEP)),
    ],
)
def test_the_same_thing_written_otherwise_is_the_same_diagram(rewrite):
    diagram = machine()
    rewrite(diagram)
    for other in (machine(), diagram.copy(), pickle.loads(pickle.dumps(diagram))):
        assert diagram == other
        assert hash(diagram) == hash(other)


def test_a_bare_graph_is_not_the_diagram():
    assert DAG(chain().edges) != chain() != DAG(chain().edges)


def test_a_cache_sees_that_a_diagram_was_changed():
    start = cache(lambda diagram: dp.infer(diagram, 0).smoothed("x").loc[0, "bad"])
    diagram = chain()
    assert start(diagram) == pytest.approx(0.1)
    diagram.add_cpds(cpd(X0, PRIOR[::-1]))
    assert start(diagram) == pytest.approx(0.9)


def test_sparse_cpds():
    stays = dp.SparseCPD(X1, 2, np.eye(2), [X0], [2])
    assert len({stays, dp.SparseCPD.deterministic(X1, 2, [0, 1], [X0])}) == 1
    assert stays != dp.SparseCPD.deterministic(X1, 2, [1, 0], [X0])
    assert stays != dp.SparseCPD.deterministic(X1, 2, [0, 1], [A0])
    assert stays != dp.SparseCPD(X1, 2, [[1, 0], [1e-30, 1]], [X0], [2])
    assert stays != dp.SparseCPD(X1, 2, np.eye(2), [X0], [2], {X1: ["good", "bad"]})
