"""The last years held out: how well the fit predicts them, beside counting and no change."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from dbnpomdp.fitting.ratings.estimation import Mode
from dbnpomdp.fitting.ratings.exponential import Floats
from dbnpomdp.fitting.ratings.histories import UNREAD, Histories, Integers
from dbnpomdp.fitting.ratings.likelihood import Likelihood
from dbnpomdp.fitting.ratings.parameters import Mask, Structure, Tables, distances

_HELD_OUT_SHARE = 0.25
_FEWEST_READINGS = 10  # on each side of the cut
_SMOOTHING = (0.1, 1.0, 10.0)  # readings imagined in each row of a counted matrix
_POOLING = (10.0, 100.0, np.inf)  # those that a group takes from all groups together
_LAGS = (0.0, 1.5)  # years by which a logged repair may come before the previous reading
_LEAST_PROBABILITY = 1e-12


class Score(NamedTuple):
    """Two proper scores. ``behind`` is by how much the fit's first is higher, +/- ``ci95``."""

    log_likelihood: float
    brier: float
    behind: float
    ci95: float


class Shares(NamedTuple):
    """``[time, rating]`` among the readings of each period. Held-out periods stand apart."""

    time: Floats
    readings: Integers
    observed: Floats
    expected: Floats
    is_held_out: Mask


class Assessment(NamedTuple):
    """``scores`` are of ``number`` readings after the time ``cut``, with the fit's first."""

    cut: float
    number: int
    scores: dict[str, Score]
    shares: Shares


def assess(histories: Histories, mode: Mode) -> Assessment:
    """Each held-out reading is predicted from its unit's past, by tables fitted up to the cut.

    The shares are a harder test: they are forecast from each unit's first reading, and after the
    cut from its last before it.
    """
    readings = histories.readings
    # The date of an exactly dated condition is not known in advance, so it predicts nothing.
    structure = replace(mode.parameters.structure, exact=None)
    cut = _cut(readings.time[readings.follows])
    is_late = readings.follows & (readings.time > cut)
    expected = _predicted(histories, structure, mode.tables, readings.follows)
    scores = {}
    if is_late.any():
        tables = mode.refitted(histories.until(cut))
        expected[is_late] = _predicted(histories, structure, tables, is_late)[is_late]
        ours = _predicted(histories, structure, tables, np.zeros_like(is_late))[is_late]
        scores = _scores(histories, is_late, ours)
    return Assessment(cut, int(is_late.sum()), scores, _shares(histories, expected, is_late))


def _cut(times: Floats) -> float:
    """Before a whole year if that is near, so that the held-out readings can be named simply."""
    for candidates in (np.unique(np.floor(times)) - 1e-6, np.unique(times)):
        late = len(times) - np.searchsorted(np.sort(times), candidates, side="right")
        miss = np.abs(late / len(times) - _HELD_OUT_SHARE)
        miss[np.minimum(late, len(times) - late) < _FEWEST_READINGS] = np.inf
        if miss.min() < _HELD_OUT_SHARE / 2:
            break
    return float(candidates[miss.argmin()]) if np.isfinite(miss.min()) else np.inf


def _predicted(histories: Histories, structure: Structure, tables: Tables, hidden: Mask) -> Floats:
    readings = histories.readings._replace(value=np.where(hidden, UNREAD, histories.readings.value))
    return Likelihood(replace(histories, readings=readings), structure).predictions(tables)


def _scores(histories: Histories, is_late: Mask, ours: Floats) -> dict[str, Score]:
    """Each simpler way gets its best variant for each score, chosen with hindsight."""
    unit, _, rating = histories.readings.where(is_late)
    size = ours.shape[1]

    def logarithms(predicted: Floats) -> Floats:
        return np.log(np.maximum(predicted[np.arange(len(rating)), rating], _LEAST_PROBABILITY))

    def score(variants: Iterator[Floats]) -> Score:
        best, brier = np.full(1, -np.inf), np.inf
        for predicted in variants:
            best = max(best, logarithms(predicted), key=np.mean)
            brier = min(brier, ((predicted - np.eye(size)[rating]) ** 2).sum(axis=1).mean())
        lead = logarithms(ours) - best
        by_unit = np.bincount(unit, lead - lead.mean())  # a unit's readings are not independent
        ci95 = 1.96 * float(np.linalg.norm(by_unit)) / len(lead)
        return Score(float(best.mean()), float(brier), float(lead.mean()), ci95)

    return {
        "this fit": score(iter([ours])),
        "counting": score(_counting(histories, is_late, size)),
        "no change": score(_no_change(histories, is_late, size)),
    }


def _no_change(histories: Histories, is_late: Mask, size: int) -> Iterator[Floats]:
    """The last rating again, as often as it really was, and near ratings before far ones."""
    ratings = histories.readings.value
    last = np.roll(ratings, 1)[is_late]
    stays = np.mean(last == ratings[is_late])
    distance = distances(size)
    for decay in (1.0, 0.5, 0.25, 0.1, 0.02):
        others = _normalised((distance > 0) * decay**distance)
        yield (stays * np.eye(size) + (1 - stays) * others)[last]


def _counting(histories: Histories, is_late: Mask, size: int) -> Iterator[Floats]:
    """Smoothed counts of successive ratings. They know the groups and the logged repairs too."""
    readings = histories.readings
    last, group = np.roll(readings.value, 1), histories.group_of[readings.unit]
    gap = np.maximum(np.rint(np.diff(readings.time, prepend=0)), 1).astype(int)
    is_early = readings.follows & ~is_late
    near = _normalised(0.3 ** distances(size))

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
            repaired = _normalised(by_repair + smoothing * near)[repair[late], last[late]]
            variants = []
            for step, counted in by_group.items():
                matrices = _pooled(counted, smoothing * near, pooling)
                powers = np.maximum(np.rint(gaps / step), 1) if step else np.ones(len(gaps))
                powered = np.stack([np.linalg.matrix_power(matrices, int(n)) for n in powers])
                variants.append(powered[gap_of[late], group[late], last[late]])
            variants.append(_pooled(by_gap, smoothing * near, pooling)[gap_of[late], last[late]])
            yield from (np.where(plain[late, None], one, repaired) for one in variants)


def _pooled(counts: Floats, imagined: Floats, pooling: float) -> Floats:
    together = _normalised(counts.sum(axis=0) + imagined)
    return _normalised(counts / pooling + together)


def _normalised(rows: Floats) -> Floats:
    return rows / rows.sum(axis=-1, keepdims=True)


def _shares(histories: Histories, expected: Floats, is_late: Mask) -> Shares:
    follows = histories.readings.follows
    _, time, rating = histories.readings.where(follows)
    # Periods of whole years, or halves and quarters of one, with enough readings to show a share.
    most = np.clip(len(time) // 100, 4, 24)
    length = 2.0 ** np.ceil(np.log2(max(np.ptp(time) / most, 0.25)))
    period = np.floor(time / length) * 2 + is_late[follows]
    periods, period_of, number = np.unique(period, return_inverse=True, return_counts=True)

    def means(columns: Floats) -> Floats:
        return np.column_stack([np.bincount(period_of, one) / number for one in columns.T])

    observed = means(np.eye(expected.shape[1])[rating])
    times = means(time[:, None])[:, 0]
    return Shares(times, number, observed, means(expected[follows]), periods % 2 == 1)
