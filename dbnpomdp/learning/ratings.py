"""The network of condition ratings: the hidden state is the condition, and nothing is learned."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dbnpomdp.learning.spec import LearningSpec
from dbnpomdp.learning.tables import Keys, NetworkTables
from dbnpomdp.physics.base import Deterioration, Physics
from dbnpomdp.physics.ratings import Ratings
from dbnpomdp.pomdp.tables import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RatingTables(NetworkTables):
    """A bin is a condition, and its edges only count. If it ``can_fail``, the last is failure."""

    kind = "ratings"
    has_age = False
    has_sizes = False

    growth: Floats
    names: list[str]
    can_fail: bool

    @classmethod
    def defaults(cls, physics: Physics, years: int, is_markov: bool) -> dict[str, Any]:
        return {}

    @classmethod
    def entries(cls, keys: Keys, deterioration: Deterioration) -> int:
        return keys["damage_states"] ** 2

    @classmethod
    def check(cls, keys: Keys, deterioration: Deterioration, horizon: int | None) -> None:
        """Any ratings fit."""

    @classmethod
    def learn(cls, spec: LearningSpec) -> Self:
        ratings = spec.deterioration
        assert isinstance(ratings, Ratings)
        count = len(ratings.conditions)
        return cls(
            key=spec.key,
            edges=np.arange(count + 1.0),
            initial=np.eye(1, count),
            growth=ratings.transitions[None],
            names=list(ratings.conditions),
            can_fail=spec.can_fail,
        )

    @property
    def ages(self) -> int:
        return 1

    @property
    def damage_names(self) -> list[str]:
        return self.names

    @cached_property
    def midpoints(self) -> Floats:
        return self.edges[:-1]

    @cached_property
    def failed(self) -> Floats:
        return np.eye(len(self.names))[-1:] * self.can_fail

    def cure(self, deterioration: Deterioration, late_years_count: bool) -> str:
        return "Fit the matrix again, to more records."

    def fits(self) -> bool:
        return super().fits() and self.initial.shape == (1, len(self.names))
