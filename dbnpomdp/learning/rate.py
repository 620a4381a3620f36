"""The rate network: the hidden state is a bin of size, and its steps depend on the known age."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from dbnpomdp.learning._tally import add_steps
from dbnpomdp.learning.bins import Bins
from dbnpomdp.learning.counting import (
    bins_of,
    check_smallest_size,
    count_steps,
    restart_bins,
    to_probabilities,
)
from dbnpomdp.learning.lesson import Lesson
from dbnpomdp.learning.sampling import Source, Totals
from dbnpomdp.learning.tables import Keys, NetworkTables, scaled
from dbnpomdp.physics.base import Deterioration, Sample
from dbnpomdp.pomdp.tables import Floats, Integers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RateTables(NetworkTables):
    """``growth[age, from, to]``, counted from paths or given."""

    kind = "rate"
    can_reduce_age = True

    growth: Floats

    @classmethod
    def defaults(cls, critical_size: float, years: int, is_stepwise: bool) -> dict[str, Any]:
        return {
            "damage_states": 60 if is_stepwise else 30,
            "smallest_size": critical_size / 200_000,
            "spacing": "linear" if is_stepwise else "log",
            "samples": 500_000 if is_stepwise else 1_000_000,
        }

    @classmethod
    def entries(cls, keys: Keys) -> int:
        return (keys["oldest_age"] + 1) * keys["damage_states"] ** 2

    @classmethod
    def check(cls, keys: Keys, deterioration: Deterioration, horizon: int | None) -> None:
        check_smallest_size(keys.get("smallest_size"), deterioration.critical_size)

    @classmethod
    def learn(cls, lesson: Lesson) -> Self:
        if chain := lesson.deterioration.chain:
            edges, paths = chain.edges, 0
            initial, growth = scaled(chain.initial)[None], scaled(chain.transitions)
        else:
            bins = bins_of(lesson)
            initial, steps, paths = count_steps(lesson, partial(_count_by_age, bins=bins))
            edges, growth = bins.edges, to_probabilities(steps)
            growth = np.concatenate([growth, growth[-1:]])
        return cls(
            key=lesson.key,
            edges=edges,
            initial=initial,
            restarts=restart_bins(lesson, edges, initial),
            growth=growth,
            samples=paths,
        )

    @property
    def ages(self) -> int:
        return len(self.growth)

    def growth_from(self, ages: Integers) -> Floats:
        return self.growth[ages]

    def cure(self, deterioration: Deterioration, late_years_count: bool) -> str:
        return (
            "A rate network forgets that a fast crack stays fast, and a finer one does not help. "
            'Remove [network] from the case, or give it only kind = "classes".'
        )


def _count_by_age(source: Source, bins: Bins) -> Totals:
    """The weight of paths in ``[1, first bin]``, and of their steps in ``[age, from, to]``."""
    edges = bins.edges.astype(np.float32)

    def count(chunk: Sample, sums: list[Floats]) -> None:
        first, steps = sums
        places = bins.of(chunk.sizes[:1])[0]
        first += np.bincount(places, chunk.weights, bins.count)
        add_steps(
            np.ascontiguousarray(chunk.sizes, np.float32), chunk.weights, edges, places, steps
        )

    return source.total(count, (1, bins.count), (source.years, bins.count, bins.count))
