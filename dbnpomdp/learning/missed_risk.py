"""Which paths carry the risk that is left under frequent inspection.

That risk is the mean of a product of the probabilities of a miss. A class has the product of its
means instead, which is less if its paths differ, and the more so the more often it is inspected.
Nearly all of that risk comes from a few paths that hide or fail early. So the clustering must keep
these apart, though their weight alone would never earn them a class.
"""

import numpy as np

from dbnpomdp.pomdp.tables import Floats

# These schedules stand for all. Each inspects in a share of the years, up to a share of the oldest
# age, but not in some last years before the failure.
_SHARES, _ENDS, _YEARS_UNSEEN = np.transpose(
    [(1, 1, 0), (0.3, 1, 0), (0.5, 1, 1), (1, 1, 2), (1, 1, 5), (1, 0.5, 0), (1, 0.75, 0)]
)
# Where less than this share of the failures is missed, those few matter no more.
_LEAST_SHARE_MISSED = 1e-4
_TINY = 1e-30


def missed_risk(misses: Floats, sound_ages: np.ndarray, weights: Floats) -> Floats:
    """``[path, schedule]``: how likely a path is to fail unseen, over the mean of all that fail.

    ``misses[age, path]`` is the probability of a miss by one technique.
    """
    fails = np.flatnonzero((sound_ages > 0) & (sound_ages < len(misses)) & (weights > 0))
    logs = np.log(misses[:, fails] + _TINY)
    logs[0] = 0  # Nothing is inspected when new.
    last_seen = (sound_ages[fails, None] - 1 - _YEARS_UNSEEN).clip(0, _ENDS * len(misses))
    totals = np.take_along_axis(logs.cumsum(axis=0).T, last_seen.astype(int), axis=1)
    unseen = np.zeros((len(weights), len(_SHARES)))
    unseen[fails] = np.exp(_SHARES * totals)
    means = weights[fails] / weights[fails].sum() @ unseen[fails]
    return unseen / (means + _LEAST_SHARE_MISSED)
