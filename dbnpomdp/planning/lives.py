"""Run a policy on continuous paths, many lives at a time.

The policy sees only outcomes, and keeps its belief on the network. Outcomes and failures come from
the true size. Lives with the same history share one belief, so the work on beliefs stays small.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dbnpomdp.cases.actions import FAILURE, NOT_INSPECTED, Action
from dbnpomdp.cases.costs import prices_of
from dbnpomdp.physics.base import Sample
from dbnpomdp.planning.model import ComponentModel
from dbnpomdp.planning.supply import Supply, physics_of
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp.tables import Floats, Integers

TERMS = ("inspection", "repair", "risk")

# Weights multiply along a life, so only its first few replacements favour failure.
_FAVOURED_REPLACEMENTS = 2


@dataclass(frozen=True)
class Record:
    """Discounted, weighted ``costs[term, life]``, and the weight that fails in each year."""

    costs: Floats
    failures: Floats


def run_lives(
    model: ComponentModel,
    rule: batch.BatchRule,
    first: Sample,
    supply: Supply,
    rng: np.random.Generator,
) -> Record:
    """Lives that start on the paths ``first``, and last for as many years as those do."""
    lives = _Lives(model, first, supply, rng)
    pomdp, most_rows = model.pomdp, batch.rows_that_fit(model.pomdp)
    everyone = np.arange(len(first.weights))
    # Life ``running[i]`` holds the belief in row ``rows[i]`` of its frontier.
    pending = [(batch.first_frontier(pomdp)[0], everyone, np.zeros_like(everyone))]
    while pending:
        frontier, running, rows = pending.pop()
        actions = batch.decide(rule, frontier)
        seen = lives.step(frontier.step, running, actions, rows)
        if frontier.step + 1 == lives.years:
            continue
        outcomes = batch.forecast(pomdp, frontier, actions)
        chosen = _matches(model, outcomes).ravel()[rows * len(pomdp.observations) + seen]
        is_picked = np.bincount(chosen) > 0
        picks, pick_of = np.flatnonzero(is_picked), (np.cumsum(is_picked) - 1)[chosen]
        for start in range(0, len(picks), most_rows):
            after, row_of = batch.follow(pomdp, rule, outcomes, picks[start : start + most_rows])
            is_all = len(picks) <= most_rows
            here = (
                slice(None) if is_all else np.flatnonzero(pick_of // most_rows * most_rows == start)
            )
            pending.append((after, running[here], row_of[pick_of[here] - start]))
    return Record(lives.costs, lives.failures)


def _matches(model: ComponentModel, outcomes: batch.Forecast) -> Integers:
    """``[row, observation]``: the outcome of the forecast that the planner takes it for.

    The real damage can show what the network holds impossible. The planner then takes the nearest
    outcome that the network allows.
    """
    count = len(model.pomdp.observations)
    found = np.full((len(outcomes.frontier), count), -1)
    found[outcomes.parent, outcomes.observation] = np.arange(len(outcomes.parent))
    matches = found.copy()
    for distance in range(1, count):
        for to, of in (
            (np.s_[distance:], np.s_[:-distance]),
            (np.s_[:-distance], np.s_[distance:]),
        ):
            np.copyto(matches[:, to], found[:, of], where=matches[:, to] < 0)
    return matches


class _Lives:
    """The true state of each life: its present component's path, and the year of its age 0."""

    def __init__(
        self, model: ComponentModel, first: Sample, supply: Supply, rng: np.random.Generator
    ) -> None:
        self.model, self.case, self.supply, self.rng = model, model.case, supply, rng
        self.physics = physics_of(self.case)
        self.sizes, self.weights = first.sizes, first.weights.copy()
        self.years, count = len(first.sizes) - 1, len(first.weights)
        self.born, self.replaced = np.zeros((2, count), dtype=np.int16)
        self.failing_step = self._failing_age(first)
        self.costs, self.failures = np.zeros((len(TERMS), count)), np.zeros(self.years)
        self.codes: Mapping[object, int] = {o: i for i, o in enumerate(model.pomdp.observations)}

    def step(self, step: int, running: Integers, actions: Integers, rows: Integers) -> np.ndarray:
        """What is seen after a year in which life ``running[i]`` takes ``actions[rows[i]]``."""
        weight, prices = self.case.discount**step, prices_of(self.case, step)
        taken = actions.astype(np.int16)[rows] if actions.any() else None
        acting: list[tuple[Action, Integers]] = [
            (self.model.action(position), np.flatnonzero(taken == position))
            for position in np.unique(actions[actions > 0]).tolist()
        ]
        for action, places in acting:
            if action.repair is not None:
                repair = self.case.repairs[action.repair]
                self._charge("repair", running[places], weight * prices.repairs[action.repair])
                self._renew(running[places], step + (not repair.instant), action.repair)
        seen = np.full(len(running), self.codes[NOT_INSPECTED], dtype=np.int16)
        for action, places in acting:
            if action.inspection is not None:
                cost = prices.inspections[action.inspection]
                self._charge("inspection", running[places], weight * cost)
                seen[places] = self._inspect(running[places], step + 1, action.inspection)
        places = np.flatnonzero(self.failing_step[running] == step)
        failing = running[places]
        self._charge("risk", failing, weight * prices.failure)
        self.failures[step] += self.weights[failing].sum()
        if self.case.failure.noticed and len(failing):
            self._charge("repair", failing, weight * prices.replacement)
            seen[places] = self.codes[FAILURE]
            self._renew(failing, step + 1, None)
        return seen

    def _charge(self, term: str, lives: Integers, amount: float) -> None:
        self.costs[TERMS.index(term), lives] += amount * self.weights[lives]

    def _inspect(self, lives: Integers, year: int, name: str) -> Integers:
        inspection = self.case.inspections[name]
        sizes = self.physics.as_inspected(self.sizes[year - self.born[lives], lives])
        ranks = (self.rng.random((len(lives), 1)) < inspection.at_least(sizes)).sum(axis=1)
        return np.array([self.codes[outcome] for outcome in inspection.outcomes])[ranks]

    def _renew(self, lives: Integers, year: int, repair: str | None) -> None:
        is_early = self.replaced[lives] < _FAVOURED_REPLACEMENTS
        for some, favour_failure in ((lives[is_early], True), (lives[~is_early], False)):
            if len(some):
                fresh = self.supply.replacements(some, repair, favour_failure)
                age = self._failing_age(fresh)
                self.sizes[:, some] = fresh.sizes
                self.failing_step[some] = np.where(age < 0, -1, year + age)
                self.weights[some] *= fresh.weights
        self.born[lives] = year
        self.replaced[lives] += 1

    def _failing_age(self, paths: Sample) -> np.ndarray:
        """The last sound age of each path; -1 for a hidden failure that was there when new."""
        age = (~self.physics.has_failed(paths.sizes)).sum(axis=0, dtype=np.int16) - 1
        return np.maximum(age, 0) if self.case.failure.noticed else age
