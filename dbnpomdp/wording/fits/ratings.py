"""A fit of condition ratings, in words."""

import calendar
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from dbnpomdp.phrases import counted, listed
from dbnpomdp.wording.fits.common import some, supported
from dbnpomdp.wording.lines import aligned

if TYPE_CHECKING:
    from dbnpomdp.fitting.ratings.ages import Decade
    from dbnpomdp.fitting.ratings.fit import RatingsFit
    from dbnpomdp.fitting.ratings.parameters import Tables
    from dbnpomdp.fitting.ratings.scoring import Assessment
    from dbnpomdp.pomdp.tables import Floats

DELAY = "mean delay until a logged repair shows"
_MOST_NAMED = 8
_LARGE_GAP = 0.2  # between a share by age and its forecast
_WAYS = {"counting": "counting successive ratings", "no change": "assuming no change"}
_SIMPLER = "use fewer conditions, or try --misreadings none or --no-unlogged-repairs"


Figures = Mapping[str, tuple[float, float, float]]


def moment(time: float, is_calendar: bool) -> str:
    """Such as "2020", "16 June 2020" or "year 7.5"."""
    if not is_calendar or not 1 <= time < 9999:
        return f"year {time:.6g}"
    year, part = int(time), time % 1
    day = date(year, 1, 1) + timedelta(int(part * (365 + calendar.isleap(year)) + 1e-6))
    return f"{day.day} {day:%B %Y}" if part else str(year)


def headline(fit: "RatingsFit") -> str:
    readings, units = fit.counts
    groups = f" in {counted(len(fit.groups), 'group')}" if fit.groups else ""
    return (
        f"A multi-state model of {counted(readings, 'rating')} of {counted(units, 'unit')}{groups}."
        f" From best to worst, the conditions are {listed(fit.conditions)}."
    )


def held_out(first: float, is_calendar: bool) -> str:
    return f"the ratings from {moment(first, is_calendar)} on, each from those before it"


def improves(repair: str, condition: str) -> str:
    return f"{repair} improves {condition}"


def unlogged(condition: str) -> str:
    return f"unlogged repairs of {condition}"


def findings(fit: "RatingsFit") -> list[str | list[str]]:
    shares = zip(fit.conditions, fit.units.probabilities.mean(axis=0), strict=True)
    figures = {one.name: one[1:4] for one in fit.estimates}
    return [
        _stays(fit) if fit.groups else [],
        *(_repair(name, one.value, fit.conditions, figures) for name, one in fit.repairs.items()),
        "A logged repair shows after {} years on average ({}).".format(*supported(*figures[DELAY]))
        if DELAY in figures
        else "",
        _by_condition(fit, figures),
        "A stay is how long a condition lasts if nothing is repaired. Unlogged repairs are left "
        "out of the yearly matrix, so that a plan does not get them for nothing."
        if fit.unlogged.value.any()
        else "",
        f"Expected shares of the units at the end ({moment(fit.today, fit.is_calendar)}): "
        f"{listed(f'{name} {_share(share)}' for name, share in shares)}."
        if fit.is_calendar
        else "",
        _ages(fit.ages, fit.conditions) if fit.ages else [],
        _brier(fit.assessment),
    ]


def comments(tables: Mapping[str, Any]) -> dict[tuple[str, ...], str]:
    yearly = "A year with no repair: a row for each condition now, a column for each a year later."
    return {
        ("deterioration", "matrix"): yearly,
        ("deterioration", "groups"): "The same for each group, which a case or its register names.",
        **{
            ("inspections", name): "A row for each condition, a column for each rating. The case "
            "adds the cost."
            for name in tables["inspections"]
        },
        **{
            ("repairs", name): "A row for each condition before, a column for each after. The "
            "case adds the cost."
            for name in tables.get("repairs", ())
        },
    }


def losses(assessment: "Assessment") -> Iterator[str]:
    """Warnings, if a simpler way predicts better or there is nothing to test on."""
    if not assessment.scores:
        yield "There are too few ratings to hold some out, so the fit is not tested."
    for name, score in list(assessment.scores.items())[1:]:
        if score.behind < -score.ci95:
            yield (
                f'The fit predicts the held-out ratings worse than "{name}" does. The rates or the '
                "way of rating may have changed over the years. Look at the picture, and try a "
                "later --since, or narrower bands, or groups."
            )


def against_ages(ages: Sequence["Decade"]) -> Iterator[str]:
    worst = max(ages, key=lambda one: abs(one.excess), default=None)
    if worst and abs(worst.excess) > _LARGE_GAP:
        yield (
            f"Units of {worst.age} to {worst.age + 9} years are rated "
            f"{'better' if worst.excess > 0 else 'worse'} than the fit forecasts from new, by "
            f"{abs(100 * worst.excess):.0f} percentage points. In the model a condition is as "
            "likely to be left in its first year as in any later one, and a new unit is like a "
            "repaired one. Narrower bands can help."
        )


def cannot_tell(names: Sequence[str], has_priors: bool) -> str:
    rest = "They rest partly on the priors" if has_priors else "Their intervals are rough"
    return (
        f"The records cannot tell these well: {_some(names)}. {rest}. Add records, or join "
        "conditions that are seldom seen."
    )


def small_groups(names: Sequence[str], fewest: int, has_priors: bool) -> str:
    rates = "come mostly from the other groups" if has_priors else "can be far off with no priors"
    return (
        f"A rating got worse fewer than {fewest} times in each of these groups, so their rates "
        f"{rates}: {_some(names)}."
    )


def never_rated(names: Sequence[str]) -> str:
    return (
        f"No unit was rated {listed(names, 'or')}. What the fit says of such a condition is a "
        "guess from the priors, and so is a plan's answer to it. Leave it off the scale, or put "
        "rows that you trust in the file."
    )


def untried_repair(name: str, conditions: Sequence[str], fewest: int) -> str:
    return (
        f"The records have {name} fewer than {fewest} times in {listed(conditions)}, so its effect "
        "there is a cautious guess from where it was tried. If you know better, put those rows in "
        "the file."
    )


def unlike_the_index(names: Sequence[str], years: "Floats", stays: "Floats") -> str:
    pairs = (
        f"{_years(own)} years to cross {name!r} (fitted: {_years(stay)})"
        for name, own, stay in zip(names, years, stays, strict=True)
    )
    return (
        f"At its mean pace the index takes {listed(pairs)}. The model does not know how far into "
        "a band a unit is, so its long run may be off. Narrower bands lessen that."
    )


def unseen_repairs(names: Sequence[str]) -> str:
    return (
        f"No repair {listed(names, 'or')} was made between two readings of its unit, so its "
        "effect is not known. It is in neither the tables nor the units' conditions."
    )


def before(since: float, is_calendar: bool) -> str:
    return f"before {moment(since, is_calendar)}, used only for the units' conditions"


def early_years(first: float, since: float, conditions: Sequence[str], years: "Floats") -> str:
    return (
        f"The ratings before {since:.0f} are not fitted, as they differ clearly from later ones, "
        "which are predicted better without them. The way of rating may have changed. With them "
        f"the mean stays would be {_listed_stays(conditions, years)}. To fit them too, add "
        f"--since {first // 1:.0f}."
    )


def rival(conditions: Sequence[str], years: "Floats") -> str:
    return (
        "Another start led to a different fit that is almost as good, with mean stays of "
        f"{_listed_stays(conditions, years)}. The intervals do not allow for it. Add records, "
        f"{_SIMPLER}."
    )


def no_convergence(
    conditions: Sequence[str], tables: "Tables", moving: "Tables", has_priors: bool
) -> str:
    """Names the figure that the next step of the search would change most."""
    changes = {}
    for field, words in (
        ("rates", "the rate from {} to {}"),
        ("unlogged", "the rate of unlogged repairs from {} to {}"),
        ("reported", "how often {} is read as {}"),
        ("repairs", "how often a repair takes {} to {}"),
    ):
        now, then = (np.log(getattr(one, field) + 1e-12) for one in (tables, moving))
        if (change := np.abs(then - now)).size:
            *_, i, j = np.unravel_index(change.argmax(), change.shape)
            changes[words.format(conditions[i], conditions[j])] = change.max()
    cure = "Add records" if has_priors else "Keep the priors, add records"
    return (
        f"the fit did not converge, as the records do not settle "
        f"{max(changes, key=changes.__getitem__)}. {cure}, {_SIMPLER}."
    )


def verdict(assessment: "Assessment") -> str:
    if not assessment.scores:
        return ""
    _, *others = assessment.scores.items()
    ways: dict[str, list[str]] = {}
    for name, one in others:
        clear = "better than" if one.behind > 0 else "worse than"
        how = clear if abs(one.behind) > one.ci95 else "about as well as"
        ways.setdefault(how, []).append(_WAYS[name])
    verdicts = (f"{how} {listed(names, 'or')}" for how, names in ways.items())
    return f"The fit predicts held-out ratings {', and '.join(verdicts)}."


def _brier(assessment: "Assessment") -> str:
    briers = [f"{one.brier:.3f} for {name}" for name, one in assessment.scores.items()]
    return f"The held-out Brier scores, where lower is better, are {listed(briers)}." * bool(briers)


def _by_condition(fit: "RatingsFit", figures: Figures) -> list[str]:
    rows = [["", "misread", "unlogged repairs a year"]]
    for at, name in enumerate(fit.conditions):
        right, low, high = fit.reported.at((at, at))
        rate = figures.get(unlogged(name))
        wrong = _shares(1 - right, 1 - high, 1 - low) if right < 1 else ""
        rows.append([name, wrong, _shares(*rate) if rate else ""])
    filled = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return ["By condition:", *aligned([*zip(*filled, strict=True)], ())] if filled[1:] else []


def _stays(fit: "RatingsFit") -> list[str]:
    left = np.flatnonzero(np.isfinite(fit.years.value[0]))
    rows = [["", "units", *(fit.conditions[i] for i in left)]]
    for g, (name, units) in sorted(enumerate(fit.groups.items()), key=lambda one: -one[1][1]):
        stays = ([_years(one) for one in fit.years.at((g, i))] for i in left)
        rows.append([name, f"{units:,}", *("{} ({}-{})".format(*stay) for stay in stays)])
    return ["Mean stays by group, in years:", *_table(rows)]


def _ages(ages: Sequence["Decade"], conditions: Sequence[str]) -> list[str]:
    rows = [["age", "ratings", *conditions]]
    for age, readings, observed, forecast in ages:
        pairs = (f"{a:.0%} ({b:.0%})" for a, b in zip(observed, forecast, strict=True))
        rows.append([f"{age} to {age + 9}", f"{readings:,}", *pairs])
    return ["Units with no logged repair, as rated (and as forecast from new):", *_table(rows)]


def _repair(name: str, matrix: "Floats", conditions: Sequence[str], figures: Figures) -> list[str]:
    rows = [
        [
            f"from {before}",
            *(_share(share) if share else "" for share in row),
            _shares(*figures[improves(name, before)]),
        ]
        for before, row in zip(conditions[1:], matrix[1:], strict=True)
    ]
    return [f"What {name} leaves:", *_table([["", *conditions, "improved"], *rows])]


def _listed_stays(conditions: Sequence[str], years: "Floats") -> str:
    stays = zip(conditions, years, strict=True)
    return listed(f"{_years(stay)} years in {name}" for name, stay in stays if stay < np.inf)


def _years(years: float) -> str:
    return f"{years:,.0f}" if years >= 9.95 else f"{years:.2g}"


def _share(share: float) -> str:
    """In whole percentages, as few records tell more."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _shares(share: float, low: float, high: float) -> str:
    if 0.005 <= share < 0.99 and high - low < 0.03:
        return f"{share:.1%} ({100 * low:.1f} to {100 * high:.1f})"
    is_sure = high < 0.005 or low >= 0.995
    return _share(share) + f" ({100 * low:.0f} to {100 * high:.0f})" * (not is_sure)


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    return aligned(rows, range(1, len(rows[0])))


def _some(names: Sequence[str]) -> str:
    return "; ".join(some(names, _MOST_NAMED))
