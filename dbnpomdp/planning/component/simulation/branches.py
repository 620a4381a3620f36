"""The annual probability of failure given the findings, on continuous damage, in a policy's tree.

Few simulated lives both follow a given branch and fail in a given year. So no outcome is drawn:
every sampled path goes down every branch, weighted by its probability of giving those findings
(likelihood weighting).
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.actions import FAILURE, NO_ACTION
from dbnpomdp.cases.data import CaseData
from dbnpomdp.planning.check import ALLOWED_EXCESS, ratio_estimate
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.simulation.detection import Look
from dbnpomdp.planning.component.simulation.paths import Components, PathSampler
from dbnpomdp.planning.component.simulation.posterior import components_today
from dbnpomdp.planning.component.simulation.renewing import mended_within_reach, successors_of
from dbnpomdp.planning.component.tree import Branch, Step, decision_tree
from dbnpomdp.pomdp.peaks import LIKELY
from dbnpomdp.pomdp.policy import DecisionRule
from dbnpomdp.pomdp.simulation import random_generator
from dbnpomdp.pomdp.tables import Floats, Integers

# The first batch must be quick even for a slow simulator, and the last must fit in modest memory.
_FIRST_BATCH, _SIZES_IN_A_BATCH = 8192, 4_000_000
_MOST_PATHS = 1_000_000
# Hundreds of figures are held against the limit, so each must pass it by about three deviations.
_HALF_WIDTHS = 1.5
# For a plan's own look at its branches. The work is counted, as a busy machine must not miss a
# margin, and takes about a second.
QUICK_PRECISION, QUICK_WORK = 0.02, 1e8
# The failing age of what was lost before any year that is asked about.
_LONG_FAILED = -2

Findings = tuple[tuple[int, str], ...]


class BranchFigure(NamedTuple):
    """The probability of failing in ``year``, given survival and the (year, outcome) ``findings``.

    ``chance`` is that of the history, and ``on_network`` the figure that the plan went by.
    ``at_risk`` says which of the model's margins that holds.
    """

    figure: float
    ci95: float
    on_network: float
    year: int
    at_risk: tuple[int, int]
    chance: float
    findings: Findings


def simulate_branches(
    model: CaseModel,
    policy: DecisionRule,
    precision: float,
    seconds: float,
    seed: int,
    harmless: float = 0.0,
    most_work: float = math.inf,
) -> list[BranchFigure]:
    """One for each year of each likely history.

    Paths are added until the highest is known to the share ``precision``, or to be ``harmless``.
    ``most_work`` caps the paths times the years of all the branches.
    """
    began, tree = time.perf_counter(), likely_tree(model, policy)
    seconds -= time.perf_counter() - began
    return simulate_tree(model, tree, model.case, precision, seconds, seed, harmless, most_work)


def likely_tree(model: CaseModel, policy: DecisionRule) -> Branch:
    return decision_tree(model, policy, LIKELY)


def simulate_tree(
    model: CaseModel,
    tree: Branch,
    truth: CaseData,
    precision: float,
    seconds: float,
    seed: int,
    harmless: float = 0.0,
    most_work: float = math.inf,
) -> list[BranchFigure]:
    """As ``simulate_branches``, where the damage and the outcomes follow the case ``truth``."""
    began, sampler = time.perf_counter(), PathSampler(truth, model.first_year, _early_age(model))
    # A stream of its own, apart from those of learning and of the check of the cost.
    rng = random_generator(seed).spawn(2)[1]
    most, sums, paths, count = min(_MOST_PATHS, sampler.most_lives), np.zeros(1), 0, _FIRST_BATCH
    while True:
        batch_began, walk = time.perf_counter(), _Walk(model, sampler, rng)
        years = list(walk.down(tree, *walk.begin(count), ()))
        if not years:
            return []
        sums, paths = sums + np.array([year.sums for year in years]), paths + count
        figures, errors = ratio_estimate(sums[:, 0], sums[:, 1])
        now = time.perf_counter()
        affordable = (seconds - (now - began)) * count / (now - batch_began)
        affordable = min(affordable, most_work / len(years) - paths)
        count = int(min(2 * count, _SIZES_IN_A_BATCH // sampler.years, most - paths, affordable))
        is_precise = 0 < (figures + errors).max() <= max((1 + precision) * figures.max(), harmless)
        if is_precise or count < _FIRST_BATCH:
            break
        # With no limit, nothing hangs on the figure, so the batch need not overshoot.
        if not model.has_limits and (highest := figures.max()):
            shortfall = ((figures + errors).max() / highest - 1) / precision
            count = int(min(max(paths * (shortfall**2 - 1), _FIRST_BATCH), count))
    return [
        BranchFigure(
            float(figure),
            float(error),
            on_network=model.figure(step.belief, step.action.name),
            year=step.year + 1,
            at_risk=model.at_risk(step.belief.block, step.action.name),
            chance=step.probability,
            findings=findings,
        )
        for figure, error, (step, findings, _) in zip(figures, errors, years, strict=True)
    ]


def _early_age(model: CaseModel) -> int | None:
    """The age at which a new component, left alone, comes near the limit."""
    belief, end = model.when_new, model.case.horizon or model.tables.ages
    while model.limit is not None and belief.step + 1 < end:
        if model.figure(belief) > model.limit / 2:
            return belief.step + 1
        belief = model.update(belief, NO_ACTION)
    return None


class _Year(NamedTuple):
    """``sums`` holds, by fold, the weight that fails in the step and that which is sound before."""

    step: Step
    findings: Findings
    sums: Floats


@dataclass(eq=False)
class _Generation:
    """Sampled components, with what the branches that share them have worked out so far.

    ``failing_age`` is on the clock of the youngest. So it is -1 for damage that a repair did not
    reach, and that fails in the year which that repair fills.
    """

    parts: Components
    failing_age: Integers
    looks: dict[tuple[str, int], Look] = field(default_factory=dict)


class _Weighted(NamedTuple):
    generation: _Generation
    weights: Floats
    found: Floats


class _Walk:
    def __init__(self, model: CaseModel, sampler: PathSampler, rng: np.random.Generator) -> None:
        self.model, self.case, self.sampler, self.rng = model, sampler.case, sampler, rng
        self.count = 0
        self.unrelated: dict[str | None, _Weighted] = {}

    def begin(self, count: int) -> tuple[_Weighted, int]:
        """The components at the start, and the year in which they were new."""
        self.count = count
        parts, born = components_today(self.model, self.sampler, count, self.rng)
        return self._weighted(parts), born

    def down(self, branch: Branch, held: _Weighted, born: int, seen: Findings) -> Iterator[_Year]:
        by_age = None
        for step in branch.steps:
            oldest = step.year if self.case.reaches else step.year - born
            if step.probability < LIKELY or oldest >= self.sampler.years:
                return
            inspection, repair, year = step.action.inspection, step.action.repair, step.year + 1
            if repair:
                held, by_age = self._repaired(held, step.year - born, repair), None
                born = year - self.case.repairs[repair].instant
            age = step.year - born
            # A figure given survival says nothing of a component that has likely failed.
            if not self.case.fills_year(repair) and (
                repair or not self.model.is_likely_failed(step.belief)
            ):
                by_age = self._by_failing_age(held) if by_age is None else by_age
                later = by_age[:, age - _LONG_FAILED :]
                yield _Year(step, seen, np.array([later[:, 0], later.sum(axis=1)]))
            for outcome, _, further in step.findings:
                if further is None:
                    continue
                if outcome == FAILURE:
                    failed = held.weights * (held.generation.failing_age == age)
                    after, since = self._renewed(held._replace(weights=failed), None), year
                else:
                    after, since = self._observed(held, str(inspection), age + 1, outcome), born
                yield from self.down(further, after, since, (*seen, (year, outcome)))
            if inspection:
                nothing = self.case.outcomes_of(inspection)[0]
                held, by_age = self._observed(held, inspection, age + 1, nothing), None

    def _weighted(self, parts: Components) -> _Weighted:
        ages = parts.paths.sound_ages.astype(np.int64) - 1
        ages[ages < 0] = 0 if self.case.failure.noticed else _LONG_FAILED  # failed when new
        generation = _Generation(parts, np.maximum(ages - parts.older, _LONG_FAILED))
        return _Weighted(generation, parts.paths.weights, parts.found)

    def _by_failing_age(self, held: _Weighted) -> Floats:
        """``[fold, age from _LONG_FAILED]``. The last age holds those that outlast the paths."""
        width, folds = self.sampler.years + 1 - _LONG_FAILED, self.sampler.folds
        keys = held.generation.parts.folds * width + held.generation.failing_age - _LONG_FAILED
        sums = np.bincount(keys, held.weights, folds * width).astype(np.float64, copy=False)
        return sums.reshape(folds, width)

    def _observed(self, held: _Weighted, inspection: str, age: int, outcome: str) -> _Weighted:
        for name, own in self.case.findings_of(inspection, outcome).items():
            held = self._looked_at(held, name, age, own)
        return held

    def _looked_at(self, held: _Weighted, name: str, age: int, outcome: str) -> _Weighted:
        parts, looks = held.generation.parts, held.generation.looks
        if (name, age) not in looks:
            inspection, everyone = self.case.inspections[name], np.arange(len(held.weights))
            ages = age + parts.older
            sizes = self.sampler.sizes_seen(inspection, parts.paths.columns, everyone, ages)
            looks[name, age] = Look(self.case, name, sizes, parts.detectability, np.float32)
        chances, found = looks[name, age].weigh(outcome, held.found)
        return _Weighted(held.generation, held.weights * chances, found)

    def _repaired(self, held: _Weighted, age: int, repair: str) -> _Weighted:
        if self.case.failure.noticed:  # to have seen no failure is a finding too
            held = held._replace(weights=held.weights * (held.generation.failing_age >= age))
        if repair not in self.case.reaches:
            return self._renewed(held, repair)
        old = held.generation.parts.weighing(held.weights)
        return self._weighted(mended_within_reach(self.sampler, old, age, repair, self.rng))

    def _renewed(self, held: _Weighted, repair: str | None) -> _Weighted:
        """A successor inherits nothing but the persistent keys. With none, all can share a draw."""
        old = held.generation.parts.weighing(held.weights)
        if len(old.kept):
            return self._weighted(successors_of(self.sampler, old, repair, self.rng))
        if repair not in self.unrelated:
            folds = np.arange(self.count) * self.sampler.folds // self.count
            parts = self.sampler.successors(folds, np.zeros((0, self.count)), repair, self.rng)
            self.unrelated[repair] = self._weighted(parts)
        return self.unrelated[repair]


def worst_past_limit(figures: Sequence[BranchFigure], limit: float) -> BranchFigure | None:
    """The highest of the figures that pass the limit by too much, and not by chance."""
    passing = (
        one
        for one in figures
        if one.figure > max((1 + ALLOWED_EXCESS) * limit, limit + _HALF_WIDTHS * one.ci95)
    )
    return max(passing, default=None)
