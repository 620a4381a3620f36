"""Memory that one batch of episodes hands on to the next."""

import math
import weakref
from collections import defaultdict

import numpy as np
from numpy.typing import DTypeLike

_CACHE_LINE = 64  # bytes


class Spare:
    """Keeps the memory of arrays that have died. To get it afresh costs more than to fill it."""

    def __init__(self) -> None:
        self._free: defaultdict[tuple[int, ...], list[np.ndarray]] = defaultdict(list)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """As ``np.empty``. Only arrays whose rows have one shape share memory."""
        size, free = math.prod(shape) * np.dtype(dtype).itemsize, self._free[shape[1:]]
        try:
            while len(memory := free.pop()) < size + _CACHE_LINE:
                pass
        except IndexError:
            # Batches differ a little in size. What is never written to is never taken.
            memory = np.empty(size + size // 4 + _CACHE_LINE, np.uint8)
        # Every view of this array keeps it alive, as it is no view of another array itself.
        array = np.frombuffer(
            memory.data, dtype, math.prod(shape), -memory.ctypes.data % _CACHE_LINE
        )
        weakref.finalize(array, free.append, memory)
        return array.reshape(shape)
