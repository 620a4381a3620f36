"""Which beliefs become a step's nodes: those that take most slack away for the room they need."""

from collections.abc import Sequence
from functools import reduce
from math import log
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.product import _kernels
from dbnpomdp.solvers.systems.product.contraction import Mapper, Tensors, look_ahead, times
from dbnpomdp.solvers.systems.product.ledger import joint_actions
from dbnpomdp.solvers.systems.product.nodes import Nodes
from dbnpomdp.solvers.systems.product.points import Points
from dbnpomdp.solvers.systems.product.step import Axis, Choices, Step
from dbnpomdp.solvers.systems.product.visits import Visits, Weighted

MOST_NODES = 256
# Among unlike kinds, one may have this many times the nodes of an even share.
_UNEVEN = 3.5
# So many candidates are tried for each place.
_TRIALS = 3
# Where not every state has a corner, so many are valued, and corners take this share of an axis.
_VALUED_CORNERS, _SHARE_OF_CORNERS = 200, 0.3


class _Ranking(NamedTuple):
    """The ``corners`` and then the others in ``order``, as places among all ``candidates``."""

    candidates: Nodes
    choices: Choices
    corners: np.ndarray
    order: np.ndarray
    gains: Floats


def selected(
    step: Step, corners: Sequence[Nodes], visits: Visits, room: float, mapper: Mapper
) -> tuple[tuple[Nodes, ...], list[Choices]]:
    """For each kind its nodes and their choices, with at most ``room`` combinations of them."""
    model, components = step.model, np.bincount(step.model.kinds)
    even = min(room ** (1 / len(model)), MOST_NODES)
    most = min(even * (_UNEVEN if model.kind_count > 1 else 1), MOST_NODES)
    episodes = [*map(step.axis, model.kinds, visits.episodes)]

    def ranking(kind: int) -> _Ranking:
        sure, visited = corners[kind], visits.by_kind[kind]
        more = _likeliest_corners(visited, _VALUED_CORNERS * sure.are_free)
        points, first = Points.joined([sure.points, more, visited.points]), sure.size + more.size
        choices = step.choices(kind, points)
        worth = _worth(step, episodes, int(np.argmax(model.kinds == kind)), points, choices)
        candidates, kept = Nodes(points, np.zeros(points.size)), np.arange(sure.size)
        if sure.are_free:
            spare, excess = max(even - sure.size, 0), worth - points.masses @ worth[kept]
            gains = excess[sure.size : first] * _shares(more, visited, excess[first:])
            best = np.argsort(-gains, kind="stable")[: int(_SHARE_OF_CORNERS * spare)]
            kept = np.append(kept, sure.size + np.sort(best[gains[best] > 0]))
        profits = candidates.take(kept).profits_of(visited.points, worth[first:], worth[kept])
        candidates.profits[first:] = profits
        scales = np.maximum(visited.points.masses @ model.factor.weights, 1e-100)
        weights = visited.weights / scales[:, None] ** [1, 1, 2]
        gains = np.zeros(int(max(most - len(kept), 0)))
        order = np.zeros(len(gains), dtype=np.int32)
        beliefs = visited.points.flat, visited.points.blocks
        count = _kernels.choose(*beliefs, profits, weights, _TRIALS, order, gains)
        return _Ranking(candidates, choices, kept, first + order[:count], gains[:count])

    rankings = [*mapper(ranking, range(model.kind_count))]
    nodes, choices = [], []
    for one, count in zip(rankings, _shared_out(rankings, components, room), strict=True):
        kept = np.append(one.corners, np.sort(one.order[:count]))
        nodes.append(one.candidates.take(kept))
        choices.append(one.choices.of_nodes(kept))
    return tuple(nodes), choices


def _likeliest_corners(visited: Weighted, most: int) -> Points:
    points, weights = visited.points, visited.sizes
    if not most:
        return points.take(slice(0))
    blocks, rows = np.unique(points.blocks, return_inverse=True)
    masses = np.zeros((len(blocks), points.flat.shape[1]))
    np.add.at(masses, rows, weights[:, None] * points.flat)
    # Rare states are often the costly ones, so a likely block has all of its states valued.
    odds = masses.sum(axis=1, keepdims=True) * masses**0.1
    best = np.argsort(-odds, axis=None, kind="stable")[: min(most, np.count_nonzero(odds))]
    row, place = np.unravel_index(best, masses.shape)
    return Nodes.corners_at(blocks[row], place, points.beliefs.shape[1:]).points


def _shares(corners: Points, visited: Weighted, losses: Floats) -> Floats:
    """How much of the visited beliefs lies on each corner, if those are underrated by so much."""
    points, weights = visited
    slopes = weights[:, 0] + np.minimum(weights[:, 1], weights[:, 2] * np.maximum(losses, 0))
    on_each = points.flat[:, corners.flat.argmax(axis=1)] * (
        points.blocks[:, None] == corners.blocks
    )
    return np.asarray(np.einsum("p,pc->c", slopes, on_each))


def _worth(step: Step, others: Sequence[Axis], place: int, points: Points, rows: Choices) -> Floats:
    """For each point, the lookahead's mean value if it takes this ``place`` in the episodes."""
    model, actions, columns = step.model, len(step.model.actions), rows.table.shape[1]
    episodes, tables = others[0].points.size, [one.flat for one in others]
    firsts = np.arange(episodes)[:, None].repeat(len(others), axis=1) * actions
    counts = [actions] * len(others)
    firsts[:, place], counts[place], tables[place] = 0, columns, np.eye(columns, dtype=np.float32)
    tensors = Tensors(step.tensors.whole[0], step.tensors.each[0], step.tensors.prior)
    by_column = np.moveaxis(look_ahead(tensors, tables, firsts, counts), 1 + place, -1)
    values = times(by_column.reshape(-1, columns), rows.table.T).reshape(*by_column.shape[:-1], -1)
    others = [one for number, one in enumerate(others) if number != place]
    for number, axis in enumerate(others):
        np.moveaxis(values, 1 + number, 1)[~axis.outcomes.allowed] = np.inf
    prior = np.tile(model.factor.weights, (episodes, 1))
    posterior = reduce(np.multiply, [one.points.masses for one in others], prior)
    values = values.reshape(episodes, -1, len(rows.nodes))
    if model.campaigns.is_free:
        least = values.min(axis=1)
    else:
        masses = np.einsum("ez,pz->ep", posterior, points.masses)[:, rows.nodes]
        each = [np.arange(1 if n == place else actions) for n in range(len(model))]
        calls, least = step.ledger.calls(joint_actions(each)), np.full(masses.shape, np.inf)
        needs, campaigns = step.ledger.needs[place, rows.actions], model.campaigns
        for called in np.unique(calls):
            prices = campaigns.unpacked(called | needs) @ campaigns.costs[step.number]
            least = np.minimum(least, values[:, calls == called].min(axis=1) + prices * masses)
    least = np.minimum.reduceat(least, np.searchsorted(rows.nodes, np.arange(points.size)), axis=1)
    return np.asarray((least / posterior.sum(axis=1, keepdims=True)).mean(axis=0))


def _shared_out(rankings: Sequence[_Ranking], components: np.ndarray, room: float) -> list[int]:
    """How many more nodes each kind gets: the next goes where it gains most for the growth."""
    sizes, counts = [len(one.corners) for one in rankings], [0] * len(rankings)
    offers: list[tuple[float, float, int]] = []
    for kind, one in enumerate(rankings):
        growth = components[kind] * np.log1p(1 / (sizes[kind] + np.arange(len(one.gains))))
        rates = np.sort(one.gains)[::-1] / growth
        offers += zip((-rates).tolist(), growth.tolist(), [kind] * len(rates), strict=True)
    left = log(room) - float(components @ np.log(sizes))
    for _, more, kind in sorted(offers):
        if more <= left:
            counts[kind] += 1
            left -= more
    return counts
