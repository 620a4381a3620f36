from ast import literal_eval
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot

import dbnpomdp as dp
from dbnpomdp.plots import plot_diagram
from tests.network.random_diagrams import build, random_recipe
from tests.plots.diagrams import AWKWARD, bridge, tiger
from tests.plots.legibility import faults, gaps, tagged, words


def assert_shows(ax, graph):
    """Each node and arc is there, with the arc's ends at its own two nodes."""
    nodes, arcs = tagged(ax, "node "), tagged(ax, "arc ")
    assert set(nodes) == set(map(str, graph))
    assert set(arcs) == {f"{tail} -> {head}" for tail, head in graph.edges}
    for tail, head in graph.edges:
        course = arcs[f"{tail} -> {head}"].get_path().vertices
        for node, end in ((tail, course[:1]), (head, course[-1:])):
            assert gaps(nodes[str(node)].get_path().vertices, end).max() < 8
    assert faults(ax) == []


def test_a_dozen_variables_are_legible():
    assert_shows(plot_diagram(bridge()), bridge())


@pytest.mark.parametrize("seed", range(4))
def test_random_diagrams_are_legible(seed):
    diagram = build(random_recipe(seed))
    assert_shows(plot_diagram(diagram, 2), diagram.unrolled_graph(2))


def test_slices_are_columns_and_kinds_have_their_shapes():
    ax = plot_diagram(tiger(), steps=3)
    assert_shows(ax, tiger().unrolled_graph(3))
    nodes = {literal_eval(key): patch for key, patch in tagged(ax, "node ").items()}
    for (_, early), one in nodes.items():
        for (_, late), other in nodes.items():
            if early < late:
                assert one.get_path().get_extents().x1 < other.get_path().get_extents().x0

    def filled_share(node):
        x, y = nodes[node].get_path().to_polygons()[0].T
        return abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2 / (np.ptp(x) * np.ptp(y))

    shares = [filled_share(node) for node in [("action", 0), ("tiger", 1), ("prize", 0)]]
    assert shares == pytest.approx([1, np.pi / 4, 0.5], abs=0.02)
    assert nodes["tiger", 1].get_facecolor() == (1, 1, 1, 1)
    assert max(nodes["growl", 1].get_facecolor()[:3]) < 0.9


def test_a_drawing_stays_legible_on_small_axes():
    _, (left, right) = pyplot.subplots(1, 2, figsize=(5, 2), dpi=200)
    assert plot_diagram(tiger(), 3, ax=left) is left
    plot_diagram(tiger(), ax=right)
    assert faults(left) == []


def test_names_appear_as_typed_and_a_notebook_gets_them_too():
    diagram = dp.DynamicInfluenceDiagram()
    for name in (*AWKWARD, "bell\a"):
        diagram.add_state(name, 2)
    assert set(AWKWARD) <= set(words(plot_diagram(diagram)))
    pyplot.close("all")
    assert set(AWKWARD) <= set(ElementTree.fromstring(diagram._repr_svg_()).itertext())
    assert not pyplot.get_fignums()


def test_what_cannot_be_drawn_is_refused():
    assert dp.DynamicInfluenceDiagram()._repr_svg_() is None
    with pytest.raises(dp.DbnPomdpError, match="fewer steps"):
        plot_diagram(tiger(), 100)
    with pytest.raises(dp.DbnPomdpError, match=r"case\.diagram"):
        plot_diagram("fatigue")
