"""Years sorted by how near the discrete model put them to a limit, and their simulated figure."""

from typing import NamedTuple

import numpy as np

from dbnpomdp.planning.check import ratio_estimate
from dbnpomdp.planning.structure.simulation.paths import FOLDS
from dbnpomdp.pomdp.tables import Floats, Integers

# Where the bins begin, in shares of the limit.
_BINS = np.array([0.0, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9])
# A bin that is too rough takes in the next, but years below a quarter of the limit say little.
_FEWEST_IN_A_BIN, _NEAR = 300, 0.25


class Nearest(NamedTuple):
    """Means in shares of the limit, and the half width of the simulated one's 95% interval."""

    modelled: float
    simulated: float
    ci95: float


def no_bins() -> Floats:
    return np.zeros((4, len(_BINS), FOLDS))


def by_bin(
    shares: Floats, simulated: Floats, weights: Floats, survival: Floats | float, folds: Integers
) -> Floats:
    """``[:, bin, fold]`` counts years: unweighted; weighted by survival; that times the model's
    share of the limit; and weighted by the simulated share.
    """
    cells = (np.searchsorted(_BINS, np.maximum(shares, 0), side="right") - 1) * FOLDS + folds
    parts = weights > 0, weights * survival, weights * survival * shares, weights * simulated
    sums = [np.bincount(cells.ravel(), part.ravel(), len(_BINS) * FOLDS) for part in parts]
    return np.reshape(sums, (len(parts), len(_BINS), FOLDS))


def nearest(bins: Floats, precision: float) -> Nearest:
    """Each bin takes in those above it. The highest that tells anything is given."""
    above = bins[:, ::-1].cumsum(axis=1).swapaxes(0, 1)
    for share, (years, sound, believed, real) in zip(_BINS[::-1], above, strict=True):
        modelled = float(ratio_estimate(believed, sound)[0])
        simulated, ci95 = map(float, ratio_estimate(real, sound))
        tells = ci95 <= precision * modelled or simulated - 2 * ci95 > 1
        if (tells or share <= _NEAR) and years.sum() >= _FEWEST_IN_A_BIN:
            break
    return Nearest(modelled, simulated, ci95)
