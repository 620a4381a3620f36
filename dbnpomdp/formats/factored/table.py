"""A table given as entries, each of which overrides those before it. Unset cells are zero.

An entry names one position on some axes and covers all of the others. Entries are never spread
over the cells that they cover unless asked, so a table takes memory in proportion to its file.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.formats import limits
from dbnpomdp.pomdp.tables import Floats, Integers

ANY = -1
_SMALL_TABLE = 4096

Positions = NDArray[np.int32]
Cells = Mapping[str, Integers]


class Entries(NamedTuple):
    """Row i sets the cells at ``positions[i]`` to ``values[i]``, and came from ``origins[i]``."""

    positions: Positions
    values: Floats
    origins: Integers

    @classmethod
    def in_file_order(cls, parts: Sequence["Entries"], width: int) -> "Entries":
        """All of ``parts``, by origin. Entries of one origin keep their order."""
        nothing = cls(np.zeros((0, width), np.int32), np.zeros(0), np.zeros(0, np.int64))
        joined = cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))
        return joined.take(np.argsort(joined.origins, kind="stable"))

    @classmethod
    def filled(cls, positions: Positions, value: float, origins: Integers) -> "Entries":
        return cls(positions, np.full(len(positions), value), origins)

    def take(self, rows: Integers | slice) -> "Entries":
        return Entries(self.positions[rows], self.values[rows], self.origins[rows])


class _Layer(NamedTuple):
    """The entries that fix the same ``columns``: the last one for each key, by key."""

    columns: list[int]
    keys: Integers
    rows: Integers


@dataclass(frozen=True, eq=False)
class Table:
    """Entries over named axes. A cell's key is its position when the last axis runs fastest."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    entries: Entries

    def at(self, cells: Cells, count: int) -> Floats:
        """The values of ``count`` cells, given by their position on each axis."""
        winners = np.full(count, -1)
        for columns, keys, rows in self._layers:
            wanted = np.zeros(count, np.int64)
            for column in columns:
                wanted += cells[self.axes[column]] * self._strides[column]
            found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            np.maximum(winners, np.where(keys[found] == wanted, rows[found], -1), out=winners)
        return np.append(self.entries.values, 0.0)[winners]

    def nonzero(self) -> tuple[Integers, Floats]:
        """The keys of the cells that are not zero, in order, and their values."""
        if math.prod(self.shape) <= _SMALL_TABLE + 8 * len(self.entries.values):
            values = self.dense().ravel()
            keys = np.flatnonzero(values)
            return keys, values[keys]
        keys = self._covered_by_nonzero_entries()
        values = self.at(unravel(keys, self.axes, self.shape), len(keys))
        return keys[values != 0], values[values != 0]

    def dense(self) -> Floats:
        """Every cell."""
        winners = np.full(self.shape, -1)
        for columns, rows in _by_fixed_columns(self.entries.positions):
            layer = np.full([n if c in columns else 1 for c, n in enumerate(self.shape)], -1)
            strides = np.array(layer.strides, dtype=np.int64)[columns] // layer.itemsize
            keys = self.entries.positions[rows][:, columns] @ strides
            np.maximum.at(layer.reshape(-1), keys, rows)
            np.maximum(winners, layer, out=winners)
        return np.append(self.entries.values, 0.0)[winners]

    def slices(
        self, context: Cells, count: int, keep: Collection[str] = ()
    ) -> tuple[Integers, list["Table"]]:
        """Fix the axes in ``context`` in ``count`` ways: which slice each gives, and the slices.

        Equal slices are made once. A slice lacks the axes that it does not vary along, but for
        those in ``keep``.
        """
        positions = self.entries.positions
        varies = (positions != ANY).any(axis=0)
        fixed = [c for c, axis in enumerate(self.axes) if axis in context and varies[c]]
        free = [c for c, axis in enumerate(self.axes) if axis not in context]
        inverse, firsts = distinct([context[self.axes[c]] for c in fixed], count)
        settings = np.array([context[self.axes[c]][firsts] for c in fixed], dtype=np.int64)
        which, row_sets = _matching_rows(
            positions[:, fixed], settings.reshape(len(fixed), len(firsts)).T
        )
        numbers: dict[tuple[bytes, bytes], int] = {}
        tables, renumbered = [], []
        for rows in row_sets:
            entries = self.entries.take(rows)
            entries = entries._replace(positions=entries.positions[:, free])
            content = (entries.positions.tobytes(), entries.values.tobytes())
            renumbered.append(numbers.setdefault(content, len(numbers)))
            if len(numbers) > len(tables):
                tables.append(self._narrowed(entries, free, keep))
        return np.array(renumbered)[which][inverse], tables

    def _narrowed(self, entries: Entries, columns: list[int], keep: Collection[str]) -> "Table":
        is_fixed = entries.positions != ANY
        blankets = np.flatnonzero(~is_fixed.any(axis=1))
        first = blankets[-1] if len(blankets) else 0
        varies = is_fixed[first:].any(axis=0).tolist()
        kept = [i for i, column in enumerate(columns) if varies[i] or self.axes[column] in keep]
        return Table(
            tuple(self.axes[columns[i]] for i in kept),
            tuple(self.shape[columns[i]] for i in kept),
            Entries(
                entries.positions[first:, kept], entries.values[first:], entries.origins[first:]
            ),
        )

    def _covered_by_nonzero_entries(self) -> Integers:
        layers = [
            (keys[self.entries.values[rows] != 0], set(range(len(self.shape))) - set(columns))
            for columns, keys, rows in self._layers
        ]
        size = sum(len(keys) * math.prod(self.shape[c] for c in free) for keys, free in layers)
        limits.check_limit(size, limits.MAX_NUMBERS, "probabilities in one table")
        covered = [np.zeros(0, np.int64)]
        for keys, free in layers:
            for column in free if len(keys) else ():
                keys = np.add.outer(keys, np.arange(self.shape[column]) * self._strides[column])
            covered.append(keys.ravel())
        keys = np.sort(np.concatenate(covered))
        return keys[np.diff(keys, prepend=-1) != 0]

    @cached_property
    def _strides(self) -> Integers:
        strides = [math.prod(self.shape[column + 1 :]) for column in range(len(self.shape))]
        return np.array(strides, dtype=np.int64)

    @cached_property
    def _layers(self) -> list[_Layer]:
        layers = []
        for columns, rows in _by_fixed_columns(self.entries.positions):
            keys = self.entries.positions[rows][:, columns] @ self._strides[columns]
            keys, lasts = np.unique(keys[::-1], return_index=True)
            layers.append(_Layer(columns, keys, rows[::-1][lasts]))
        return layers


def unravel(keys: Integers, axes: Sequence[str], shape: Sequence[int]) -> dict[str, Integers]:
    """The position of each key on each axis."""
    cells = {}
    for axis, size in zip(axes[:0:-1], shape[:0:-1], strict=True):
        keys, cells[axis] = np.divmod(keys, size)
    return {axes[0]: keys, **cells} if axes else {}


def ravel(cells: Cells, axes: Sequence[str], shape: Sequence[int], count: int) -> Integers:
    """The keys of ``count`` cells."""
    keys = np.zeros(count, np.int64)
    for axis, size in zip(axes, shape, strict=True):
        keys = keys * size + cells[axis]
    return keys


def spread(values: Floats, own: Sequence[str], axes: Sequence[str], shape: Sequence[int]) -> Floats:
    """``values``, whose axes are ``own``, repeated along the rest of ``axes``."""
    ordered = values.transpose([own.index(axis) for axis in axes if axis in own])
    sizes = [size if axis in own else 1 for axis, size in zip(axes, shape, strict=True)]
    return np.broadcast_to(ordered.reshape(sizes), shape)


def distinct(columns: Sequence[Integers], count: int) -> tuple[Integers, Integers]:
    """Number the distinct rows of ``columns``: each row's number, and each number's first row."""
    numbers, firsts = np.zeros(count, np.int64), np.zeros(1, np.int64)
    for column in columns:
        if size := int(column.max()):
            keys = numbers * (size + 1) + column
            _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return numbers, firsts


def _by_fixed_columns(positions: Positions) -> list[tuple[list[int], Integers]]:
    width = positions.shape[1]
    masks = (positions != ANY) @ (1 << np.arange(width))
    present = set(masks.tolist()) if len(masks) < 1000 else np.unique(masks).tolist()
    return [
        ([column for column in range(width) if mask >> column & 1], np.flatnonzero(masks == mask))
        for mask in present
    ]


def _matching_rows(patterns: Positions, settings: Integers) -> tuple[Integers, list[Integers]]:
    """Which set of rows of ``patterns`` each row of ``settings`` matches, and those sets."""
    groups: list[Integers] = []
    matches: list[list[int]] = [[] for _ in settings]
    for columns, rows in _by_fixed_columns(patterns):
        stacked = np.concatenate([patterns[rows][:, columns], settings[:, columns]])
        numbers, _ = distinct(list(stacked.T), len(stacked))
        given, wanted = numbers[: len(rows)], numbers[len(rows) :]
        order = np.argsort(given, kind="stable")
        bounds = np.searchsorted(given[order], np.arange(numbers.max() + 2))
        for setting in np.flatnonzero(np.diff(bounds)[wanted]).tolist():
            matches[setting].append(len(groups) + int(wanted[setting]))
        groups += np.split(rows[order], bounds[1:-1])
    sets: dict[tuple[int, ...], int] = defaultdict(lambda: len(sets))
    which = np.array([sets[tuple(match)] for match in matches])
    nothing = np.zeros(0, np.int64)
    sizes = sum(len(groups[group]) for match in sets for group in match)
    limits.check_limit(sizes, limits.MAX_NUMBERS, "entries once each '*' is spread")
    return which, [np.sort(np.concatenate([nothing, *(groups[g] for g in s)])) for s in sets]
