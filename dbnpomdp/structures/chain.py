"""One component's network, given the common factor, as the arrays that the kernels step through."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dbnpomdp.pomdp.tables import Floats

Indices = NDArray[np.int32]
NONE = -1


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """The hidden state of a component, and all that moves it or shows it. Costs play no part.

    ``first[state, z]`` is a component of the new structure. By ``[age, state]``, ``failed`` is 1
    where it has failed, and ``rise`` is its probability of failing within a year.
    ``likelihood[age, look, finding, state]`` is what an inspection shows, where look 0 is none. If
    failure is ``noticed``, that is the last finding.

    Repair 0 is none, and the last is the renewal after a noticed failure. A repair passes through
    two ``stages`` of (scale, matrix) and sets the age to ``start_age[repair, age]``. If the
    component then ``grows``, it does so by the matrix ``growth[age]``. Matrices are sparse rows in
    ``starts``, ``targets`` and ``shares``, and ``NONE`` leaves the belief as it is.
    """

    first: Floats
    failed: Floats
    rise: Floats
    likelihood: Floats
    noticed: bool
    growth: Indices
    start_age: Indices
    grows: Indices
    stages: Indices
    scales: Floats
    starts: Indices
    targets: Indices
    shares: Floats

    @property
    def width(self) -> int:
        """The most states that a belief has, also between the stages of a repair."""
        return self.starts.shape[1] - 1

    @property
    def outcomes(self) -> int:
        return self.likelihood.shape[2]

    def matrix(self, number: int) -> sparse.csr_array:
        """One of the matrices, ``width`` wide and high."""
        if number == NONE:
            return sparse.eye_array(self.width, format="csr")
        starts = self.starts[number]
        rows = slice(starts[0], starts[-1])
        parts = (self.shares[rows], self.targets[rows], starts - starts[0])
        return sparse.csr_array(parts, shape=(self.width, self.width))

    def failed_after(self, years: Sequence[int]) -> Floats:
        """``[age, years, state]``: the probability of having failed by then, if left alone."""
        ages, states = self.failed.shape
        if (self.growth == NONE).all():
            return self.failed[np.minimum(np.arange(ages)[:, None] + years, ages - 1)]
        within = np.zeros((ages, self.width, max(years) + 1))
        within[:, :states] = self.failed[:, :, None]
        for age in reversed(range(ages - 1)):
            within[age, :, 1:] = self.matrix(self.growth[age]) @ within[age + 1, :, :-1]
        return np.ascontiguousarray(within[:, :states, list(years)].swapaxes(1, 2))

    def fits(self, years: int, factors: int, looks: int, repairs: int) -> bool:
        """Whether stored arrays agree with each other and with the case: the kernels trust them."""
        states, ages, matrices = len(self.first), years + 1, len(self.starts)
        shapes = (
            (self.first, (states, factors)),
            (self.failed, (ages, states)),
            (self.rise, (ages, states)),
            (self.likelihood, (ages, looks + 1, self.outcomes, states)),
            (self.growth, (ages,)),
            (self.start_age, (repairs + 2, ages)),
            (self.grows, (repairs + 2,)),
            (self.stages, (repairs + 2, 2, 2)),
            (self.scales, (len(self.scales), self.width, factors)),
            (self.shares, self.targets.shape),
        )
        ranges = (
            (self.growth, NONE, matrices - 1),
            (self.start_age, 0, np.arange(ages)),
            (self.grows, 0, 1),
            (self.stages, NONE, np.array([len(self.scales), matrices]) - 1),
            (self.starts, 0, len(self.targets)),
            (self.targets, 0, self.width - 1),
        )
        return (
            0 < states <= self.width
            and all(array.shape == shape for array, shape in shapes)
            and all(((low <= array) & (array <= high)).all() for array, low, high in ranges)
        )
