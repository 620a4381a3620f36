"""Profile likelihoods, for the intervals that the curvature at the optimum cannot be trusted with.

With few records and hidden states, the likelihood often falls steeply and then runs flat.
"""

import numpy as np

from dbnpomdp.network.em.likelihood import Likelihood
from dbnpomdp.network.em.search import Point, mode_near
from dbnpomdp.network.parent_table import Floats

_DROP = 1.92  # half the 95% quantile of chi-squared
_WIDE = 0.15
_EDGE = 0.002
_TRIES, _GAIN, _ITERATIONS = 4, 3e-3, 100
# The entries that are profiled, times the work of a pass, stay within this: a few seconds.
_WORK, _OVERHEAD = 3_000_000, 30_000


def profiled(likelihood: Likelihood, best: Point, ends: Floats) -> Floats:
    """``ends[side, parameter]``, with the widest moved out to where the profile has fallen."""
    ends, widths, rows = ends.copy(), ends[1] - ends[0], likelihood.parameters.rows
    places = np.argsort(-widths, kind="stable")[: _WORK // (likelihood.work + _OVERHEAD)]
    done: set[int] = set()
    for place in places[widths[places] > _WIDE].tolist():
        others = [p for p in np.flatnonzero(rows == rows[place]).tolist() if p != place]
        if len(others) == 1 and others[0] in done:
            ends[:, place] = 1 - ends[::-1, others[0]]
        else:
            ends[:, place] = [_end(likelihood, best, place, end) for end in ends[:, place]]
        done.add(place)
    return ends


def _end(likelihood: Likelihood, best: Point, place: int, end: float) -> float:
    vector, centre = best.vector, best.vector[place]
    inner, inner_root = centre, 0.0
    for attempt in range(_TRIES):
        if attempt == 0 and not _EDGE < end < 1 - _EDGE:
            return end
        held = likelihood.changed(held=(place, end))
        point = mode_near(held, held.parameters.normalised(vector, vector), _GAIN, _ITERATIONS)
        # The root of the drop is about linear in the parameter, and is 1 at the interval's end.
        root = np.sqrt(max(best.log_posterior - point.log_posterior, 0) / _DROP)
        if root > 0.95:
            share = (1 - inner_root) / (root - inner_root) if attempt else 1.0
            return inner + min(share, 1) * (end - inner)
        if not _EDGE < end < 1 - _EDGE:
            return float(round(end))
        further = (1.05 - root) / max(root - inner_root, 1e-9) * abs(end - inner)
        inner, inner_root, vector = end, root, point.vector
        end += np.sign(end - centre) * min(further, abs(end - centre))
        end = min(max(end, _EDGE), 1 - _EDGE)
    return end
