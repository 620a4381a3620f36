"""Physics whose uncertain keys are each a function of one standard normal score.

That is the isoprobabilistic transformation of structural reliability. Whoever chooses the scores
can favour failure, keep a key through a repair, or correlate components, for any kind. The scores
are independent even where the keys are not: see ``correlation``.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import ClassVar, Self, TypeVar

import numpy as np
from pydantic import model_validator

from dbnpomdp.physics.base import (
    CompactSample,
    CompactSampler,
    Physics,
    Sample,
    Sampler,
    Scaling,
    Scores,
)
from dbnpomdp.physics.correlation import Correlations, check_possible, mixed, pairs_of, without
from dbnpomdp.physics.distributions import Distribution, median
from dbnpomdp.physics.importance import draw_scores, find_shift
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault, digest

_FACTORS_OF_LOAD = "stress_range", "geometry_factor", "load_factor"
_SCORES_COMPARED = np.arange(-4.0, 6.0)

_Paths = TypeVar("_Paths", Sample, CompactSample)


class ScoredPhysics(Physics):
    """A kind gives its ``quantities``, ``paths`` and ``margins``, and is sampled from those."""

    # The keys that may hold a distribution.
    quantities: ClassVar[tuple[str, ...]]
    # How many more rows of scores ``margins`` takes, to stand for the process noise in ``paths``.
    process_scores: ClassVar[int] = 0

    correlation: Correlations = None

    @model_validator(mode="after")
    def _check_correlation(self) -> Self:
        if self.correlation is None:
            return self
        for first, row in self.correlation.items():
            for key in (first, *row):
                if fault := self.why_not_drawn(key):
                    raise KeyFault("correlation", fault)
        check_possible(self.correlation, self.uncertain_keys)
        if "initial_size" in self.correlated_keys and "initial_size" in self.persistent_keys:
            raise KeyFault(
                "persistent",
                "A repair may leave a size of its own, so initial_size cannot be both persistent "
                "and correlated with another key. Remove it here, or from correlation.",
            )
        return self

    @abstractmethod
    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample: ...

    @abstractmethod
    def margins(self, scores: Scores, years: int) -> Floats:
        """The limit state, as a ratio: 1 or less for each component that fails within ``years``."""

    @property
    def uncertain_keys(self) -> tuple[str, ...]:
        return tuple(key for key in self.quantities if isinstance(getattr(self, key), Distribution))

    @property
    def correlated_pairs(self) -> tuple[tuple[str, str, float], ...]:
        return tuple(pairs_of(self.correlation))

    @property
    def correlated_keys(self) -> set[str]:
        return {key for first, second, _ in self.correlated_pairs for key in (first, second)}

    def why_not_alike(self, correlations: Mapping[str, float]) -> str | None:
        """Scores that share one correlation between components pass it on to any mix of them."""
        for *pair, _ in self.correlated_pairs:
            other, key = sorted(pair, key=lambda name: correlations.get(name, 0.0))
            if correlations.get(other, 0.0) != correlations.get(key, 0.0):
                return (
                    f"{key} and {other} are correlated within a component, so they are alike "
                    f'between components together. Give "deterioration.{other}" = '
                    f"{correlations[key]:g} too."
                )
        return None

    def restarted(self, size: float | Distribution) -> Physics | None:
        if (physics := self.starting_from(size)) is None:
            return None
        return physics.model_copy(update={"correlation": without(self.correlation, "initial_size")})

    def correlated(self, scores: Scores) -> Scores:
        """The normal score of each key's value, from the independent ``scores``."""
        if not self.correlation:
            return scores
        # Nothing follows the initial size, so that it can be replaced alone.
        keys, kept = self.uncertain_keys, self.persistent_keys
        order = sorted(keys, key=lambda key: (key not in kept, key == "initial_size"))
        return mixed(scores, keys, self.correlation, order)

    def drawn(self, scores: Scores) -> dict[str, np.ndarray]:
        """Each quantity that is a number or a distribution: its one value, or one for each path.

        The values are as precise as the scores.
        """
        rows, values = dict(zip(self.uncertain_keys, self.correlated(scores), strict=False)), {}
        for key in self.quantities:
            if isinstance(given := getattr(self, key), Distribution):
                values[key] = given.at_scores(rows[key])
            elif isinstance(given, float):
                values[key] = np.array([given], dtype=scores.dtype)
        return values

    def _scaling(
        self, key: str, mean: float, std: float, m: float, others: Collection[str]
    ) -> Scaling | None:
        """For growth as the power ``m`` of the load, times a lognormal factor that ``key`` draws.

        The medians of the load's factors and of the cycles join that factor, and only their
        relative scatter tells families apart. The keys in ``others`` are in ``mean`` and ``std``.
        """
        if key in self.correlated_keys:  # another score of it would move those keys too
            return None
        powers = dict.fromkeys(_FACTORS_OF_LOAD, m) | {"cycles_per_year": 1.0}
        spectrum = getattr(self, "spectrum", None)
        if spectrum is not None:
            mean += math.log(spectrum.moment_above(m) * (spectrum.cycles_per_year or 1))
        keys = {k: v for k, v in self.to_dict().items() if k not in (*others, "spectrum")}
        for name, power in powers.items():
            if isinstance(given := getattr(self, name), float | Distribution):
                if not (middle := median(given)) > 0:
                    return None
                mean += power * math.log(middle)
                del keys[name]
                if isinstance(given, Distribution):
                    keys[name] = (given.at_scores(_SCORES_COMPARED) / middle).round(6).tolist()
        return Scaling(digest([sorted(keys.items()), m]), key, mean, std)

    def failure_shift(self, years: int) -> Floats:
        return _failure_shift(self, years).copy()

    def sampler(self, years: int, *, favour_failure: bool = False) -> Sampler:
        return self._drawing(self.paths, years, favour_failure)

    def compact_sampler(self, years: int, *, favour_failure: bool = False) -> CompactSampler:
        return self._drawing(self.compact_paths, years, favour_failure)

    def _drawing(
        self, grow: Callable[..., _Paths], years: int, favour_failure: bool
    ) -> Callable[[int, np.random.Generator], _Paths]:
        shift = self.failure_shift(years) if favour_failure else np.zeros(len(self.uncertain_keys))

        def draw(count: int, rng: np.random.Generator) -> _Paths:
            scores, weights = draw_scores(shift, count, rng)
            paths = grow(scores, years, rng, favour_failure=favour_failure)
            return paths._replace(weights=weights * paths.weights)

        return draw


@lru_cache(maxsize=1024)
def _failure_shift(physics: ScoredPhysics, years: int) -> Floats:
    if not (width := len(physics.uncertain_keys)):
        return np.zeros(0)
    rows = width + physics.process_scores
    return find_shift(lambda scores: physics.margins(scores, years), rows)[:width]
