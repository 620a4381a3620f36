"""A policy as a graph of actions joined by observations."""

import heapq
from collections import defaultdict
from collections.abc import Hashable
from itertools import count

import networkx as nx
import numpy as np
from matplotlib.axes import Axes

from dbnpomdp.errors import InputError
from dbnpomdp.phrases import listed
from dbnpomdp.plots.routing import Arrow, Node, route_arcs, size_to_hold
from dbnpomdp.plots.sketch import SMALL, Sketch
from dbnpomdp.plots.style import GREY, INK, SERIES, text_size, tint
from dbnpomdp.plots.value_function import policy_of
from dbnpomdp.plots.words import name_of, wrap
from dbnpomdp.pomdp import POMDP, Belief, Policy
from dbnpomdp.pomdp.model import Outcome
from dbnpomdp.solvers import Solution

MAX_GRAPH_NODES = 40
_START = "start"
_BELIEFS_FOLLOWED = 300
_MOST_NAMES_ON_AN_ARC = 3
_MOST_ARCS_FROM_A_NODE = 6


def plot_policy_graph(
    pomdp: POMDP, policy: Policy | Solution, *, max_nodes: int = 10, ax: Axes | None = None
) -> Axes:
    """Draw the likeliest part of a policy: a box for each alpha vector, named by its action.

    Arcs are the observations that lead from one box to the next. Where an observation has two
    arcs, the choice between them depends on what was seen earlier. A box with "…" has further,
    less likely arcs, for which there is no room.

    Parameters
    ----------
    pomdp : POMDP
        The model that the policy is for.
    policy : Policy or Solution
        From ``solve`` or ``read_policy``.
    max_nodes : int, default 10
        The most boxes to draw, up to 40.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(max_nodes, int) or not 1 <= max_nodes <= MAX_GRAPH_NODES:
        raise InputError(f"max_nodes is {max_nodes!r}. Give 1 to {MAX_GRAPH_NODES}.")
    graph = policy_graph(pomdp, policy_of(pomdp, policy), max_nodes)
    nodes: dict[Hashable, Node] = {}
    for vector, data in graph.nodes(data=True):
        if vector == _START:
            label = _START + " …" * data.get("goes_on", False)
            nodes[vector] = Node(label, "ellipse", size_to_hold(label, "ellipse"), "white", GREY)
        else:
            label = wrap(name_of(pomdp.actions[data["action"]]), 16) + " …" * data["goes_on"]
            colour = SERIES[data["action"] % len(SERIES)]
            size = size_to_hold(label, "rectangle")
            nodes[vector] = Node(label, "rectangle", size, tint(colour), colour)
    arcs = [Arrow(tail, head, _arc_label(graph, tail, head)) for tail, head in graph.edges]
    sketch = Sketch()
    route_arcs(nodes, _places(graph, nodes, arcs), arcs).add_to(sketch)
    if any(goes_on for _, goes_on in graph.nodes(data="goes_on")):
        note = "…  has further, less likely arcs, which are not drawn"
        extent = sketch.extent
        sketch.text(extent.x0, extent.y1 + 14, note, size=SMALL, align="left", color=INK)
    return sketch.draw(ax)


def policy_graph(pomdp: POMDP, policy: Policy, max_nodes: int) -> nx.DiGraph:
    """Follow the likeliest beliefs, and join the vectors that are best at them."""
    graph = nx.DiGraph()
    graph.add_node(_START)
    tie = count()
    starts = [Outcome(chance, (), belief) for chance, belief in pomdp.initial_beliefs()]
    waiting: list[tuple[float, int, Hashable, str, Belief]] = [
        (-start.probability, next(tie), _START, name, start.belief)
        for start, name in zip(starts, _names(pomdp, starts), strict=True)
    ]
    heapq.heapify(waiting)
    followed: set[tuple[int, bytes]] = set()
    while waiting:
        weight, _, source, name, belief = heapq.heappop(waiting)
        vector = int(policy.best_vectors(belief.step, belief.block, belief.probabilities[None])[0])
        is_new = vector not in graph
        if not _has_room(graph, source, vector, max_nodes):
            graph.nodes[source]["goes_on"] = True
            continue
        if is_new:
            graph.add_node(vector, action=int(policy.choices[vector]), goes_on=False, seen=set())
        graph.add_edge(source, vector)
        graph.edges[source, vector].setdefault("names", {})[name] = None
        key = (vector, np.round(belief.probabilities, 9).tobytes())
        is_wanted = is_new or (key not in followed and len(followed) < _BELIEFS_FOLLOWED)
        if is_wanted and belief.step + 1 != pomdp.horizon:
            followed.add(key)
            outcomes = pomdp.outcomes(belief, pomdp.actions[policy.choices[vector]])
            for outcome, seen in zip(outcomes, _names(pomdp, outcomes), strict=True):
                graph.nodes[vector]["seen"].add(seen)
                chance = weight * outcome.probability * pomdp.discount
                heapq.heappush(waiting, (chance, next(tie), vector, seen, outcome.belief))
    return graph


def _has_room(graph: nx.DiGraph, source: Hashable, vector: int, max_nodes: int) -> bool:
    if graph.has_edge(source, vector):
        return True
    if vector not in graph and len(graph) > max_nodes:
        return False
    is_crowded = graph.number_of_edges() > 2 * max_nodes
    return not is_crowded and graph.out_degree(source) < _MOST_ARCS_FROM_A_NODE


def _names(pomdp: POMDP, outcomes: list[Outcome]) -> list[str]:
    """What tells the outcomes apart: the observation, and known variables that moved at random."""
    blocks = [outcome.belief.block for outcome in outcomes]
    moved = np.flatnonzero(np.ptp(pomdp.known.codes[blocks], axis=0))
    names = []
    for outcome, block in zip(outcomes, blocks, strict=True):
        known = list(pomdp.known.assignment(block).items())
        parts = [name_of(outcome.observation), *("{} = {}".format(*known[i]) for i in moved)]
        names.append(", ".join(filter(None, parts)))
    return names


def _arc_label(graph: nx.DiGraph, tail: Hashable, head: Hashable) -> str:
    names = list(graph.edges[tail, head]["names"])
    if len(names) > 1 and set(names) == graph.nodes[tail].get("seen"):
        return "any"
    if len(names) > _MOST_NAMES_ON_AN_ARC:
        shown = _MOST_NAMES_ON_AN_ARC - 1
        names = [*names[:shown], f"{len(names) - shown} more"]
    return wrap(listed(names, "or"), 20)


def _places(
    graph: nx.DiGraph, nodes: dict[Hashable, Node], arcs: list[Arrow]
) -> dict[Hashable, tuple[float, float]]:
    """A column for each distance from the start, with each node near those that lead to it."""
    labels = [text_size(arc.label, SMALL) for arc in arcs]
    pitch = max(node.size[1] for node in nodes.values()) + max(h for _, h in labels) + 55
    room: dict[Hashable, float] = defaultdict(float)
    for arc, (width, _) in zip(arcs, labels, strict=True):
        room[arc.tail] = max(room[arc.tail], width)
    places: dict[Hashable, tuple[float, float]] = {}
    left = 0.0
    for layer in nx.bfs_layers(graph, _START):
        pull = {
            n: np.mean([places[p][1] for p in graph.pred[n] if p in places] or 0) for n in layer
        }
        width = max(nodes[node].size[0] for node in layer)
        for row, node in enumerate(sorted(layer, key=pull.__getitem__)):
            places[node] = (left + width / 2, (row - (len(layer) - 1) / 2) * pitch)
        left += width + max(room[node] for node in layer) + 36
    return places
