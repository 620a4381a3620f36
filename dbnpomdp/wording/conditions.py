"""Named conditions, and what a plan for one component does after each rating."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import counted, dated, listed, percent
from dbnpomdp.wording.lines import aligned, round_step, wrap_all

if TYPE_CHECKING:
    from dbnpomdp.planning.component.by_rating import ByRating, FollowUp, Kind, Rating

# Rarer conditions, answers and ratings go unmentioned.
_LEAST_CHANCE, _LEAST_SHARE, _RAREST_RATING = 0.005, 0.03, 1e-4
_MOST_YEARS_LISTED = 8
_TAILS = 0.02
_DEPENDS = (
    "Where a rating has several answers, the year and the earlier ratings decide. 'advise' gives "
    "the answer for a log."
)


def likely_conditions(case: CaseData, chances: ArrayLike) -> str:
    """From the likeliest, such as "fair (62%), poor (30%) or good (8%)"."""
    pairs = sorted(zip(np.asarray(chances), case.conditions or (), strict=True), reverse=True)
    if pairs[0][0] > 1 - _LEAST_CHANCE:
        return pairs[0][1] + ", all but surely" * bool(pairs[0][0] < 1 - 1e-9)
    return listed((f"{name} ({share(p)})" for p, name in pairs if p >= _LEAST_CHANCE), "or")


def share(part: float) -> str:
    return "<1%" if 0 < part < _LEAST_CHANCE else f"{part:.0%}"


def condition_rows(case: CaseData, years: Sequence[int], shares: ArrayLike) -> list[list[str]]:
    """The headings, and a row for some of the years, with the first and the last."""
    every = round_step(len(years), _MOST_YEARS_LISTED)
    start = case.in_service
    return [["year", *(case.conditions or ())]] + [
        [str(year) + (f" ({start.year + year})" if start else ""), *map(share, row)]
        for year, row in zip(years, np.asarray(shares), strict=True)
        if year % every == 0 or year in (years[0], years[-1])
    ]


def blocks_by_rating(case: CaseData, found: ByRating) -> list[str | list[str]]:
    """For a terminal: what follows each rating, and the expected condition."""
    rows = after_ratings(case, found)
    answers = wrap_all(f"{rating} ({times}): {answer}." for rating, times, answer in rows)
    table = condition_rows(case, found.years, found.conditions)
    lines = aligned(table, range(len(table[0])))
    return [
        answers
        and [f"After a rating (and how often it is given{span_in_words(case, found)}):", *answers],
        on_earlier_ratings(found) + _DEPENDS * any("; or " in answer for _, _, answer in rows),
        ["The expected condition, before each year's repair:", *lines],
    ]


def span_in_words(case: CaseData, found: ByRating) -> str:
    return ", on average" if case.horizon else f" in {len(found.years) - 1} years"


def before_any_rating(case: CaseData, found: ByRating) -> list[str]:
    """A sentence for each repair up to the first inspection, and one for that."""
    due, first = defaultdict(list), found.years[0]
    for wait, name in found.start.repairs:
        due[f"Repair with {name}"].append(first + wait)
    if inspection := found.start.inspection:
        due[f"Inspect with {inspection[1]}"].append(first + inspection[0])
    sentences = [f"{work} in {dated(when, case.in_service)}." for work, when in due.items()]
    if not sentences:
        return ["Do nothing: the plan makes no inspection and no repair."]
    return sentences + ["The plan makes no inspection."] * (not inspection)


def after_ratings(case: CaseData, found: ByRating) -> list[tuple[str, str, str]]:
    """For each rating that is given: its name, how often in a life, and what follows it."""
    rows = []
    for rating, by_year in found.follow_ups.items():
        if (count := sum(sum(one.values()) for one in by_year.values())) >= _RAREST_RATING:
            times = f"{count:.1f} times" if count >= 0.95 else f"{count:.2g} times"
            times = times if count >= 0.01 else "rarely"
            rows.append((rating_in_words(case, rating), times, _answers(case, by_year, count)))
    return rows


def rating_in_words(case: CaseData, rating: Rating) -> str:
    """Such as '"fair" from visual, after "good"'."""
    text = f'"{rating.outcome}"' + f" from {rating.inspection}" * (len(case.inspections) > 1)
    if len(after := rating.after) < 2:
        return text + "".join(f', after "{one}"' for one in after)
    is_better = after[0] == case.outcomes_of(rating.inspection)[0]
    return f'{text}, after "{after[-is_better]}" or {"better" if is_better else "worse"}'


def on_earlier_ratings(found: ByRating) -> str:
    if not any(rating.after for rating in found.follow_ups):
        return ""
    return f'"After" names the rating before; for the first, take "{found.last_rating}". '


def _answers(case: CaseData, by_year: Mapping[int, Mapping[FollowUp, float]], total: float) -> str:
    kinds = defaultdict(list)
    for year, chances in by_year.items():
        for follow_up, chance in chances.items():
            kinds[follow_up.kind].append((chance / total, year, follow_up.wait))
    answers = []
    for kind, rows in kinds.items():
        shares, years, waits = np.transpose(rows)
        if (part := shares.sum()) >= _LEAST_SHARE:
            first, last = _span(years, shares)
            when = f"years {first} to {last}" if last > first else f"year {first}"
            answers.append((part, work_in_words(case, kind, *_span(waits, shares)), when))
    if len(answers) == 1:
        return "nearly always, " * bool(answers[0][0] < 1 - _LEAST_CHANCE) + answers[0][1]
    ranked = sorted(answers, reverse=True)
    return "; or ".join(f"{work} ({percent(part)}, in {when})" for part, work, when in ranked)


def _span(values: np.ndarray, weights: np.ndarray) -> tuple[int, int]:
    """The least and the greatest, but for rare ones."""
    order = np.argsort(values)
    places = np.searchsorted(weights[order].cumsum() / weights.sum(), [_TAILS, 1 - _TAILS])
    low, high = values[order][places]
    return int(low), int(high)


def work_in_words(case: CaseData, kind: Kind | None, soonest: int, latest: int) -> str:
    """Of some follow-ups of one kind, with their least and greatest ``wait``."""
    if kind is None:
        return "no further work"
    least = max(soonest, 1)
    wait = f"after {f'{least} to ' * (least < latest)}{counted(latest, 'year')}"
    if kind.work == "inspection":
        return f"inspect again{f' with {kind.name}' * (len(case.inspections) > 1)} {wait}"
    if not kind.is_at_once:
        return f"repair with {kind.name} {wait}"
    then = f", and inspect {wait}" if soonest else f", with any next inspection {wait}"
    return f"repair with {kind.name} at once" + then * bool(latest)
