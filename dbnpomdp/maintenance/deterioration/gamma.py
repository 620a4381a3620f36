"""The gamma process: damage that grows by independent steps, as corrosion and wear do."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from dbnpomdp.maintenance.deterioration.base import (
    FAILED_SIZE,
    Physics,
    Sample,
    Sampler,
    check_starts_sound,
)
from dbnpomdp.maintenance.deterioration.importance import mixture_weights
from dbnpomdp.maintenance.distributions import UncertainAmount, at_scores, median
from dbnpomdp.maintenance.schema import KeyFault, Positive, one_of

_LARGEST_EXPONENT = 5
_TINY = 1e-30


class GammaProcess(Physics):
    """By age t the damage has grown by a Gamma(``shape`` t^``exponent``, ``scale``) amount.

    An uncertain ``scale`` or ``initial_size`` is drawn once for each component.
    """

    model: Annotated[str, one_of("gamma")] = "gamma"
    shape: Positive
    scale: UncertainAmount
    exponent: Positive = 1.0
    initial_size: UncertainAmount = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_starts_sound("initial_size", self.initial_size, self.critical_size)
        if median(self.scale) <= 0:
            raise KeyFault("scale", "With a scale of 0 nothing grows. Give a positive one.")
        if self.exponent > _LARGEST_EXPONENT:
            raise KeyFault("exponent", f"Give at most {_LARGEST_EXPONENT}; 1 is steady growth.")
        return self

    def sampler(self, years: int, *, favour_failure: bool = False) -> Sampler:
        shapes = np.diff(self.shape * np.arange(years + 1.0) ** self.exponent)

        def sample(count: int, rng: np.random.Generator) -> Sample:
            initial = np.maximum(at_scores(self.initial_size, rng.standard_normal(count)), 0)
            scale = np.maximum(at_scores(self.scale, rng.standard_normal(count)), _TINY)
            growth = np.zeros((years + 1, count))
            for age, shape in enumerate(shapes):
                growth[age + 1] = growth[age] + rng.standard_gamma(shape, count)
            weights = np.ones(count)
            if favour_failure:
                # Half of the paths are stretched so that on average they fail in the last year.
                stretch = np.maximum((self.critical_size - initial) / (scale * shapes.sum()), 1)
                growth *= np.where(rng.random(count) < 0.5, stretch, 1)
                weights = mixture_weights(
                    growth[-1] * (1 - 1 / stretch) - shapes.sum() * np.log(stretch)
                )
            sizes = np.minimum(initial + scale * growth, FAILED_SIZE * self.critical_size)
            return Sample(sizes.astype(np.float32), weights)

        return sample
