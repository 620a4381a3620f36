"""Sampled components as they stand today, each weighted by how well it explains the log.

The discrete model plays no part, so the check of a plan from today also tests its first belief.
"""

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.simulation.detection import Look
from dbnpomdp.planning.component.simulation.paths import Components, PathSampler
from dbnpomdp.planning.component.simulation.renewing import mended_within_reach
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.records.entries import Entry

# A log that no path of so many draws can give is taken to be impossible.
_DRAWS = 20


def components_today(
    model: CaseModel, sampler: PathSampler, count: int, rng: np.random.Generator
) -> tuple[Components, int]:
    """Those of about ``count`` that suit the log, and the year in which the youngest were new."""
    if model.today is None:
        return sampler.first(count, rng), 0
    for _ in range(_DRAWS):
        if found := _through_the_log(model, sampler, count, rng):
            return found
    raise ImpossibleObservationError(
        f"{model.case.source}: No sampled path could have given the log, so the cost cannot be "
        "checked in a simulation. Check the log, or widen the case's uncertainties."
    )


def _through_the_log(
    model: CaseModel, sampler: PathSampler, count: int, rng: np.random.Generator
) -> tuple[Components, int] | None:
    case, parts, born, since = sampler.case, sampler.first(count, rng), 0, 0
    for renewal in _renewals(model):
        repair = renewal.action if renewal.kind == "repair" else None
        # A successor inherits nothing but the persistent keys.
        weights = np.ones(len(parts.folds))
        if len(parts.kept) or repair in case.reaches:
            years = range(since, renewal.year + 1)
            weights = parts.paths.weights * _likelihood(model, sampler, parts, born, years)[0]
        if not weights.any():
            return None
        if repair in case.reaches:
            old, age = parts.weighing(weights / weights.mean()), renewal.year - born
            parts = mended_within_reach(sampler, old, age, str(repair), rng)
        else:
            heirs = _resampled(weights / sampler.due_weights(parts.kept), rng)
            parts = sampler.successors(parts.folds[heirs], parts.kept[:, heirs], repair, rng)
            parts = parts.weighing(parts.paths.weights * sampler.due_weights(parts.kept))
        since = renewal.year + 1
        born = since - (repair is not None and case.repairs[repair].instant)
    likelihood, found = _likelihood(model, sampler, parts, born, range(since, model.first_year + 1))
    likelihood *= parts.paths.weights > 0
    if not likelihood.any():
        return None
    return _thinned(parts._replace(found=found), likelihood, rng), born


def _renewals(model: CaseModel) -> list[Entry]:
    """One for each year at most. A new component follows a failure, whatever else its year held."""
    rows = [entry for kind in ("repair", "failure") for entry in model.log if entry.kind == kind]
    return [entry for _, entry in sorted({entry.year: entry for entry in rows}.items())]


def _likelihood(
    model: CaseModel, sampler: PathSampler, parts: Components, born: int, years: range
) -> tuple[Floats, Floats]:
    """Up to a factor, the probability of what was seen in these ``years``; and what is found."""
    case, paths, found = sampler.case, parts.paths, parts.found
    likelihood, everyone = np.ones(len(parts.folds)), np.arange(len(parts.folds))
    rows = [entry for entry in model.log if entry.year in years]
    if case.failure.noticed:
        failing_year = born - parts.older + np.maximum(paths.sound_ages - 1, 0)
        has_failed = any(entry.kind == "failure" for entry in rows)
        likelihood *= failing_year == years[-1] if has_failed else failing_year >= years[-1]
    for entry in credited(case, [entry for entry in rows if entry.kind == "inspection"]):
        ages = entry.year - born + parts.older
        sizes = sampler.sizes_seen(case.inspections[entry.action], paths.columns, everyone, ages)
        look = Look(case, entry.action, sizes, parts.detectability)
        chances, found = look.weigh(entry.outcome, found)
        likelihood *= chances
        likelihood /= likelihood.max() or 1
    return likelihood, found


def credited(case: CaseData, inspections: list[Entry]) -> list[Entry]:
    """Those of one crack in their order, without any miss of what had surely been found."""

    def is_miss(entry: Entry) -> bool:
        nothing = case.inspections[entry.action].outcomes[0]
        return case.stays_found(entry.action) and entry.outcome == nothing

    def is_before(one: Entry, other: Entry) -> bool:
        is_dated_earlier = bool(one.day and other.day and one.day < other.day)
        return one.year < other.year or (one.year == other.year and is_dated_earlier)

    def is_lost(entry: Entry) -> bool:
        findings = (one for one in inspections if one.action == entry.action and not is_miss(one))
        is_sure = not case.inspections[entry.action].false_alarm
        return is_miss(entry) and is_sure and not all(is_before(entry, one) for one in findings)

    taken = [entry for entry in inspections if not is_lost(entry)]
    return sorted(taken, key=lambda entry: (entry.year, not is_miss(entry)))


def _resampled(shares: Floats, rng: np.random.Generator) -> Integers:
    """As many positions as there are, in order, each drawn in proportion to its share."""
    totals = np.cumsum(shares)
    marks = (np.arange(len(shares)) + rng.random()) / len(shares) * totals[-1]
    return np.minimum(np.searchsorted(totals, marks, side="right"), len(shares) - 1)


def _thinned(parts: Components, likelihood: Floats, rng: np.random.Generator) -> Components:
    """Unlikely paths are dropped at random and the rest weigh more, which brings no bias."""
    typical = likelihood @ likelihood / likelihood.sum()
    kept = np.flatnonzero(rng.random(len(likelihood)) * typical < likelihood)
    weights = parts.paths.weights[kept] * np.maximum(likelihood[kept], typical)
    return parts.take(kept).weighing(weights / weights.mean())
