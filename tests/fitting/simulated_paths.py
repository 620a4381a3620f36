"""Invented paths with known truths. Nothing here is the package's."""

import numpy as np
import pandas as pd

SHAPE, SCALE, SCATTER = 1.5, 0.1, 0.3
M, M_STD, RATE_STD, STRESS, START = 3.0, 0.2, 0.15, 60.0, 5.0
# The growth scatters least at this logarithm of the stress intensity.
_PIVOT, LN_C = 6.0, -27.5
LN_C_STD = np.hypot(RATE_STD, _PIVOT * M_STD)
CORRELATION = -_PIVOT * M_STD / LN_C_STD


def wear(seed, units=10, visits=8, scatter=SCATTER, noise=0.0, shape=SHAPE, exponent=1.0):
    """A gamma process from 0, read at uneven times. The mean scale is SCALE."""
    rng = np.random.default_rng(seed)
    years = np.cumsum(rng.uniform(0.5, 3, (units, visits)), axis=1)
    scales = SCALE * np.exp(rng.normal(-(scatter**2) / 2, scatter, (units, 1)))
    sizes = np.cumsum(rng.gamma(shape * np.diff(years**exponent, prepend=0), scales), axis=1)
    return _frame(years, sizes + noise * rng.standard_normal(sizes.shape), "years", "loss")


def cracks(seed, units=10, visits=10, error=0.01, start_std=0.0, stresses=STRESS, first=0):
    """Cracks with Y = 1 from START, read at uneven cycles until they pass 40 mm."""
    rng = np.random.default_rng(seed)
    ln_c, m = _constants(rng, units)
    start = START * np.exp(start_std * rng.standard_normal((units, 1)))
    stresses = np.broadcast_to(np.reshape(stresses, (-1, 1)), (units, 1))
    steps = rng.uniform(0.5, 1.5, (units, visits)) * 4.2e5 / visits * (STRESS / stresses) ** M
    cycles = np.cumsum(steps, axis=1) - steps[:, :1] * (first == 0)
    power = 1 - m / 2
    left = start**power + power * np.exp(ln_c) * (stresses * np.pi**0.5) ** m * cycles
    errors = error * rng.standard_normal(cycles.shape) * ((cycles > 0) | (start_std > 0))
    sizes = np.maximum(left, 1e-3) ** (1 / power) * np.exp(errors)
    frame = _frame(cycles, sizes, "cycles", "length")
    frame["stress"] = stresses.repeat(visits)
    return frame[frame["length"] < 40]


def lives(seed, units, size):
    """The cycles in which the same ``cracks`` reach a size."""
    ln_c, m = _constants(np.random.default_rng(seed), units)
    power = 1 - m / 2
    return (size**power - START**power) / (power * np.exp(ln_c) * (STRESS * np.pi**0.5) ** m)


def _constants(rng, units):
    m = rng.normal(M, M_STD, (units, 1))
    return LN_C - _PIVOT * (m - M) + rng.normal(0, RATE_STD, (units, 1)), m


def _frame(times, sizes, time, value):
    ids = np.arange(len(times)).repeat(times.shape[1]) + 1
    return pd.DataFrame({"id": ids, time: times.ravel(), value: sizes.ravel()})
