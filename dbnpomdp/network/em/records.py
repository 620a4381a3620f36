"""Data in any of its forms, as sequences with a visit for every slice. Skipped slices are empty."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.network import sequences
from dbnpomdp.network.nodes import MAX_SLICES, Declared, Node
from dbnpomdp.network.parent_table import Floats, Integers
from dbnpomdp.network.sequences import MISSING, Chunk, Columns, Data

MAX_VISITS = 20_000_000


@dataclass(frozen=True)
class Records:
    """``values[name][visit]`` is the position of a state, or ``MISSING``. The rest is by sequence.

    ``labels`` and ``origins`` are how the user knows a sequence, and the time of its slice 0.
    """

    values: dict[str, Integers]
    lengths: Integers
    weights: Floats
    labels: NDArray[np.object_]
    origins: Integers

    @cached_property
    def starts(self) -> Integers:
        return np.r_[0, np.cumsum(self.lengths)]

    @cached_property
    def owners(self) -> Integers:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def slices(self) -> Integers:
        return np.arange(self.starts[-1]) - self.starts[self.owners]

    def at(self, node: Node, visits: Integers) -> Integers:
        """The values of a node. Slice 1 stands for the visit itself, and 0 for the one before."""
        return self.values[node[0]][visits + (node[1] - 1)]

    def place(self, visit: int) -> str:
        owner = self.owners[visit]
        return f"sequence {self.labels[owner]!r} at time {self.origins[owner] + self.slices[visit]}"

    def recorded(self, names: Collection[str]) -> Integers:
        """How many of these variables have a value, at each visit."""
        none = np.zeros(self.starts[-1], dtype=np.int64)
        return sum((self.values[name] != MISSING for name in names), none)

    def cut(self, lengths: Integers) -> "Records":
        """The first visits of each sequence, without the sequences that then have none."""
        visits, kept = self.slices < lengths[self.owners], lengths > 0
        values = {name: column[visits] for name, column in self.values.items()}
        rest = (self.weights[kept], self.labels[kept], self.origins[kept])
        return Records(values, lengths[kept], *rest)


def read(data: Data, variables: Mapping[str, Declared], columns: Columns) -> Records:
    """A variable without a column is missing throughout. Each chunk holds whole sequences."""
    parts: list[Records] = []
    for chunk in sequences.chunks(data):
        headings = sequences.headings(chunk)
        present = {name: variable for name, variable in variables.items() if name in headings}
        _check_spelling(headings, variables.keys() - present, variables)
        if sequences.has_rows(chunk):
            parts.append(_from_rows(chunk, present, columns))
        elif present:
            part = _from_paths(chunk, present, columns)
            parts.append(replace(part, labels=part.labels + sum(len(p.lengths) for p in parts)))
    if not any(part.values and len(part.lengths) for part in parts):
        raise InputError(
            f"The data holds no record of {list(variables)}, so there is nothing to learn from. "
            "Name its columns as the variables are named."
        )
    values = {
        name: np.concatenate([p.values.get(name, np.full(p.starts[-1], MISSING)) for p in parts])
        for name in variables
    }
    rest = ("lengths", "weights", "labels", "origins")
    return Records(values, *(np.concatenate([getattr(p, key) for p in parts]) for key in rest))


def _check_spelling(
    headings: list[Hashable], absent: Collection[str], names: Collection[str]
) -> None:
    """A variable must not become hidden by a slip in its heading."""
    folded = {name.strip().casefold(): name for name in absent}
    for heading in headings:
        if heading not in names and (name := folded.get(str(heading).strip().casefold())):
            raise InputError(
                f"The data has no column {name!r}, but has {heading!r}. Rename that column, or "
                f"drop it if {name!r} is hidden."
            )


def _from_rows(frame: pd.DataFrame, variables: Mapping[str, Declared], columns: Columns) -> Records:
    rows = sequences.sorted_rows(frame, columns)
    first = np.flatnonzero(rows.slices == 0)
    lengths = np.maximum.reduceat(rows.slices, first) + 1
    labels = np.zeros(len(frame), dtype=int)
    if columns.sequence is not None:
        labels = sequences.column(frame, columns.sequence).to_numpy()
    labels = labels[rows.order[first]].astype(object)
    _check_lengths(lengths, labels, rows.times[first])
    visits = (np.cumsum(lengths) - lengths)[rows.owners] + rows.slices
    values = {name: np.full(lengths.sum(), MISSING) for name in variables}
    for name, variable in variables.items():
        found = sequences.positions(sequences.column(frame, name).to_numpy(), variable)
        values[name][visits] = found[rows.order]
    weights = np.ones(len(frame))
    if columns.weights is not None:
        given = sequences.column(frame, columns.weights).to_numpy()
        weights = sequences.checked_weights(given, columns.weights)[rows.order]
    if (uneven := weights != weights[first][rows.owners]).any():
        raise InputError(
            f"The weights in {columns.weights!r} change within sequence "
            f"{labels[rows.owners[uneven][0]]!r}. Where values are missing, a sequence counts as a "
            "whole: give all its rows one weight."
        )
    return Records(values, lengths, weights[first], labels, rows.times[first])


def _check_lengths(lengths: Integers, labels: NDArray[np.object_], origins: Integers) -> None:
    if lengths.max(initial=0) > MAX_SLICES or lengths.sum() > MAX_VISITS:
        which = lengths.argmax()
        raise LimitError(
            f"The sequences span {lengths.sum():,} slices, and {labels[which]!r} runs from time "
            f"{origins[which]} to {origins[which] + lengths[which] - 1}. The limit is "
            f"{MAX_SLICES:,} for one and {MAX_VISITS:,} for all. Correct a mistyped time, or count "
            "the times in longer steps."
        )


def _from_paths(chunk: Chunk, variables: Mapping[str, Declared], columns: Columns) -> Records:
    arrays = {name: sequences.paths(chunk, name) for name in variables}
    longest = max(arrays, key=lambda name: arrays[name].shape[1:])
    sequences.check_has_slices(chunk, (longest, 1), arrays[longest], columns)
    count, width = max(map(len, arrays.values())), arrays[longest].shape[1]
    weights = _path_weights(chunk, columns.weights, count)
    sequences.check_paths("the variables", [*arrays.values(), weights])
    values = {}
    for name, array in arrays.items():
        found = sequences.positions(array.ravel(), variables[name]).reshape(array.shape)
        whole = np.full((count, width), MISSING)
        if array.ndim == 1:
            whole[:] = found[:, None]
        else:
            whole[:, : array.shape[1]] = found
        values[name] = whole.ravel()
    labels, origins = np.arange(count).astype(object), np.zeros(count, dtype=np.int64)
    return Records(values, np.full(count, width), np.broadcast_to(weights, count), labels, origins)


def _path_weights(chunk: Chunk, key: Hashable | None, count: int) -> Floats:
    if key is None:
        return np.ones(count)
    return sequences.checked_weights(sequences.weights_of_paths(chunk, key, count), key)


def trimmed(
    records: Records, chance: Collection[str], last: int | None
) -> tuple[Records, dict[str, int]]:
    """Each sequence up to its last value, but not past slice ``last``; and what that drops."""
    recorded = records.recorded(chance)
    late = records.slices > (MAX_SLICES if last is None else last)
    lengths = np.zeros_like(records.lengths)
    np.maximum.at(lengths, records.owners, (records.slices + 1) * ((recorded > 0) & ~late))
    left_out = {
        "sequences without a value": int(np.count_nonzero(lengths == 0)),
        sequences.after_the_end(last): int(recorded[late].sum()),
    }
    lengths *= records.weights > 0
    if not lengths.any():
        raise InputError(
            f"The data holds no value of {sorted(chance)}, so there is nothing to learn from. "
            "Check its columns, empty cells and weights."
        )
    return records.cut(lengths), left_out
