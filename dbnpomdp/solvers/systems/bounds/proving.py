"""``lower_bound``: the better of two bounds, which are jobs that run side by side."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import time
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.bounds.allowance import Allowance
from dbnpomdp.solvers.systems.bounds.alone import Task, bound_tasks, combined, tasks_of
from dbnpomdp.solvers.systems.bounds.calendars import calendar_bound, can_share_calendars
from dbnpomdp.solvers.systems.bounds.classes import EXACT
from dbnpomdp.solvers.systems.bounds.compulsory import with_compulsory_work
from dbnpomdp.solvers.systems.bounds.duals import best_prices, can_price
from dbnpomdp.solvers.systems.bounds.multipliers import tuned
from dbnpomdp.solvers.systems.bounds.relaxation import Relaxation, classes_of, relaxed
from dbnpomdp.solvers.systems.bounds.resources import Resources
from dbnpomdp.solvers.systems.bounds.routine import routine_bound
from dbnpomdp.solvers.systems.bounds.shares import shared_by_risk, steeper
from dbnpomdp.solvers.systems.certainties import with_repairs_to_choose
from dbnpomdp.solvers.systems.clock import StopError
from dbnpomdp.solvers.systems.evaluation import Evaluator, Jobs
from dbnpomdp.solvers.systems.grid.tables import Grid

_SHARE_FOR_MULTIPLIERS, _SHARE_FOR_RESOURCES, _SHARE_FOR_ROUTINE = 0.25, 0.6, 0.5
# The prices of resources are sought on so few classes, however unlike their kinds must then be.
_PRICED_CLASSES, _TOLERANCES = 8, (EXACT, 0.03, 0.1, 0.3, 1, 10)
# Beyond so many states in all blocks of all solves, the values of z share one solve if they can.
_MOST_STATES = 2e7
# A bound that must be loose gets this share of its time, and leaves the rest to the search.
_SHARE_IF_LOOSE, _MOST_SOLVES = 0.4, 500
# Preparing the quick bounds cannot be cut short, and takes up to half of so many relaxations.
_TO_PREPARE = 8
# The values of z of few chains are parted into about so many jobs.
_FEWEST_JOBS = 4
# Where the clock does not end them, each iteration of the search gives the solver so many, and the
# calendars so many rounds.
_SOLVER_ITERATIONS, _ROUNDS = 5, 0.25


def least_cost(start: Beliefs) -> float:
    """A bound that takes no time: the surveys, and the least that any state can cost."""
    return _less_sunk(start, lambda free: combined(relaxed(free), [], []))


def lower_bound(
    start: Beliefs,
    evaluator: Evaluator,
    grids: tuple[Grid, ...],
    jobs: Jobs,
    iterations: int | None,
) -> float:
    """In the time that the evaluator's clock leaves. It and the ``grids`` may have fewer z."""
    return _less_sunk(start, lambda free: _proved(free, evaluator, grids, jobs, iterations))


def _less_sunk(start: Beliefs, bound: Callable[[Beliefs], float]) -> float:
    """Repairs that are ``made`` are one of the choices of a start that is free, if it permits them.

    So its bound holds for them too, less their price. Otherwise nothing is proved.
    """
    if start.made is None:
        return bound(start)
    free = with_repairs_to_choose(start)
    return -math.inf if free is None else bound(free) - start.sunk_cost


def _proved(
    start: Beliefs,
    evaluator: Evaluator,
    grids: tuple[Grid, ...],
    jobs: Jobs,
    iterations: int | None,
) -> float:
    clock, model, before = evaluator.clock, start.model, time()
    relaxation = relaxed(start)
    to_relax = time() - before
    has_many = sum(map(len, _tasks(_with_fewer_solves(relaxation)))) > _MOST_SOLVES
    floor, is_limited = (
        combined(relaxation, [], []),
        relaxation.is_correlated and model.limits.exist,
    )
    if has_many and is_limited:
        return floor  # it would prove next to nothing, and starve the search
    is_loose = bool(model.groups) or has_many or is_limited
    began, seconds = clock.seconds, clock.left * (_SHARE_IF_LOOSE if is_loose else 1)
    try:
        if _tasks(relaxation):
            relaxation = tuned(relaxation, evaluator, grids, _SHARE_FOR_MULTIPLIERS * seconds)
        left = began + seconds - clock.seconds
        relaxation, proved = _with_resources(start, relaxation, _SHARE_FOR_RESOURCES * left)
    except StopError:
        return floor
    joined = relaxation = _with_fewer_solves(relaxation)
    if not (tasks := _by_stake(relaxation)):
        return max(floor, proved)
    end, bounds = time() + began + seconds - clock.seconds, np.full(len(tasks), -math.inf)
    if model.demands.surveys and not model.is_endless and end - time() > _TO_PREPARE * to_relax:
        relaxation, tasks, bounds = _under_surveys(
            joined, jobs, _SHARE_FOR_ROUTINE * (end - time())
        )
    batches, left = _batches(model, relaxation, tasks), end - time()
    has_calendars = left > 0 and can_share_calendars(joined)
    # With one core, the two bounds take turns.
    lanes = max(jobs.parallel - has_calendars, 0.5) / len(batches)
    each, whole = (Allowance(left * min(n, 1), end) for n in (lanes, jobs.parallel / 2))
    each.memory = jobs.memory
    rounds = math.ceil(_ROUNDS * iterations) if iterations else math.inf
    works: list[Callable[[], Any]] = [partial(calendar_bound, joined, whole, rounds)]
    works = works if has_calendars else []
    options = each, iterations and _SOLVER_ITERATIONS * iterations, max(int(lanes), 1)
    for batch in batches:
        own, places = np.unique([tasks[n].kind for n in batch], return_inverse=True)
        some = [tasks[n]._replace(kind=place) for n, place in zip(batch, places, strict=True)]
        works.append(partial(bound_tasks, relaxation.only(own.tolist()), some, *options))
    try:
        found = jobs.run(works, lambda done, count: clock.report(done / count))
    finally:  # on Ctrl-C, the threads are still at work
        each.halt()
        whole.halt()
    for batch, some in zip(batches, found[-len(batches) :], strict=True):
        bounds[batch] = np.maximum(bounds[batch], some or -math.inf)
    alone = combined(relaxation, tasks, bounds.tolist())
    return max([alone, floor, proved, *(one for one in found[: -len(batches)] if one is not None)])


def _with_fewer_solves(relaxation: Relaxation) -> Relaxation:
    parts = relaxation.components
    sizes = [one.chain.blocks * one.chain.states * len(one.memory.after) for one in parts]
    states = sum(size for size, one in zip(sizes, parts, strict=True) if one.is_moved_by_z)
    if not relaxation.is_correlated or states * len(relaxation.weights) <= _MOST_STATES:
        return relaxation
    parts = tuple(one.until_z_moves_it().with_possible_states() for one in parts)
    return replace(relaxation, components=parts)


def _with_resources(
    start: Beliefs, relaxation: Relaxation, seconds: float
) -> tuple[Relaxation, float]:
    """At the best prices that the time allows, with the bound that their search has proved."""
    if not (resources := Resources.of(start, relaxation)).exist:
        return relaxation, -math.inf
    few = resources
    if len(relaxation.components) > _PRICED_CLASSES:
        few = Resources.of(start, relaxed(start, classes_of(start, _TOLERANCES, _PRICED_CLASSES)))
    if not can_price(few):
        return relaxation, -math.inf
    prices, proved = best_prices(few, Allowance(seconds, math.inf))
    return resources.priced(prices), proved


def _tasks(relaxation: Relaxation) -> list[list[Task]]:
    """For each class that has a choice to make."""
    components = enumerate(relaxation.components)
    return [tasks_of(relaxation, kind) for kind, one in components if one.has_a_choice]


def _by_stake(relaxation: Relaxation) -> list[Task]:
    """The likeliest z and the most at stake are first, if time runs out."""
    tasks = [task for own in _tasks(relaxation) for task in own]
    stakes = {kind: relaxation.stakes(kind).sum() for kind in {task.kind for task in tasks}}
    tasks.sort(key=lambda task: -stakes[task.kind])
    tasks.sort(key=lambda task: (-relaxation.weights[task.factors].sum(), task.factors[0]))
    return tasks


class _Ranked(NamedTuple):
    """The ``tasks`` that the solver may raise most are first. Each has one of the ``bounds``."""

    relaxation: Relaxation
    tasks: list[Task]
    bounds: Floats

    def total(self) -> float:
        return combined(self.relaxation, self.tasks, self.bounds.tolist())


def _under_surveys(relaxation: Relaxation, jobs: Jobs, seconds: float) -> _Ranked:
    """Of three ways to pay for the campaigns, the one with the highest quick bounds."""
    allowance, by_risk = Allowance(seconds, time() + seconds), shared_by_risk(relaxation)
    by_risk = with_compulsory_work(by_risk)
    options = by_risk, steeper(by_risk), relaxation
    try:
        return max((_by_routine(one, jobs, allowance) for one in options), key=_Ranked.total)
    finally:
        allowance.halt()


def _by_routine(relaxation: Relaxation, jobs: Jobs, allowance: Allowance) -> _Ranked:
    tasks = _by_stake(relaxation)
    works = [partial(routine_bound, relaxation.only([k]), 0, z, allowance) for k, z in tasks]
    found = jobs.run(works, lambda *_: None)
    gains = [
        relaxation.counts[kind] * relaxation.weights[factors].sum() * (one.usual - one.bound)
        if one
        else 0.0
        for (kind, factors), one in zip(tasks, found, strict=True)
    ]
    order = np.argsort(-np.array(gains), kind="stable")
    bounds = np.array([one.bound if one else -math.inf for one in found])
    return _Ranked(relaxation, [tasks[number] for number in order], bounds[order])


def _batches(model: SystemModel, relaxation: Relaxation, tasks: list[Task]) -> list[list[int]]:
    """The places of like POMDPs."""
    batches: dict[tuple[int, ...], list[int]] = {}
    parts = max(_FEWEST_JOBS // len(model.chains), 1)
    chain_of = [model.chain_of[one.kinds[0]] for one in relaxation.components]
    for place, (kind, factors) in enumerate(tasks):
        starts = len(relaxation.components[kind].starts.counts)
        batches.setdefault((chain_of[kind], factors[0] % parts, starts), []).append(place)
    return list(batches.values())
