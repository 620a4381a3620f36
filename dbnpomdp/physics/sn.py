"""Fatigue from a design report: an SN curve and a load, with a crack that is fitted to them.

An SN curve says nothing of a crack's size, so it could make no use of an inspection. The paths are
those of the fitted crack. It is fitted when they are first wanted, and never to check a case.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from dbnpomdp.phrases import with_unit
from dbnpomdp.physics.base import (
    Assumption,
    Calibration,
    CompactSample,
    Sample,
    Scaling,
    Scores,
    Sizes,
)
from dbnpomdp.physics.calibration import FITTED_YEARS, LEAST_SPREAD, reliability_index
from dbnpomdp.physics.crack import Crack
from dbnpomdp.physics.crack_keys import CrackKeys, lognormal
from dbnpomdp.physics.distributions import Distribution, UncertainAmount, median
from dbnpomdp.physics.fitted_crack import USUAL_SLOPE, FittedCrack, fit_crack
from dbnpomdp.physics.miner import LoadedDetail
from dbnpomdp.physics.paris import Paris
from dbnpomdp.physics.sn_curves import SNCurve
from dbnpomdp.physics.spectrum import Spectrum, WeibullShape, check_cycles, load_assumptions
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.settings import KeyFault, Positive, digest, folded, one_of

_FORMS_OF_LOAD = (
    ("fatigue_life", "weibull_shape"),
    ("design_life", "design_fatigue_factor", "weibull_shape"),
    ("spectrum",),
)
_LIVES = (0.01, 1e7)
_FITS_IN_A_DOUBLING = 8
# A fit is poor if the indices differ by more than this, in a year when failure is this likely.
_POOR_FIT, _LEAST_PROBABILITY = 0.1, 1e-4


class SN(CrackKeys):
    """Fatigue as a design report gives it: a detail class, and a life or a spectrum. In mm and MPa.

    A crack is fitted to it, so that both have the same reliability index over the years. An
    uncertain quantity is a float, a dict or a scipy.stats distribution.

    Parameters
    ----------
    curve : SNCurve or dict
        The detail's design SN curve: a standard's, or your own.
    fatigue_life : float, optional
        The years in which the Miner sum on the design curve reaches 1.
    design_life, design_fatigue_factor : float, optional
        Or two numbers whose product is that life.
    weibull_shape : float, optional
        Of the stress ranges, with either of those.
    spectrum : Spectrum or dict, optional
        Or else the ranges themselves.
    cycles_per_year : float, optional
        Needed unless the spectrum counts its own cycles.
    load_factor : uncertain, default lognormal with mean 1 and std 0.22
        Multiplies every range.
    miner_sum : uncertain, default lognormal with mean 1 and std 0.3
        The sum at which the detail fails.
    thickness : float, optional
        For the curve's thickness correction, and for a surface crack. Without it, a spectrum is
        corrected for a wall as thick as the critical size.
    critical_size : float
        The crack's depth at failure.
    growth : GrowthLaw or dict, optional
        The shape of the crack's law, by default one slope of 3. Its level and scatter are fitted.
    initial_size, geometry_factor, geometry, aspect_ratio, bending_share, attachment_length
        The crack, as for ``Crack``.
    persistent : list of str, default ["load_factor"]
        The uncertain keys that no repair changes. The fitted scatter is ``"growth"``.
    correlation : dict, optional
        Between the normal scores of two keys, as in ``{"initial_size": {"load_factor": 0.5}}``.

    Examples
    --------
    >>> weld = SN(
    ...     curve={"standard": "dnv-2016", "detail": "D", "environment": "air"},
    ...     fatigue_life=20, cycles_per_year=5_049_216, weibull_shape=0.8, critical_size=25,
    ... )
    >>> round(weld.calibration(20).figures["weibull_scale"], 2)
    10.21
    """

    quantities = ("initial_size", "aspect_ratio", "geometry_factor", "load_factor")
    usually_persistent = ("load_factor",)

    model: Annotated[str, one_of("sn")] = "sn"
    curve: SNCurve
    fatigue_life: Positive | None = None
    design_life: Positive | None = None
    design_fatigue_factor: Positive | None = None
    weibull_shape: WeibullShape | None = None
    cycles_per_year: Positive | None = None
    # JCSS's 0.10 on the structure's stresses and 0.20 on their concentration, together.
    load_factor: UncertainAmount = lognormal(1.0, 0.22)
    miner_sum: UncertainAmount = lognormal(1.0, 0.3)

    @field_validator("growth", mode="before")
    @classmethod
    def _any_level(cls, given: Any) -> Any:
        """A law of one slope needs no ``a``, as the fit gives it one."""
        if not isinstance(given, Mapping) or {"environment", "a"} & set(law := folded(given)):
            return given
        return (
            law if isinstance(law.get("m"), list | tuple) else {"m": USUAL_SLOPE, **law, "a": 1e-13}
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_load()
        for key in ("load_factor", "miner_sum"):
            if median(getattr(self, key)) <= 0:
                raise KeyFault(key, "Give a positive number, or a distribution about 1.")
        if self.growth is not None and self.growth.log_std is not None:
            raise KeyFault("growth.log_std", "Remove this key: the scatter is fitted to the curve.")
        if "growth" in self.correlated_keys:
            raise KeyFault(
                "correlation",
                "The scatter of growth is fitted to the curve, as what the other keys leave "
                'unexplained. Remove growth here, or give your own law with model = "crack".',
            )
        return self

    def _check_load(self) -> None:
        lives = [key for key in ("fatigue_life", "design_life") if getattr(self, key) is not None]
        if lives and self.spectrum is not None:
            others = next(form for form in _FORMS_OF_LOAD if form[0] == lives[0])
            raise KeyFault(
                "spectrum",
                f"{lives[0]} and spectrum each give the load. Remove this key, or else "
                f"{' and '.join(others)}.",
            )
        keys = [key for form in _FORMS_OF_LOAD for key in form]
        self._require_keys("the load", keys, *_FORMS_OF_LOAD)
        check_cycles(self.spectrum, self.cycles_per_year)
        if lives and not _LIVES[0] <= self._given_life <= _LIVES[1]:
            raise KeyFault(lives[0], "Give a life in years, from 0.01 to 10 million.")

    @property
    def uncertain_keys(self) -> tuple[str, ...]:
        return (*super().uncertain_keys, "growth")

    def starting_from(self, size: float | Distribution) -> "SN":
        keys: dict[str, Any] = {**dict(self), "initial_size": size, "when_new": self._when_new}
        return _Restarted.model_construct(**keys)

    @property
    def crack(self) -> Paris | Crack:
        """The crack that was fitted."""
        crack = _fit(self._when_new).crack
        own: dict[str, Any] = {"initial_size": self.initial_size, "correlation": self.correlation}
        if self.correlation:  # they set the order in which the scores are mixed
            own["persistent"] = self.persistent_keys
        return crack.model_copy(update=own)

    @property
    def scaling(self) -> Scaling | None:
        """A fit takes milliseconds, and is smooth in the life. So lives are interpolated."""
        if self.growth is not None and not self.growth.stages.is_power_law:
            return None
        if not self._given_life:
            return _fitted_scaling(self)
        below, share = divmod(_FITS_IN_A_DOUBLING * math.log2(self._given_life), 1)
        bare = self.model_copy(update=dict.fromkeys(_FORMS_OF_LOAD[1][:2]) | {"fatigue_life": 1.0})
        low, high = _scalings_about(bare, below)
        mean, std = (
            one + share * (other - one) for one, other in zip(low[2:], high[2:], strict=True)
        )
        return low._replace(mean=mean, std=std)

    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample:
        return self.crack.paths(self._for_crack(scores), years, rng)._replace(scores=scores)

    def compact_paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> CompactSample:
        return self.crack.compact_paths(self._for_crack(scores), years, rng)._replace(scores=scores)

    def size_at(self, columns: Sizes, paths: Integers, ages: Integers) -> Sizes:
        return self.crack.size_at(columns, paths, ages)

    def margins(self, scores: Scores, years: int) -> Floats:
        return self.crack.margins(self._for_crack(scores), years)

    def calibration(self, years: int) -> Calibration:
        fit, ages = _fit(self._when_new), np.arange(1.0, years + 1)
        life = self._given_life or fit.detail.fatigue_life
        figures = {
            "weibull_scale": fit.detail.spectrum.weibull_scale,
            "fatigue_life": life if math.isfinite(life) else None,
            "ln_c_mean": fit.ln_c[0],
            "ln_c_std": fit.ln_c[1],
        }
        return Calibration(fit.sn_lives.failed_by(ages), fit.lives.failed_by(ages), figures)

    def warnings(self, years: int) -> Iterator[str]:
        yield from super().warnings(years)
        yield from self._thickness_warnings()
        yield from self._fit_warnings(years)

    def _thickness_warnings(self) -> Iterator[str]:
        """A given life has the correction in it already. A spectrum does not."""
        *_, exponent, reference = self.curve.lines
        if self.spectrum is None:
            return
        if self.thickness is None and exponent and self.critical_size > reference:
            yield (
                "deterioration.thickness: The curve is corrected for a wall as thick as the "
                f"critical size, {self.critical_size:g} mm. A thicker one has a shorter life, so "
                "give the thickness."
            )
        is_stated = self.curve.standard == "dnv-2016" or self.curve.thickness_exponent is not None
        if (self._wall or 0) > reference and not is_stated:
            yield (
                "deterioration.curve.thickness_exponent: This curve has no correction for "
                "thickness of its own, so none is made. Give the exponent for your detail, or 0."
            )

    def _fit_warnings(self, years: int) -> Iterator[str]:
        sn, crack, figures = self.calibration(min(years, FITTED_YEARS[1]))
        counts = (np.maximum(sn, crack) > _LEAST_PROBABILITY) & (np.minimum(sn, crack) < 0.5)
        errors = np.abs(reliability_index(sn) - reliability_index(crack)) * counts
        if errors[worst := int(errors.argmax())] <= _POOR_FIT:
            return
        is_too_wide = math.isclose(figures["ln_c_std"] or 0, LEAST_SPREAD, rel_tol=0.1)
        yield (
            f"deterioration: The crack fits the SN curve poorly. By year {worst + 1} it has failed "
            f"with a probability of {crack[worst]:.2g}, against the curve's {sn[worst]:.2g}, so "
            f"their reliability indices differ by {errors[worst]:.2f}. {self._cure(is_too_wide)}."
        )

    def _cure(self, is_too_wide: bool) -> str:
        """A normal ln C can make up for any scatter that the crack lacks, but not for its shape."""
        if is_too_wide:
            return (
                "The crack scatters more than the SN curve does, even with next to no scatter in "
                "its growth. Give initial_size and geometry_factor less spread"
            ) + ", or remove growth" * (self.growth is not None)
        cures = ["give initial_size less spread"]
        if self.curve.lines.cut_off and self.spectrum is not None:
            cures.insert(0, "set curve.cut_off = 0, which is on the safe side")
        if getattr(self.miner_sum, "distribution", "lognormal") != "lognormal":
            cures.insert(0, "give miner_sum a lognormal distribution")
        return f"To bring them closer, {'; or '.join(cures)}"

    def assumptions(self, unit: str) -> Iterator[Assumption]:
        fit = _fit(self._when_new)
        curve, life = self.curve, self._given_life or fit.detail.fatigue_life
        yield "Model", "an SN curve, with a crack that is fitted to its reliability"
        yield "Design curve", str(curve)
        below = f"{curve.stds_below_mean:g} of them below the mean"
        yield (
            "Scatter of the curve",
            f"std {curve.log_std:g} in log10 N; the design curve is {below}",
        )
        yield "Miner sum at failure", with_unit(self.miner_sum)
        origin = " on the design curve"
        if self.design_life is not None:
            origin = f": a design life of {self.design_life:g} times {self.design_fatigue_factor:g}"
        yield "Fatigue life", f"{life:,.4g} years{origin}" if math.isfinite(life) else "no end"
        spectrum = fit.detail.spectrum
        yield from load_assumptions(spectrum, self.cycles_per_year, self.load_factor, "MPa")
        factor = curve.thickness_factor(self._wall)
        if self.thickness is not None or factor != 1:
            exponent = curve.lines.thickness_exponent
            yield "Thickness correction", f"stresses times {factor:.4g}, with exponent {exponent:g}"
        yield from self._crack_assumptions(unit)
        mean, spread = fit.ln_c
        yield "Fitted: ln C", f"normal, mean {mean:.4g}, std {spread:.3g}"
        yield "Fitted: growth in a cycle", str(fit.law)

    @property
    def _when_new(self) -> "SN":
        return self

    @property
    def _given_life(self) -> float:
        return self.fatigue_life or (self.design_life or 0) * (self.design_fatigue_factor or 0)

    @property
    def _wall(self) -> float | None:
        """The thickness to correct for. No wall is thinner than the depth of its crack."""
        return self.thickness or (self.critical_size if self.spectrum else None)

    @property
    def _detail(self) -> LoadedDetail:
        spectrum = self.spectrum or Spectrum(weibull_scale=1, weibull_shape=self.weibull_shape)
        cycles = spectrum.cycles_per_year or self.cycles_per_year or 0
        detail = LoadedDetail(self.curve, self._wall, spectrum, cycles)
        return detail if self.spectrum else detail.with_life(self._given_life)

    def _for_crack(self, scores: Scores) -> Scores:
        """The rows in the crack's order. Paris' law knows the scatter of growth as ``ln_c``."""
        keys = ["growth" if key == "ln_c" else key for key in self.crack.uncertain_keys]
        return scores[[self.uncertain_keys.index(key) for key in keys]]


class _Restarted(SN):
    """After an imperfect repair, the crack starts from another size and keeps its fitted law."""

    when_new: SN

    @property
    def _when_new(self) -> SN:
        return self.when_new


@lru_cache(maxsize=1024)
def _fit(weld: SN) -> FittedCrack:
    detail = weld._detail
    return fit_crack(weld, detail, detail.lives(weld.load_factor, weld.miner_sum))


def _fitted_scaling(weld: SN) -> Scaling:
    scaling = weld.crack.scaling
    assert scaling is not None
    return scaling._replace(family=digest([scaling.family, weld.persistent_keys]), key="growth")


@lru_cache(maxsize=1024)
def _scalings_about(weld: SN, place: float) -> list[Scaling]:
    lives = (2 ** (n / _FITS_IN_A_DOUBLING) for n in (place, place + 1))
    return [_fitted_scaling(weld.model_copy(update={"fatigue_life": life})) for life in lives]
