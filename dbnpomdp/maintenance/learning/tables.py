"""What is learned from the physics, whichever the network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content
from dbnpomdp.maintenance.deterioration import FAILED_SIZE
from dbnpomdp.pomdp.tables import Floats


@dataclass(frozen=True, eq=False, repr=False)
class NetworkTables:
    """The hidden state of a component, how it moves, and what size of damage it stands for.

    A state is a pair (K, damage). The damage is a bin between ``edges`` (the last is failure), or a
    class of paths. Only the parametric network has more than one K, and it alone has no ages.

    ``initial[K, damage]`` is a new component, and ``restarts`` holds the same after each repair
    that gives a new size. ``growth[age or K, from, to]`` is one year; classes never move, and have
    none. ``class_sizes[age * classes + class, bin]`` is the distribution of a class's size.

    ``key`` identifies what the tables were learned from.
    """

    kind: str
    key: str
    edges: Floats
    initial: Floats
    restarts: Mapping[str, Floats] = field(default_factory=dict)
    growth: Floats | None = None
    class_sizes: sparse.csr_array | None = None
    rate_edges: Floats | None = None
    samples: int = 0

    def __repr__(self) -> str:
        return f"<NetworkTables: {self.kind}, {self.initial.size:,} hidden states>"

    @property
    def ages(self) -> int:
        """How many ages are told apart. The last one repeats."""
        if self.class_sizes is not None:
            return self.class_sizes.shape[0] // self.initial.size
        return len(self.growth) if self.growth is not None and self.kind == "rate" else 1

    @cached_property
    def midpoints(self) -> Floats:
        """The size that stands for each bin."""
        return np.append((self.edges[:-2] + self.edges[1:-1]) / 2, FAILED_SIZE * self.edges[-2])

    @cached_property
    def failed(self) -> Floats:
        """``[age, damage]``: 1 where the component has failed, and 0 elsewhere."""
        return self.by_damage(np.arange(len(self.midpoints)) == len(self.midpoints) - 1).round()

    def by_damage(self, by_bin: np.ndarray) -> Floats:
        """``[age, damage, ...]``: the mean of a quantity that is given as ``[bin, ...]``."""
        by_bin = np.asarray(by_bin, dtype=np.float64)
        if self.class_sizes is None:
            return np.broadcast_to(by_bin, (self.ages, *by_bin.shape))
        return (self.class_sizes @ by_bin).reshape(self.ages, -1, *by_bin.shape[1:])

    def by_bin(self, age: int, damage: Floats) -> Floats:
        """The distribution over bins that one over the damage stands for."""
        if self.class_sizes is None:
            return damage
        return damage @ self.class_sizes[age * len(damage) : (age + 1) * len(damage)]

    def pack(self) -> Content:
        content = {name: getattr(self, name) for name in self.__dataclass_fields__}
        content["restarts"] = list(self.restarts.items())
        if (sizes := self.class_sizes) is not None:
            content["class_sizes"] = [sizes.data, sizes.indices, sizes.indptr]
        return content

    @classmethod
    def unpack(cls, content: Content) -> "NetworkTables":
        """The tables that ``pack`` was called on. Call it inside ``open_archive``."""
        bins, (rates, states) = len(content["edges"]) - 1, content["initial"].shape
        sizes, growth = None, content["growth"]
        if content["kind"] == "classes":
            data, columns, starts = content["class_sizes"]
            sizes = sparse.csr_array((data, columns, starts), shape=(len(starts) - 1, bins))
            sizes.check_format()
            fits = rates == 1 and sizes.shape[0] % states == 0
        else:
            fits = growth.shape[1:] == (bins, bins) and states == bins and rates in (1, len(growth))
        if not fits:
            raise InputError("the network's tables do not fit each other")
        return cls(**{**content, "restarts": dict(content["restarts"]), "class_sizes": sizes})
