"""The cost of a structure's policy on continuous damage, by Monte Carlo until it is precise."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from dbnpomdp.planning.check import Goal, Validation, ratio_estimate
from dbnpomdp.planning.component.simulation.paths import physics_of
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.simulation.controls import Controls, Moments
from dbnpomdp.planning.structure.simulation.environment import (
    ContinuousEnvironment,
    StructureSampler,
)
from dbnpomdp.planning.structure.simulation.nearness import by_bin, nearest, no_bins
from dbnpomdp.planning.structure.simulation.paths import FOLDS, PATHS
from dbnpomdp.pomdp.system import BatchPolicy, Beliefs, SimulatedStep, batch_size, rollout
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.options import checked_threads

# With fewer lives, a rare and costly history could be missing from the interval.
_FEWEST_LIVES, _FEWEST_COMPONENTS = 400, 10_000
_SIZES_IN_A_BATCH, _COMPONENTS_IN_A_BATCH = 20_000_000, 24_000
# The half widths, as shares of the figure, at which a bin near a limit is precise enough.
_OWN_PRECISION, _COLLAPSE_PRECISION = 0.15, 0.05
ROUNDING = 1e-6


@dataclass(eq=False)
class _Sums:
    """Weighted sums over lives, by fold on the last axis where there is one."""

    lives: int
    failures: Floats
    highest: Floats
    weights: Floats
    costs: Floats
    moments: Moments
    own_bins: Floats = field(default_factory=no_bins)
    collapse_bins: Floats = field(default_factory=no_bins)

    def add(self, other: "_Sums") -> "_Sums":
        np.maximum(self.highest, other.highest, out=self.highest)
        self.moments = self.moments.plus(other.moments)
        for name in ("failures", "lives", "weights", "costs", "own_bins", "collapse_bins"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        return self


@contextmanager
def sampling(model: StructureModel, seed: int) -> Iterator[StructureSampler]:
    pool = ThreadPoolExecutor(_threads_for(model))
    try:
        yield StructureSampler(model, seed, pool)
    finally:
        pool.shutdown(cancel_futures=True)


def _threads_for(model: StructureModel) -> int:
    is_safe = all(physics_of(case).is_thread_safe for case in model.cases)
    return checked_threads(None) if is_safe else 1


def estimate_cost(
    sampler: StructureSampler,
    start: Beliefs,
    new_policy: Callable[[], BatchPolicy],
    goal: Goal,
    fewest: int | None = None,
) -> Validation:
    """With no expected cost beside it yet. Each batch of lives gets a ``new_policy()``."""
    model, began, sums = sampler.model, time.monotonic(), None
    fewest = fewest or max(_FEWEST_LIVES, _FEWEST_COMPONENTS // len(model))
    fitting = _SIZES_IN_A_BATCH // (PATHS * (model.horizon + 1))
    size = min(fitting, _COMPONENTS_IN_A_BATCH) // len(model)
    size = max(min(size, batch_size(model.system), fewest), 1)

    def run(number: int) -> _Sums:
        return _run(start, new_policy(), ContinuousEnvironment(sampler, number * size, size))

    def is_wanted(number: int) -> bool:
        """A batch that would only be thrown away is not begun."""
        has_time = time.monotonic() - began < goal.seconds
        return number * size < 2 * FOLDS or (has_time and number * size < max(goal.lives, fewest))

    for batch in _in_order(sampler.members.threads, run, is_wanted, _threads_for(model)):
        sums = sums.add(batch) if sums else batch
        if sums.lives < 2 * FOLDS:
            continue
        found, spent = _summarise(model, sums), (time.monotonic() - began) / goal.seconds
        done = sums.lives / goal.lives_needed(found, fewest)
        if goal.progress:
            goal.progress(min(max(done, spent), 1.0))
        if done >= 1:
            break
    return found


def _in_order(
    pool: Executor, run: Callable[[int], Any], is_wanted: Callable[[int], bool], threads: int
) -> Iterator[Any]:
    """``run(0)``, ``run(1)`` and so on, so that the result does not depend on the threads."""
    under_way: deque[Future] = deque()
    for number in count():
        if not is_wanted(number):
            break
        under_way.append(pool.submit(run, number))
        if len(under_way) == threads:
            yield under_way.popleft().result()
    yield from (one.result() for one in under_way)


def _run(start: Beliefs, policy: BatchPolicy, environment: ContinuousEnvironment) -> _Sums:
    model, weights, folds = start.model, environment.weights, environment.folds
    failures, highest = np.zeros(model.horizon), np.zeros(len(model))
    costs, controls = np.zeros((len(model.terms), len(weights))), Controls(environment)
    own_bins, collapse_bins = no_bins(), no_bins()
    for year in rollout(start, policy, environment):
        step, events = year.beliefs.step, year.events
        costs += model.discount ** (step - start.step) * year.costs
        controls.add(year)
        failures[step] = (weights * events.failing.mean(axis=1)).sum()
        believed = year.beliefs.hazard_with_margin(year.forecast)
        np.maximum(highest, believed.max(axis=0), out=highest)
        if model.limits.exist:
            limits = model.limit_of
            shares, counted = (believed / limits, events.failing / limits), limits < 1
            survival = 1 - events.already_failed
            own_bins += by_bin(*shares, weights[:, None] * counted, survival, folds[:, None])
        if model.demands.limit and math.isfinite(model.demands.limit.limit):
            collapse_bins += _collapse_by_bin(year, environment)
    by_fold = np.array([np.bincount(folds, weights * one, FOLDS) for one in (1, *costs)], float)
    totals = by_fold[0], by_fold[1:], controls.moments(costs.sum(axis=0))
    return _Sums(len(weights), failures, highest, *totals, own_bins, collapse_bins)


def _collapse_by_bin(year: SimulatedStep, environment: ContinuousEnvironment) -> Floats:
    """Of the years in which the plan says that it keeps the limit."""
    model, events = year.beliefs.model, year.events
    limit = model.demands.limit
    assert limit is not None
    simulated = np.einsum("lc,c->l", events.chances(limit.counted), limit.weights[model.kinds])
    for group, weight in zip(model.groups, limit.group_weights, strict=True):
        if weight:
            simulated += weight * group.expected(events.chances(group.counted))
    shares = year.beliefs.limited_sum(year.forecast) * limit.margin / limit.limit
    weights = environment.weights * (shares <= 1 + ROUNDING)
    return by_bin(shares, simulated / limit.limit, weights, 1.0, environment.folds)


def _summarise(model: StructureModel, sums: _Sums) -> Validation:
    by_term, total = sums.costs.sum(axis=1), sums.weights.sum()
    cost, ci95 = ratio_estimate(sums.costs.sum(axis=0) - sums.moments.explained(), sums.weights)
    split = by_term * cost / (by_term.sum() or 1)
    return Validation(
        model_cost=math.nan,
        physics_cost=float(cost),
        ci95=float(ci95),
        split=dict(zip(model.system.terms, split.tolist(), strict=True)),
        annual_failure_probability=sums.failures / total,
        episodes=sums.lives,
        first_year=model.first_year,
        highest_on_network=float(sums.highest.max()),
        safety=_safety(model, sums),
        collapse=_collapse(model, sums),
    )


def _safety(model: StructureModel, sums: _Sums) -> dict[str, float] | None:
    if not (is_limited := model.system.limit_of < 1).any():
        return None
    modelled, simulated, ci95 = nearest(sums.own_bins, _OWN_PRECISION)
    return {
        "highest": float((sums.highest / model.system.limit_of)[is_limited].max()),
        "near_limit": modelled,
        "physics": simulated,
        "ci95": ci95,
    }


def _collapse(model: StructureModel, sums: _Sums) -> dict[str, Any] | None:
    if not ((limit := model.system.demands.limit) and sums.collapse_bins.any()):
        return None
    modelled, simulated, ci95 = limit.limit * np.array(
        nearest(sums.collapse_bins, _COLLAPSE_PRECISION)
    )
    figures = {"model": modelled / limit.margin, "physics": simulated, "ci95": ci95}
    return {"near_limit": {key: float(figure) for key, figure in figures.items()}}
