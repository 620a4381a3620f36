"""Fatigue crack growth by Paris' law: dd/dN = C (Y S sqrt(pi d))^m.

With u = d^(1 - m/2) the law is linear in time, u(t) = u(0) + (1 - m/2) K t, where
K = C (Y S)^m pi^(m/2) n. Every uncertain quantity is drawn once for each component.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from dbnpomdp.phrases import with_unit
from dbnpomdp.physics.base import (
    FAILED_SIZE,
    Assumption,
    Sample,
    Scores,
    Sizes,
    check_starts_sound,
)
from dbnpomdp.physics.distributions import (
    Distribution,
    Uncertain,
    UncertainAmount,
    check_not_negative,
    median,
    to_uncertain,
)
from dbnpomdp.physics.scored import ScoredPhysics
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import (
    KeyFault,
    NonNegative,
    Positive,
    Settings,
    check_rising,
    folded,
    one_of,
)

_SMALLEST_SHARE = 1e-12  # of the critical size
_LARGEST_EXPONENT = 12
_LARGEST_LOG = 60.0
# Nearer to m = 2 than this, single precision would lose the growth in rounding.
_NEARLY_EXPONENTIAL = 0.05
_INTEGRATION_POINTS = 8001


class GeometryTable(Settings):
    """A geometry factor that changes with the size: linear between points, level beyond them."""

    sizes: tuple[NonNegative, ...]
    values: tuple[Positive, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.sizes) != len(self.values) or not self.sizes:
            raise KeyFault("values", "Give one value for each size, and write 0.5, not 0,5.")
        check_rising("sizes", self.sizes)
        return self

    def __str__(self) -> str:
        return ", ".join(f"{y:g} at {d:g}" for d, y in zip(self.sizes, self.values, strict=True))


def _to_geometry(given: Any) -> float | Distribution | GeometryTable:
    is_table = isinstance(given, Mapping) and "distribution" not in folded(given)
    if is_table or isinstance(given, GeometryTable):
        return GeometryTable.model_validate(given)
    return check_not_negative(to_uncertain(given))


class Paris(ScoredPhysics):
    """A fatigue crack that grows by Paris' law: by C (Y S sqrt(pi d))^m in each cycle.

    An uncertain quantity is drawn once for each component, independently of the others.

    Parameters
    ----------
    initial_size : float, dict or scipy.stats distribution
        The size d of the crack when new.
    ln_c : float, dict or scipy.stats distribution
        The natural logarithm of C.
    stress_range, m, cycles_per_year : float, dict or scipy.stats distribution
    geometry_factor : float, dict or scipy.stats distribution, default 1
        Y. It may also be a table against size, ``{"sizes": [...], "values": [...]}``.
    critical_size : float
        The size at which the component has failed.
    persistent : list of str, optional
        The uncertain keys that no repair changes.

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
    quantities = ("initial_size", "ln_c", "stress_range", "m", "cycles_per_year", "geometry_factor")

    model: Annotated[str, one_of("paris")] = "paris"
    initial_size: UncertainAmount
    ln_c: Uncertain
    stress_range: UncertainAmount
    m: UncertainAmount
    cycles_per_year: UncertainAmount
    geometry_factor: Annotated[
        float | Distribution | GeometryTable, PlainValidator(_to_geometry)
    ] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_starts_sound("initial_size", self.initial_size, self.critical_size)
        if median(self.initial_size) <= 0:
            raise KeyFault("initial_size", "A crack of size 0 never grows. Give a larger size.")
        if not 0 < median(self.m) <= _LARGEST_EXPONENT:
            raise KeyFault(
                "m", f"Give an exponent above 0 and up to {_LARGEST_EXPONENT}; steel has about 3."
            )
        if median(self.ln_c) >= 0:
            raise KeyFault("ln_c", "Give the natural logarithm of C, such as -35.2, not C itself.")
        if isinstance(self.geometry_factor, GeometryTable) and isinstance(self.m, Distribution):
            raise KeyFault("m", "With a table of geometry factors, give m as a plain number.")
        return self

    def assumptions(self, unit: str) -> Iterator[Assumption]:
        yield "Model", "Paris' law"
        yield "Initial size", with_unit(self.initial_size, unit)
        yield "ln C", with_unit(self.ln_c)
        yield "Stress range", with_unit(self.stress_range, "MPa" if unit == "mm" else "")
        yield "Exponent m", with_unit(self.m)
        yield "Load cycles", with_unit(self.cycles_per_year, "a year")
        yield "Geometry factor", with_unit(self.geometry_factor)

    @property
    def growth_at_rate(self) -> Callable[[Floats, Floats], Sizes] | None:
        if isinstance(self.m, Distribution):
            return None
        return lambda sizes, rates: self.grow(sizes, rates, np.array([self.m]), years=1)[1]

    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample:
        initial, rates, m = self._components(scores)
        return Sample(self.grow(initial, rates, m, years), np.ones(len(rates)), rates, scores)

    def margins(self, scores: Scores, years: int) -> Floats:
        return self._life(*self._components(scores)) / years

    def grow(self, initial: Floats, rates: Floats, m: Floats, years: int) -> Sizes:
        """``[age, path]``: the sizes of cracks that start at ``initial``, with K = ``rates``."""
        sizes = np.empty((years + 1, len(initial)), dtype=np.float32)
        if isinstance(self.geometry_factor, GeometryTable):
            grid, resistance = self._resistance(self.geometry_factor)
            start = np.interp(initial, grid, resistance)
            for age in range(years + 1):
                sizes[age] = np.interp(start + age * rates, resistance, grid)
            return sizes
        power, largest = _power(m), FAILED_SIZE * self.critical_size
        fits_single = power.min() * np.log(initial.min() / largest) < _LARGEST_LOG
        if fits_single and power.max() < -_NEARLY_EXPONENTIAL:
            return _grow_quickly(initial, rates, power, largest, sizes)
        slope = power * rates * initial**-power
        with np.errstate(divide="ignore", over="ignore"):
            for age in range(years + 1):
                growth = np.exp(np.log1p(np.maximum(age * slope, -1)) / power)
                sizes[age] = np.minimum(initial * growth, largest)
        return sizes

    def _components(self, scores: Scores) -> tuple[Floats, Floats, Floats]:
        """The initial size, K and m, from a row of scores for each uncertain quantity."""
        drawn = {"geometry_factor": np.ones(1), **self.drawn(scores)}
        initial, ln_c, stress, m, cycles, factor = (drawn[key] for key in self.quantities)
        m = np.clip(m, 1e-3, 2 * _LARGEST_EXPONENT)
        load = np.maximum(stress, 0) * np.maximum(factor, 0) * np.sqrt(np.pi)
        with np.errstate(divide="ignore"):
            log_rates = ln_c + m * np.log(load) + np.log(np.maximum(cycles, 0))
        ones = np.ones(scores.shape[1])
        return (
            ones * np.maximum(initial, _SMALLEST_SHARE * self.critical_size),
            ones * np.exp(np.clip(log_rates, -2 * _LARGEST_LOG, _LARGEST_LOG)),
            m,
        )

    def _life(self, initial: Floats, rates: Floats, m: Floats) -> Floats:
        """The years until each crack is critical."""
        if isinstance(self.geometry_factor, GeometryTable):
            table = self._resistance(self.geometry_factor)
            return (np.interp(self.critical_size, *table) - np.interp(initial, *table)) / rates
        power = _power(m)
        growth = np.expm1(power * np.log(self.critical_size / initial))
        return initial**power * growth / (power * rates)

    def _resistance(self, geometry: GeometryTable) -> tuple[Floats, Floats]:
        """Sizes, and at each the integral of dd / (Y^m d^(m/2)), which grows by K in a year."""
        sizes = np.geomspace(_SMALLEST_SHARE, FAILED_SIZE, _INTEGRATION_POINTS) * self.critical_size
        m, middles = median(self.m), np.sqrt(sizes[1:] * sizes[:-1])
        factors = np.interp(middles, geometry.sizes, geometry.values)
        pieces = np.diff(sizes) / (factors**m * middles ** (m / 2))
        # Summed from the large end, where the pieces are small and would be lost in rounding.
        return sizes, np.append(-np.cumsum(pieces[::-1])[::-1], 0.0)


def _grow_quickly(
    initial: Floats, rates: Floats, power: Floats, largest: float, sizes: Sizes
) -> Sizes:
    """The usual case of m > 2, in single precision, a row at a time so as to stay in the cache."""
    # In this unit a failed crack has u = 1, whatever the unit of size.
    first = ((initial / largest) ** power).astype(np.float32)
    slope = np.maximum(power * rates * largest**-power, -1e30).astype(np.float32)
    exponent, failed = (1 / power).astype(np.float32), np.ones_like(first)
    for age, row in enumerate(sizes):
        np.multiply(slope, age, out=row)
        row += first
        np.log2(np.maximum(row, failed, out=row), out=row)
        row *= exponent
        np.exp2(row, out=row)
        row *= largest
    return sizes


def _power(m: Floats) -> Floats:
    """1 - m/2, moved off zero by too little to matter, so that m = 2 needs no special case."""
    return np.where(m == 2, 1e-12, 1 - m / 2)
