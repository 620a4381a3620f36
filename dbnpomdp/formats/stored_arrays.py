"""Checks on the arrays of an archive. ``None`` in a shape stands for any length."""

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.tables import Floats, Integers

Shape = tuple[int | None, ...]


def shaped(array: np.ndarray, shape: Shape) -> np.ndarray:
    fits = all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=False))
    require(fits and array.ndim == len(shape), "an array has the wrong shape")
    return array


def floats(array: np.ndarray, shape: Shape) -> Floats:
    extremes = [shaped(array, shape).min(initial=0), array.max(initial=0)]
    require(bool(np.isfinite(extremes).all()), "a number is not finite")
    return array.astype(np.float64, copy=False)


def masses(array: np.ndarray, shape: Shape) -> Floats:
    require(floats(array, shape).min(initial=0) >= 0, "a probability is negative")
    return array.astype(np.float64, copy=False)


def indices(array: np.ndarray, shape: Shape, count: int | None) -> Integers:
    require(array.dtype.kind in "iu", "an index is not a whole number")
    array = shaped(array, shape).astype(np.int64, copy=False)
    is_inside = array.min(initial=0) >= 0 and (count is None or array.max(initial=-1) < count)
    require(is_inside, "an index points outside its table")
    return array


def offsets(array: np.ndarray, rows: int, entries: int) -> Integers:
    start = indices(array, (rows + 1,), entries + 1)
    is_ordered = start[0] == 0 and start[-1] == entries and (np.diff(start) >= 0).all()
    require(bool(is_ordered), "the rows of a table are out of order")
    return start


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise InputError(fault)
