"""A particle filter through one component's rows of a log, on continuous damage.

The particles follow the prior, whatever the common factors are. ``factor_ratios`` then weighs them
for any values of those, so that one sample serves all.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.physics.base import Scores
from dbnpomdp.planning.component.simulation.posterior import credited
from dbnpomdp.planning.structure.simulation.cracks import Cracks
from dbnpomdp.planning.structure.simulation.members import Members
from dbnpomdp.planning.structure.simulation.paths import FOLDS, Proposal
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.reach import futile_repairs

_FEWEST = 48
# Rows that few particles explain get up to so many in a fold, but not all folds at once.
_MOST_FOR_RARE, _AT_ONCE = 8192, 100_000
_TINY = 1e-300


class History(NamedTuple):
    """The ``rows`` that count, in their order, of ``components`` that are alike in all."""

    components: Integers
    rows: tuple[Entry, ...]

    @property
    def facts(self) -> tuple[object, ...]:
        return tuple(row.fact for row in self.rows)

    @property
    def renews(self) -> bool:
        return any(row.kind != "inspection" for row in self.rows)


def histories_of(members: Members, entries: Iterable[Entry]) -> list[History]:
    own, alike = defaultdict(list), defaultdict(list)
    for entry in entries:
        own[entry.component].append(entry)
    for one in range(len(members.model)):
        rows = _counted(members.source(one).case, own[one])
        alike[members.identity(one), tuple(row.fact for row in rows)].append((one, rows))
    return [History(np.array([one for one, _ in some]), some[0][1]) for some in alike.values()]


def _counted(case: CaseData, rows: list[Entry]) -> tuple[Entry, ...]:
    """Without the misses and the repairs that earn no credit. A failure outranks a repair."""
    futile = futile_repairs(lambda _: case, rows)
    ends = [row for kind in ("repair", "failure") for row in rows if row.kind == kind]
    renewals = {row.year: row for row in ends if row not in futile}
    counted, since = list[Entry](), -math.inf
    for year in [*sorted(renewals), math.inf]:
        of_one_part = [row for row in rows if row.kind == "inspection" and since < row.year <= year]
        counted += credited(case, of_one_part)
        counted += [renewals[int(year)]] if year in renewals else []
        since = year
    return tuple(counted)


def particles_for(histories: Sequence[History], in_all: int, most: int) -> int:
    """For each history and fold. The errors of many histories average out."""
    return int(np.clip(in_all / max(len(histories), 1), _FEWEST, most))


def filtered(
    members: Members,
    history: History,
    cracks: Cracks,
    folds: Integers,
    years: range,
    rng: np.random.Generator,
    *,
    resamples: bool = False,
    is_last_open: bool = True,
) -> Iterator[int]:
    """Changes the ``cracks``, and gives each of the years once its findings and repair are in.

    Whether a part survives the last year is not known if that ``is_last_open``.
    Resampling before a renewal keeps a history of several parts from thinning out.
    """
    case, everywhere = members.source(history.components[0]).case, slice(None)

    def renew(repair: str | None, year: int) -> None:
        if resamples:
            cracks.put(np.arange(len(folds)), resampled(members, cracks, cracks.weights, None, rng))
        components, paths = history.components[:1].repeat(len(folds)), cracks.weights.shape[1]
        new = members.successors(components, folds, cracks.scores, repair, year, rng, paths)
        new.weights *= cracks.weights
        is_mended = np.ones(new.weights.shape, dtype=bool)
        if reach := repair and case.repairs[repair].up_to:
            is_mended = cracks.seen(case, year, everywhere) <= reach
            cracks.hide(everywhere, rng)
        cracks.put(is_mended, new.take(*np.nonzero(is_mended)))

    for year in years:
        rows = [row for row in history.rows if row.year == year]
        if case.failure.noticed and not year:  # an older part has lasted until then
            cracks.weights *= cracks.failing_steps >= 0
        for row in rows:
            if row.kind == "inspection":
                both = cracks.chances(case, row.action, year, everywhere, row.outcome)
                cracks.observe(row.action, everywhere, *(one[..., 0] for one in both))
            elif row.kind == "repair":
                renew(row.action, year)
        yield year
        if case.failure.noticed and not (is_last_open and year == years[-1]):
            has_failed = any(row.kind == "failure" for row in rows)
            cracks.weights *= (cracks.failing_steps == year) == has_failed
            if has_failed:
                renew(None, year)


class Effort(NamedTuple):
    """How to draw a history's particles: so many ``paths`` for each fold, by any ``proposal``."""

    paths: int
    proposal: Proposal | None = None

    @classmethod
    def after(cls, trial: Cracks) -> Self:
        """What would be worth as many particles as the trial has, by its effective sample size."""
        paths, weights = trial.weights.shape[1], trial.weights.ravel()
        weights = weights / max(weights.max(), _TINY)
        share = weights.sum() ** 2 / max(np.square(weights).sum(), 1) / len(weights)
        paths = int(np.clip(paths / max(2 * share, 1e-9), paths, max(_MOST_FOR_RARE, paths)))
        scores = np.reshape([*trial.scores.values()], (-1, len(weights)))
        return cls(paths, Proposal.fitted(scores, weights) if share and len(scores) else None)

    @property
    def batches(self) -> list[Integers]:
        """The folds to draw at a time."""
        return np.array_split(np.arange(FOLDS), min(1 + FOLDS * self.paths // _AT_ONCE, FOLDS))


def prior(
    members: Members, history: History, folds: Integers, effort: Effort, rng: np.random.Generator
) -> Cracks:
    return members.first(history.components[:1].repeat(len(folds)), folds, None, 0, rng, *effort)


def resampled(
    members: Members, cracks: Cracks, chances: Floats, paths: int | None, rng: np.random.Generator
) -> Cracks:
    """So many in each place, drawn systematically by these ``chances``, and weighted back."""
    places, paths = np.arange(len(chances))[:, None], paths or chances.shape[1]
    # In the order of the correlated scores, so that what they tell of the factors is kept.
    ranks = sum((cracks.scores[key] for key in members.correlated), np.zeros(chances.shape))
    order = np.argsort(ranks, axis=1, kind="stable")
    shares = (np.arange(paths) + rng.random(places.shape)) / paths
    picks = order[places, picked(chances[places, order], shares)]
    kept = cracks.take(places, picks)
    kept.weights *= chances.mean(axis=1, keepdims=True) / np.maximum(chances[places, picks], _TINY)
    return kept


def picked(chances: Floats, shares: Floats) -> Integers:
    """The places in each row of ``chances`` at which its sum reaches that row's ``shares``."""
    rows, sums = np.arange(len(chances))[:, None], chances.cumsum(axis=1, dtype=np.float64)
    sums = sums / np.maximum(sums[:, -1:], _TINY) + rows
    found = np.searchsorted(sums.ravel(), shares + rows, side="right") - rows * sums.shape[1]
    return np.minimum(found, sums.shape[1] - 1)


def factor_ratios(rhos: Iterable[float], scores: Iterable[Scores], factors: Scores) -> Scores:
    """The density of the ``scores`` given the ``factors``, over that of the prior.

    Both have a first axis for the correlated keys, and broadcast.
    """
    logs = np.zeros(factors.shape[1:], np.float32)
    for rho, score, factor in zip(rhos, scores, factors.astype(np.float32), strict=True):
        own = np.square(score - rho**0.5 * factor) * (-0.5 / (1 - rho))
        logs = logs + own + (np.square(score) - math.log(1 - rho)) / 2
    return np.exp(np.maximum(logs, -60))
