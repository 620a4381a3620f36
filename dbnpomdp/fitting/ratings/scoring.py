"""The last years held out: how well the fit predicts them, and from which year it should start."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from dbnpomdp.fitting.ratings.baselines import counting, no_change
from dbnpomdp.fitting.ratings.estimation import Mode
from dbnpomdp.fitting.ratings.histories import Events, Histories
from dbnpomdp.fitting.ratings.likelihood import Likelihood
from dbnpomdp.fitting.ratings.parameters import Structure, Tables
from dbnpomdp.pomdp.tables import Floats, Integers, Mask

_HELD_OUT_SHARE = 0.25
_FEWEST_READINGS = 10  # on each side of the cut
_FEWEST_TO_CHOOSE = 100  # readings to compare starts on
_DROPPED_SHARES = np.arange(1, 8) / 10  # of the early readings, at the change points that are tried
_FALSE_ALARM = 1e-4
_SELDOM = 0.1
_FEWEST_IN_A_SHARE = 30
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
    """``scores`` are of ``number`` readings from the time ``cut`` on, with the fit's first."""

    cut: float
    number: int
    scores: dict[str, Score]
    shares: Shares


def cut_of(histories: Histories) -> float:
    """The time from which about a quarter of the readings are held out, or infinity if too few.

    It is the start of a year, if one is near.
    """
    times = np.sort(histories.readings.time[histories.readings.follows])
    if len(times) < 2 * _FEWEST_READINGS:
        return np.inf
    for candidates in (np.unique(np.floor(times)), np.unique(times)):
        late = len(times) - np.searchsorted(times, candidates)
        miss = np.abs(late / len(times) - _HELD_OUT_SHARE)
        miss[np.minimum(late, len(times) - late) < _FEWEST_READINGS] = np.inf
        if miss.min() < _HELD_OUT_SHARE / 2:
            break
    return float(candidates[miss.argmin()]) if np.isfinite(miss.min()) else np.inf


def first_useful_year(histories: Histories, held_from: float, mode: Mode) -> float:
    """The year of a clear change in the tables, if the years before it mislead. Or minus infinity.

    Ways of rating change, and old readings then give wrong rates for today. The change point is
    the likeliest of a few, by a likelihood ratio test. It counts only if a fit from then on also
    predicts later years better. The held-out years play no part.
    """
    known, structure = histories.between(-np.inf, held_from), mode.parameters.structure
    is_scored, cut = _is_scored(known.readings, structure), cut_of(known)
    _, time, rating = known.readings.where(is_scored)
    if (is_late := time >= cut).sum() < _FEWEST_TO_CHOOSE:
        return -np.inf

    def fitted_to(since: float, before: float) -> Floats:
        tables = mode.refitted(known.between(since, before))
        return _logarithms(_predicted(known, structure, tables)[is_scored], rating)

    years = np.unique(np.quantile(np.floor(time[~is_late]), _DROPPED_SHARES, method="higher"))
    middle = (time + np.roll(known.readings.time, 1)[is_scored]) / 2  # of the step to a reading
    split = {
        float(year): fitted_to(-np.inf, year)[middle < year].sum()
        + fitted_to(year, np.inf)[middle >= year].sum()
        for year in years
        if all(
            known.between(*ends).readings.follows.sum() >= _FEWEST_READINGS
            for ends in ((-np.inf, year), (year, cut))
        )
    }
    if not split:
        return -np.inf
    year = max(split, key=split.__getitem__)
    ratio = 2 * (split[year] - fitted_to(-np.inf, np.inf).sum())
    if ratio < chdtri(len(mode.vector), _FALSE_ALARM):
        return -np.inf
    gain = fitted_to(year, cut) - fitted_to(-np.inf, cut)
    return year if gain[is_late].sum() > 0 else -np.inf


def assess(histories: Histories, since: float, cut: float, mode: Mode) -> Assessment:
    """Each held-out reading is predicted from its unit's past, by tables fitted before the cut.

    The shares are a harder test: they are forecast from each unit's first reading, and after the
    cut from its last before it.
    """
    used, structure = histories.between(since), mode.parameters.structure
    is_shown = _is_scored(used.readings, structure)
    is_held = is_shown & (used.readings.time >= cut)
    expected = _predicted(used.hiding(used.readings.follows), structure, mode.tables)
    is_late = _is_scored(histories.readings, structure) & (histories.readings.time >= cut)
    scores, early = {}, histories.between(since, cut)
    if is_late.any() and early.readings.follows.sum() >= _FEWEST_READINGS:
        tables = mode.refitted(early)
        hidden = used.readings.follows & (used.readings.time >= cut)
        expected[is_held] = _predicted(used.hiding(hidden), structure, tables)[is_held]
        if tables.at_once[0] < _SELDOM:
            # Repairs then follow that year's rating, and would give it away to counting.
            histories = histories.with_readings_first()
        ours = _predicted(histories, structure, tables)[is_late]
        scores = _scores(histories, since, cut, is_late, structure, ours)
    shares = _shares(used.readings.where(is_shown), expected[is_shown], is_held[is_shown])
    return Assessment(cut, int(is_late.sum()), scores, shares)


def _is_scored(readings: Events, structure: Structure) -> Mask:
    """The date of an exactly dated condition gives it away, so only the others are predicted."""
    return readings.follows & (readings.value != structure.exact)


def _among_scored(predicted: Floats, structure: Structure) -> Floats:
    others = predicted * (np.arange(structure.size) != structure.exact)
    return others / np.maximum(others.sum(axis=1, keepdims=True), _LEAST_PROBABILITY)


def _predicted(histories: Histories, structure: Structure, tables: Tables) -> Floats:
    predicted = Likelihood(histories, replace(structure, exact=None)).predictions(tables)
    return _among_scored(predicted, structure)


def _logarithms(predicted: Floats, rating: Integers) -> Floats:
    return np.log(np.maximum(predicted[np.arange(len(rating)), rating], _LEAST_PROBABILITY))


def _scores(
    histories: Histories,
    since: float,
    cut: float,
    is_late: Mask,
    structure: Structure,
    ours: Floats,
) -> dict[str, Score]:
    """Each simpler way gets its best variant for each score, chosen with hindsight."""
    readings, size = histories.readings, structure.size
    unit, _, rating = readings.where(is_late)
    truth = np.eye(size)[rating]

    def score(variants: Iterable[Floats]) -> Score:
        best, brier = np.full(1, -np.inf), np.inf
        for variant in variants:
            predicted = _among_scored(variant, structure)
            best = max(best, _logarithms(predicted, rating), key=np.mean)
            brier = min(brier, np.square(predicted - truth).sum() / len(rating))
        lead = _logarithms(ours, rating) - best
        by_unit = np.bincount(unit, lead - lead.mean())  # a unit's readings are not independent
        ci95 = 1.96 * float(np.linalg.norm(by_unit)) / len(lead)
        return Score(float(best.mean()), float(brier), float(lead.mean()), ci95)

    is_early, previous = readings.follows & (readings.time < cut), np.roll(readings.time, 1)
    starts = {-np.inf, since, float(np.median(previous[is_early]))}
    counted = (counting(histories, is_early & (previous >= s), is_late, size) for s in starts)
    return {
        "this fit": score([ours]),
        "counting": score(chain.from_iterable(counted)),
        "no change": score(no_change(histories, is_late, size)),
    }


def _shares(readings: Events, expected: Floats, is_late: Mask) -> Shares:
    _, time, rating = readings
    # Periods of whole years, or halves and quarters of one, with enough readings to show a share.
    most = np.clip(len(time) // 40, 6, 24)
    length = 2.0 ** np.ceil(np.log2(max(np.ptp(time) / most, 0.25)))
    period = np.floor(time / length) * 2 + is_late
    periods, period_of, number = np.unique(period, return_inverse=True, return_counts=True)

    def means(columns: Floats) -> Floats:
        return np.column_stack([np.bincount(period_of, one) / number for one in columns.T])

    observed = means(np.eye(expected.shape[1])[rating])
    times = means(time[:, None])[:, 0]
    columns = times, number, observed, means(expected), periods % 2 == 1
    is_shown = number >= min(_FEWEST_IN_A_SHARE, number.max() / 4)
    return Shares(*(column[is_shown] for column in columns))  # type: ignore[arg-type]
