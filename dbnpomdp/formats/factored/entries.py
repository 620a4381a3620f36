"""A table given as entries, each of which overrides those before it. Unset cells are zero.

An entry names one position on some axes and covers all of the others. Entries are never spread
over the cells that they cover unless asked, so a table takes memory in proportion to its file.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.indexing import Axes, Cells
from dbnpomdp.pomdp.tables import Floats, Integers

ANY = -1
_SMALL_TABLE = 4096

Positions = NDArray[np.int32]


class Entries(NamedTuple):
    """Row i sets the cells at ``positions[i]`` to ``values[i]``. ``ANY`` covers a whole axis.

    ``origins[i]`` orders the entries as the file does. The reader can turn it into a line.
    """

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
    """The entries that fix the same ``columns``: sorted ``keys``, and the last row to set each."""

    columns: list[int]
    keys: Integers
    rows: Integers


@dataclass(frozen=True, eq=False)
class EntryTable:
    """Entries over named axes. A cell's key is its position when the last axis runs fastest."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    entries: Entries

    def at(self, cells: Cells) -> Floats:
        """The values of some cells."""
        winners = np.full(cells.count, -1)
        for columns, keys, rows in self._layers:
            wanted = np.zeros(cells.count, np.int64)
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
        values = self.at(Cells(len(keys)).on(Axes(self.axes, self.shape), keys))
        return keys[values != 0], values[values != 0]

    def dense(self) -> Floats:
        """Every cell."""
        winners = np.full(self.shape, -1)
        for columns, rows in by_fixed_columns(self.entries.positions):
            layer = np.full([n if c in columns else 1 for c, n in enumerate(self.shape)], -1)
            strides = np.array(layer.strides, dtype=np.int64)[columns] // layer.itemsize
            keys = self.entries.positions[rows][:, columns] @ strides
            np.maximum.at(layer.reshape(-1), keys, rows)
            np.maximum(winners, layer, out=winners)
        return np.append(self.entries.values, 0.0)[winners]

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
        for columns, rows in by_fixed_columns(self.entries.positions):
            keys = self.entries.positions[rows][:, columns] @ self._strides[columns]
            keys, lasts = np.unique(keys[::-1], return_index=True)
            layers.append(_Layer(columns, keys, rows[::-1][lasts]))
        return layers


def by_fixed_columns(positions: Positions) -> list[tuple[list[int], Integers]]:
    """Each set of columns that some rows fix, with those rows."""
    width = positions.shape[1]
    masks = (positions != ANY) @ (1 << np.arange(width))
    order = np.argsort(masks, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(masks[order])) + 1) if len(order) else []
    return [
        ([column for column in range(width) if masks[rows[0]] >> column & 1], rows)
        for rows in groups
    ]
