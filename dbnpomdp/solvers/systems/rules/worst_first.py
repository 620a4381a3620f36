"""The rule of most owners: repair the worst first, until the year's money is gone.

It is for models whose hidden states are conditions, from the best to the worst.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from dbnpomdp.pomdp.system import NONE, Beliefs, Codes, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule

WORST_FIRST = "worst first"
# The mean condition counts this much beside a rating, which is enough to break ties.
_TIE_BREAK = 1e-3
_INTERVALS = (1, 2, 3, 5, 8)


class Ranking:
    """It remembers the last ``ratings[episode, component]``. A repair counts as the best rating."""

    def __init__(self, rule: HeuristicRule, model: SystemModel) -> None:
        self.rule, self.model, self.ratings = rule, model, np.zeros(0)

    def levels(self, beliefs: Beliefs) -> Floats:
        """``[episode, component]``. Before any rating, the likeliest condition stands for it."""
        states = np.einsum(
            "lcsz,lz->lcs", beliefs.rows.conditional[beliefs.row_of], beliefs.weights
        )
        means = np.einsum("lcs,s->lc", states, np.arange(states.shape[2], dtype=float))
        if self.rule.worst_first == "condition":
            return np.asarray(1 + means)
        if not self.ratings.size:
            outcomes = self.model.actions.inspections[self.rule.inspection or ""]
            scale = (outcomes - 1) / max(states.shape[2] - 1, 1)
            self.ratings = np.rint(scale * states.argmax(axis=2))
        return np.asarray(1 + self.ratings + _TIE_BREAK * means)

    def with_repairs(self, beliefs: Beliefs, levels: Floats, actions: Codes) -> Codes:
        """A heavier repair gives way to the other where no year's budget could pay for it."""
        rule, model, own = self.rule, self.model, self.model.actions
        usual, heavier = (own.repair_of[own.index(repair=n)] for n in (rule.repair, rule.heavier))
        repairs = np.where(levels >= (rule.from_level or 0), usual, own.repair_of[actions])
        if heavier:
            fits = True
            if budget := model.demands.budget:
                step = min(beliefs.step, model.horizon - 1)
                prices = budget.work[step, model.kinds, own.of_repair[heavier], 0]
                fits = prices <= budget.amounts[step:].max()
            repairs[(levels >= (rule.heavier_from or 0)) & fits] = heavier
        joined = own.joined[repairs, own.inspection_of[actions]]
        return np.where(joined == NONE, own.of_repair[repairs], joined).astype(np.int16)

    def observe(self, actions: Codes, findings: Codes) -> None:
        if not self.ratings.size:
            return
        own = self.model.actions
        grades = own.grades[actions, np.minimum(findings, own.grades.shape[1] - 1)]
        is_rated = own.includes[actions, own.index(inspection=self.rule.inspection)]
        self.ratings = np.where(is_rated, grades, self.ratings * (own.repair_of[actions] == 0))


def first_guesses(model: SystemModel, by: str, techniques: list[str]) -> list[HeuristicRule]:
    """Each repair from each level. With no demanded survey, they inspect every other year."""
    actions, surveys = model.actions, model.demands.surveys
    surveyed = [n for n in techniques if surveys and surveys.makes[actions.index(n)].any()]
    inspection = next(iter(surveyed or techniques), None)
    every = None if surveyed or inspection is None else _INTERVALS[1]
    return [
        HeuristicRule(inspection, every, repair=repair, worst_first=by, from_level=level)
        for level, repair in product(_levels(model, by, inspection, 1)[::-1], actions.repairs)
    ]


def like_by_condition(model: SystemModel, rule: HeuristicRule) -> HeuristicRule:
    """The rule that goes by the mean condition and is most like this one, which goes by ratings."""
    scale = (model.kernel.width - 1) / (model.actions.inspections[rule.inspection or ""] - 1)
    first, heavier = (n and 1 + (n - 1.5) * scale for n in (rule.from_level, rule.heavier_from))
    return replace(rule, worst_first="condition", from_level=first, heavier_from=heavier)


def variations(
    model: SystemModel, rule: HeuristicRule, techniques: list[str]
) -> Iterator[list[HeuristicRule]]:
    """Heats of rules that differ from this one in one way."""
    assert rule.worst_first is not None
    assert rule.from_level is not None
    whole, fine = (_levels(model, rule.worst_first, rule.inspection, n) for n in (1, 4))
    others = [name for name in model.actions.repairs if name != rule.repair]
    yield [
        replace(rule, heavier=name, heavier_from=level)
        for name, level in product(others, whole)
        if level > rule.from_level
    ] + [
        replace(
            rule, repair=name, from_level=level, heavier=rule.repair, heavier_from=rule.from_level
        )
        for name, level in product(others, whole)
        if rule.from_level - 1 <= level < rule.from_level
    ]
    reach, top = 1 if rule.worst_first == "rating" else 0.5, rule.heavier_from or math.inf
    yield [
        replace(rule, from_level=n) for n in fine if abs(n - rule.from_level) <= reach and n < top
    ]
    yield [
        replace(rule, heavier_from=n) for n in fine if abs(n - top) <= reach and n > rule.from_level
    ]
    if rule.inspection:
        yield [replace(rule, every=every) for every in (*_INTERVALS, None)]
        yield [replace(rule, inspection=name) for name in techniques]


def _levels(model: SystemModel, by: str, inspection: str | None, parts: int) -> list[float]:
    """Every rating but the best; or the mean conditions half way between two, in so many parts."""
    if by == "rating":
        return [*map(float, range(2, model.actions.inspections[inspection or ""] + 1))]
    return np.arange(1.5, model.kernel.width, 1 / parts).tolist()
