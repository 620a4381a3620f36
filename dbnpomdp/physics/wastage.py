"""Corrosion under a coating: no loss while the coating lasts, and then a power of the time.

This is the corrosion wastage model of Paik et al. (2003), with no transition period.
"""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from dbnpomdp.phrases import with_unit
from dbnpomdp.physics.base import FAILED_SIZE, Assumption, Sample, Scores
from dbnpomdp.physics.distributions import UncertainAmount, median
from dbnpomdp.physics.scored import ScoredPhysics
from dbnpomdp.physics.sizes import check_starts_sound
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault, Positive, between, one_of

_LEAST_RATE = 1e-20


class Wastage(ScoredPhysics):
    """A loss of thickness that at age t is ``rate`` (t - ``coating_life``)^``exponent``.

    Parameters
    ----------
    rate : float, dict or scipy.stats distribution
        The loss in the first year after the coating has broken down.
    coating_life : float, dict or scipy.stats distribution, default 0
        The years before corrosion starts.
    exponent : float, default 1
        Below 1, the loss slows down as rust builds up.
    initial_size : float, dict or scipy.stats distribution, default 0
        The loss that is there already, and is added to the rest.
    critical_size : float
        The loss at which the component has failed.
    persistent : list of str, optional
        The uncertain keys that no repair changes.
    correlation : dict, optional
        Between the normal scores of uncertain keys, as in ``{"rate": {"coating_life": -0.5}}``.

    Examples
    --------
    >>> plate = Wastage(
    ...     rate={"distribution": "lognormal", "mean": 0.15, "std": 0.08},
    ...     coating_life=8, critical_size=4, persistent=["rate"],
    ... )
    >>> plate.uncertain_keys
    ('rate',)
    """

    quantities = ("initial_size", "coating_life", "rate")
    site_keys = ("rate",)

    model: Annotated[str, one_of("wastage")] = "wastage"
    rate: UncertainAmount
    coating_life: UncertainAmount = 0.0
    exponent: Annotated[Positive, between(0.1, 5, "one from 0.1 to 5; 1 is a steady loss")] = 1.0
    initial_size: UncertainAmount = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_starts_sound("initial_size", self.initial_size, self.critical_size)
        if median(self.rate) <= 0:
            raise KeyFault("rate", "With a rate of 0 nothing is lost. Give a positive one.")
        return self

    def assumptions(self, unit: str) -> Iterator[Assumption]:
        yield "Model", f"corrosion, as the years without a coating to the power {self.exponent:g}"
        yield "Initial loss", with_unit(self.initial_size, unit)
        yield "Coating life", with_unit(self.coating_life, "years")
        yield "Loss in the first bare year", with_unit(self.rate, unit)

    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample:
        initial, coating_life, rate = self._components(scores)
        bare_years = np.maximum(np.arange(years + 1.0)[:, None] - coating_life, 0)
        losses = initial + rate * bare_years**self.exponent
        sizes = np.minimum(losses, FAILED_SIZE * self.critical_size).astype(np.float32)
        return Sample(sizes, np.ones(scores.shape[1]), scores=scores)

    def margins(self, scores: Scores, years: int) -> Floats:
        initial, coating_life, rate = self._components(scores)
        allowance = np.maximum(self.critical_size - initial, 0)
        return (coating_life + (allowance / rate) ** (1 / self.exponent)) / years

    def _components(self, scores: Scores) -> tuple[Floats, Floats, Floats]:
        drawn = self.drawn(scores.astype(np.float64))
        initial, coating_life, rate = (
            np.broadcast_to(np.maximum(drawn[key], 0), scores.shape[1]) for key in self.quantities
        )
        return initial, coating_life, np.maximum(rate, _LEAST_RATE)
