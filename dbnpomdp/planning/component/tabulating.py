"""The names of a component's nodes, and its CPDs from arrays."""

import numpy as np
from scipy import sparse

from dbnpomdp.network.sparse_cpd import SparseCPD
from dbnpomdp.pomdp.tables import Floats, Integers

ACTION, OUTCOME, AGE, RATE, DETECTABILITY = "action", "outcome", "age", "K", "detectability"
CONDITION_COST = "condition"

Node = tuple[str, int]


def cpd_of(
    node: Node, table: Floats, *parents: Node, among: tuple[Integers, int] | None = None
) -> SparseCPD:
    """From a table with an axis for each parent, and last the node's own.

    A parent whose axis has one entry is left out. The last axis may have only some states,
    ``among`` so many.
    """
    width = table.shape[-1]
    states, count = among or (np.arange(width), width)
    places = np.flatnonzero(table != 0)
    starts = np.searchsorted(places, np.arange(0, table.size + 1, width))
    parts = table.ravel()[places], states[places % width], starts
    values = sparse.csr_array(parts, shape=(len(starts) - 1, count)).T
    cards = {parent: card for parent, card in zip(parents, table.shape, strict=False) if card > 1}
    return SparseCPD(node, count, values, list(cards), list(cards.values()))


def certain(node: Node, count: int, state: int) -> SparseCPD:
    return SparseCPD.deterministic(node, count, state)


def unchanged(name: str, count: int) -> SparseCPD:
    return SparseCPD.deterministic((name, 1), count, np.arange(count), [(name, 0)])
