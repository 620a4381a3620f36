"""The classes network: the hidden state is a class of whole paths, and changes only on repair."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from dbnpomdp.files.archive import Content
from dbnpomdp.learning.bins import Bins
from dbnpomdp.learning.clustering import count_classes
from dbnpomdp.learning.lesson import Lesson
from dbnpomdp.learning.tables import Keys, NetworkTables, scaled
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault

_BINS = 160


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassTables(NetworkTables):
    """``class_sizes[age * classes + class, bin]`` is the distribution of a class's size.

    A repair that gives a new size has classes of its own, after those of new components.
    """

    kind = "classes"
    has_bins = False
    suits_inspections = True
    legend = "A class is a group of sampled lives that deteriorate alike."

    class_sizes: sparse.csr_array

    @classmethod
    def defaults(cls, critical_size: float, years: int, is_stepwise: bool) -> dict[str, Any]:
        return {"classes": min(max(4 * years + 20, 100), 2 * years + 140), "samples": 1_000_000}

    @classmethod
    def entries(cls, keys: Keys) -> int:
        return (keys["oldest_age"] + 1) * keys["classes"] * _BINS

    @classmethod
    def check(cls, keys: Keys, deterioration: Deterioration, horizon: int | None) -> None:
        if keys["oldest_age"] < (horizon or 0):
            raise KeyFault(
                "network.oldest_age", "Classes would never fail after this age. Remove the key."
            )

    @classmethod
    def learn(cls, lesson: Lesson) -> Self:
        bins = Bins.spaced("cubic", _BINS, None, lesson.deterioration.critical_size)
        repaired = lesson.repaired
        totals = [
            count_classes(source, bins, lesson.sights, lesson.keys["classes"])
            for source in (lesson.new, *repaired.values())
        ]
        lesson.check_failures(totals[0])
        counts = np.concatenate([total.sums[0] for total in totals], axis=1)
        origins = np.repeat(np.arange(len(totals)), [total.sums[0].shape[1] for total in totals])
        starts = [scaled(counts[0].sum(axis=1) * (origins == k))[None] for k in range(len(totals))]
        return cls(
            key=lesson.key,
            edges=bins.edges,
            initial=starts[0],
            restarts=dict(zip(repaired, starts[1:], strict=True)),
            class_sizes=sparse.csr_array(scaled(counts).reshape(-1, bins.count)),
            samples=totals[0].paths,
        )

    @property
    def ages(self) -> int:
        return self.class_sizes.shape[0] // self.initial.size

    def cure(self, deterioration: Deterioration, late_years_count: bool) -> str:
        if late_years_count:
            return (
                f"No class fails after the age of {self.ages - 1}, and later years still count. "
                "Raise network.oldest_age, or give a horizon."
            )
        more = "give more paths" if deterioration.has_stock else "network.samples"
        return f"Raise network.classes (now {self.initial.size}), or {more}."

    def damage_name(self, deterioration: Deterioration) -> str:
        return "class"

    @property
    def damage_names(self) -> list[str]:
        sound_years = (1 - self.failed).sum(axis=0).astype(int)
        return [
            f"{number}: " + ("survives" if years == self.ages else f"fails at age {years}")
            for number, years in enumerate(sound_years.tolist())
        ]

    def by_damage(self, by_bin: np.ndarray) -> Floats:
        means = self.class_sizes @ np.asarray(by_bin, dtype=np.float64)
        return means.reshape(self.ages, -1, *by_bin.shape[1:])

    def by_bin(self, age: int, damage: Floats) -> Floats:
        return damage @ self.class_sizes[age * len(damage) : (age + 1) * len(damage)]

    def pack(self) -> Content:
        sizes = self.class_sizes
        return {**super().pack(), "class_sizes": [sizes.data, sizes.indices, sizes.indptr]}

    @classmethod
    def unpack(cls, content: Content) -> Self:
        data, columns, starts = content["class_sizes"]
        shape = (len(starts) - 1, len(content["edges"]) - 1)
        sizes = sparse.csr_array((data, columns, starts), shape=shape)
        sizes.check_format()
        return super().unpack({**content, "class_sizes": sizes})

    def fits(self) -> bool:
        return len(self.initial) == 1 and self.class_sizes.shape[0] % self.initial.size == 0
