"""``lower_bound``: the better of two bounds, which are jobs that run side by side."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import time
from typing import Any

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, SystemModel
from dbnpomdp.pomdp.system.pool import NONE
from dbnpomdp.solvers.systems.bounds.allowance import Allowance
from dbnpomdp.solvers.systems.bounds.alone import Task, bound_tasks, combined, tasks_of
from dbnpomdp.solvers.systems.bounds.calendars import calendar_bound, can_share_calendars
from dbnpomdp.solvers.systems.bounds.classes import EXACT
from dbnpomdp.solvers.systems.bounds.multipliers import tuned
from dbnpomdp.solvers.systems.bounds.relaxation import Relaxation, classes_of, relaxed
from dbnpomdp.solvers.systems.bounds.resources import Resources, best_prices, can_price
from dbnpomdp.solvers.systems.certainties import with_repairs_to_choose
from dbnpomdp.solvers.systems.clock import StopError
from dbnpomdp.solvers.systems.evaluation import Evaluator, Jobs
from dbnpomdp.solvers.systems.grid.tables import Grid

_SHARE_FOR_MULTIPLIERS, _SHARE_FOR_RESOURCES = 0.25, 0.6
# The prices of resources are sought on so few classes, however unlike their kinds must then be.
_PRICED_CLASSES, _TOLERANCES = 8, (EXACT, 0.03, 0.1, 0.3, 1, 10)
# Beyond so many states in all blocks of all solves, the values of z share one solve if they can.
_MOST_STATES = 2e7
# A bound that must be loose gets this share of its time, and leaves the rest to the search.
_SHARE_IF_LOOSE, _MOST_SOLVES = 0.4, 500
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
    relaxation, clock, model = relaxed(start), evaluator.clock, start.model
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
    relaxation = _with_fewer_solves(relaxation)
    if not (batches := _batches(model, relaxation)):
        return max(floor, proved)
    left = began + seconds - clock.seconds
    has_calendars = left > 0 and can_share_calendars(relaxation)
    # With one core, the two bounds take turns.
    lanes = max(jobs.parallel - has_calendars, 0.5) / len(batches)
    each, whole = (Allowance(left * min(n, 1), time() + left) for n in (lanes, jobs.parallel / 2))
    each.memory = jobs.memory
    rounds = math.ceil(_ROUNDS * iterations) if iterations else math.inf
    works: list[Callable[[], Any]] = [partial(calendar_bound, relaxation, whole, rounds)]
    works = works if has_calendars else []
    options = each, iterations and _SOLVER_ITERATIONS * iterations, max(int(lanes), 1)
    for batch in batches:
        own, places = np.unique([task.kind for task in batch], return_inverse=True)
        tasks = [task._replace(kind=place) for task, place in zip(batch, places, strict=True)]
        works.append(partial(bound_tasks, relaxation.only(own.tolist()), tasks, *options))
    try:
        found = jobs.run(works, lambda done, count: clock.report(done / count))
    finally:  # on Ctrl-C, the threads are still at work
        each.halt()
        whole.halt()
    bounds = [
        bound
        for batch, some in zip(batches, found[-len(batches) :], strict=True)
        for bound in some or [-math.inf] * len(batch)
    ]
    alone = combined(relaxation, [task for batch in batches for task in batch], bounds)
    return max([alone, floor, proved, *(one for one in found[: -len(batches)] if one is not None)])


def _with_fewer_solves(relaxation: Relaxation) -> Relaxation:
    parts = relaxation.components
    sizes = [one.chain.blocks * one.chain.states * len(one.memory.after) for one in parts]
    states = sum(size for size, one in zip(sizes, parts, strict=True) if one.is_moved_by_z)
    if not relaxation.is_correlated or states * len(relaxation.weights) <= _MOST_STATES:
        return relaxation
    return replace(relaxation, components=tuple(one.until_z_moves_it() for one in parts))


def _with_resources(
    start: Beliefs, relaxation: Relaxation, seconds: float
) -> tuple[Relaxation, float]:
    """At the best prices that the time allows, with the bound that their search has proved."""
    if (resources := Resources.of(start, relaxation)) is None:
        return relaxation, -math.inf
    few: Resources | None = resources
    if len(relaxation.components) > _PRICED_CLASSES:
        few = Resources.of(start, relaxed(start, classes_of(start, _TOLERANCES, _PRICED_CLASSES)))
    if few is None or not can_price(few):
        return relaxation, -math.inf
    prices, proved = best_prices(few, Allowance(seconds, math.inf))
    return resources.priced(prices), proved


def _tasks(relaxation: Relaxation) -> list[list[Task]]:
    """For each class that has a choice to make."""
    components = enumerate(relaxation.components)
    return [tasks_of(relaxation, kind) for kind, one in components if one.has_a_choice]


def _batches(model: SystemModel, relaxation: Relaxation) -> list[list[Task]]:
    """Of like POMDPs. The likeliest z and the most at stake are first, if time runs out."""
    batches: dict[tuple[int, ...], list[Task]] = {}
    parts = max(_FEWEST_JOBS // len(model.chains), 1)
    chain_of = [model.chain_of[own[0]] for own in relaxation.classes.members]
    tasks = [task for own in _tasks(relaxation) for task in own]
    stakes = {kind: _stake(relaxation, kind) for kind in {task.kind for task in tasks}}
    tasks.sort(key=lambda task: -stakes[task.kind])
    tasks.sort(key=lambda task: (-relaxation.weights[task.factors].sum(), task.factors[0]))
    for task in tasks:
        starts = len(relaxation.components[task.kind].starts.counts)
        batches.setdefault((chain_of[task.kind], task.factors[0] % parts, starts), []).append(task)
    return list(batches.values())


def _stake(relaxation: Relaxation, kind: int) -> float:
    """Roughly, the risk of its components if they are left alone."""
    own, total = relaxation.components[kind], 0.0
    chain, starts = own.chain, own.starts
    block, z = starts.blocks[starts.counts.argmax()], int(relaxation.weights.argmax())
    masses = np.tensordot(starts.counts, starts.beliefs, 1) @ relaxation.weights
    for prices, discount in zip(own.prices[:, 0, 1:], relaxation.discounts, strict=True):
        total += discount * prices @ chain.amounts(block, 0)[: len(prices), :, z] @ masses
        if chain.move[block, 0, 0] != NONE:
            masses = masses @ chain.pool.written_out(chain.move[block, 0, 0], z)
        block = chain.next_block[block, 0, 0]
    return abs(total)
