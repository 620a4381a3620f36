"""The crack that stands for an SN model.

The fit multiplies A of every stage by one lognormal factor. That only scales time, so the crack is
grown once, without that factor, whatever the fit goes on to try.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from dbnpomdp.errors import InputError
from dbnpomdp.physics.calibration import LifeDistribution, fit_rate_factor, quadrature
from dbnpomdp.physics.crack import Crack
from dbnpomdp.physics.crack_keys import CrackKeys
from dbnpomdp.physics.distributions import Distribution
from dbnpomdp.physics.growth_law import GrowthLaw
from dbnpomdp.physics.miner import LoadedDetail
from dbnpomdp.physics.paris import Paris
from dbnpomdp.physics.spectrum import Spectrum

USUAL_SLOPE = 3.0
# With one slope, the fit starts from this growth in mm a cycle at this range of stress intensity.
# It is near BS 7910's for air.
_USUAL_GROWTH, _USUAL_INTENSITY = 5.4e-6, 300
_USUAL_RANGE, _USUAL_CYCLES = 50.0, 1e6
_KEYS_OF_ANY_CRACK = (
    "initial_size", "critical_size", "cycles_per_year", "geometry_factor", "load_factor",
    "correlation",
)  # fmt: skip
_KEYS_OF_SURFACE = ("geometry", "thickness", "aspect_ratio", "bending_share", "attachment_length")


class FittedCrack(NamedTuple):
    """A crack with the fitted ``law``, and what it was fitted to."""

    crack: Paris | Crack
    law: GrowthLaw
    lives: LifeDistribution
    detail: LoadedDetail
    sn_lives: LifeDistribution

    @property
    def ln_c(self) -> tuple[float, float]:
        """Its mean and standard deviation, in the fast stage."""
        return math.log(self.law.stages.a[-1]), self.lives.spread


def fit_crack(weld: CrackKeys, detail: LoadedDetail, sn_lives: LifeDistribution) -> FittedCrack:
    a, m, _, threshold = weld.growth.stages if weld.growth else ((), (USUAL_SLOPE,), (), 0.0)
    if len(m) == 1:
        a = (_USUAL_GROWTH / _USUAL_INTENSITY ** m[0],)
    steady = GrowthLaw.model_construct(a=a, m=m, threshold=threshold)
    lives = fit_rate_factor(_lives_of(weld, steady, detail), sn_lives)
    if lives is None:
        raise InputError(
            "deterioration: Under this load, the SN curve or the crack next to never fails, so "
            "neither can be fitted to the other. Check that the stresses are in MPa, and compare "
            "them with the curve's cut_off and the threshold of growth."
        )
    fitted = tuple(one * math.exp(lives.mean) for one in a)
    law = steady.model_copy(update={"a": fitted, "log_std": (lives.spread / math.log(10),)})
    return FittedCrack(_crack_with(weld, law, detail.spectrum), law, lives, detail, sn_lives)


def _lives_of(weld: CrackKeys, law: GrowthLaw, detail: LoadedDetail) -> LifeDistribution:
    """With one slope and no threshold the load too only scales time, so welds share their lives."""
    _, (m, *others), _, threshold = law.stages
    if others or threshold:
        return _integrated(_crack_with(weld, law, detail.spectrum))
    usual = Spectrum.model_construct(ranges=(_USUAL_RANGE,), cycles=(_USUAL_CYCLES,))
    lives = _integrated(_crack_with(weld, law, usual).model_copy(update={"cycles_per_year": None}))
    own = detail.cycles_per_year * detail.spectrum.moment_above(m)
    return LifeDistribution(
        lives.logs + math.log(_USUAL_CYCLES * _USUAL_RANGE**m / own), lives.weights
    )


@lru_cache(maxsize=64)
def _integrated(crack: Paris | Crack) -> LifeDistribution:
    scores, weights = quadrature(len(crack.uncertain_keys))
    return LifeDistribution.binned(crack.lives(scores), weights)


def _crack_with(weld: CrackKeys, law: GrowthLaw, spectrum: Spectrum) -> Paris | Crack:
    """Paris' law where it will do, as its closed form is far quicker."""
    (a, *_), (m, *others), (log_std, *_), threshold = law.stages
    shared = [*_KEYS_OF_ANY_CRACK, *_KEYS_OF_SURFACE * weld.has_lengths]
    keys: dict[str, Any] = {key: getattr(weld, key) for key in shared}
    if weld.has_lengths or others or threshold:
        return Crack.model_construct(growth=law, spectrum=spectrum, **keys)
    ln_c: float | Distribution = math.log(a)
    if log_std:
        ln_c = Distribution(distribution="normal", mean=math.log(a), std=math.log(10) * log_std)
    return Paris.model_construct(ln_c=ln_c, m=m, spectrum=spectrum, **keys)
