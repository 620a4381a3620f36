"""``fit_ratings``: from a sheet of ratings to the tables of a case."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Literal, Unpack

import numpy as np

from dbnpomdp.arguments import (
    checked_choice,
    checked_count,
    checked_flag,
    checked_number,
)
from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import quote
from dbnpomdp.fitting.fit import HeldOut, checked_inspection
from dbnpomdp.fitting.ratings.ages import by_age
from dbnpomdp.fitting.ratings.case_tables import case_tables
from dbnpomdp.fitting.ratings.coding import Coded, code
from dbnpomdp.fitting.ratings.estimates import Figures, mean_years
from dbnpomdp.fitting.ratings.estimation import find_mode
from dbnpomdp.fitting.ratings.fit import RatingsFit
from dbnpomdp.fitting.ratings.histories import Histories
from dbnpomdp.fitting.ratings.likelihood import Likelihood
from dbnpomdp.fitting.ratings.options import (
    Name,
    Pair,
    Pattern,
    checked_pattern,
    checked_scale,
    checked_today,
)
from dbnpomdp.fitting.ratings.pace import against_pace
from dbnpomdp.fitting.ratings.parameters import Parameters
from dbnpomdp.fitting.ratings.register import register_at
from dbnpomdp.fitting.ratings.scale import Scale, read_scale
from dbnpomdp.fitting.ratings.scoring import Assessment, assess, cut_of, first_useful_year
from dbnpomdp.fitting.reading.layout import RATINGS, Layout
from dbnpomdp.fitting.reading.reader import read_records
from dbnpomdp.fitting.records import Records, left_out
from dbnpomdp.phrases import counted
from dbnpomdp.wording.fits import ratings as wording

_FEWEST_UNITS, _FEWEST_STEPS, _FEWEST_CHANGES = 5, 20, 3
_INTERVAL_DRAWS = 2000
_UNITS_FOR_CHANGE_POINT = 10_000  # so many show any change that matters
_MOST_STARTS, _MOST_YEARS_AHEAD = 100, 100


def fit_ratings(
    records: Any,
    *,
    conditions: Sequence[Name] | None = None,
    bands: Sequence[float] | None = None,
    best: Literal["high", "low"] | None = None,
    since: float | None = None,
    transitions: Sequence[Pair] | None = None,
    rates: Mapping[Pair, float] | None = None,
    exact: Name | None = None,
    misreadings: Literal["neighbours", "none", "any"] | Sequence[Pair] = "neighbours",
    unlogged_repairs: bool = True,
    priors: bool = True,
    starts: int = 4,
    inspection: str = "visual",
    today: date | float | None = None,
    seed: int = 0,
    **layout: Unpack[Layout],
) -> RatingsFit:
    """Fit a continuous-time hidden Markov model to condition ratings.

    The visits may be at any times. By default a unit passes through the conditions in order, a
    rating may be one step off, and there may be repairs that nobody logged.

    Parameters
    ----------
    records : str, path or DataFrame
        A long or a wide sheet of ratings.
    conditions : sequence of str or float, optional
        The scale, from best to worst. With ``bands``, their names. It is not needed for words such
        as good, fair and poor, or for evenly spaced numbers.
    bands : sequence of float, optional
        For an index, the limits between the conditions. A reading on a limit is in the range above.
    best : {"high", "low"}, optional
        Which end of a numeric scale is best. It is needed only if the records leave a doubt.
    since : float, optional
        The first year whose ratings are fitted. By default all are, unless they are dated and the
        early years differ clearly from later ones, and make their prediction worse.
    transitions : sequence of pairs, optional
        The changes that deterioration can make, each as ``("good", "fair")`` or ``"good:fair"``.
    rates : mapping, optional
        Yearly rates that are fixed, by their pairs. Only the pairs of ``transitions`` are then
        fitted beside them.
    exact : str or float, optional
        A condition that is never left, is never misread, and is dated exactly, such as failure.
    misreadings : {"neighbours", "none", "any"} or sequence of pairs, default "neighbours"
        Which ratings a condition can get by mistake. A pair is a condition and such a rating.
    unlogged_repairs : bool, default True
        Allow for repairs that the records leave out. They stay out of the yearly matrix.
    priors : bool, default True
        Use weak priors, and let small groups borrow from the others. Without them the fit is
        plain maximum likelihood.
    starts : int, default 4
        From how many points to search.
    inspection : str, default "visual"
        The inspection's name in the case.
    today : date or float, optional
        When the units' conditions are wanted. By default, at the last reading or repair of all.
    seed : int, default 0
        For the starts and the draws.
    **layout
        How the sheet is laid out: id, time, value, time_unit, where, missing, group, built,
        repairs and carry. See the manual's page on fitting.

    Returns
    -------
    RatingsFit
    """
    names, limits = checked_scale(conditions, bands)
    best = checked_choice("best", best, ("high", "low", None))  # type: ignore[arg-type]
    unlogged_repairs = checked_flag("unlogged_repairs", unlogged_repairs)
    pattern = checked_pattern(transitions, rates, misreadings, exact, unlogged_repairs)
    priors, starts = (
        checked_flag("priors", priors),
        checked_count("starts", starts, 1, _MOST_STARTS),
    )
    inspection = checked_inspection(inspection)
    wanted, random = checked_today(today), np.random.default_rng(checked_count("seed", seed))
    since = None if since is None else checked_number("since", since)

    read = read_records(records, RATINGS._replace(scale=tuple(names or ())), **layout)
    read.require(_FEWEST_UNITS, _FEWEST_STEPS)
    coded = code(read)
    is_unrepaired = ~read.is_first & (coded.histories.recent_repair(lag=1.5) < 0)
    scale = read_scale(read, is_unrepaired, names, limits, best)
    readings = coded.histories.readings._replace(value=scale.ratings)
    coded = coded._replace(histories=replace(coded.histories, readings=readings))
    time = _today(read, coded.histories, wanted)

    parameters = _parameters(read, scale, coded, pattern, priors)
    if since is None:
        cut = cut_of(coded.histories)
        since, early_years = _start(read, scale, coded.histories, cut, parameters, random)
    else:
        _check_since(read, coded.histories, since)
        cut, early_years = cut_of(coded.histories.between(since)), ()
    used, unused = coded._replace(histories=coded.histories.between(since)), readings.time < since
    mode = find_mode(used.histories, parameters, starts, random)
    if mode.unsettled is not None:
        moving = mode.parameters.tables(mode.vector + mode.unsettled)
        cause = wording.no_convergence(scale.conditions, mode.tables, moving, priors)
        raise InputError(f"{read.source}: {cause}")

    figures = Figures(mode, mode.draws(_INTERVAL_DRAWS, random), scale.conditions, used)
    assessment = assess(coded.histories, since, cut, mode)
    ages = by_age(used, read.built, mode.tables)
    early = left_out(wording.before(since, read.is_calendar), "reading", read.row[unused])
    sizes = np.bincount(coded.histories.group_of).tolist()
    return RatingsFit(
        source=read.source,
        tables=case_tables(mode.tables, figures.draws, scale, used, inspection),
        log_likelihood=mode.log_likelihood,
        estimates=figures.estimates(),
        held_out=_held_out(read, assessment),
        left_out=read.left_out + early,
        warnings=(
            *scale.warnings,
            *early_years,
            *against_pace(read, scale, is_unrepaired & ~np.roll(unused, 1), figures.stays()),
            *wording.losses(assessment),
            *wording.against_ages(ages),
            *figures.warnings(),
        ),
        notes=read.notes + scale.notes,
        deterioration=tuple(figures.deterioration()),
        conditions=scale.conditions,
        groups=dict(zip(coded.groups, sizes, strict=False)),
        rates=figures.intervals(lambda tables: tables.rates),
        years=figures.intervals(lambda tables: mean_years(tables.rates)),
        reported=figures.intervals(lambda tables: tables.reported),
        repairs=figures.repairs(),
        unlogged=figures.intervals(lambda tables: tables.unlogged),
        today=time,
        units=register_at(time, read, coded, scale.conditions, mode),
        is_calendar=read.is_calendar,
        counts=(int((~unused).sum()), len(np.unique(read.unit[~unused]))),
        assessment=assessment,
        ages=ages,
    )


def _parameters(
    records: Records, scale: Scale, coded: Coded, pattern: Pattern, has_priors: bool
) -> Parameters:
    """Refuses records that hardly change, or that the pattern cannot give."""
    readings, names = coded.histories.readings, scale.conditions
    structure = pattern.structure(names, coded.renews)
    steps = np.maximum(np.diff(scale.ratings, prepend=0), 0)[readings.follows]
    if (changes := int(np.count_nonzero(steps))) < _FEWEST_CHANGES:
        raise InputError(
            f"{records.source}: too few records. A rating gets worse {counted(changes, 'time')}, "
            f"and a fit needs at least {_FEWEST_CHANGES}. Add records of more units or more years."
        )
    years = np.diff(readings.time, prepend=0)[readings.follows].sum()
    parameters = Parameters(structure, steps.sum() / years, has_priors, max(len(coded.groups), 1))
    pooled = replace(parameters, groups=1)
    likelihood = Likelihood(coded.histories.pooled(), structure)
    is_impossible = ~likelihood.conditions(pooled.tables(pooled.centre)).any(axis=1)
    if is_impossible.any():
        visit = int(is_impossible.argmax())
        before, after = (quote(names[rating]) for rating in scale.ratings[visit - 1 : visit + 1])
        units = counted(len(np.unique(readings.unit[is_impossible])), "unit")
        raise records.fault(
            visit,
            f"the model cannot give {after} here, after {before} ({units} with such a rating). "
            "Correct the records, or allow it with --transitions, --misreadings or unlogged "
            "repairs.",
        )
    return parameters


def _check_since(records: Records, histories: Histories, since: float) -> None:
    if (steps := int(histories.between(since).readings.follows.sum())) < _FEWEST_STEPS:
        raise InputError(
            f"{records.source}: too few records. From {since:g} on they have "
            f"{counted(steps, 'step')} from one visit to the next, and a fit needs at least "
            f"{_FEWEST_STEPS}. Give an earlier --since."
        )


def _start(
    records: Records,
    scale: Scale,
    histories: Histories,
    cut: float,
    parameters: Parameters,
    random: np.random.Generator,
) -> tuple[float, tuple[str, ...]]:
    """The first year to fit, with a warning if that leaves some out.

    Times that are not dates are ages, whose early ones cannot be out of date. A fit with no priors
    or with fixed rates is asked for its likelihood, which must be that of all the records.
    """
    if not records.is_calendar or not parameters.has_priors or parameters.structure.fixed.any():
        return -np.inf, ()
    sample = histories.pooled().sample(_UNITS_FOR_CHANGE_POINT, random)
    rough = find_mode(sample, replace(parameters, groups=1), 1, random)
    if (since := first_useful_year(sample, cut, rough)) == -np.inf:
        return since, ()
    stays = mean_years(rough.tables.rates[0])
    return since, (wording.early_years(records.time.min(), since, scale.conditions, stays),)


def _today(records: Records, histories: Histories, wanted: float | None) -> float:
    last = float(records.time.max())
    if wanted is None:
        return float(histories.repairs.time.max(initial=last))
    if not last <= wanted <= last + _MOST_YEARS_AHEAD:
        raise InputError(
            f"--today is {wording.moment(wanted, records.is_calendar)}, and the last reading is at "
            f"{wording.moment(last, records.is_calendar)}. Give a time from then to "
            f"{_MOST_YEARS_AHEAD} years later."
        )
    return wanted


def _held_out(records: Records, assessment: Assessment) -> HeldOut | None:
    if not assessment.scores:
        return None
    (_, ours), *others = ((name, one.log_likelihood) for name, one in assessment.scores.items())
    what = wording.held_out(assessment.cut, records.is_calendar)
    return HeldOut(what, assessment.number, ours, dict(others))
