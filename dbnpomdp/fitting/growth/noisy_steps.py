"""A gamma step that is read with a normal error: the density of their sum, and the step given it.

All comes from the integral of u^(k - 1) exp(z u - u^2 / 2) over u > 0. That is a parabolic cylinder
function, which overflows and is slow. So Laplace's approximation in ln u is corrected from a table.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from dbnpomdp.pomdp.tables import Floats

_LOG_SHAPES = np.linspace(-7, 7, 57)
# The inverse hyperbolic sine of z / sqrt(1 + k). Past the ends, the corrections no longer change.
_PLACES = np.linspace(-6, 6, 161)
_NODES = np.linspace(-13, 4, 171)


def noisy_step(
    seen: Floats, shape: Floats, scale: Floats, error: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log density of what is ``seen``, and the mean and the variance of the step given that."""
    ratio, relative = seen / error, error / scale
    z = ratio - relative
    peak, width = _peak(shape, z)
    correction, shift, spread = _corrections(shape, z)
    gamma = shape * np.log(peak * relative) - peak * relative - special.gammaln(shape)
    density = gamma - np.square(ratio - peak) / 2 + np.log(width / error) + correction
    return density, error * peak * (1 + width * shift), np.square(error * peak * width) * spread


def _peak(shape: Floats, z: Floats) -> tuple[Floats, Floats]:
    """The likeliest u on a logarithmic scale, and the deviation of ln u about it."""
    larger = (np.abs(z) + np.sqrt(np.square(z) + 4 * shape)) / 2
    peak = np.where(z > 0, larger, shape / larger)
    return peak, 1 / np.sqrt(np.square(peak) + shape)


def _corrections(shape: Floats, z: Floats) -> Floats:
    row, down = _cell(np.log(shape), _LOG_SHAPES)
    column, across = _cell(np.arcsinh(z / np.sqrt(1 + shape)), _PLACES)
    first, table = row * len(_PLACES) + column, _table()
    upper, lower = (
        table.take(cells, axis=1) * (1 - across) + table.take(cells + 1, axis=1) * across
        for cells in (first, first + len(_PLACES))
    )
    return upper + down * (lower - upper)


def _cell(values: Floats, grid: Floats) -> tuple[np.ndarray, Floats]:
    places = np.fmin(np.fmax((values - grid[0]) / (grid[1] - grid[0]), 0), len(grid) - 1.001)
    cells = places.astype(np.intp)
    return cells, places - cells


@cache
def _table() -> Floats:
    """``[correction, cell]``, by the trapezoid rule on nodes that thin out away from the peak."""
    shape = np.exp(_LOG_SHAPES)[:, None, None]
    z = np.sinh(_PLACES)[:, None] * np.sqrt(1 + shape)
    peak, width = _peak(shape, z)
    logs = np.minimum(width * np.sinh(_NODES), 30)
    excess = np.expm1(logs)
    weights = np.exp(shape * (logs - excess) - np.square(peak * excess) / 2) * np.cosh(_NODES)
    total, first, second = ((weights * (excess / width) ** n).sum(axis=2) for n in range(3))
    area, shift = total * (_NODES[1] - _NODES[0]) / math.sqrt(2 * math.pi), first / total
    return np.array([np.log(area), shift, second / total - shift**2]).reshape(3, -1)
