"""What a plan really costs: its bounds hold on the network, and this runs it on the physics."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content
from dbnpomdp.maintenance import wording
from dbnpomdp.maintenance.case import Case
from dbnpomdp.maintenance.deterioration import Paths, Physics, Sample
from dbnpomdp.maintenance.lives import TERMS, run_lives
from dbnpomdp.maintenance.model import CaseModel
from dbnpomdp.pomdp import evaluate
from dbnpomdp.pomdp.frontier import as_batch_rule
from dbnpomdp.pomdp.policy import DecisionRule
from dbnpomdp.pomdp.simulation import random_generator, steps_to_fade
from dbnpomdp.pomdp.tables import Floats, Integers

if TYPE_CHECKING:
    from dbnpomdp.maintenance.plan import Plan

TOLERANCE = 0.02
_USUAL_PRECISION = 0.002
_QUICK_PRECISION, _QUICK_SECONDS = 0.005, 1.5
_YEARS_IN_THE_FIRST_BATCH, _FEWEST_LIVES = 125_000, 60_000
_SIZES_IN_A_BATCH = 8_000_000
_FOLDS, _FEWEST_FOLDS, _PATHS_IN_A_FOLD = 1024, 10, 200
# More lives on the same held-out paths would add next to nothing.
_LIVES_ON_A_HELD_OUT_PATH = 100
# An endless life is cut where this much of its cost is left.
_LAST_WEIGHT = 2e-4


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A policy's promise, ``model_cost``, beside its cost on the physics, within ``ci95`` (95%).

    ``annual_failure_probability[t]`` is that of a failure between the years t and t + 1.
    ``warning`` says what to do, if the two costs differ by more than 2% and more than ``ci95``.
    """

    model_cost: float
    physics_cost: float
    ci95: float
    split: Mapping[str, float]
    annual_failure_probability: Floats
    episodes: int
    warning: str | None = None

    def __repr__(self) -> str:
        return (
            f"<Validation: promise {self.model_cost:.5g}, real cost {self.physics_cost:.5g} "
            f"± {self.ci95:.2g} from {self.episodes:,} lives>"
        )

    def summary(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        return {
            **self.pack(),
            "annual_failure_probability": self.annual_failure_probability.tolist(),
        }

    def pack(self) -> Content:
        return asdict(self)

    @classmethod
    def unpack(cls, content: Content) -> "Validation":
        return cls(**content)


def validate(
    plan: "Plan | CaseModel",
    policy: DecisionRule | None = None,
    *,
    half_width: float | None = None,
    time_limit: float | None = 10.0,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Validation:
    """Run a plan, or another ``policy`` on its model, on fresh paths of the continuous physics.

    Lives are added until the 95% interval has ``half_width`` (by default 0.2% of the cost), or
    ``time_limit`` seconds are spent. ``progress`` gets the share of the work that is done.
    """
    for name, value in (("half width", half_width), ("time limit", time_limit)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"The {name} is {value!r}. Give a number above zero.")
    goal = _Goal(half_width, _USUAL_PRECISION, time_limit or math.inf, progress)
    return _validate(plan, policy, goal, seed)


def quick_check(plan: "Plan") -> Validation:
    """A validation that is just precise enough to tell whether the promise holds."""
    return _validate(plan, None, _Goal(None, _QUICK_PRECISION, _QUICK_SECONDS), seed=0)


@dataclass(frozen=True)
class _Goal:
    half_width: float | None
    precision: float
    seconds: float
    progress: Callable[[float], None] | None = None

    def lives_needed(self, so_far: Validation) -> float:
        wanted = self.half_width or self.precision * so_far.physics_cost
        ratio = so_far.ci95 / wanted if so_far.ci95 else 0.0
        return max(so_far.episodes * ratio**2, _FEWEST_LIVES)


def _validate(
    plan: "Plan | CaseModel", policy: DecisionRule | None, goal: _Goal, seed: int
) -> Validation:
    model = plan if isinstance(plan, CaseModel) else plan.model
    if reason := model.case.why_no_physics:
        raise InputError(f"{model.case.source}: There is nothing to validate on. {reason}")
    if policy is not None:
        found = _estimate(model, policy, goal, seed)
        promise = on_network = evaluate(model.pomdp, policy).mean
    elif isinstance(plan, CaseModel):
        raise InputError("A model has no policy of its own. Give a plan, or a policy beside it.")
    else:
        found, promise = _estimate(model, plan.policy, goal, seed), plan.value
    found = replace(found, model_cost=promise)
    if not _differs(promise, found):
        return found
    if policy is None and not isinstance(plan, CaseModel):
        on_network = sum(plan.cost_split().values())
    is_the_network = _differs(on_network, found)
    return replace(found, warning=wording.broken_promise(model, found, is_the_network))


def _differs(promise: float, found: Validation) -> bool:
    return abs(found.physics_cost - promise) > max(TOLERANCE * found.physics_cost, found.ci95)


def _estimate(model: CaseModel, policy: DecisionRule, goal: _Goal, seed: int) -> Validation:
    began, rule = time.perf_counter(), as_batch_rule(model.pomdp, policy)
    # A stream of its own, so that no seed gives the paths that the network was learned from.
    rng = random_generator(seed).spawn(1)[0]
    supply = _Supply(model.case, rng)
    sums, failures = np.zeros((1 + len(TERMS), supply.folds)), np.zeros(supply.years)
    fewest = int(np.clip(_YEARS_IN_THE_FIRST_BATCH // supply.years, _FOLDS, 4 * _FOLDS))
    lives, count = 0, fewest
    while True:
        batch_began, first = time.perf_counter(), supply.first(count)
        record = run_lives(model, rule, first, supply.replacements, rng)
        folds = np.arange(len(first.weights)) % supply.folds
        for row, amounts in zip(sums, (first.weights, *record.costs), strict=True):
            row += np.bincount(folds, amounts, supply.folds)
        failures += record.failures
        lives += len(folds)
        found, now = _summarise(sums, failures, lives), time.perf_counter()
        needed = min(goal.lives_needed(found), supply.most_lives)
        affordable = (goal.seconds - (now - began)) * count / (now - batch_began)
        if goal.progress:
            goal.progress(min(max(lives / needed, (now - began) / goal.seconds), 1.0))
        if lives >= needed or affordable < fewest:
            return found
        most = min(8 * count, _SIZES_IN_A_BATCH // supply.years, affordable)
        count = int(max(min(1.05 * (needed - lives), most), fewest))


def _summarise(sums: Floats, failures: Floats, lives: int) -> Validation:
    """From the sums of the weights and of each weighted cost, in independent folds."""
    weights, costs = sums[0], sums[1:].sum(axis=0)
    mean, folds = costs.sum() / weights.sum(), len(weights)
    error = np.std(costs - mean * weights, ddof=1) * math.sqrt(folds) / weights.sum()
    return Validation(
        model_cost=math.nan,
        physics_cost=float(mean),
        ci95=float(special.stdtrit(folds - 1, 0.975) * error),
        split=dict(zip(TERMS, (sums[1:].sum(axis=1) / weights.sum()).tolist(), strict=True)),
        annual_failure_probability=failures / weights.sum(),
        episodes=lives,
    )


class _Supply:
    """Paths for the lives. Life i is in fold ``i % folds``, and folds share no path.

    So the spread between folds holds all of the error, also that of a small held-out sample.
    """

    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        assert isinstance(case.deterioration, Physics)
        self.physics, self.rng = case.deterioration, rng
        self.years = case.horizon or steps_to_fade(case.discount, _LAST_WEIGHT)
        self.folds, self.most_lives = _FOLDS, math.inf
        if isinstance(self.physics, Paths):
            rows = self.physics.split()[1]
            self.folds = int(np.clip(len(rows) // _PATHS_IN_A_FOLD, _FEWEST_FOLDS, _FOLDS))
            self.held_out = rows[: len(rows) - len(rows) % self.folds].reshape(-1, self.folds)
            self.most_lives = _LIVES_ON_A_HELD_OUT_PATH * len(rows)
        self.samplers = {
            (repair, favour): physics.sampler(self.years, favour_failure=favour)
            for repair, physics in [(None, self.physics), *case.restarted_physics.items()]
            for favour in (True, False)
        }

    def first(self, count: int) -> Sample:
        if isinstance(self.physics, Paths):
            return self.replacements(np.arange(count), None, False)
        return self.samplers[None, True](count, self.rng)

    def replacements(self, lives: Integers, repair: str | None, favour_failure: bool) -> Sample:
        if isinstance(self.physics, Paths):
            picks = self.rng.integers(len(self.held_out), size=len(lives))
            return self.physics.take(self.held_out[picks, lives % self.folds], self.years)
        origin = repair if (repair, True) in self.samplers else None
        sizes, weights, _ = self.samplers[origin, favour_failure](len(lives), self.rng)
        if len(weights) == len(lives):
            return Sample(sizes, weights)
        picks = self.rng.choice(len(weights), len(lives), replace=False)
        return Sample(sizes[:, picks], weights[picks] * len(weights) / len(lives))
