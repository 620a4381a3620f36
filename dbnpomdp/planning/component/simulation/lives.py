"""Run a policy on continuous paths, many lives at a time.

The policy sees only outcomes, and keeps its belief in the model. Outcomes and failures come from
the true size. Lives with the same history share one belief, so the work on beliefs stays small.

Two things cut the variance, and neither brings a bias. Outcomes are dealt out systematically along
lives that share a belief and fail at about the same age, so that such lives get very nearly their
due share of each. And lives that count for little, after a renewal or in far years, are thinned at
random, while the rest weigh more.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.actions import FAILURE, NOT_INSPECTED
from dbnpomdp.cases.costs import prices_of
from dbnpomdp.physics.base import Sizes
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.simulation.detection import Look, new_cracks
from dbnpomdp.planning.component.simulation.paths import Components, PathSampler
from dbnpomdp.planning.component.simulation.posterior import components_today
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp.tables import Floats, Integers

TERMS = ("inspection", "repair", "risk")
# Lives are thinned once they weigh less than half of what a first life like them would.
_LIVES_KEPT = 2.0


@dataclass(frozen=True)
class Record:
    """Sums over lives: ``weights[fold]``, discounted ``costs[term, fold]``, ``failures[year]``."""

    lives: int
    weights: Floats
    costs: Floats
    failures: Floats


class _Lives(NamedTuple):
    """An entry for each life, on the last axis of every array.

    ``rows`` is its belief in a frontier, ``born`` the year in which its component had age 0, and
    ``paths`` that component's column of the compact paths. The rest are as in ``Components``.
    """

    rows: Integers
    folds: Integers
    weights: Floats
    born: Integers
    failing_step: Integers
    paths: Integers
    kept: Floats
    detectability: Floats
    found: Floats

    def take(self, places: np.ndarray) -> "_Lives":
        return _Lives._make(array.take(places, axis=-1) for array in self)


def run_lives(
    model: CaseModel,
    rule: batch.BatchRule,
    sampler: PathSampler,
    count: int,
    rng: np.random.Generator,
) -> Record:
    """About ``count`` lives of the sampler's case, for as many years as its paths last."""
    pomdp, most_rows, environment = (
        model.pomdp,
        batch.rows_that_fit(model.pomdp),
        _Environment(model, sampler, rng),
    )
    first = environment.begin(count)
    pending = [(batch.first_frontier(pomdp)[0], first)]
    while pending:
        frontier, lives = pending.pop()
        actions = batch.decide(rule, frontier)
        lives, seen = environment.step(frontier.step, lives, actions)
        if frontier.step + 1 == sampler.years or not len(seen):
            continue
        outcomes = batch.forecast(pomdp, frontier, actions)
        chosen = _matches(model, outcomes).ravel()[lives.rows * len(pomdp.observations) + seen]
        is_picked = np.bincount(chosen) > 0
        picks, pick_of = np.flatnonzero(is_picked), (np.cumsum(is_picked) - 1)[chosen]
        for start in range(0, len(picks), most_rows):
            after, row_of = batch.follow(pomdp, rule, outcomes, picks[start : start + most_rows])
            some = lives._replace(rows=pick_of - start)
            if len(picks) > most_rows:
                some = some.take(np.flatnonzero((some.rows >= 0) & (some.rows < most_rows)))
            pending.append((after, some._replace(rows=row_of[some.rows])))
    weights = np.bincount(first.folds, first.weights, sampler.folds).astype(np.float64)
    return Record(len(first.folds), weights, environment.costs, environment.failures)


def deal(chances: Floats, runs: Integers, rng: np.random.Generator) -> np.ndarray:
    """Whether each event happens, by systematic sampling along each stretch of equal ``runs``.

    Each happens with its own chance, and the count in any part of a stretch is within 1 of its
    mean. Stretches are independent.
    """
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    ends = np.cumsum(chances)
    ends += rng.random(len(starts)).repeat(np.diff(starts, append=len(runs)))
    return ends - np.floor(ends) < chances


def _matches(model: CaseModel, outcomes: batch.Forecast) -> Integers:
    """``[row, observation]``: the outcome of the forecast that the planner takes it for.

    Continuous damage can show what the model holds impossible. The planner then takes the nearest
    outcome that the model allows.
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


class _Environment:
    """What truly happens to the lives, and what that costs."""

    def __init__(self, model: CaseModel, sampler: PathSampler, rng: np.random.Generator) -> None:
        self.model, self.case, self.sampler, self.rng = model, sampler.case, sampler, rng
        self.costs, self.failures = np.zeros((len(TERMS), sampler.folds)), np.zeros(sampler.years)
        self.codes: Mapping[object, int] = {o: i for i, o in enumerate(model.pomdp.observations)}
        # The compact paths of all components so far fill the first columns.
        self.columns: Sizes = np.zeros((0, 0), dtype=np.float32)
        self.filled = 0

    def begin(self, count: int) -> _Lives:
        first, born = components_today(self.model, self.sampler, count, self.rng)
        return self._install(first, np.zeros_like(first.folds), np.ones(len(first.folds)), born)

    def step(self, step: int, lives: _Lives, actions: Integers) -> tuple[_Lives, Integers]:
        """The lives after a year in which each row takes its action, and what each has seen."""
        weight, prices = self._discount(step), prices_of(self.case, step)
        if self._halvings(step) > self._halvings(step - 1):
            lives = lives.take(np.argsort(lives.folds.astype(np.int16), kind="stable"))
            going_on = deal(np.full(len(lives.folds), 0.5), lives.folds, self.rng)
            lives = lives._replace(weights=2 * lives.weights).take(np.flatnonzero(going_on))
        if prices.downtime:
            failed = np.flatnonzero(lives.failing_step < step)
            self._charge("risk", lives, failed, weight * prices.downtime)
        taken = [self.model.action(position) for position in range(len(self.model.pomdp.actions))]
        for name, repair in self.case.repairs.items():
            if (in_row := np.array([one.repair == name for one in taken])[actions]).any():
                places = np.flatnonzero(in_row[lives.rows])
                self._charge("repair", lives, places, weight * prices.repairs[name])
                if repair.up_to is not None:
                    places = self._within_reach(lives, places, step, name)
                lives, _ = self._renew(lives, places, step + (not repair.instant), name)
        outcomes = {}
        for name in self.case.inspections:
            if (in_row := np.array([name in one.inspections for one in taken])[actions]).any():
                places = _by_row(lives, np.flatnonzero(in_row[lives.rows]))
                self._charge("inspection", lives, places, weight * prices.inspections[name])
                outcomes[name] = np.zeros(len(lives.rows), dtype=np.int64)
                outcomes[name][places] = self._inspect(lives, places, step + 1, name)
        seen = np.full(len(lives.rows), self.codes[NOT_INSPECTED])
        for name in self.case.all_inspections:
            if (in_row := np.array([one.inspection == name for one in taken])[actions]).any():
                places = np.flatnonzero(in_row[lives.rows])
                own = self.case.joined(name, {n: found[places] for n, found in outcomes.items()})
                seen[places] = np.array([self.codes[n] for n in self.case.outcomes_of(name)])[own]
        failing = np.flatnonzero(lives.failing_step == step)
        self._charge("risk", lives, failing, weight * prices.failure)
        self.failures[step] += lives.weights[failing].sum()
        if self.case.failure.noticed and len(failing):
            self._charge("repair", lives, failing, weight * prices.replacement)
            lives, others = self._renew(lives, failing, step + 1, None)
            seen = np.append(
                seen[others], np.full(len(lives.rows) - len(others), self.codes[FAILURE])
            )
        return lives, seen

    def _discount(self, year: int) -> float:
        return self.case.discount ** (year - self.model.first_year)

    def _halvings(self, year: int) -> int:
        """How often all lives have been thinned by half: once the discount is 1/16, 1/64, ..."""
        return max(int(-(year - self.model.first_year) * math.log2(self.case.discount) / 2) - 1, 0)

    def _charge(self, term: str, lives: _Lives, places: Integers, amount: float) -> None:
        by_fold = np.bincount(lives.folds[places], lives.weights[places], self.sampler.folds)
        self.costs[TERMS.index(term)] += amount * by_fold

    def _inspect(self, lives: _Lives, places: Integers, year: int, name: str) -> Integers:
        inspection, ages = self.case.inspections[name], year - lives.born[places]
        sizes = self.sampler.sizes_seen(inspection, self.columns, lives.paths[places], ages)
        look = Look(self.case, name, sizes, lives.detectability[places])
        at_least = look.at_least(found := lives.found[:, places])
        runs = lives.rows[places] * self.sampler.folds + lives.folds[places]
        ranks = deal(at_least[:, 0], runs, self.rng).astype(np.int64)
        for rank in range(1, at_least.shape[1]):
            some = np.flatnonzero(ranks == rank)
            ranks[some] += deal(
                at_least[some, rank] / at_least[some, rank - 1], runs[some], self.rng
            )
        lives.found[:, places] = look.found_after(ranks, found)
        return ranks

    def _within_reach(self, lives: _Lives, places: Integers, year: int, repair: str) -> Integers:
        """Those that it mends. The others keep their paths, but must be found anew."""
        ages = year - lives.born[places]
        stays = self.sampler.is_beyond(repair, self.columns, lives.paths[places], ages)
        if len(left := places[stays]):
            cracks = new_cracks(self.case, lives.folds[left], self.rng)
            lives.detectability[left], lives.found[:, left] = cracks
        return places[~stays]

    def _renew(
        self, lives: _Lives, places: Integers, year: int, repair: str | None
    ) -> tuple[_Lives, Integers]:
        """The other lives, and after them the renewed ones; and where those others were."""
        is_other = np.ones(len(lives.rows), dtype=bool)
        is_other[places] = False
        others = np.flatnonzero(is_other)
        old = lives.take(places[np.argsort(lives.folds[places].astype(np.int16), kind="stable")])
        # The cost alone would be best served by thinning with the whole discount. Its root leaves
        # enough lives for the failure probabilities of late years.
        chances = old.weights / self.sampler.due_weights(old.kept) * self._discount(year) ** 0.5
        chances = np.minimum(_LIVES_KEPT * chances, 1)
        going_on = np.flatnonzero(deal(chances, old.folds, self.rng))
        parts, old = [lives.take(others)], old.take(going_on)
        if len(going_on):
            fresh = self.sampler.successors(old.folds, old.kept, repair, self.rng)
            parts.append(self._install(fresh, old.rows, old.weights / chances[going_on], year))
        joined = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return _Lives._make(joined), others

    def _install(self, fresh: Components, rows: Integers, weights: Floats, year: int) -> _Lives:
        """Lives on these components, in order of fold, then of failure, then of weight."""
        columns, sound_ages = fresh.paths.columns, fresh.paths.sound_ages.astype(np.int64)
        paths = self.filled + np.arange(len(rows))
        if paths[-1] >= self.columns.shape[1]:
            grown = np.empty((len(columns), 2 * (paths[-1] + 1)), dtype=np.float32)
            if self.filled:
                grown[:, : self.filled] = self.columns[:, : self.filled]
            self.columns = grown
        self.columns[:, self.filled : self.filled + len(rows)] = columns
        self.filled += len(rows)
        # A failure that was there when new is never charged, unless it is noticed.
        born = year - fresh.older
        steps = np.where(
            sound_ages > 0, born + sound_ages - 1, born if self.case.failure.noticed else -1
        )
        fresh = fresh.weighing(weights * fresh.paths.weights)
        own = fresh.kept, fresh.detectability, fresh.found
        lives = _Lives(rows, fresh.folds, fresh.paths.weights, born, steps, paths, *own)
        return lives.take(np.argsort(self.sampler.likeness(fresh.folds, fresh.paths)))


def _by_row(lives: _Lives, places: Integers) -> Integers:
    """The places by belief, and otherwise in their order. Small integers sort in linear time."""
    rows = lives.rows[places]
    return places[np.argsort(rows.astype(np.min_scalar_type(rows.max(initial=0))), kind="stable")]
