"""Bins of the damage size, evenly spaced on some scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.learning._tally import find_bins
from dbnpomdp.physics.base import Sizes
from dbnpomdp.pomdp.tables import Floats

_SCALES: dict[str, tuple[Callable, Callable]] = {
    "log": (np.log2, np.exp2),
    "linear": (np.positive,) * 2,
    "cubic": (np.cbrt, lambda x: x**3),
}


@dataclass(frozen=True)
class Bins:
    """``count`` bins: from 0 to ``smallest``, on to ``critical``, and the failed one beyond it."""

    spacing: str
    count: int
    smallest: float
    critical: float

    @classmethod
    def spaced(cls, spacing: str, count: int, smallest: float | None, critical: float) -> "Bins":
        """Without ``smallest``, the first bin is as wide on the scale as the others."""
        forth, back = _SCALES[spacing]
        return cls(spacing, count, smallest or back(forth(critical) / (count - 1)), critical)

    @property
    def edges(self) -> Floats:
        forth, back = _SCALES[self.spacing]
        inner = back(np.linspace(forth(self.smallest), forth(self.critical), self.count - 1))
        return np.concatenate([[0.0, self.smallest], inner[1:-1], [self.critical, np.inf]])

    def of(self, sizes: Sizes) -> NDArray[np.int16]:
        """The bin of each of ``sizes[age, path]``."""
        return find_bins(np.ascontiguousarray(sizes, np.float32), self.edges.astype(np.float32))
