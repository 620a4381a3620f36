"""Sequences of states, from arrays or a DataFrame, as the cases that a CPD counts."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dbnpomdp.arguments import checked_floats, refusal, shown
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.nodes import Declared, Label, Node, as_node, is_label, is_node
from dbnpomdp.network.parent_table import Floats, Integers
from dbnpomdp.pomdp.bins import bin_positions

Chunk: TypeAlias = pd.DataFrame | Mapping[Any, Any]
Data: TypeAlias = Chunk | Iterable[Chunk]
MISSING = -1


@dataclass(frozen=True)
class Columns:
    """The names of the columns that hold each row's sequence, time and weight."""

    sequence: Hashable | None = None
    time: Hashable | None = None
    weights: Hashable | None = None

    def __post_init__(self) -> None:
        for argument, name in vars(self).items():
            if not is_label(name):
                raise refusal(argument, name, "the name of a column of the data")


@dataclass(frozen=True)
class Family:
    """A node and its parents. If ``pooled``, the same nodes in every later slice count too."""

    nodes: tuple[Node, ...]
    pooled: bool

    @property
    def looks_back(self) -> bool:
        return any(slice_ < self.nodes[0][1] for _, slice_ in self.nodes)


class Cases(NamedTuple):
    """The raw ``values`` of each node of a family in each case, and each case's weight.

    A case is ``across_gap`` if its parents in the slice before have no row. It is ``first`` if it
    has such parents and its node has no earlier record, so that no step leads to it.
    """

    values: list[NDArray]
    weights: NDArray | None
    first: NDArray[np.bool_]
    across_gap: NDArray[np.bool_] | np.bool_ = np.False_


def is_chunk(data: Data) -> bool:
    return isinstance(data, pd.DataFrame | Mapping)


def chunks(data: Data) -> Iterator[Chunk]:
    several = np.iterable(data) and not is_chunk(data) and not isinstance(data, str)
    for chunk in data if several else [data]:
        if not is_chunk(chunk):
            holding = f" that holds a {type(chunk).__name__}" * several
            given = f"a {type(data).__name__}{holding}" if several else shown(data)
            raise InputError(
                "Give the data as a DataFrame, as {name: array[path, slice]}, or as several of "
                f"these, not as {given}."
            )
        yield chunk


class Rows(NamedTuple):
    """The rows of a DataFrame in ``order``: each one's sequence, time and slice."""

    order: Integers
    owners: Integers
    times: Integers
    slices: Integers


def before_the_start(name: str) -> str:
    return f"values of {name!r} in slice 0, for which the diagram has no node {(name, 0)}"


def after_the_end(last: int | None) -> str:
    return f"values after slice {last}, where the diagram ends"


def has_rows(chunk: Chunk) -> bool:
    """Whether it has a row for each slice, and not one for each sequence."""
    return isinstance(chunk, pd.DataFrame) and not any(map(is_node, chunk))


def headings(chunk: Chunk) -> list[Hashable]:
    """The names that it has values for."""
    levels = chunk.index.names if isinstance(chunk, pd.DataFrame) else []
    names = (as_node(key)[0] if is_node(key) else key for key in (*chunk, *levels))
    return [name for name in dict.fromkeys(names) if name is not None]


def cases(chunk: Chunk, family: Family, columns: Columns) -> Cases:
    found = (_from_rows if has_rows(chunk) else _from_paths)(chunk, family, columns)
    if found.weights is None:
        return found
    return found._replace(weights=checked_weights(found.weights, columns.weights))


def checked_weights(weights: NDArray, key: Hashable) -> Floats:
    numbers = pd.to_numeric(weights, errors="coerce").astype(np.float64)
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"The weights in {key!r} must be finite numbers, 0 or more.")
    return numbers


def states_in(chunk: Chunk, name: str) -> Sequence[Label]:
    """The categories of a variable's column, or else its sorted values."""
    keys = [key for key in chunk if is_node(key) and as_node(key)[0] == name] or [name]
    if isinstance(kind := getattr(column(chunk, keys[0]), "dtype", None), pd.CategoricalDtype):
        return kind.categories.tolist()
    found = _factorized(paths(chunk, name).ravel(), name)[1]
    if any(isinstance(value, float) and not value.is_integer() for value in found):
        raise InputError(
            f"{name!r} holds fractions. Give the edges of its bins, as edges={{{name!r}: [...]}}, "
            "or list its states."
        )
    # One missing value is enough for pandas to turn whole numbers into floats.
    whole = [int(value) if isinstance(value, float) else value for value in found]
    return sorted(whole, key=lambda v: (0, v) if isinstance(v, Real) else (1, type(v).__name__, v))


def positions(values: NDArray, variable: Declared) -> Integers:
    """The position of each value among the variable's states, or ``MISSING``."""
    if variable.edges is not None:
        # Names of bins, and whatever else is no number, are left to the variable.
        numbers = pd.to_numeric(values, errors="coerce").astype(np.float64)
        known, found = ~np.isnan(numbers), np.full(len(values), MISSING)
        found[known] = bin_positions(variable.name, variable.edges, numbers[known])
        found[~known] = positions(values[~known], replace(variable, edges=None))
        return found
    numbered = variable.states == tuple(range(len(variable))) or not variable.has_numbers
    if values.dtype.kind in "iu" and numbered and values.size:
        variable.index(int(values.min()))
        variable.index(int(values.max()))
        return values.astype(np.int64, copy=False)
    codes, seen = _factorized(values, variable.name)
    labels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in seen]
    places = [MISSING if _is_blank(one, variable) else variable.index(one) for one in labels]
    return np.array([*places, MISSING], dtype=np.int64)[codes]


def _is_blank(label: Label, variable: Declared) -> bool:
    return isinstance(label, str) and not label.strip() and label not in variable.states


def _factorized(values: NDArray, name: str) -> tuple[Integers, list[Any]]:
    """Which of the different values each one is, or ``MISSING``; and those values."""
    try:
        codes, found = pd.factorize(values)
    except TypeError:
        stray = next(value for value in values if not is_label(value))
        raise InputError(
            f"The data of {name!r} holds {shown(stray)}. Give one state in each place, or None."
        ) from None
    return codes, found.tolist()


def column(chunk: Chunk, key: Hashable) -> Any:
    if key not in chunk and isinstance(chunk, pd.DataFrame) and key in chunk.index.names:
        return chunk.index.get_level_values(key)
    if key not in chunk:
        raise InputError(f"The data has no column {key!r}. {suggest(key, list(chunk))}")
    return chunk[key]


def _from_paths(chunk: Chunk, family: Family, columns: Columns) -> Cases:
    """From one row for each path. An array with one axis is the same in every slice."""
    arrays = [paths(chunk, name) for name, _ in family.nodes]
    slices = [slice_ for _, slice_ in family.nodes]
    check_has_slices(chunk, family.nodes[0], arrays[0], columns)
    if columns.weights is not None:
        arrays.append(weights_of_paths(chunk, columns.weights, max(map(len, arrays))))
        slices.append(0)
    pairs = list(zip(arrays, slices, strict=True))
    steps = max(0, min((a.shape[1] - t for a, t in pairs if a.ndim == 2), default=1))
    steps = steps if family.pooled else min(steps, 1)
    parts = [a[:, None] if a.ndim == 1 else a[:, t : t + steps] for a, t in pairs]
    check_paths(family.nodes[0], parts)
    flat = [part.ravel() for part in np.broadcast_arrays(*parts)]
    first = np.zeros(np.broadcast_shapes(*(part.shape for part in parts)), dtype=bool)
    if family.looks_back and steps:
        earliest = pd.notna(arrays[0]).argmax(axis=1)
        first |= earliest[:, None] == slices[0] + np.arange(steps)
    weights = None if columns.weights is None else flat[-1]
    return Cases(flat[: len(family.nodes)], weights, first.ravel())


def check_has_slices(chunk: Chunk, node: Node, array: NDArray, columns: Columns) -> None:
    if array.ndim == 1 and any(c in chunk for c in {columns.sequence, columns.time} - {None}):
        raise InputError(
            "sequence and time name the columns of a DataFrame with a row for each slice. Give "
            "pd.DataFrame(data)."
        )
    if node[1] > 0 and array.ndim == 1:
        raise InputError(
            f"The data of {node[0]!r} has no slices to learn a change from. Give an array "
            "[path, slice]; a single sequence is one row of it."
        )


def check_paths(owner: object, arrays: Sequence[NDArray]) -> None:
    if len({len(array) for array in arrays} - {1}) > 1:
        raise InputError(
            f"The arrays for {owner} differ in their number of paths: "
            f"{[len(array) for array in arrays]}. Give each a row for every path."
        )


def weights_of_paths(chunk: Chunk, key: Hashable, count: int) -> Floats:
    weights = checked_floats(f"The column of weights {key!r}", column(chunk, key), copy=False)
    if weights.ndim > 1 and weights.size != count:
        raise InputError(
            f"The weights in {key!r} have the shape {weights.shape}. Give one for each path."
        )
    return weights.reshape(-1)


def paths(chunk: Chunk, name: str) -> NDArray:
    keys = {as_node(key)[1]: key for key in chunk if is_node(key) and as_node(key)[0] == name}
    if keys:
        by_slice = pd.DataFrame({slice_: list(chunk[key]) for slice_, key in keys.items()})
        return by_slice.reindex(columns=range(max(keys) + 1)).to_numpy()
    given = column(chunk, name)
    if np.ma.is_masked(given):
        given = np.where(given.mask, np.array(None), given.data)
    try:
        # Without dtype=object, numpy would turn a missing value among strings into "nan".
        array = given if isinstance(given, np.ndarray) else np.array(given, dtype=object)
    except ValueError:
        array = np.empty(())
    if array.ndim not in (1, 2) or not all(map(is_label, array.flat[:1])):
        raise InputError(
            f"The data of {name!r} must be an array [path, slice]. Pad short paths with None."
        )
    return array


def _from_rows(frame: pd.DataFrame, family: Family, columns: Columns) -> Cases:
    """From one row for each sequence and slice. A sequence's earliest row is its slice 0."""
    order, owners, times, slices = sorted_rows(frame, columns)
    name, own = family.nodes[0]
    rows = np.flatnonzero(slices >= own if family.pooled else slices == own)
    found = [column(frame, n).to_numpy()[order[rows - (own - t)]] for n, t in family.nodes]
    weights = None
    if columns.weights is not None:
        weights = column(frame, columns.weights).to_numpy()[order[rows]]
    if not family.looks_back:
        return Cases(found, weights, np.zeros(len(rows), dtype=bool))
    is_recorded = pd.notna(column(frame, name).to_numpy()[order])
    records_so_far = pd.Series(is_recorded).groupby(owners).cumsum().to_numpy()
    return Cases(found, weights, records_so_far[rows] == 1, times[rows] - times[rows - 1] > 1)


def sorted_rows(frame: pd.DataFrame, columns: Columns) -> Rows:
    owners, times = _owners_and_times(frame, columns)
    order = np.lexsort((times, owners))
    owners, times = owners[order], times[order]
    if (repeated := (np.diff(owners) == 0) & (np.diff(times) == 0)).any():
        twice = int(np.argmax(repeated))
        cure = "Name the column that tells sequences apart, as in sequence='id'."
        if columns.sequence is not None:
            label = column(frame, columns.sequence).to_numpy()[order[twice]]
            cure = (
                f"Give {shown(label)} one row for each time: drop a visit that is repeated, or "
                "count the times in shorter steps."
            )
        raise InputError(
            f"Rows {order[twice]} and {order[twice + 1]} of the data are both of time "
            f"{times[twice]} in one sequence. {cure}"
        )
    return Rows(order, owners, times, times - times[np.searchsorted(owners, owners)])


def _owners_and_times(frame: pd.DataFrame, columns: Columns) -> tuple[Integers, Integers]:
    if columns.sequence is None and columns.time is None:
        raise InputError(
            "Say how the rows of the data form sequences, as in sequence='id', time='year'. Or "
            "give one row for each sequence, with the columns (name, slice)."
        )
    sequence = np.zeros(len(frame)) if columns.sequence is None else column(frame, columns.sequence)
    time = None if columns.time is None else column(frame, columns.time)
    owners = pd.factorize(sequence)[0]
    if (owners == MISSING).any():
        raise InputError(f"Row {np.argmax(owners == MISSING)} of the data names no sequence.")
    if time is None:
        return owners, pd.Series(owners).groupby(owners).cumcount().to_numpy()
    if time.dtype.kind not in "iuf" or pd.isna(time).any() or (np.asarray(time) % 1 != 0).any():
        raise InputError(
            f"The times in {time.name!r} must be whole numbers that rise by 1 from a slice to the "
            "next, such as years. Of dates, take .dt.year."
        )
    return owners, np.asarray(time, dtype=np.int64)
