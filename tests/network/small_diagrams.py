"""Small diagrams with known answers."""

import numpy as np
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork

import dbnpomdp as dp

PRIOR = [[0.9], [0.1]]
MOVES = [[0.8, 0.3], [0.2, 0.7]]
SIGNAL = [[0.9, 0.2], [0.1, 0.8]]


def cpd(node, values, *parents, cards=None, names=None):
    """A TabularCPD whose parents have two states each, unless ``cards`` says otherwise."""
    cards = cards or [2] * len(parents)
    return TabularCPD(node, len(values), values, parents or None, cards or None, names or {})


def network_of(*cpds, kind=DynamicBayesianNetwork):
    """One of pgmpy's networks, with the arcs that these CPDs need."""
    network = kind()
    if kind is DiscreteBayesianNetwork:
        network.add_nodes_from(table.variable for table in cpds)
    network.add_edges_from([(p, table.variable) for table in cpds for p in table.variables[1:]])
    network.add_cpds(*cpds)
    return network


def chain():
    """A binary state with a noisy signal, and no decision."""
    diagram = dp.DynamicInfluenceDiagram()
    diagram.add_state("x", ["good", "bad"])
    diagram.add_observation("o", ["quiet", "alarm"])
    diagram.add_cpds(
        cpd(("x", 0), PRIOR), cpd(("x", 1), MOVES, ("x", 0)), cpd(("o", 1), SIGNAL, ("x", 1))
    )
    return diagram


def machine():
    """The chain, with a repair that makes it good again, and with costs."""
    diagram = chain()
    diagram.add_decision("a", ["wait", "repair"])
    moves = np.hstack([MOVES, [[1, 1], [0, 0]]])
    diagram.add_cpds(cpd(("x", 1), moves, ("a", 0), ("x", 0)))
    diagram.add_cost("upkeep", [("x", 0), ("a", 0)], [[0, 3], [5, 8]])
    return diagram


def many_coins(count, moves=MOVES, observed=False):
    """Independent binary chains, whose joint table doubles with each one."""
    diagram = dp.DynamicInfluenceDiagram()
    for name in (f"x{i}" for i in range(count)):
        diagram.add_state(name, 2, observed=observed)
        diagram.add_cpds(cpd((name, 0), PRIOR), cpd((name, 1), moves, (name, 0)))
    diagram.add_cost("c", [("x0", 0)], [0, 1])
    return diagram
