"""From a structure's case to its plan, within a time limit."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from itertools import count
from typing import Literal

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.solvers import options
from dbnpomdp.structures.assembly import assemble
from dbnpomdp.structures.clock import Clock, Progress, StopError
from dbnpomdp.structures.contest import Contest
from dbnpomdp.structures.decision import StructurePolicy
from dbnpomdp.structures.estimate import Batch, Estimate
from dbnpomdp.structures.grid import Grid
from dbnpomdp.structures.improving import Improver
from dbnpomdp.structures.lives import lives_in_a_batch
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.outlook import Company
from dbnpomdp.structures.search import Draft, Search
from dbnpomdp.structures.solved import SolvedStructure
from dbnpomdp.structures.stand_ins import with_stand_ins
from dbnpomdp.structures.trials import COSTING, Bench
from dbnpomdp.workers.opening import checked_scheduler, open_workers
from dbnpomdp.workers.pool import Workers

__all__ = ["DEFAULT_TIME_LIMIT", "Progress", "plan_structure"]

DEFAULT_TIME_LIMIT = 60.0

# Of the time after learning, so much is kept for the winner's cost: more if it must first be made.
_FOR_COSTING, _FOR_FINISHING = 0.1, 0.35
# A round of the search takes about a tenth of a second on so many components in all its lives.
_COMPONENTS_IN_A_ROUND, _FEWEST_LIVES, _MOST_LIVES = 20_000, 100, 4_000
_ROUNDS_TO_JUDGE = 4
# Where the clock does not end the costing, it has so many lives for each iteration of the search.
_LIVES_FOR_AN_ITERATION, _FEWEST_TO_COST = 100, 400
_MOST_BATCHES = 200


def plan_structure(
    case: CaseData,
    *,
    time_limit: float | Literal["auto"] | None = "auto",
    max_iterations: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: Callable[[Progress], object] | None = None,
) -> SolvedStructure:
    """``"auto"`` is a minute, or twice as long as the learning takes if that is more."""
    _check(time_limit, max_iterations, workers, seed, progress)
    clock, threads = Clock(progress), options.checked_threads(threads)
    with ThreadPoolExecutor(threads) as pool:
        here = nullcontext(Workers(pool.submit, lambda: threads))
        is_remote = checked_scheduler(scheduler) or workers
        with open_workers(scheduler, workers or threads) if is_remote else here as team:
            model, grids = assemble(case, team, lambda done, of: clock.report(done / of))
        if isinstance(time_limit, str):
            time_limit = max(DEFAULT_TIME_LIMIT, 2 * clock.seconds)
        bench, end = Bench(model, seed, clock, pool), time_limit or math.inf
        policy, stopped = _search(bench, grids, end, max_iterations or math.inf)
        lives = math.inf if stopped == "time" else _LIVES_FOR_AN_ITERATION * clock.ticks
        estimate = _cost(bench, policy, 0 if stopped == "interrupt" else end, lives, threads)
    return SolvedStructure(model, policy, estimate, None, stopped, clock.seconds)


def _check(
    time_limit: object, max_iterations: object, workers: object, seed: object, progress: object
) -> None:
    if not (isinstance(time_limit, str) and time_limit == "auto"):
        options.check_gap_and_time(0, time_limit)
    options.check_progress(progress)
    options.checked_count("The seed", seed, 0)
    if workers is not None:
        options.checked_count("The number of workers", workers, 1, options.MAX_THREADS)
    if max_iterations is not None:
        options.checked_count("max_iterations", max_iterations, 1)
    elif time_limit is None or time_limit == math.inf:
        raise InputError(
            "A structure's plan improves until it is stopped. Give time_limit or max_iterations."
        )


def _search(
    bench: Bench, grids: tuple[Grid, ...], end: float, iterations: float
) -> tuple[StructurePolicy, str]:
    """The best policy, and what ended the search for it."""
    model, clock = bench.model, bench.clock
    whole = Search(bench, grids, Company.of(model))
    few = with_stand_ins(model, whole.company)
    search = Search(replace(bench, model=few), grids, whole.company.for_kinds(few))

    def finish(draft: Draft) -> StructurePolicy:
        draft = draft if few is model else replace(draft, loads=(None,) * len(model.cases))
        return whole.answer(draft)[0].rounded()

    lives = _lives_in_a_round(few)
    contest = Contest(search.bench, _ROUNDS_TO_JUDGE * lives, lambda: finish(search.first_draft()))
    improver = Improver(search, contest, finish, lives)
    kept = _FOR_COSTING if few is model else _FOR_FINISHING
    clock.begin("planning", clock.seconds + (1 - kept) * (end - clock.seconds), iterations)
    try:
        improver.open()
        improver.go_on()
    except StopError:
        stopped = "iterations" if clock.ticks >= iterations else "time"
    except KeyboardInterrupt:
        stopped = "interrupt"
    ticks = clock.ticks
    clock.begin("costing")
    clock.ticks = ticks
    return contest.finish(), stopped


def _lives_in_a_round(model: StructureModel) -> int:
    return min(max(_COMPONENTS_IN_A_ROUND // len(model), _FEWEST_LIVES), _MOST_LIVES)


def _cost(
    bench: Bench, policy: StructurePolicy, end: float, lives: float, threads: int
) -> Estimate:
    """Batches of fresh lives, until there are enough or the next would pass the ``end``."""
    clock, batches = bench.clock, []
    most = lives_in_a_batch(bench.model)
    size = min(_lives_in_a_round(bench.model), most)
    wanted = min(max(lives, _FEWEST_TO_COST) / size, _MOST_BATCHES)
    for first in count(0, threads):
        began = clock.seconds
        numbers = [n for n in range(first, first + threads) if n < wanted]
        truths = [bench.truths(size, (COSTING, number))[0] for number in numbers]
        batches += bench.map(lambda truth: Batch.run(bench, policy, truth), truths)
        clock.report(max(len(batches) / wanted, 0))
        if len(batches) >= wanted or 2.5 * clock.seconds - 1.5 * began > end:
            break
    return Estimate.of(batches)
