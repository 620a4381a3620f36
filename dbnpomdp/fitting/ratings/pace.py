"""A check of the mean stays in the bands of an index, by how fast the index itself moves.

In the model a band is as likely to be left in its first year as in any other. An index that falls
steadily is not like that, and stays come out wrong if they are long beside the records' span.
"""

from collections.abc import Iterator

import numpy as np

from dbnpomdp.fitting.ratings.fit import Intervals
from dbnpomdp.fitting.ratings.scale import Scale
from dbnpomdp.fitting.records import Records
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.wording.fits import ratings as wording

_FEWEST_STEPS = 30
_SHARE_OF_FALLS = 0.99  # A gain that is larger than so many losses is an unlogged repair.
_FAR = 1.5  # as a ratio of two stays


def against_pace(records: Records, scale: Scale, is_step: Mask, stays: Intervals) -> Iterator[str]:
    """``is_step`` marks the fitted readings that follow another with no logged repair between."""
    if scale.bands is None:
        return
    years = _years_to_cross(records, scale, is_step)
    value, low, high = (one[:-1] for one in stays)
    is_far = ((years < low) & (years < value / _FAR)) | ((years > high) & (years > value * _FAR))
    if is_far.any():
        names = [scale.conditions[band] for band in np.flatnonzero(is_far)]
        yield wording.unlike_the_index(names, years[is_far], value[is_far])


def _years_to_cross(records: Records, scale: Scale, is_step: Mask) -> Floats:
    """Each band but the last: its width over the mean pace in it. NaN where that is not clear."""
    sign = -1 if scale.best == "high" else 1
    wear, limits = sign * records.value, sign * np.array(scale.bands)
    change, span = (np.diff(one, prepend=0)[is_step] for one in (wear, records.time))
    # A step's middle says nothing of the error in its change, as either of its ends would.
    band = np.searchsorted(limits, wear[is_step] - change / 2)
    years = np.full(len(limits), np.nan)
    if not (change > 0).any():
        return years
    is_wear = -change <= np.quantile(change[change > 0], _SHARE_OF_FALLS)
    for at, width in enumerate(np.diff(limits, prepend=wear.min())):
        own = is_wear & (band == at)
        if own.sum() >= _FEWEST_STEPS and change[own].sum() > 3 * np.linalg.norm(change[own]):
            years[at] = width * span[own].sum() / change[own].sum() or np.nan
    return years
