"""Diagrams to draw."""

import numpy as np
from pgmpy.factors.discrete import TabularCPD

import dbnpomdp as dp

AWKWARD = ("<i>x</i>", "$5 to $9", "_a_b", "R&D", "été ø")


def tiger(names=("listen", "open-left", "open-right", "left", "right")):
    actions, sides = list(names[:3]), list(names[3:])
    diagram = dp.DynamicInfluenceDiagram()
    diagram.add_state("tiger", sides)
    diagram.add_decision("action", actions)
    diagram.add_observation("growl", sides)
    moves = [[1, 0.5, 0.5, 0, 0.5, 0.5], [0, 0.5, 0.5, 1, 0.5, 0.5]]
    heard = [[0.85, 0.5, 0.5, 0.15, 0.5, 0.5], [0.15, 0.5, 0.5, 0.85, 0.5, 0.5]]
    diagram.add_cpds(
        TabularCPD(("tiger", 0), 2, [[0.5], [0.5]]),
        TabularCPD(("tiger", 1), 2, moves, [("tiger", 0), ("action", 0)], [2, 3]),
        TabularCPD(("growl", 1), 2, heard, [("tiger", 1), ("action", 0)], [2, 3]),
    )
    diagram.add_reward("prize", [("tiger", 0), ("action", 0)], [[-1, -100, 10], [-1, 10, -100]])
    return diagram


def bridge():
    """A dozen variables, with arcs inside a slice and costs over both slices."""
    diagram = dp.DynamicInfluenceDiagram()
    for name in ("chloride", "coating", "corrosion of the reinforcement", "crack", "deck"):
        diagram.add_state(name, 2)
    for name in ("season", "traffic"):
        diagram.add_state(name, 2, observed=True)
    for name in ("inspect", "repair"):
        diagram.add_decision(name, 2)
    for name in ("half-cell potential", "visual", "strain"):
        diagram.add_observation(name, 2)
    rust = "corrosion of the reinforcement"
    parents = {
        "season": [("season", 0)],
        "traffic": [("traffic", 0), ("season", 1)],
        "coating": [("coating", 0), ("repair", 0)],
        "chloride": [("chloride", 0), ("season", 0), ("coating", 1)],
        rust: [(rust, 0), ("chloride", 1), ("repair", 0)],
        "crack": [("crack", 0), (rust, 1), ("traffic", 1), ("repair", 0)],
        "deck": [("deck", 0), ("crack", 1), (rust, 1)],
        "half-cell potential": [(rust, 1), ("inspect", 0)],
        "visual": [("crack", 1), ("coating", 1), ("inspect", 0)],
        "strain": [("deck", 1), ("traffic", 1)],
    }
    for name, given in parents.items():
        diagram.add_edges_from((parent, (name, 1)) for parent in given)
    diagram.add_cost("works", [("inspect", 0), ("repair", 0), ("traffic", 0)], np.ones((2, 2, 2)))
    diagram.add_cost("risk", [("deck", 0), ("deck", 1)], np.ones((2, 2)))
    diagram.add_reward("tolls", [("traffic", 0)], np.ones(2))
    return diagram
