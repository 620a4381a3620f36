"""The gamma process: damage that grows by independent steps, as corrosion and wear do.

See van Noortwijk (2009), "A survey of the application of gamma processes in maintenance".
"""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from dbnpomdp.phrases import with_unit
from dbnpomdp.physics.base import FAILED_SIZE, Assumption, Sample, Scores
from dbnpomdp.physics.distributions import Distribution, UncertainAmount, median
from dbnpomdp.physics.importance import mixture_weights
from dbnpomdp.physics.scored import ScoredPhysics
from dbnpomdp.physics.sizes import check_starts_sound
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault, Positive, between, one_of

_TINY = 1e-30


class GammaProcess(ScoredPhysics):
    """Damage that by age t has grown by a Gamma(``shape`` t^``exponent``, ``scale``) amount.

    Parameters
    ----------
    shape : float
        The shape of the first year's growth. The larger it is, the steadier the growth.
    scale : float, dict or scipy.stats distribution
        If uncertain, it is drawn once for each component.
    exponent : float, default 1
        With 1, the damage grows on average by ``shape * scale`` a year.
    initial_size : float, dict or scipy.stats distribution, default 0
        The size of the damage when new.
    critical_size : float
        The size at which the component has failed.
    persistent : list of str, optional
        The uncertain keys that no repair changes.
    correlation : dict, optional
        Between the normal scores of uncertain keys, as in ``{"scale": {"initial_size": 0.5}}``.
    """

    quantities = ("initial_size", "scale")
    process_scores = 1
    site_keys = ("scale",)

    model: Annotated[str, one_of("gamma")] = "gamma"
    shape: Positive
    scale: UncertainAmount
    exponent: Annotated[Positive, between(0, 5, "a positive one, at most 5; 1 is steady")] = 1.0
    initial_size: UncertainAmount = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_starts_sound("initial_size", self.initial_size, self.critical_size)
        if median(self.scale) <= 0:
            raise KeyFault("scale", "With a scale of 0 nothing grows. Give a positive one.")
        return self

    def assumptions(self, unit: str) -> Iterator[Assumption]:
        yield "Model", "gamma process"
        yield "Initial size", with_unit(self.initial_size, unit)
        yield "Shape", f"{self.shape:g} times the age to the power {self.exponent:g}"
        yield "Scale", with_unit(self.scale, unit)

    @property
    def is_stationary(self) -> bool:
        return self.exponent == 1 and not isinstance(self.scale, Distribution)

    def grows_by_random_steps(self, years: int) -> bool:
        return True  # Even with an uncertain scale, the growth so far tells all there is about it.

    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample:
        shapes = np.diff(self.shape * np.arange(years + 1.0) ** self.exponent)
        (initial, scale), count = self._components(scores), scores.shape[1]
        growth = np.zeros((years + 1, count))
        for age, shape in enumerate(shapes):
            growth[age + 1] = growth[age] + rng.standard_gamma(shape, count)
        weights = np.ones(count)
        if favour_failure:
            # Exponential tilting: half of the paths are stretched to fail, on average, at the end.
            stretch = np.maximum((self.critical_size - initial) / (scale * shapes.sum()), 1)
            growth *= np.where(rng.random(count) < 0.5, stretch, 1)
            log_ratios = growth[-1] * (1 - 1 / stretch) - shapes.sum() * np.log(stretch)
            weights = mixture_weights(log_ratios)
        sizes = np.minimum(initial + scale * growth, FAILED_SIZE * self.critical_size)
        return Sample(sizes.astype(np.float32), weights, scores=scores)

    def margins(self, scores: Scores, years: int) -> Floats:
        """The last row of scores stands for the sum of all the steps."""
        steps = Distribution(distribution="gamma", shape=self.shape * years**self.exponent, scale=1)
        initial, scale = self._components(scores)
        return self.critical_size / (initial + scale * steps.at_scores(scores[-1]) + _TINY)

    def _components(self, scores: Scores) -> tuple[Floats, Floats]:
        drawn = self.drawn(scores.astype(np.float64))
        return np.maximum(drawn["initial_size"], 0), np.maximum(drawn["scale"], _TINY)
