"""Recognising a joint cost table as a sum of the components' own costs and of costs on counts."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts at their first use

from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.model import Table
from dbnpomdp.network.nodes import Node
from dbnpomdp.network.parent_table import Floats, ParentTable

_ROUNDING = 2e-14  # of the largest entry: what a sum of some tens of numbers may be off by

Owners = Mapping[Node, Hashable]


class Decomposition(NamedTuple):
    """Tables that add up to a joint one. Each of ``own``, and each event, is of one component."""

    own: list[Table]
    counts: list[CountTable]


def decomposed(table: ParentTable, owners: Owners) -> Decomposition | None:
    """``owners`` has the component of each parent. None if the table has no such form."""
    noise = _ROUNDING * float(np.abs(table.entries).max())
    counts, rest = [], table.entries
    for nodes in _interacting(table, owners, noise):
        part = table.given({node: 0 for node in table.parents if node not in nodes})
        if (count := _as_count(part, owners, noise)) is None:
            return None
        counts.append(count)
        rest = rest - count.written_out("A cost on counts").spread(table.cards)
    own = list(_own_parts(ParentTable(table.parents, rest), owners, noise))
    # Whatever the steps above took the table for, it is only used if it adds up.
    for part in own:
        rest = rest - part.spread(table.cards)
    return Decomposition([*own], counts) if np.abs(rest).max() <= len(owners) * noise else None


def _interacting(table: ParentTable, owners: Owners, noise: float) -> list[set[Node]]:
    """The sets of parents whose effects do not add up across components."""
    sets = scipy.cluster.hierarchy.DisjointSet(table.parents)
    for (i, first), (j, second) in combinations(enumerate(table.parents), 2):
        if owners[first] != owners[second] and not sets.connected(first, second):
            mixed = np.diff(np.diff(table.entries, axis=i), axis=j)
            if np.abs(mixed).max(initial=0) > noise:
                sets.merge(first, second)
    return [nodes for nodes in sets.subsets() if len(nodes) > 1]


def _by_owner(table: ParentTable, owners: Owners) -> list[dict[Node, int]]:
    groups: dict[Hashable, dict[Node, int]] = {}
    for node, card in table.cards.items():
        groups.setdefault(owners[node], {})[node] = card
    return list(groups.values())


def _own_parts(table: ParentTable, owners: Owners, noise: float) -> Iterator[ParentTable]:
    """What each component adds while the others stay in their first states."""
    base = 0.0  # The first component pays what is constant.
    for cards in _by_owner(table, owners):
        entries = table.entries[tuple(slice(None) if p in cards else 0 for p in table.parents)]
        entries, base = entries - base, table.entries.flat[0]
        if (matters := np.abs(entries) > noise).any():
            yield ParentTable(tuple(cards), entries * matters).given({})


def _as_count(table: ParentTable, owners: Owners, noise: float) -> CountTable | None:
    """The cost on a count from which the table differs only by own costs."""
    groups = _by_owner(table, owners)
    if len(groups) < 2:
        return None
    joint = table.spread({node: card for cards in groups for node, card in cards.items()})
    joint = joint.reshape([int(np.prod(list(cards.values()))) for cards in groups])
    marks = []
    for axis in range(joint.ndim):
        if (mark := _two_classes(np.moveaxis(joint, axis, 0), noise)) is None:
            return None
        marks.append(mark)
        joint = joint.take([0, int(mark.argmax())], axis)
    # What is left when the own effects are gone must not change if two components change places.
    centred = joint - joint.mean()
    for axis in range(joint.ndim):
        centred = centred - centred.mean(tuple(set(range(joint.ndim)) - {axis}), keepdims=True)
    for axis in range(1, joint.ndim):
        if np.abs(centred - centred.swapaxes(0, axis)).max() > joint.ndim * noise:
            centred, joint, marks[axis] = np.flip(centred, axis), np.flip(joint, axis), ~marks[axis]
    either_way = [
        (*_values(joint, noise), marks),
        (*_values(np.flip(joint), noise), [~m for m in marks]),
    ]
    _, values, marks = min(either_way, key=lambda way: (way[0], -way[1][-1]))
    events = (ParentTable.over(c, 1.0 * m).given({}) for c, m in zip(groups, marks, strict=True))
    return CountTable(tuple(events), values)


def _two_classes(joint: Floats, noise: float) -> np.ndarray | None:
    """The rows that differ from the first by more than a constant, if those do not differ so."""
    rows = joint.reshape(len(joint), -1)
    rows = rows - rows[:, :1]
    mark = np.abs(rows - rows[0]).max(axis=1) > noise
    return mark if mark.any() and np.ptp(rows[mark], axis=0).max() <= noise else None


def _values(joint: Floats, noise: float) -> tuple[int, Floats]:
    """How many components are left with an own cost, and the cost of each count.

    A like own cost for each can also pass for a cost on the count. It is left out of that as far as
    this makes the values level, so that "any" and "k out of n" come out as such.
    """
    n = joint.ndim
    own = joint[tuple(np.eye(n, dtype=int))] - joint.flat[0]
    rises = np.diff(joint[tuple(np.tri(n + 1, n, -1, dtype=int).T)]) - own
    alike = (np.abs(rises[:, None] - rises) <= noise).sum(axis=1)
    level = rises[alike == alike.max()].min()
    rises = (rises - level) * (np.abs(rises - level) > noise)
    return int((np.abs(own + level) > noise).sum()), np.r_[0, np.cumsum(rises)]
