"""The policy graph, the value function and the bounds."""

from dataclasses import replace

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.plots import plot_bounds, plot_policy_graph, plot_value_function
from dbnpomdp.plots.policy_graph import policy_graph
from dbnpomdp.solvers import Progress
from tests.plots.diagrams import AWKWARD, tiger
from tests.plots.legibility import faults, tagged, words
from tests.pomdp.models import random_model


def test_the_tiger_graph_opens_a_door_after_two_more_growls_on_the_other_side(tiger_solved):
    pomdp, solution = tiger_solved
    graph = policy_graph(pomdp, solution.policy, 10)

    def after(*heard):
        node = next(iter(graph["start"]))
        for side in heard:
            (node,) = [head for head, arc in graph[node].items() if side in arc["names"]]
        return node

    def action(*heard):
        return pomdp.actions[graph.nodes[after(*heard)]["action"]]

    assert [action(), action("left"), action("left", "left")] == ["listen", "listen", "open-right"]
    assert action("right", "right") == "open-left"
    assert after("left", "right") == after("left", "left", "right") == after()
    ax = plot_policy_graph(pomdp, solution)
    assert set(tagged(ax, "arc ")) == {f"{tail} -> {head}" for tail, head in graph.edges}
    assert (words(ax).count("listen"), words(ax).count("any")) == (3, 2)
    assert faults(ax) == []


@pytest.mark.parametrize(("seed", "horizon"), [(0, 5), (1, None), (2, None)])
def test_a_large_graph_is_cut_and_says_so(seed, horizon):
    pomdp = random_model(seed, horizon=horizon).pomdp
    solution = dp.solve(pomdp, max_iterations=3, threads=1)
    ax = plot_policy_graph(pomdp, solution, max_nodes=3)
    assert len(tagged(ax, "node ")) <= 4
    is_cut = len(policy_graph(pomdp, solution.policy, 40).edges) > len(tagged(ax, "arc "))
    assert any("not drawn" in text for text in words(ax)) == is_cut
    assert faults(ax) == []


@pytest.mark.parametrize("objective", ["reward", "cost"])
def test_the_value_function_is_the_policys_value_and_action(tiger_solved, objective):
    pomdp, solution = tiger_solved
    sign = 1 if objective == "reward" else -1
    policy = replace(solution.policy, objective=objective, vectors=sign * solution.policy.vectors)
    ax = plot_value_function(pomdp, policy)
    for p in np.linspace(0.003, 0.997, 41):
        belief = dp.Belief(np.array([1 - p, p]))
        x, y = tagged(ax, "")[policy.action(belief)].get_data()
        assert np.interp(p, x, y, np.nan, np.nan) == pytest.approx(policy.value(belief))
    assert faults(ax) == []


def test_the_bounds_are_the_history_and_the_rules_are_marked(tiger_solved):
    history = (Progress(0.01, -900.0, 90.0), Progress(0.1, 15.0, 24.0))
    solution = replace(tiger_solved[1], history=history, solve_seconds=1.0, lower=19.0, upper=20.0)
    ax = plot_bounds({"_a": solution, "b": solution}, rules={"$1 or $2": 3.0})
    lines = tagged(ax, "")
    assert lines["reached _a"].get_xydata().tolist() == [[0.01, -900], [0.1, 15], [1, 19]]
    assert lines["limit _a"].get_ydata().tolist() == [90, 24, 20]
    assert set(lines["rule $1 or $2"].get_ydata()) == {3}
    assert -20 < ax.get_ylim()[0] < 3
    assert {"_a: best policy", "$1 or $2"} <= set(words(ax))
    assert faults(ax) == []
    costs = plot_bounds(replace(solution, objective="cost"))
    assert tagged(costs, "reached")[" "].get_ydata()[-1] == 20


def test_names_appear_as_typed():
    pomdp = dp.compile_pomdp(tiger(AWKWARD), 0.95)
    solution = dp.solve(pomdp, threads=1)
    assert set(AWKWARD) <= set(words(plot_policy_graph(pomdp, solution)))
    assert set(AWKWARD[:3]) <= set(words(plot_value_function(pomdp, solution)))


def test_wrong_arguments_are_refused(tiger_solved):
    pomdp, solution = tiger_solved
    other = random_model(0).pomdp
    with pytest.raises(dp.DbnPomdpError, match="plot_policy_graph"):
        plot_value_function(other, solution)
    with pytest.raises(dp.DbnPomdpError, match="made for"):
        plot_policy_graph(other, solution)
    with pytest.raises(dp.DbnPomdpError, match="max_nodes"):
        plot_policy_graph(pomdp, solution, max_nodes=0)
    with pytest.raises(dp.DbnPomdpError, match="Solution"):
        plot_bounds(solution.policy)
