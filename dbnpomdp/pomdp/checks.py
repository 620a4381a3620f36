"""Checks on plain arguments, shared by the functions of this package."""

from typing import Any

import numpy as np
from scipy import sparse

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.tables import Floats


def finite_array(values: Any, subject: str) -> Floats:
    """A dense copy of ``values``. ``subject`` opens the refusal, as "The reward" does."""
    try:
        given = np.asarray(values.toarray() if sparse.issparse(values) else values)
        array = None if given.dtype.kind == "c" or values is None else given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None:
        raise InputError(
            f"{subject} is not an array of numbers. Give an array, or nested lists whose rows are "
            "equally long."
        )
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{subject} is {array[place]} at {place}. Give a finite number.")
    return array


def is_position(value: Any, count: float) -> bool:
    """Whether ``value`` is a whole number from 0 up to, but not including, ``count``."""
    return isinstance(value, int | np.integer) and bool(0 <= value < count)
