"""Simpler ways to predict a rating from the last one, each in many variants."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from dbnpomdp.fitting.ratings.histories import Histories
from dbnpomdp.fitting.ratings.parameters import distances
from dbnpomdp.pomdp.tables import Floats, Integers, Mask
from dbnpomdp.probabilities import rescaled

_SMOOTHING = (0.1, 1.0, 10.0)  # readings imagined in each row of a counted matrix
_POOLING = (10.0, 100.0, np.inf)  # those that a group takes from all groups together
_LAGS = (0.0, 1.5)  # years by which a logged repair may come before the previous reading


def no_change(histories: Histories, is_late: Mask, size: int) -> Iterator[Floats]:
    """The last rating again, as often as it really was, and near ratings before far ones."""
    ratings = histories.readings.value
    last = np.roll(ratings, 1)[is_late]
    stays = np.mean(last == ratings[is_late])
    distance = distances(size)
    for decay in (1.0, 0.5, 0.25, 0.1, 0.02):
        others = rescaled(np.where(distance > 0, decay**distance, 0.0))
        yield (stays * np.eye(size) + (1 - stays) * others)[last]


def counting(histories: Histories, is_early: Mask, is_late: Mask, size: int) -> Iterator[Floats]:
    """``[late reading, rating]``, by smoothed counts of each early reading and the one before.

    The variants count steps of a year, or of the usual gap, and take powers; or count each gap
    apart; or take no heed of gaps. They know the groups and the logged repairs, as the fit does.
    """
    readings = histories.readings
    last, group = np.roll(readings.value, 1), histories.group_of[readings.unit]
    gap = np.maximum(np.rint(np.diff(readings.time, prepend=0)), 1).astype(int)
    near = rescaled(0.3 ** distances(size).astype(np.float64))

    def counts(chosen: Mask, class_of: Integers) -> Floats:
        shape = (class_of.max() + 1, size, size)
        cells = np.ravel_multi_index((class_of, last, readings.value), shape)[chosen & is_early]
        return np.bincount(cells, minlength=np.prod(shape)).reshape(shape)

    gaps, gap_of = np.unique(gap, return_inverse=True)
    usual = np.bincount(gap[is_early]).argmax()
    late = np.flatnonzero(is_late)
    for lag in _LAGS if len(histories.repairs.unit) else _LAGS[:1]:
        repair = histories.recent_repair(lag) + 1
        plain = repair == 0
        by_repair, by_gap = counts(~plain, repair), counts(plain, gap_of)
        by_group = {step: counts(plain & (gap == step), group) for step in {1, usual}}
        by_group[0] = counts(plain, group)  # whatever the gap
        for smoothing, pooling in product(_SMOOTHING, _POOLING):
            repaired = rescaled(by_repair + smoothing * near)[repair[late], last[late]]
            variants = []
            for step, counted in by_group.items():
                matrices = _pooled(counted, smoothing * near, pooling)
                powers = np.maximum(np.rint(gaps / step), 1) if step else np.ones(len(gaps))
                powered = np.stack([np.linalg.matrix_power(matrices, int(n)) for n in powers])
                variants.append(powered[gap_of[late], group[late], last[late]])
            variants.append(_pooled(by_gap, smoothing * near, pooling)[gap_of[late], last[late]])
            yield from (np.where(plain[late, None], one, repaired) for one in variants)


def _pooled(counts: Floats, imagined: Floats, pooling: float) -> Floats:
    together = rescaled(counts.sum(axis=0) + imagined)
    return rescaled(counts / pooling + together)
