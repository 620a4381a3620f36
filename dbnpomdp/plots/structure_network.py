"""A structure's network: one component on a plate, and what joins it to the others."""

import networkx as nx
from matplotlib.axes import Axes

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import structure_of
from dbnpomdp.maintenance import Plan
from dbnpomdp.phrases import counted
from dbnpomdp.plots.arguments import structure_plan
from dbnpomdp.plots.diagram import draw_graph
from dbnpomdp.plots.plates import Plate

# Each variable's kind, and its column and row within a slice.
_VARIABLES = {
    "campaign": ("cost", (1, 0)),
    "work": ("cost", (0, 1)),
    "action": ("decision", (1, 1)),
    "finding": ("observation", (0, 1)),
    "damage": ("state", (0, 2)),
    "failure": ("cost", (1, 3)),
    "wear": ("cost", (0, 3)),
    "common factor": ("state", (0, 4)),
    "group's failure": ("cost", (1, 4)),
    "collapse": ("cost", (0, 4)),
}
_SHARED = {"campaign", "common factor", "group's failure", "collapse"}
_OF_RATINGS = {"damage": "condition", "finding": "rating"}
_ACTION, _BEFORE, _AFTER = ("action", 0), ("damage", 0), ("damage", 1)
_PARENTS = {
    _BEFORE: [("common factor", 0)],
    _AFTER: [_BEFORE, _ACTION],
    ("finding", 1): [_AFTER, _ACTION],
    ("work", 0): [_ACTION],
    ("campaign", 0): [_ACTION],
    ("wear", 0): [_BEFORE, _ACTION],
    ("failure", 0): [_BEFORE, _AFTER],
    ("group's failure", 0): [_BEFORE, _AFTER],
    ("collapse", 1): [_AFTER],
}


def plot_structure(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw a structure's network. What lies on the plate is there once for each component.

    Parameters
    ----------
    plan : Plan
        That of a structure.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    plan = structure_plan(plan)
    model = plan.model
    has_groups = any(group.credited for group in model.system.groups)
    absent = _absent(plan.case, has_groups, bool(model.system.failure_costs.any()))
    names = {name: name for name in _VARIABLES if name not in absent}
    names |= {old: new for old, new in _OF_RATINGS.items() if old in names and plan.case.conditions}
    graph = nx.DiGraph((tail, head) for head, tails in _PARENTS.items() for tail in tails)
    graph.remove_nodes_from([node for node in graph if node[0] in absent])
    for (name, _), attributes in graph.nodes(data=True):
        attributes.update(kind=_VARIABLES[name][0], observed=name == "finding")
    graph = nx.relabel_nodes(graph, lambda node: (names[node[0]], node[1]))
    own = frozenset(new for old, new in names.items() if old not in _SHARED)
    positions = {new: _VARIABLES[old][1] for old, new in names.items()}
    plate = Plate(own, counted(len(model), "component"))
    return draw_graph(graph, ax, plates=[plate], positions=positions)


def _absent(case: CaseData, has_groups: bool, has_own_risk: bool) -> set[str]:
    structure = structure_of(case)
    is_there = {
        "campaign": structure.campaign_cost != 0 or bool(structure.campaigns),
        "collapse": bool(structure.collapse),
        "common factor": bool(structure.correlated),
        "group's failure": has_groups,
        "failure": has_own_risk,
        "wear": bool(case.conditions),
        "finding": bool(case.inspections),
    }
    return {name for name, is_in in is_there.items() if not is_in}
