"""Kinds whose prices are multiples of each other, which need one solve between them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import SystemModel
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.tables import Floats, Integers

EXACT = 1e-9


class Classes(NamedTuple):
    """Each kind is ``of`` a class, and has a ``size``. The first of a class has the size 1."""

    of: Integers
    sizes: Floats

    @classmethod
    def apart(cls, count: int) -> "Classes":
        return cls(np.arange(count), np.ones(count))

    @classmethod
    def found(
        cls, model: SystemModel, prices: Floats, tolerances: Iterable[float], most: int
    ) -> "Classes":
        """Of ``prices[kind, any]``, at the first of the ``tolerances`` that leaves the ``most``.

        Kinds that differ by more than a factor share a class only if nothing that is priced can be
        negative, since lower prices then give a lower cost.
        """
        traits, scales = families_of(model), np.abs(prices).sum(axis=1) + 1e-300
        pools = [chain.pool for chain in model.chains]
        lowest = np.array([min(p.vectors.min(), p.vectors_by_z.min(initial=0)) for p in pools])
        shapes = prices / scales[:, None]
        for tolerance in tolerances:
            first = np.full(len(prices), -1)
            while len(left := np.flatnonzero(first < 0)):
                left = left[traits[left] == traits[leader := left[0]]]
                own = tolerance if lowest[model.chain_of[leader]] >= 0 else EXACT
                is_near = np.abs(shapes[left] - shapes[leader]) <= own * np.abs(shapes[leader])
                first[left[is_near.all(axis=1)]] = leader
            if len(np.unique(first)) <= most:
                break
        return cls(np.unique(first, return_inverse=True)[1], scales / scales[first])

    @property
    def members(self) -> list[Integers]:
        return np.split(np.argsort(self.of, kind="stable"), np.bincount(self.of).cumsum()[:-1])

    def least(self, table: Floats, members: Integers) -> Floats:
        """Of ``table[step, kind, action, any]``, for a size of 1."""
        return np.asarray((table[:, members] / self.sizes[members, None, None]).min(axis=1))


def families_of(model: SystemModel) -> np.ndarray:
    """For each kind a number, which those share that differ in prices alone."""
    tables: list[Any] = [model.chain_of, model.campaigns_of, model.limits.by_kind]
    tables += [model.limits.margins, model.demands.surveys and model.demands.surveys.every]
    tables += model.corrective[1:] if model.corrective else []
    columns = [np.reshape(one, (model.kind_count, -1)) for one in tables if one is not None]
    return numbered(np.hstack(columns, dtype=float))
