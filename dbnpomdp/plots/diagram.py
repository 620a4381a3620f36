"""Influence diagrams: a column for each slice.

A diagram is taken as a plain graph whose nodes have the attributes ``kind`` and ``observed``. Its
class is not imported, because it imports this module to draw itself in a notebook.
"""

from collections.abc import Hashable

import networkx as nx
from matplotlib.axes import Axes

from dbnpomdp.errors import DbnPomdpError, InputError, LimitError
from dbnpomdp.plots.placement import place_nodes
from dbnpomdp.plots.routing import Arrow, Node, route_arcs, size_to_hold
from dbnpomdp.plots.saving import render
from dbnpomdp.plots.sketch import Box, Sketch, outline
from dbnpomdp.plots.style import BLUE, GREEN, GREY, INK, VERMILION, offscreen, tint
from dbnpomdp.plots.words import wrap

MAX_DRAWN_NODES = 200
MAX_DRAWN_ARCS = 600

# The shape, fill and edge of each kind of node.
NODE_STYLES = {
    "hidden": ("ellipse", "white", INK),
    "observed": ("ellipse", "#c9ced5", INK),
    "decision": ("rectangle", tint(BLUE), BLUE),
    "cost": ("diamond", tint(VERMILION), VERMILION),
    "reward": ("diamond", tint(GREEN), GREEN),
    "constraint": ("diamond", "white", VERMILION),
}


def plot_diagram(diagram: nx.DiGraph, steps: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw an influence diagram, with a column for each slice.

    Parameters
    ----------
    diagram : DynamicInfluenceDiagram
        Your own, or that of ``case.diagram()``. It needs no CPDs, only nodes and arcs.
    steps : int, optional
        Unroll it over this many steps. By default it is drawn as it was written.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import dbnpomdp as dp
    >>> diagram = dp.DynamicInfluenceDiagram()
    >>> diagram.add_state("pump", ["good", "worn"])
    >>> diagram.add_decision("action", ["run", "replace"])
    >>> diagram.add_edges_from([(("pump", 0), ("pump", 1)), (("action", 0), ("pump", 1))])
    >>> ax = dp.plots.plot_diagram(diagram, steps=3)
    """
    if not isinstance(diagram, nx.DiGraph) or not hasattr(diagram, "unrolled_graph"):
        raise InputError("Give a DynamicInfluenceDiagram. A case has one: case.diagram().")
    if steps is None:
        return draw_graph(diagram, ax)
    return draw_graph(diagram.unrolled_graph(steps), ax, is_unrolled=True)


def draw_graph(graph: nx.DiGraph, ax: Axes | None = None, is_unrolled: bool = False) -> Axes:
    graph = graph if is_unrolled else _without_repeated_costs(graph)
    _check_drawable(graph)
    nodes = _nodes(graph)
    places = place_nodes(graph, {key: node.size for key, node in nodes.items()})
    routed = route_arcs(nodes, places, [arc_between(nodes, *edge) for edge in graph.edges])

    sketch = Sketch()
    top = min(box.y - box.height / 2 for box in routed.boxes.values()) - 26
    bottom = max(box.y + box.height / 2 for box in routed.boxes.values()) + 8
    slices = sorted({time for _, time in graph})
    for time in slices:
        boxes = [box for (_, t), box in routed.boxes.items() if t == time]  # type: ignore[misc,has-type]
        left = min(box.x - box.width / 2 for box in boxes) - 7
        right = max(box.x + box.width / 2 for box in boxes) + 7
        band = Box((left + right) / 2, (top + bottom) / 2, right - left, bottom - top)
        sketch.shape(outline("rectangle", band), fill="#f4f6f8")
        title = f"t = {time}" if is_unrolled or len(slices) > 2 else ("t", "t + 1")[time]
        sketch.text(band.x, top + 11, title, color=GREY, bold=True)
    routed.add_to(sketch)
    used = {_role(graph, node) for node in graph}
    sketch.key(
        [
            (shape, fill, edge, kind)
            for kind, (shape, fill, edge) in NODE_STYLES.items()
            if kind in used
        ]
    )
    return sketch.draw(ax)


def diagram_svg(diagram: nx.DiGraph) -> str | None:
    """The picture that a notebook shows, or None when there is nothing fit to draw."""
    try:
        with offscreen():
            return render(plot_diagram(diagram), "svg").decode()
    except DbnPomdpError:
        return None


def _without_repeated_costs(diagram: nx.DiGraph) -> nx.DiGraph:
    """A cost given step by step is drawn once, if two slices then hold the whole diagram."""
    repeats = [
        node
        for node, kind in diagram.nodes(data="kind")
        if kind in ("cost", "reward", "constraint") and node[1] > 0 and (node[0], 0) in diagram
    ]
    graph = nx.DiGraph(diagram)
    graph.remove_nodes_from(repeats)
    graph.remove_nodes_from([node for node in nx.isolates(graph) if repeats and node[1] > 0])
    return graph if repeats and all(time <= 1 for _, time in graph) else diagram


def _check_drawable(graph: nx.DiGraph) -> None:
    if not graph:
        raise InputError("The diagram is empty. Add a state before drawing it.")
    for node, kind in graph.nodes(data="kind"):
        if kind is None:
            raise InputError(f"The node {node!r} is not declared. Add it with add_state.")
    if len(graph) > MAX_DRAWN_NODES or len(graph.edges) > MAX_DRAWN_ARCS:
        raise LimitError(
            f"{len(graph):,} nodes and {len(graph.edges):,} arcs are past what can be drawn: "
            f"{MAX_DRAWN_NODES} and {MAX_DRAWN_ARCS}. Draw fewer steps."
        )


def _role(graph: nx.DiGraph, node: Hashable) -> str:
    attributes = graph.nodes[node]
    if attributes["kind"] in ("state", "observation"):
        return "observed" if attributes["observed"] else "hidden"
    return attributes["kind"]


def _nodes(graph: nx.DiGraph) -> dict[Hashable, Node]:
    nodes: dict[Hashable, Node] = {}
    for node in graph:
        shape, fill, edge = NODE_STYLES[_role(graph, node)]
        label = wrap(str(node[0]), 18)
        nodes[node] = Node(label, shape, size_to_hold(label, shape), fill, edge)
    return nodes


def arc_between(nodes: dict[Hashable, Node], tail: Hashable, head: Hashable) -> Arrow:
    """Arcs into a cost or out of a decision take its colour, which helps the eye to follow them."""
    if nodes[head].shape == "diamond":
        return Arrow(tail, head, colour=nodes[head].edge)
    return Arrow(tail, head, colour=BLUE if nodes[tail].shape == "rectangle" else GREY)
