"""From a POMDP with one joint state to a policy with bounds."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dbnpomdp.arguments import checked_count, checked_progress
from dbnpomdp.errors import DbnPomdpError, InputError
from dbnpomdp.pomdp import POMDP, Belief, Policy
from dbnpomdp.pomdp.admissible import SLIGHT_PENALTY, Admissible
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.pomdp.coverage import Coverage
from dbnpomdp.pomdp.tables import Integers
from dbnpomdp.solvers import options, warm
from dbnpomdp.solvers._engine import Engine
from dbnpomdp.solvers.allowance import Allowance
from dbnpomdp.solvers.budget import MIN_SECONDS, NO_LIMIT, Budget, ProgressLog
from dbnpomdp.solvers.cells import Cell
from dbnpomdp.solvers.costs import lay_out_costs
from dbnpomdp.solvers.layout import Layout
from dbnpomdp.solvers.limited.relaxation import Relaxation, lower_bound_of
from dbnpomdp.solvers.limited.solving import solve_within_limits
from dbnpomdp.solvers.preparation import prepare
from dbnpomdp.solvers.record import Points, SearchRecord
from dbnpomdp.solvers.solution import Method, Progress, Solution
from dbnpomdp.solvers.terminal.bounds import Bounds
from dbnpomdp.solvers.terminal.solving import solve_to_the_end

DEFAULT_MEMORY_LIMIT = 2 * 2**30
# Vectors that the start does not need are kept up to this size, for beliefs off the policy's path.
_SPARE_POLICY_BYTES = 8 * 2**20
# The rest of the time limit is for ending the last round and freeing the solver's tables.
_SHARE_FOR_SEARCHING, _SECONDS_TO_FREE_A_BYTE = 0.985, 3e-10
_SHARE_FOR_RESTORING = 0.3  # of the time, for the policy of a warm start
# Shares of the memory that the initial bounds leave free. The first is for optional speed-ups, and
# again for spare vectors. The second is for what the engine allocates between two checks.
_SHARE_TO_SPARE, _MARGIN = 0.2, 0.05
_CROSSING = 1e-9  # of the largest possible total; rounding stays far below it


def solve_flat(
    pomdp: POMDP,
    *,
    gap: float,
    time_limit: float | None,
    threads: int | None,
    max_iterations: int | None,
    method: str = "auto",
    seed: int = 0,
    memory_limit: int | None = None,
    progress: Callable[[Progress], object] | None = None,
    start: Belief | None = None,
    warm_start: Solution | None = None,
) -> Solution:
    """For a model with one joint state. The arguments are those of ``solve``."""
    began = time.monotonic()
    search = options.checked_method(method)
    options.check_gap_and_time(gap, time_limit)
    threads = options.checked_threads(threads)
    seed = checked_count("The seed", seed, 0) % 2**64
    iterations = _limit("max_iterations", max_iterations, NO_LIMIT)
    memory = _limit("memory_limit", memory_limit, DEFAULT_MEMORY_LIMIT)
    if search == "perseus" and time_limit is None and max_iterations is None:
        raise InputError("perseus does not close the gap. Give a time_limit or max_iterations.")
    progress = checked_progress(progress)
    starts = options.checked_starts(pomdp, start)
    allowed = math.inf if time_limit is None else time_limit
    budget = Budget(gap, began, allowed, iterations, memory, progress, allowed, allowed, memory)
    run = partial(_search, search=search, threads=threads, seed=seed)
    without_search = {} if pomdp.ending else Admissible.of(pomdp).constraints
    if len(pomdp.constraints) > len(without_search):
        solve_relaxed = partial(run, starts=starts, is_relaxation=True)
        solution = solve_within_limits(pomdp, starts, solve_relaxed, budget, warm_start, threads)
    elif pomdp.ending is not None:

        def inner(model: POMDP, part: Budget) -> Solution:
            return run(model, part, None, starts=model.initial_beliefs()).solution

        solution = solve_to_the_end(pomdp, starts, search, Bounds(inner, pomdp.cost_sign, budget))
    else:
        solution = run(pomdp, budget, warm_start, starts=starts).solution
    return replace(solution, pomdp=pomdp, policy=replace(solution.policy, solved_for=pomdp))


def _search(
    pomdp: POMDP,
    budget: Budget,
    warm_start: Solution | None,
    *,
    starts: Starts,
    search: Method,
    threads: int,
    seed: int,
    is_relaxation: bool = False,
) -> Relaxation:
    """Run the engine. For the relaxation of a constrained model, its lower bound is kept."""
    record, admissible = warm_start._record if warm_start else None, Admissible.of(pomdp)
    pomdp = admissible.replaced(pomdp, SLIGHT_PENALTY)
    layout, dynamics, reuse, outside, free = prepare(pomdp, starts, budget, record)
    if is_relaxation:  # the constrained search needs a searched lower bound after every renewal
        layout = replace(layout, is_renewed=0 * layout.is_renewed)
    old_policy, old_points = None, None
    if warm_start is not None:
        allowance = Allowance(max(_SHARE_FOR_RESTORING * budget.planned, MIN_SECONDS), free / 2)
        old_policy = warm.earlier_policy(warm_start.policy, pomdp, layout, reuse, allowance)
        free -= allowance.memory_taken
    if record and reuse and search != "perseus":
        old_points = warm.earlier_points(record, layout, reuse, budget.planned, free)
    costs = lay_out_costs(pomdp, layout)
    engine = Engine(layout, costs, threads if search == "auto" else 1, seed, _SHARE_TO_SPARE * free)
    log = ProgressLog(budget, costs.unit)
    spare = min(_SPARE_POLICY_BYTES, _SHARE_TO_SPARE * free)
    memory = int(min(budget.memory - outside - spare - _MARGIN * free, NO_LIMIT / 2))
    # Exporting the policy has its own reserve in the engine. This one is for freeing the tables.
    seconds = budget._replace(seconds=_SHARE_FOR_SEARCHING * budget.seconds).seconds_left
    seconds -= _SECONDS_TO_FREE_A_BYTE * engine.bytes_used
    lower, upper, stopped, made = engine.run(
        search, budget.gap, seconds, budget.iterations, memory, log.note, old_policy, old_points
    )
    if not lower - upper <= _CROSSING * costs.lifetime:
        raise DbnPomdpError(
            "The solver's bounds have crossed, so neither can be trusted. Check that the model's "
            "probabilities sum to 1; if they do, this is a bug: please report it with the model."
        )
    policy = admissible.relabelled(_policy(pomdp, layout, engine, spare))
    room = budget.memory - outside - engine.bytes_used - policy.vectors.nbytes
    points = Points(*engine.points(room if dynamics and search != "perseus" else 0))
    lower_bound = lower_bound_of(layout, engine) if is_relaxation else None
    del engine
    last, is_finite = log.now(lower, upper), layout.steps is not None
    solution = Solution(
        objective=pomdp.objective,
        lower=last.lower,
        upper=last.upper,
        policy=policy,
        stopped=stopped,
        solve_seconds=last.seconds,
        method=search,
        iterations=made,
        history=(*log.history, last),
        _record=SearchRecord(dynamics, layout.graph, is_finite, points) if dynamics else None,
    )
    return Relaxation(solution, lower_bound, 2 * (budget.memory - room))  # with the record


def _limit(name: str, value: int | None, default: int) -> int:
    return default if value is None else min(checked_count(name, value, 0), NO_LIMIT)


def _policy(pomdp: POMDP, layout: Layout, engine: Engine, spare: float) -> Policy:
    each = 8 * layout.hidden + 24 * layout.graph.links.mean() + 50
    vectors, stages, choices, edges = engine.policy(int(spare // each))
    return Policy(
        actions=pomdp.actions,
        objective=pomdp.objective,
        horizon=pomdp.horizon,
        vectors=vectors,
        choices=choices,
        blocks=layout.graph.blocks[layout.stage_cells[stages]],
        steps=layout.stage_steps[stages],
        edges=edges,
        known=pomdp.known,
        hidden=pomdp.hidden,
        coverage=_coverage(layout, stages),
    )


def _coverage(layout: Layout, stages: Integers) -> Coverage | None:
    numbers: dict[Cell, int] = {}
    index = np.array([numbers.setdefault(cell, len(numbers)) for _, cell in layout.graph.places])
    if all(len(cell.members) == layout.hidden for cell in numbers):
        return None
    masks = np.zeros((len(numbers), layout.hidden), dtype=bool)
    for mask, cell in zip(masks, numbers, strict=True):
        mask[cell.members] = True
    return Coverage(index[layout.stage_cells[stages]].astype(np.int64), masks)
