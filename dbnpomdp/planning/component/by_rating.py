"""A policy for ratings, as an inspector would use it: what follows each rating, in each year.

Every rating is news, so the tree of findings has no trunk, and far too many branches to show.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from dbnpomdp.cases.actions import FAILURE
from dbnpomdp.cases.data import CaseData
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.walk import Arrivals, walk
from dbnpomdp.pomdp import DecisionRule
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp.tables import Floats, Integers

_HISTORIES = 300
_LONGEST_WAIT = 50  # years, in a life with no end
# Ratings are told apart by the one before, if that settles so much more of what follows them.
_NOTABLE_SHARE = 0.1


class Rating(NamedTuple):
    """It may count only ``after`` some ratings, which are then the better or the worse ones."""

    inspection: str
    outcome: str
    after: tuple[str, ...] = ()


class Kind(NamedTuple):
    """An "inspection" or a "repair", by its name."""

    work: str
    name: str
    is_at_once: bool


class FollowUp(NamedTuple):
    """All work up to the next inspection, each part with the years until it."""

    repairs: tuple[tuple[int, str], ...]
    inspection: tuple[int, str] | None

    @property
    def kind(self) -> Kind | None:
        """What comes first, if anything does."""
        if self.repairs:
            return Kind("repair", self.repairs[0][1], not self.repairs[0][0])
        return Kind("inspection", self.inspection[1], False) if self.inspection else None

    @property
    def wait(self) -> int:
        """The years until that, or from a repair at once until the next inspection; or else 0."""
        return (self.repairs[0][0] if self.repairs else 0) or (self.inspection or (0,))[0]

    def summary(self, year: int) -> list[dict[str, Any]]:
        work = (*self.repairs, *filter(None, [self.inspection]))
        return [{"year": year + wait, "action": name} for wait, name in work]


@dataclass(frozen=True, eq=False, repr=False)
class ByRating:
    """``start`` is the work before the first rating, and ``conditions[year, condition]`` are the
    probabilities at the start of each of the ``years``, before its repair.

    ``follow_ups[rating][year]`` has the probability of that rating then, with each follow-up.
    The first rating is taken to come after ``last_rating``.
    """

    years: range
    start: FollowUp
    follow_ups: Mapping[Rating, Mapping[int, Mapping[FollowUp, float]]]
    conditions: Floats
    last_rating: str | None

    @classmethod
    def of(cls, model: CaseModel, policy: DecisionRule, last_year: int) -> Self:
        case, pomdp, conditions = model.case, model.pomdp, []
        places = np.array([model.damage(block) for block in range(len(pomdp.known))])
        rule, tally = batch.as_batch_rule(pomdp, policy), _Tally(model)
        for year in walk(pomdp, policy, last_year, _HISTORIES):
            own, count = year.own, len(case.conditions or ())
            masses = (year.weights[:, None] * own.beliefs).ravel()
            conditions.append(np.bincount(places[own.blocks].ravel(), masses, count))
            if own.step == last_year:
                break
            follow_ups = list(_follow_ups(model, rule, own, year.actions))
            if year.arrivals is None:
                start = follow_ups[0]
            else:
                tally.add(own.step, year.arrivals, year.weights, follow_ups)
        years = range(model.first_year, last_year + 1)
        return cls(years, start, dict(tally.parts()), np.array(conditions), tally.first)

    def summary(self, case: CaseData) -> dict[str, Any]:
        """Ready for JSON: each rating's likeliest follow-up in each year, and the conditions."""
        rows = []
        for (inspection, outcome, after), by_year in self.follow_ups.items():
            for year, chances in by_year.items():
                usual, total = max(chances, key=chances.__getitem__), sum(chances.values())
                rating = {
                    "year": year,
                    "inspection": inspection,
                    "rating": outcome,
                    "after": [*after],
                }
                shares = {"probability": total, "share": chances[usual] / total}
                rows.append(rating | shares | {"then": usual.summary(year)})
        shares = dict(zip(case.conditions or (), self.conditions.T.tolist(), strict=True))
        first = self.start.summary(self.years[0])
        return {"first_work": first, "after_ratings": rows, "expected_conditions": shares}


class _Tally:
    """``sums[rating][year, follow_up]`` has the probability of that, by the rating before."""

    def __init__(self, model: CaseModel) -> None:
        self.model, self.scale = model, (scale := _common_scale(model.case))
        self.sums: dict[Rating, dict[tuple[int, FollowUp], Floats]] = defaultdict(dict)
        seen, rank = model.pomdp.observations, _last_rank(model, scale)
        self.first = scale[rank] if scale else None
        self._ranks = np.array([scale.index(one) if one in scale else -1 for one in seen])
        # For each row of the walk, the probability of each last rating.
        self._last = np.eye(len(scale) or 1)[[rank]]

    def add(
        self, year: int, arrivals: Arrivals, weights: Floats, follow_ups: list[FollowUp]
    ) -> None:
        rows, parents, actions, seen, chances = arrivals
        before, ranks = self._last[parents] * chances[:, None], self._ranks[seen]
        for row, action, code, masses in zip(rows, actions, seen, before, strict=True):
            name, outcome = (
                self.model.actions[action].inspection,
                self.model.pomdp.observations[code],
            )
            if name and outcome != FAILURE:
                sums, key = self.sums[Rating(name, str(outcome))], (year, follow_ups[row])
                sums[key] = sums.get(key, 0.0) + masses
        now = np.where(
            ranks[:, None] < 0, before, np.eye(before.shape[1])[ranks] * chances[:, None]
        )
        self._last = np.zeros((len(weights), before.shape[1]))
        np.add.at(self._last, rows, now / weights[rows, None])

    def parts(self) -> Iterator[tuple[Rating, dict[int, dict[FollowUp, float]]]]:
        case = self.model.case
        for name in case.all_inspections:
            for rating in (Rating(name, outcome) for outcome in case.outcomes_of(name)):
                if rating in self.sums:
                    yield from _split(rating, self.sums[rating], self.scale)


def _common_scale(case: CaseData) -> tuple[str, ...]:
    """The outcomes, if all inspections have the same."""
    scales = {case.outcomes_of(name) for name in case.all_inspections}
    return scales.pop() if len(scales) == 1 else ()


def _last_rank(model: CaseModel, scale: tuple[str, ...]) -> int:
    """That of the log's last rating, or the case's, or else of the likeliest one at the start."""
    if not scale:
        return 0
    if rated := [entry for entry in model.log if entry.kind == "inspection"]:
        entry = max(rated, key=lambda one: one.year)
        return scale.index(model.case.inspections[entry.action].outcome_of(entry.outcome))
    if (own := model.case.condition) and own.last_rating in scale:
        return scale.index(own.last_rating)
    belief, name = model.pomdp.initial_belief(), next(iter(model.case.inspections))
    return int(np.argmax([model.chance(belief, name, outcome) for outcome in scale]))


def _split(
    rating: Rating, sums: Mapping[tuple[int, FollowUp], Floats], scale: tuple[str, ...]
) -> Iterator[tuple[Rating, dict[int, dict[FollowUp, float]]]]:
    """As one part, or as two: after a better rating, and after a worse. ``sums`` are by that."""

    def part(earlier: slice) -> dict[int, dict[FollowUp, float]]:
        by_year: dict[int, dict[FollowUp, float]] = defaultdict(dict)
        for (year, follow_up), masses in sums.items():
            if mass := float(masses[earlier].sum()):
                by_year[year][follow_up] = mass
        return dict(by_year)

    whole = part(slice(None))
    halves = [(slice(cut), slice(cut, None)) for cut in range(1, len(scale))]
    gains = [sum(_settled(part(one)) for one in two) - _settled(whole) for two in halves]
    if max(gains, default=0) <= _NOTABLE_SHARE * np.sum([*sums.values()]):
        yield rating, whole
        return
    for one in halves[int(np.argmax(gains))]:
        yield rating._replace(after=scale[one]), part(one)


def _settled(by_year: Mapping[int, Mapping[FollowUp, float]]) -> float:
    """The probability that falls on each year's likeliest kind of follow-up."""
    kinds = {follow_up.kind for chances in by_year.values() for follow_up in chances}
    return sum(
        max(sum(p for follow_up, p in chances.items() if follow_up.kind == kind) for kind in kinds)
        for chances in by_year.values()
    )


def _follow_ups(
    model: CaseModel, rule: batch.BatchRule, frontier: batch.Frontier, actions: Integers
) -> Iterator[FollowUp]:
    """For each row. Until an inspection nothing is learned, but that no failure was noticed."""
    pomdp, count, first = model.pomdp, len(frontier), frontier.step
    inspects = np.array([one.inspection is not None for one in model.actions])
    is_failure = np.array([one == FAILURE for one in pomdp.observations])
    taken, going, rows = [], np.arange(count), np.arange(count)
    while True:
        taken.append(np.zeros(count, dtype=np.int64))
        taken[-1][going] = actions[rows]
        goes_on = ~inspects[actions[rows]]
        if frontier.step + 1 == (pomdp.horizon or first + _LONGEST_WAIT) or not goes_on.any():
            break
        waiting, rows = np.unique(rows[goes_on], return_inverse=True)
        outcomes = batch.forecast(pomdp, frontier.take(waiting), actions[waiting])
        order = np.lexsort((is_failure[outcomes.observation], outcomes.parent))
        picks = order[np.searchsorted(outcomes.parent, np.arange(len(waiting)))]
        frontier, row_of = batch.follow(pomdp, rule, outcomes, picks)
        going, rows, actions = going[goes_on], row_of[rows], batch.decide(rule, frontier)
    distinct, which = np.unique(np.column_stack(taken), axis=0, return_inverse=True)
    follow_ups = [_follow_up(model, codes) for codes in distinct.tolist()]
    return (follow_ups[one] for one in which.ravel())


def _follow_up(model: CaseModel, codes: list[int]) -> FollowUp:
    """A step's repair is made in its own year, and its inspection sees the next."""
    work = list(enumerate(model.actions[code] for code in codes))
    inspections = ((wait + 1, one.inspection) for wait, one in work if one.inspection)
    repairs = tuple((wait, one.repair) for wait, one in work if one.repair)
    return FollowUp(repairs, next(inspections, None))
