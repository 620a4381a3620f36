"""Fatigue crack growth by the law of Paris and Erdogan (1963): dd/dN = C (Y S sqrt(pi d))^m.

A component's quantities come down to one growth rate, K = C (Y S)^m pi^(m/2) n, in which a spectrum
gives the mean of S^m. With one slope and no threshold, that is exact.
"""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from dbnpomdp.phrases import with_unit
from dbnpomdp.physics.base import Assumption, CompactSample, Sample, Scaling, Scores, Sizes
from dbnpomdp.physics.closed_form import ClosedForm, FormsByExponent, log_of, with_geometry
from dbnpomdp.physics.distributions import Distribution, Uncertain, UncertainAmount, median
from dbnpomdp.physics.geometry import GeometryFactor, GeometryTable
from dbnpomdp.physics.scored import ScoredPhysics
from dbnpomdp.physics.sizes import check_starts_sound
from dbnpomdp.physics.spectrum import KEYS_OF_LOAD, Spectrum, check_load, load_assumptions
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.settings import KeyFault, one_of

LARGEST_EXPONENT = 12
# The tails of an uncertain exponent are cut here.
_EXPONENTS = np.linspace(1e-3, 2 * LARGEST_EXPONENT, 481)
_LOG_RATES = (-80.0, 60.0)


class Paris(ScoredPhysics):
    """A fatigue crack that grows by Paris' law: by C (Y S sqrt(pi d))^m in each cycle.

    An uncertain quantity is drawn once for each component.

    Parameters
    ----------
    initial_size : float, dict or scipy.stats distribution
        The size d of the crack when new.
    ln_c : float, dict or scipy.stats distribution
        The natural logarithm of C.
    m : float, dict or scipy.stats distribution
        The exponent of the law.
    stress_range : float, dict or scipy.stats distribution, optional
        S, the same in every cycle.
    spectrum : Spectrum or dict, optional
        Or else ranges that vary from cycle to cycle.
    cycles_per_year : float, dict or scipy.stats distribution, optional
        Needed unless the spectrum counts its own cycles.
    load_factor : float, dict or scipy.stats distribution, optional
        Multiplies every range.
    geometry_factor : float, dict or scipy.stats distribution, default 1
        The factor Y, or a table of it against size: ``{"sizes": [...], "values": [...]}``.
    critical_size : float
        The size at which the component has failed.
    persistent : list of str, optional
        The uncertain keys that no repair changes.
    correlation : dict, optional
        Between the normal scores of uncertain keys, as in ``{"ln_c": {"m": -0.99}}``.

    Examples
    --------
    >>> crack = Paris(
    ...     initial_size={"distribution": "exponential", "mean": 1.0},
    ...     ln_c=-35.2, stress_range=70, m=3.5, cycles_per_year=1e6, critical_size=20,
    ... )
    >>> str(crack.initial_size)
    'exponential, mean 1'
    """

    damage_name = "crack"
    keys_from_file = ("counted",)
    site_keys = KEYS_OF_LOAD
    quantities = (
        "initial_size", "ln_c", "stress_range", "m", "cycles_per_year", "geometry_factor",
        "load_factor",
    )  # fmt: skip

    model: Annotated[str, one_of("paris")] = "paris"
    initial_size: UncertainAmount
    ln_c: Uncertain
    stress_range: UncertainAmount | None = None
    m: UncertainAmount
    cycles_per_year: UncertainAmount | None = None
    geometry_factor: GeometryFactor = 1.0
    spectrum: Spectrum | None = None
    load_factor: UncertainAmount | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.spectrum is not None:
            self.spectrum.check_own_units((info.context or {}).get("size_unit") or "")
        check_load(self.stress_range, self.spectrum, self.cycles_per_year)
        check_initial_crack(self.initial_size, self.critical_size)
        if not 0 < median(self.m) <= LARGEST_EXPONENT:
            raise KeyFault(
                "m", f"Give an exponent above 0 and up to {LARGEST_EXPONENT}; steel has about 3."
            )
        if median(self.ln_c) >= 0:
            raise KeyFault("ln_c", "Give the natural logarithm of C, such as -35.2, not C itself.")
        return self

    def assumptions(self, unit: str) -> Iterator[Assumption]:
        yield "Model", "Paris' law"
        yield "Initial size", with_unit(self.initial_size, unit)
        yield "ln C", with_unit(self.ln_c)
        yield "Exponent m", with_unit(self.m)
        ranges, stress_unit = self.spectrum or self.stress_range, "MPa" if unit == "mm" else ""
        yield from load_assumptions(ranges, self.cycles_per_year, self.load_factor, stress_unit)
        yield "Geometry factor", with_unit(self.geometry_factor)

    @property
    def growth_at_rate(self) -> Callable[[Floats, Floats], Sizes] | None:
        if isinstance(self.m, Distribution):
            return None
        form, m = self._form, np.array([self.m])
        return lambda sizes, rates: form.sizes(form.columns(sizes, log_of(rates), m), 1)[1]

    @property
    def scaling(self) -> Scaling | None:
        ln_c, m = self.ln_c, self.m
        if (
            isinstance(ln_c, Distribution)
            and ln_c.distribution == "normal"
            and isinstance(m, float)
        ):
            return self._scaling("ln_c", ln_c.mean or 0, ln_c.std or 0, m, ["ln_c"])
        return None

    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample:
        columns, log_rates = self._columns(scores)
        rates = np.exp(np.clip(log_rates, *_LOG_RATES)).astype(np.float64)
        return Sample(self._form.sizes(columns, years), np.ones(len(rates)), rates, scores)

    def compact_paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> CompactSample:
        columns, _ = self._columns(scores)
        sound_ages = self._form.sound_ages(columns, years)
        return CompactSample(columns, sound_ages, np.ones(len(sound_ages)), scores)

    def size_at(self, columns: Sizes, paths: Integers, ages: Integers) -> Sizes:
        return self._form.sizes_at(columns.take(paths, axis=1), np.broadcast_to(ages, len(paths)))

    def lives(self, scores: Scores) -> Floats:
        """The years until each crack is critical."""
        return self._form.lives(self._columns(scores)[0])

    def margins(self, scores: Scores, years: int) -> Floats:
        return self.lives(scores) / years

    @property
    def _form(self) -> ClosedForm | FormsByExponent:
        if not isinstance(self.geometry_factor, GeometryTable):
            return ClosedForm(self.critical_size)
        if isinstance(self.m, Distribution):
            return FormsByExponent(self.geometry_factor, self.critical_size)
        return with_geometry(self.geometry_factor, self.m, self.critical_size)

    def _columns(self, scores: Scores) -> tuple[Sizes, np.ndarray]:
        """Each path in closed form, and the logarithm of its K."""
        drawn = self.drawn(scores.astype(np.float32, copy=False))
        m = np.clip(drawn["m"], float(_EXPONENTS[0]), float(_EXPONENTS[-1]))
        factors = ("stress_range", "geometry_factor", "load_factor")
        log_load = sum((log_of(drawn[k]) for k in factors if k in drawn), math.log(math.pi) / 2)
        log_rates = drawn["ln_c"] + m * log_load + self._log_cycles(drawn, m)
        log_rates = np.broadcast_to(log_rates, scores.shape[1])
        return self._form.columns(drawn["initial_size"], log_rates, m), log_rates

    def _log_cycles(self, drawn: dict[str, np.ndarray], m: np.ndarray) -> np.ndarray:
        """The logarithm of the cycles in a year, each weighted by its range^m in a spectrum."""
        if self.spectrum is None:
            return log_of(drawn["cycles_per_year"])
        exponents = m.astype(np.float64) if len(m) == 1 else _EXPONENTS
        moments = np.log([self.spectrum.moment_above(exponent) for exponent in exponents])
        cycles = drawn.get("cycles_per_year", np.array([self.spectrum.cycles_per_year]))
        return (log_of(cycles) + np.interp(m, exponents, moments)).astype(np.float32)


def check_initial_crack(size: float | Distribution, critical_size: float) -> None:
    check_starts_sound("initial_size", size, critical_size)
    if median(size) <= 0:
        raise KeyFault("initial_size", "A crack of size 0 never grows. Give a larger size.")
