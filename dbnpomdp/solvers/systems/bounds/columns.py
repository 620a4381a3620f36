"""Kinds that differ in prices alone, in columns that are solved side by side on the same beliefs.

A component's best policy stays the same if all its prices are multiplied by one factor, its *size*.
So kinds that are proportional are one column, however many they are. Others are clustered.
"""

from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.pomdp.system import SystemModel, _kernels
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.classes import Classes, families_of
from dbnpomdp.solvers.systems.grid.features import FEATURES

# The kernel takes points that are within 0.003 of each other for the same.
_MAGNIFIED = 1000.0


class Columns(NamedTuple):
    """Each of the ``kinds`` is ``of`` a column. It has ``counts`` components, of its ``sizes``."""

    kinds: Integers
    of: Integers
    sizes: Floats
    counts: Integers

    @classmethod
    def single(cls, model: SystemModel, classes: Classes, kinds: Integers) -> Self:
        counts = np.bincount(model.kinds, minlength=model.kind_count)[kinds]
        return cls(kinds, np.zeros(len(kinds), np.int64), classes.sizes[kinds], counts)

    @property
    def masses(self) -> Floats:
        """For each column, the sum of its components' sizes."""
        return np.bincount(self.of, self.sizes * self.counts).astype(float)

    def clustered(self, prices: Floats, most: int, apart: np.ndarray) -> Self:
        """By farthest-point sampling of their ``summaries``, in which the large count most.

        Beyond those ``most``, kinds with other rows of ``apart`` get other columns.
        """
        shapes = prices[self.kinds] / self.sizes[:, None]
        roots = np.sign(shapes) * np.sqrt(np.abs(shapes) / (np.abs(shapes[0]).sum() or 1))
        roots -= roots.mean(axis=0)
        roots = roots[:, _MAGNIFIED * np.abs(roots).max(axis=0) > 1e-4]
        axes = np.linalg.eigh(np.einsum("ka,kb->ab", roots, roots))[1][:, -FEATURES:]
        features = np.zeros((len(roots), FEATURES), np.float32)
        features[:, : axes.shape[1]] = _MAGNIFIED * np.einsum("ka,af->kf", roots, axes)
        nearest = np.zeros(len(roots), np.int32)
        _kernels.farthest_points(features, self.sizes * self.counts, most, nearest)
        of = numbered(np.column_stack([nearest, numbered(apart[self.kinds])]))
        return self._replace(of=of.astype(np.int64))

    def some(self, first: int, stop: int) -> Self:
        """Only these columns, which then count from 0."""
        own = (first <= self.of) & (self.of < stop)
        return type(self)(self.kinds[own], self.of[own] - first, self.sizes[own], self.counts[own])

    def least(self, table: np.ndarray, per_size: bool = True) -> Floats:
        """``[step, column, ...]``, from ``table[step, kind, ...]``."""
        return self._reduced(np.minimum, table, 1 / self.sizes if per_size else 1 + 0 * self.sizes)

    def mean(self, table: np.ndarray) -> Floats:
        """Likewise, for a size of 1."""
        return self._reduced(np.add, table, self.counts / self.masses[self.of])

    def _reduced(self, how: np.ufunc, table: np.ndarray, factors: Floats) -> Floats:
        order = np.argsort(self.of, kind="stable")
        kinds, firsts = self.kinds[order], np.unique(self.of[order], return_index=True)[1]
        factors = factors[order].reshape(-1, *[1] * (table.ndim - 2))
        return np.array([how.reduceat(one[kinds] * factors, firsts) for one in table])


def summaries(model: SystemModel, first_step: int) -> Floats:
    """``[kind, any]``: its prices and what it spends, summed over the early steps and the late."""
    budget, ramp = model.demands.budget, np.linspace(0, 1, model.horizon - first_step)
    tables = [model.own_prices, *([budget.work] if budget else [])]
    sums = [np.einsum("ws,skaq->kwaq", [ramp, 1 - ramp], one[first_step:]) for one in tables]
    return np.hstack([one.reshape(model.kind_count, -1) for one in sums])


def by_family(model: SystemModel, prices: Floats) -> Classes:
    """Kinds that differ in prices alone are of one class. Sizes come from their ``summaries``."""
    of, scales = families_of(model), np.abs(prices).sum(axis=1)
    scales = np.where(scales > 0, scales, 1)
    return Classes(of, scales / scales[np.unique(of, return_index=True)[1][of]])
