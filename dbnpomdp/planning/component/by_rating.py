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
from dbnpomdp.planning.component.walk import walk
from dbnpomdp.pomdp import DecisionRule
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp.tables import Floats, Integers

_HISTORIES = 300
_LONGEST_WAIT = 50  # years, in a life with no end


class Rating(NamedTuple):
    inspection: str
    outcome: str


class Sequel(NamedTuple):
    """All work up to the next inspection, each part with the years until it."""

    repairs: tuple[tuple[int, str], ...]
    inspection: tuple[int, str] | None

    @property
    def first(self) -> tuple[str, str, int] | None:
        """The kind of what comes first, its name and the years until it."""
        if self.repairs:
            return "repair", self.repairs[0][1], self.repairs[0][0]
        return self.inspection and ("inspection", self.inspection[1], self.inspection[0])

    def summary(self, year: int) -> list[dict[str, Any]]:
        work = (*self.repairs, *filter(None, [self.inspection]))
        return [{"year": year + wait, "action": name} for wait, name in work]


@dataclass(frozen=True, eq=False, repr=False)
class ByRating:
    """``start`` is the work before the first rating, and ``conditions[year, condition]`` are the
    probabilities at the start of each of the ``years``, before its repair.

    ``sequels[rating][year]`` has the probability of that rating then, together with each sequel.
    """

    years: range
    start: Sequel
    sequels: Mapping[Rating, Mapping[int, Mapping[Sequel, float]]]
    conditions: Floats

    @classmethod
    def of(cls, model: CaseModel, policy: DecisionRule, last_year: int) -> Self:
        case, pomdp, conditions = model.case, model.pomdp, []
        places = np.array([model.damage(block) for block in range(len(pomdp.known))])
        count = len(case.conditions or ())
        rule, found = batch.as_batch_rule(pomdp, policy), defaultdict[Rating, dict](dict)
        for year in walk(pomdp, policy, last_year, _HISTORIES, np.random.default_rng(0)):
            own, step = year.own, year.own.step
            masses = year.weights[:, None] * own.beliefs
            conditions.append(np.bincount(places[own.blocks].ravel(), masses.ravel(), count))
            if step == last_year:
                break
            sequels = list(_sequels(model, rule, own, year.actions))
            if year.arrivals is None:
                start = sequels[0]
                continue
            for row, action, seen, weight in zip(*(a.tolist() for a in year.arrivals), strict=True):
                inspection, outcome = model.actions[action].inspection, pomdp.observations[seen]
                if inspection and outcome != FAILURE:
                    chances = found[Rating(inspection, str(outcome))].setdefault(step, {})
                    chances[sequels[row]] = chances.get(sequels[row], 0.0) + weight
        ratings = (Rating(n, one) for n in case.all_inspections for one in case.outcomes_of(n))
        ordered = {one: found[one] for one in ratings if one in found}
        return cls(range(model.first_year, last_year + 1), start, ordered, np.array(conditions))

    def summary(self, case: CaseData) -> dict[str, Any]:
        """Ready for JSON: each rating's likeliest sequel in each year, and the conditions."""
        rows = []
        for (inspection, outcome), by_year in self.sequels.items():
            for year, chances in by_year.items():
                usual, total = max(chances, key=chances.__getitem__), sum(chances.values())
                rating = {"year": year, "inspection": inspection, "rating": outcome}
                shares = {"probability": total, "share": chances[usual] / total}
                rows.append(rating | shares | {"then": usual.summary(year)})
        shares = dict(zip(case.conditions or (), self.conditions.T.tolist(), strict=True))
        first = self.start.summary(self.years[0])
        return {"first_work": first, "after_ratings": rows, "expected_conditions": shares}


def _sequels(
    model: CaseModel, rule: batch.BatchRule, frontier: batch.Frontier, actions: Integers
) -> Iterator[Sequel]:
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
    sequels = [_sequel(model, codes) for codes in distinct.tolist()]
    return (sequels[one] for one in which.ravel())


def _sequel(model: CaseModel, codes: list[int]) -> Sequel:
    """A step's repair is made in its own year, and its inspection sees the next."""
    work = list(enumerate(model.actions[code] for code in codes))
    inspections = ((wait + 1, one.inspection) for wait, one in work if one.inspection)
    repairs = tuple((wait, one.repair) for wait, one in work if one.repair)
    return Sequel(repairs, next(inspections, None))
