"""Paris' law, dd/dt = K Y(d)^m d^(m/2), solved for many cracks at once.

With a constant Y, u = d^p is linear in time, where p = 1 - m/2. So a path is three numbers:
ln d(t) = start + inverse * ln(1 + slope * t). With a table of Y, each size has an equivalent size
that grows as if Y were constant. The load only scales time, so that one table serves every path
with the same m.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.physics import _kernels
from dbnpomdp.physics.base import FAILED_SIZE, SMALLEST_SHARE, Grid, Sizes
from dbnpomdp.physics.geometry import GeometryTable
from dbnpomdp.pomdp.tables import Floats, Integers

_POINTS = 16_384
# A crack that grows by less than this in a year stands still, and by more has failed at once.
_LOG_GROWTHS = (-30.0, 50.0)
# The power p is moved off zero by too little to matter, so that m = 2 needs no special case.
_LEAST_POWER = 1e-7
# Between tables for exponents this far apart, the logarithm of a life is linear to about 0.001.
_STEP_OF_M = 0.1


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """The map from log size to log equivalent size, its inverse, and the constant ln Y^m.

    The arguments below hold a value for each path, or one for all.
    """

    critical_size: float
    forth: Grid | None = None
    back: Grid | None = None
    log_factor: float = 0.0

    def columns(self, initial: np.ndarray, log_rates: np.ndarray, m: np.ndarray) -> Sizes:
        """The three numbers of each path."""
        power, start = _power(m), self._log_equivalent(initial)
        log_growths = np.clip(log_rates + (self.log_factor - power * start), *_LOG_GROWTHS)
        rows = np.broadcast_arrays(start, power * np.exp(log_growths), 1 / power)
        return np.array(rows, dtype=np.float32)

    def sizes(self, columns: Sizes, years: int) -> Sizes:
        return _kernels.sizes_by_age(columns, self.back, self._largest, years)

    def sizes_at(self, columns: Sizes, ages: np.ndarray) -> Sizes:
        return _kernels.sizes_at(columns, self.back, self._largest, ages.astype(np.float32))

    def sound_ages(self, columns: Sizes, years: int) -> NDArray[np.int16]:
        return _kernels.sound_ages(columns, self.back, self._largest, self.critical_size, years)

    def lives(self, columns: Sizes) -> Floats:
        """The years until each crack is critical."""
        start, slope, inverse = columns.astype(np.float64)
        end = self._log_equivalent(np.array([self.critical_size]))
        return np.maximum(np.expm1((end - start) / inverse) / slope, 0)

    @property
    def _largest(self) -> float:
        return FAILED_SIZE * self.critical_size

    def _log_equivalent(self, sizes: np.ndarray) -> np.ndarray:
        logs = np.log(
            np.clip(sizes, max(SMALLEST_SHARE * self.critical_size, 1e-37), self._largest)
        )
        if self.forth is None:
            return logs
        return _kernels.interpolate(self.forth, logs.astype(np.float32))


@dataclass(frozen=True, eq=False)
class FormsByExponent:
    """As ``ClosedForm``, for a table of Y where each path has an m of its own.

    A path takes the form of the nearest tabulated m, whose number is its fourth. Its speed is set
    so that its life is right: that lies between its lives in the forms on either side.
    """

    geometry: GeometryTable
    critical_size: float

    def columns(self, initial: np.ndarray, log_rates: np.ndarray, m: np.ndarray) -> Sizes:
        initial, places = np.broadcast_to(initial, m.shape), m / _STEP_OF_M
        nearest = np.maximum(np.rint(places), 1)
        other = np.where((places < nearest) & (nearest > 1), nearest - 1, nearest + 1)
        columns, others = np.empty((2, 4, len(m)), dtype=np.float32)
        for result, numbers in ((columns, nearest), (others, other)):
            result[3] = numbers
            for form, own in self._groups(numbers):
                exponent = numbers[own[:1]].astype(np.float64) * _STEP_OF_M
                result[:3, own] = form.columns(initial[own], log_rates[own], exponent)
        longer = log_of(self.lives(others)) - log_of(self.lives(columns))
        columns[1] *= np.exp(-np.clip(longer, -5, 5) * (places - nearest) / (other - nearest))
        return columns

    def sizes(self, columns: Sizes, years: int) -> Sizes:
        sizes = np.empty((years + 1, columns.shape[1]), dtype=np.float32)
        return self._filled(sizes, columns, lambda form, some, _: form.sizes(some, years))

    def sizes_at(self, columns: Sizes, ages: np.ndarray) -> Sizes:
        sizes = np.empty(len(ages), dtype=np.float32)
        return self._filled(sizes, columns, lambda form, some, own: form.sizes_at(some, ages[own]))

    def sound_ages(self, columns: Sizes, years: int) -> NDArray[np.int16]:
        ages = np.empty(columns.shape[1], dtype=np.int16)
        return self._filled(ages, columns, lambda form, some, _: form.sound_ages(some, years))

    def lives(self, columns: Sizes) -> Floats:
        lives = np.empty(columns.shape[1])
        return self._filled(lives, columns, lambda form, some, _: form.lives(some))

    def _filled(
        self,
        result: np.ndarray,
        columns: Sizes,
        find: Callable[[ClosedForm, Sizes, Integers], np.ndarray],
    ) -> np.ndarray:
        for form, own in self._groups(columns[3]):
            result[..., own] = find(form, columns[:3].take(own, axis=1), own)
        return result

    def _groups(self, numbers: np.ndarray) -> Iterator[tuple[ClosedForm, Integers]]:
        for number in np.flatnonzero(np.bincount(numbers.astype(np.intp))).tolist():
            form = with_geometry(self.geometry, number * _STEP_OF_M, self.critical_size)
            yield form, np.flatnonzero(numbers == number)


@lru_cache(maxsize=256)
def with_geometry(geometry: GeometryTable, m: float, critical_size: float) -> ClosedForm:
    """The equivalent crack takes as long from one end of the sizes as the true crack does."""
    logs = np.log(critical_size * np.geomspace(SMALLEST_SHARE, FAILED_SIZE, _POINTS))
    middles, power = (logs[1:] + logs[:-1]) / 2, float(_power(np.array(m)))
    # That is the large end if m > 2, and else the small one. Away from it, the equivalent crack
    # can take any time without running out of sizes.
    end = -1 if power < 0 else 0
    log_factors = m * np.log(geometry(np.exp(middles)))
    times = np.exp(power * (middles - logs[end]) + log_factors[end] - log_factors) * np.diff(logs)
    if power < 0:
        spans = np.append(-np.cumsum(times[::-1])[::-1], 0.0)
    else:
        spans = np.append(0.0, np.cumsum(times))
    equivalents = logs[end] + np.log1p(power * spans) / power
    back = np.interp(np.linspace(equivalents[0], equivalents[-1], _POINTS), equivalents, logs)
    back[-1] += 1e-5  # so that rounding never leaves a failed crack short of the largest size
    return ClosedForm(
        critical_size,
        forth=(equivalents.astype(np.float32), logs[0], logs[-1]),
        back=(back.astype(np.float32), equivalents[0], equivalents[-1]),
        log_factor=float(log_factors[end]),
    )


def _power(m: np.ndarray) -> np.ndarray:
    power = 1 - m / 2
    return np.where(np.abs(power) < _LEAST_POWER, _LEAST_POWER, power)


def log_of(amounts: np.ndarray) -> np.ndarray:
    """The logarithm of what cannot be negative, where a tail below zero counts as next to none."""
    return np.log(np.maximum(amounts, 1e-37))
