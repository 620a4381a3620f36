"""From a structure's case to its plan, within a time limit."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from dbnpomdp.cases.data import CaseData
from dbnpomdp.solvers import options
from dbnpomdp.structures.assembly import assemble
from dbnpomdp.structures.estimate import Batch, Estimate
from dbnpomdp.structures.lives import Ledger, NetworkTruth, lives_in_a_batch
from dbnpomdp.structures.policy import BiddingPolicy
from dbnpomdp.structures.search import Search
from dbnpomdp.structures.solved import SolvedStructure
from dbnpomdp.structures.trials import Trial
from dbnpomdp.workers.opening import open_workers
from dbnpomdp.workers.pool import Workers

DEFAULT_TIME_LIMIT = 60.0


class Progress(NamedTuple):
    """How far a ``stage`` is: "learning", "planning", "proving" or "costing".

    ``cost`` is that of the best plan so far, on the lives that it was tuned on.
    """

    stage: str
    share: float
    seconds: float
    cost: float | None = None


def plan_structure(
    case: CaseData,
    *,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    max_iterations: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: Callable[[Progress], object] | None = None,
) -> SolvedStructure:
    began, threads = time.monotonic(), options.checked_threads(threads)

    def report(stage: str, share: float, cost: float | None = None) -> None:
        if progress:
            progress(Progress(stage, share, time.monotonic() - began, cost))

    with ThreadPoolExecutor(threads) as pool:
        here = nullcontext(Workers(pool.submit, lambda: threads))
        with open_workers(scheduler, workers or threads) if workers or scheduler else here as team:
            model, grids = assemble(case, team, lambda done, of: report("learning", done / of))
        search = Search(model, grids, pool)
        draft, lives = search.first_draft(), max(lives_in_a_batch(model) // 4, 50)
        for number in range(10):
            draft, cost = search.settle(draft, lives, number, 0.4, 0.4)
        if model.groups:
            rungs = 12 if len(model.factor) == 1 else 4
            draft = replace(draft, outlook=draft.outlook.with_rungs(rungs, model, search.company))
        for number in range(max_iterations or 15):
            draft, cost = search.settle(draft, lives, 10 + number, 0.3, 0.3)
            report("planning", number / 15, cost)
        policy = search.answer(draft)[0].rounded()
        truths = search.truths(16 * lives, 1000 + seed)
        estimate = Estimate.of(list(search.map(lambda one: _batch(search, policy, one), truths)))
    return SolvedStructure(model, policy, estimate, None, "iterations", time.monotonic() - began)


def _batch(search: Search, policy: BiddingPolicy, truth: NetworkTruth) -> Batch:
    ledger = Ledger(search.start, truth)
    return Batch(truth, ledger.record, Trial(policy, truth).run(search.start, ledger=ledger).luck)
