"""A fit of condition ratings, in words."""

import calendar
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from dbnpomdp.phrases import counted, listed, percent

if TYPE_CHECKING:
    from dbnpomdp.fitting.ratings.ages import Decade
    from dbnpomdp.fitting.ratings.fit import RatingsFit
    from dbnpomdp.fitting.ratings.parameters import Tables
    from dbnpomdp.fitting.ratings.scoring import Assessment
    from dbnpomdp.pomdp.tables import Floats

_MOST_NAMED = 8
_LARGE_GAP = 0.2  # between a share by age and its forecast
_SIMPLER = "use fewer conditions, or try --misreadings none or --no-unlogged-repairs"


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


def findings(fit: "RatingsFit") -> list[str | list[str]]:
    shares = zip(fit.conditions, fit.units.probabilities.mean(axis=0), strict=True)
    return [
        "A stay is how long a condition lasts if nothing is repaired. Unlogged repairs are left "
        "out of the yearly matrix, so that a plan does not get them for nothing."
        if fit.unlogged.value.any()
        else "",
        _stays(fit) if fit.groups else [],
        *(_repair(name, one.value, fit.conditions) for name, one in fit.repairs.items()),
        f"Expected shares of the units at the end ({moment(fit.today, fit.is_calendar)}): "
        f"{listed(f'{name} {_share(share)}' for name, share in shares)}."
        if fit.is_calendar
        else "",
        _ages(fit.ages, fit.conditions) if fit.ages else [],
        _verdict(fit.assessment),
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
        f"The records cannot tell these well: {_some(names, '; ')}. {rest}. Add records, or join "
        "conditions that are seldom seen."
    )


def small_groups(names: Sequence[str], fewest: int, has_priors: bool) -> str:
    rates = "come mostly from the other groups" if has_priors else "can be far off with no priors"
    return (
        f"A rating got worse fewer than {fewest} times in each of these groups, so their rates "
        f"{rates}: {_some(names, '; ')}."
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


def _verdict(assessment: "Assessment") -> str:
    if not assessment.scores:
        return ""
    _, *others = assessment.scores.items()
    verdicts = (
        f"{'better than' if one.behind > one.ci95 else 'worse than'} {name}"
        if abs(one.behind) > one.ci95
        else f"not clearly {'better' if one.behind > 0 else 'worse'} than {name}"
        for name, one in others
    )
    briers = (f"{one.brier:.4f} for {name}" for name, one in assessment.scores.items())
    return (
        f"On the held-out ratings the fit predicts {', and '.join(verdicts)}. The Brier scores, "
        f"where lower is better, are {listed(briers)}."
    )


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


def _repair(name: str, matrix: "Floats", conditions: Sequence[str]) -> list[str]:
    rows = [
        [f"from {before}", *(_share(share) if share else "" for share in row)]
        for before, row in zip(conditions[1:], matrix[1:], strict=True)
    ]
    return [f"What {name} leaves:", *_table([["", *conditions], *rows])]


def _listed_stays(conditions: Sequence[str], years: "Floats") -> str:
    stays = zip(conditions, years, strict=True)
    return listed(f"{_years(stay)} years in {name}" for name, stay in stays if stay < np.inf)


def _years(years: float) -> str:
    return f"{years:,.0f}" if years >= 9.95 else f"{years:.2g}"


def _share(share: float) -> str:
    return "<0.1%" if share < 0.001 else percent(share)


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", label.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for label, *cells in rows
    ]


def _some(names: Sequence[str], separator: str) -> str:
    more = [f"and {len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else []
    return separator.join([*names[:_MOST_NAMED], *more])
