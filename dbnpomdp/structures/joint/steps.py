"""One step of a few components: what each action brings to one, and what they cost together.

Given z, the cost of a step is linear in five figures of each component. So it is one small table,
the ``core``, contracted with those figures, just as the value to come is with their children.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures import _kernels
from dbnpomdp.structures.chain import Indices
from dbnpomdp.structures.grid import BLEND, Layer, Singles
from dbnpomdp.structures.model import StructureModel

# Fewer components are made up to three, by ones with a single node and action.
AXES = 3
FIGURES = 5
ONE, COST, IDLE, BEFORE, AFTER = range(FIGURES)


class Prospects(NamedTuple):
    """For some beliefs of one kind: ``figures[row, action, figure, z]``, and ``chances[row, action,
    finding, z]``. A finding leads to ``edges[row, action, finding]``, in ``shares``.
    """

    evidence: Floats
    figures: Floats
    chances: Floats
    edges: Indices
    shares: Singles

    @classmethod
    def of(
        cls, model: StructureModel, kind: int, step: int, layer: Layer, nodes: Singles
    ) -> "Prospects":
        """``nodes[feature, node]`` are those of the next step."""
        before, rise = layer.before[:, model.repair_of], layer.rise[:, model.repair_of]
        inspection, repair, failure, replacement = (price[step, kind] for price in model.prices)
        figures = np.ones((*before.shape[:2], FIGURES, before.shape[2]))
        figures[:, :, COST] = (inspection + repair)[:, None] + (failure + replacement) * rise
        figures[:, 1:, IDLE], figures[:, :, BEFORE], figures[:, :, AFTER] = 0, before, before + rise
        count = len(layer.child_features)
        found, parts = np.zeros((count, BLEND), np.int32), np.zeros((count, BLEND), np.float32)
        _kernels.blend_all(layer.child_features, nodes, found, parts)
        edges = np.zeros((*layer.is_possible.shape, BLEND), dtype=np.int32)
        shares = np.zeros(edges.shape, dtype=np.float32)
        edges[layer.is_possible], shares[layer.is_possible] = found, parts
        return cls(layer.evidence, figures, layer.chances, edges, shares)

    @classmethod
    def of_nothing(cls, model: StructureModel) -> "Prospects":
        figures = np.zeros((1, 1, FIGURES, len(model.factor)))
        figures[:, :, [ONE, IDLE]] = 1
        shares = (np.arange(BLEND) == 0).astype(np.float32).reshape(1, 1, 1, BLEND)
        edges = np.zeros(shares.shape, dtype=np.int32)
        return cls(model.factor.weights[None], figures, figures[:, :, :1], edges, shares)


def core(model: StructureModel, step: int) -> Floats:
    """``[figure, figure, figure]``: the cost of a step."""
    table = np.zeros((FIGURES,) * AXES)
    table[COST, ONE, ONE] = table[ONE, COST, ONE] = table[ONE, ONE, COST] = 1
    table[ONE, ONE, ONE], table[IDLE, IDLE, IDLE] = np.array([1, -1]) * model.campaign_cost[step]
    for group in model.groups:
        corners = np.array(list(product((0, 1), repeat=AXES)))
        terms = (corners[:, group.members].sum(axis=1) > group.tolerated).reshape((2,) * AXES) * 1.0
        for axis in range(AXES):  # from the values at the corners to the coefficients
            terms = np.diff(terms, axis=axis, prepend=0)
        for figure, sign in ((AFTER, 1), (BEFORE, -1)):
            table[np.ix_(*[[ONE, figure]] * AXES)] += sign * group.cost[step] * terms
    return table
