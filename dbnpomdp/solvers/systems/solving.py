"""``solve_system``: from the model of a system to a policy and its cost, within a time limit."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dbnpomdp.arguments import checked_count, checked_instance, checked_progress
from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.system import Batch, Beliefs, Estimate, SystemModel, SystemPolicy
from dbnpomdp.pomdp.system.estimate import Recorder, joined_runs
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.options import check_gap_and_time, checked_threads
from dbnpomdp.solvers.systems.bounds.proving import least_cost, lower_bound
from dbnpomdp.solvers.systems.budgets import BudgetOutcome, at_budgets
from dbnpomdp.solvers.systems.clock import Clock, StopError, SystemProgress
from dbnpomdp.solvers.systems.component import ComponentPolicy
from dbnpomdp.solvers.systems.evaluation import ESTIMATING, SELECTING, Evaluator, Jobs, sample_size
from dbnpomdp.solvers.systems.grid.tables import Grid
from dbnpomdp.solvers.systems.grid.visited import initial_grids
from dbnpomdp.solvers.systems.mean_field.policy import MeanFieldPolicy
from dbnpomdp.solvers.systems.memory import release_memory
from dbnpomdp.solvers.systems.priced.search import (
    PriceSearch,
    bound_of_a_few,
    episodes_to_compare,
    prices_apply,
)
from dbnpomdp.solvers.systems.product.policy import JointPolicy
from dbnpomdp.solvers.systems.product.search import ExactSearch, is_within
from dbnpomdp.solvers.systems.reduction import from_step_zero, with_a_horizon, with_coarse_factor
from dbnpomdp.solvers.systems.rules.fallback import fallback_rule
from dbnpomdp.solvers.systems.search import PolicySearch, episodes_per_iteration

DEFAULT_TIME_LIMIT = 60.0

# Shares of the time that is left: for the lower bound, and for the final estimate. That needs more
# after a search on representative kinds, since every kind's best response is still to be solved.
_FOR_THE_BOUND, _FOR_THE_ESTIMATE, _AFTER_REDUCTION = 0.3, 0.12, 0.28
# Under a limit on a sum, the episodes of a very severe z take most of the work and weigh nothing.
_TILT_UNDER_A_LIMIT = 0.6
# Where the clock does not end a stage, it gets so much work for each iteration of the search.
_EPISODES_PER_ITERATION, _SOLVER_ITERATIONS = 100, 5
_MOST_SAMPLES = 200
# More components than these average out within an episode, so they need that much fewer.
_USUAL_COMPONENTS = 200
# A joint policy's control variate has a mean of 0 only up to about this share of the costs.
_SINGLE_PRECISION = 1e-5
# An exact grid beside the planner: its share of the time, and the iterations for each pass.
_FOR_AN_EXACT_GRID, _ITERATIONS_IN_A_PASS, _MOST_PASSES = 0.25, 4, 16
# The search for prices: its gap where none is given, and its share of the time.
_NEAR_ENOUGH, _FOR_THE_PRICES = 0.005, 0.6
# Its policy's control variate leaves little noise, so the estimate needs few episodes.
_AT_PRICES, _FEWEST_AT_PRICES = 1000, 16
# Campaigns that cost less than this share of all cannot be worth a search for their schedule.
_SLIGHT = 0.01
# On an exact grid alone only the slack is sampled, which needs little time and few episodes.
_FOR_THE_SLACK, _FEWEST_FOR_THE_SLACK, _MOST_FOR_THE_SLACK = 0.08, 128, 512


@dataclass(frozen=True, eq=False, repr=False)
class SystemSolution:
    """A policy for a system, from ``solve_system``.

    Attributes
    ----------
    policy : SystemPolicy
    estimate : Estimate
        Its expected cost, from episodes that had no part in choosing it.
    lower : float or None
        A proved lower bound on the cost of any policy. An old file may have none, and so may a
        start with repairs made.
    stopped : {"time", "iterations", "gap", "converged", "interrupt"}
    solve_seconds : float
    is_cut_short : bool
        Whether the search ended before its first full cycle. The policy may then be a simple rule.
    prices : ndarray or None
        By year: what one more unit of its budget saves beyond itself, in that year's money.
    at_budgets : tuple of BudgetOutcome
        What other budgets would bring, if ``quantities`` were given.
    """

    policy: SystemPolicy
    estimate: Estimate
    lower: float | None
    stopped: str
    solve_seconds: float
    is_cut_short: bool
    prices: Floats | None = None
    at_budgets: tuple[BudgetOutcome, ...] = ()


def solve_system(
    model: SystemModel,
    *,
    start: Beliefs | None = None,
    gap: float = 0.0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    max_iterations: int | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    seed: int = 0,
    progress: Callable[[SystemProgress], object] | None = None,
    point_based: bool = False,
    grids: Sequence[Grid] | None = None,
    jobs: Jobs | None = None,
    elapsed: float = 0.0,
    coarse: bool = False,
    quantities: Floats | None = None,
) -> SystemSolution:
    """Find a policy for a system, and estimate its expected cost.

    1. Tune a simple heuristic rule, to fall back on.
    2. Prove a lower bound, by cutting the components loose from each other.
    3. Improve a policy until stopped, also by Ctrl-C: by backward induction on the joint beliefs of
       up to three components, and by a mean-field approximation for more.
    4. Estimate the best policy's cost on fresh episodes, so that choosing it leaves no bias.

    For a few components of few states, backward induction on exact grids takes the place of the
    first three steps, and gives both the policy and the bound. So does a search for prices, where
    components of few states share nothing but a budget. If they share campaigns too, its policy is
    the one to beat.

    Parameters
    ----------
    model : SystemModel
    start : Beliefs, optional
        One episode at any step before the horizon; by default, the new system. Costs are discounted
        to that step, and the policy serves from it on.
    gap : float, default 0
        On exact grids, stop once the top of the estimate's interval is this near to the bound.
        The search for prices stops there too, or at 0.5% if it is 0.
    time_limit : float or None, default 60
        Seconds for all four stages. A first policy is always found and costed.
    max_iterations : int, optional
        Of the search. With no time limit, a seed then gives the same result on any threads.
    memory_limit : int, optional
        Bytes for the exact grids, which take at most about 1.2 GiB in any case, and for the bound.
    threads : int, optional
    seed : int, default 0
    progress : callable, optional
        Called with a ``SystemProgress``.
    point_based : bool, default False
        Whether a single new component gets the policy of the point-based solver. It must have a
        horizon and ages, and no common factor.
    grids : sequence of Grid, optional
        For each chain its ``initial_grid``, if those are built already. They serve a new system.
    jobs : Jobs, optional
        Where the solves of the lower bound and the estimate's episodes run. By default, on the
        threads.
    elapsed : float, default 0
        Seconds of the time limit that the caller has spent, such as in building the model.
    coarse : bool, default False
        Whether the search has a third of the values of the common factor and a briefer first
        cycle, for large beliefs. Any ``grids`` are then those of each ``coarse_chain``. The policy
        and its cost are on the whole model all the same.
    quantities : ndarray, optional
        With one for each component, the solution also says what a tenth more or less money would
        do to the cost, and to the share of the whole quantity that is in each hidden state.

    Returns
    -------
    SystemSolution
    """
    check_options(time_limit, max_iterations, seed, progress)
    check_gap_and_time(gap, time_limit)
    memory = math.inf if memory_limit is None else checked_count("memory_limit", memory_limit, 1)
    start, threads = _checked_start(model, start), checked_threads(threads)
    max_iterations = max_iterations and int(max_iterations)  # it may be a whole float
    iterations, end = max_iterations or math.inf, time_limit or math.inf
    solver_iterations = max_iterations and _SOLVER_ITERATIONS * max_iterations
    if not start.is_at_start:
        point_based, grids = False, None
    _check_limits(model)
    clock, rule, lower, stopped = Clock(progress, elapsed), None, least_cost(start), "time"
    with ThreadPoolExecutor(threads) as pool:
        is_single, first = point_based and ComponentPolicy.can_take(model), from_step_zero(start)
        whole = Evaluator(first, int(seed), clock, pool)
        has_grid = not is_single and start.made is None
        exact = ExactSearch.of(whole, memory, start.step - first.step) if has_grid else None
        if exact and exact.suffices:
            return _solved_exactly(exact, gap, end, iterations, threads)
        priced = None
        if prices_apply(first):
            priced = _at_prices(whole, gap or _NEAR_ENOUGH, end, iterations, threads, quantities)
            if priced.stopped != "converged" or not _has_dear_campaigns(model, priced.estimate):
                return priced
            whole = replace(whole, clock=(clock := Clock(progress, priced.solve_seconds)))
        searched = with_a_horizon(first)
        searched = with_coarse_factor(searched, for_search=True) if coarse else searched
        tilt = _TILT_UNDER_A_LIMIT if model.has_system_limit else 1.0
        evaluator = Evaluator(searched, int(seed), clock, pool, tilt)
        search = PolicySearch(evaluator, tuple(grids or initial_grids(evaluator)), is_brief=coarse)
        release_memory(clock.seconds - elapsed)
        try:
            if is_single:
                clock.begin("planning")
                lower, stopped = search.solve_single(end, solver_iterations, threads)
            else:
                rule = None if model.is_endless else fallback_rule(search.reduced.evaluator)
                clock.begin("proving", clock.after(_FOR_THE_BOUND, end))
                jobs = jobs or Jobs.on_threads(evaluator, threads)._replace(
                    memory=memory / (threads + 1)
                )
                lower = max(
                    bound_of_a_few(first, clock.left / 2),
                    lower_bound(start, evaluator, search.full.grids, jobs, max_iterations),
                )
                lower = max(lower, priced.lower) if priced and priced.lower is not None else lower
                clock.lower = lower if math.isfinite(lower) else None
                release_memory(clock.seconds)
                if exact:
                    passes = min(iterations / _ITERATIONS_IN_A_PASS, _MOST_PASSES)
                    clock.begin("proving", clock.after(_FOR_AN_EXACT_GRID, end), passes)
                    with suppress(StopError):
                        exact.run(gap, is_timed=max_iterations is None)
                    clock.cost = None  # the grid's policy has kept no limit
                kept = _FOR_THE_ESTIMATE + _AFTER_REDUCTION * search.share_of_kinds_left_out
                clock.begin("planning", clock.after(1 - kept, end), iterations)
                search.run()
        except StopError:
            stopped = "iterations" if clock.ticks >= iterations else "time"
        except KeyboardInterrupt:
            stopped = "interrupt"
            clock.halt()
        release_memory(clock.seconds)
        # Threads that are still at work keep the old clock, which stops them.
        evaluator = replace(evaluator, clock=Clock(progress, clock.seconds, cost=clock.cost))
        evaluator.clock.begin("costing")
        # A rule would look cheap where it can pass a limit by not inspecting.
        if search.is_cut_short and rule is not None and not model.limits_need_findings:
            search.consider_rule(rule, evaluator.clock)
        policy = search.incumbent.build(evaluator).on(model)
        # Ctrl-C may have ended the workers too.
        workers = jobs if jobs and jobs.is_remote and stopped != "interrupt" else None
        evaluator = replace(evaluator, start=first, workers=workers)
        if priced and _is_cheaper(evaluator, priced.policy, policy):
            return replace(
                priced,
                lower=max(lower, priced.lower or lower),
                stopped=stopped,
                solve_seconds=clock.seconds,
            )
        episodes = _EPISODES_PER_ITERATION * (max_iterations or 500)
        end = 0 if stopped == "interrupt" else end
        estimate = _estimate(
            evaluator, policy, end, math.inf if stopped == "time" else episodes, threads
        )
    if isinstance(policy, MeanFieldPolicy | JointPolicy):
        policy = replace(policy, origin=start.step - first.step)
    lower = max(lower, exact.lower) if exact else lower
    is_cut_short = search.is_cut_short and (rule is not None or len(model) > 1)
    # Less what is sunk, a loose bound may say nothing.
    proved = None if start.made is not None and lower < 0 else lower
    solution = SystemSolution(policy, estimate, proved, stopped, clock.seconds, is_cut_short)
    return _with_other_budgets(solution, replace(evaluator, threads=None), quantities)


def _at_prices(
    evaluator: Evaluator,
    gap: float,
    end: float,
    iterations: float,
    threads: int,
    quantities: Floats | None,
) -> SystemSolution:
    """The gap counts as closed only if fresh episodes bear that out."""
    clock, model, stopped = evaluator.clock, evaluator.model, "converged"
    clock.begin("planning", clock.after(_FOR_THE_PRICES, end), iterations)
    search = PriceSearch(evaluator)
    try:
        search.run(gap)
    except StopError:
        stopped = "iterations" if clock.ticks >= iterations else "time"
    except KeyboardInterrupt:
        stopped, end = "interrupt", 0
        clock.halt()
    costing = Clock(clock.listener, clock.seconds, cost=clock.cost)
    costing.lower = clock.lower
    costing.begin("costing")
    episodes = max(_AT_PRICES, _FEWEST_AT_PRICES * len(model) / _USUAL_COMPONENTS)
    evaluator, policy = replace(evaluator, clock=costing), search.policy.prepared()
    end = end if quantities is None else costing.after(0.5, end)
    estimate = _estimate(evaluator, policy, end, episodes, threads, _AT_PRICES // 4)
    if stopped == "converged" and is_within(search.lower, estimate.value + estimate.ci95, gap):
        stopped = "gap"
    lower = search.lower if math.isfinite(search.lower) else least_cost(evaluator.start)
    # Where forced work passes the budget, its prices do not say what more money is worth.
    is_kept = estimate.compliance is not None and not estimate.compliance.ever_over_budget
    prices = policy.prices if model.demands.budget and is_kept and not search.is_cut_short else None
    proved = None if evaluator.start.made is not None and lower < 0 else lower
    solution = SystemSolution(
        policy, estimate, proved, stopped, costing.seconds, search.is_cut_short, prices
    )
    return _with_other_budgets(solution, evaluator, quantities, search)


def _with_other_budgets(
    solution: SystemSolution,
    evaluator: Evaluator,
    quantities: Floats | None,
    search: PriceSearch | None = None,
) -> SystemSolution:
    """A search that was cut short is no basis for them, and Ctrl-C only skips them."""
    is_interrupted = solution.stopped == "interrupt" or evaluator.clock.left <= 0
    if quantities is None or solution.is_cut_short or is_interrupted:
        return solution
    own = solution.policy, solution.estimate.value, solution.lower
    try:
        outcomes = at_budgets(evaluator, *own, quantities, search)
    except KeyboardInterrupt:
        evaluator.clock.halt()
        return solution
    return replace(solution, at_budgets=outcomes, solve_seconds=evaluator.clock.seconds)


def _has_dear_campaigns(model: SystemModel, estimate: Estimate) -> bool:
    return bool((estimate.campaigns * model.campaigns.costs).sum() > _SLIGHT * abs(estimate.value))


def _is_cheaper(evaluator: Evaluator, policy: SystemPolicy, other: SystemPolicy) -> bool:
    episodes = 4 * episodes_to_compare(evaluator.model)
    own, others = (evaluator.cost(one, episodes, (SELECTING, 1)) for one in (policy, other))
    return own < others


def _solved_exactly(
    search: ExactSearch, gap: float, end: float, iterations: float, threads: int
) -> SystemSolution:
    """The gap counts as closed only if fresh episodes bear that out."""
    clock, stopped = search.evaluator.clock, "gap"

    def estimated(end: float) -> Estimate:
        assert search.policy is not None
        costing = Clock(clock.listener, clock.seconds, cost=clock.cost)
        costing.lower = search.lower
        costing.begin("costing")
        evaluator = replace(search.evaluator, clock=costing)
        episodes = _MOST_FOR_THE_SLACK * (1 if stopped != "time" else 8)
        found = _estimate(evaluator, search.policy, end, episodes, threads, _FEWEST_FOR_THE_SLACK)
        # An interval of 0 means that the policy leaves nothing to chance.
        return replace(found, ci95=found.ci95 and found.ci95 + search.unseen(found.episodes))

    clock.begin("planning", clock.after(1 - _FOR_THE_SLACK, end), iterations)
    search.begin()
    try:
        while True:
            search.run(gap, is_timed=iterations == math.inf)
            estimate = estimated(end)
            if is_within(search.lower, estimate.value + estimate.ci95, gap):
                break
            search.upper = estimate.value + estimate.ci95
            clock.tick()
    except (StopError, KeyboardInterrupt) as error:
        stopped = "iterations" if clock.ticks >= iterations else "time"
        stopped = "interrupt" if isinstance(error, KeyboardInterrupt) else stopped
        clock.halt()
        estimate = estimated(0 if stopped == "interrupt" else end)
    assert search.policy is not None
    is_cut_short = math.isinf(search.upper)
    return SystemSolution(
        search.policy, estimate, search.lower, stopped, clock.seconds, is_cut_short
    )


def check_options(
    time_limit: object, max_iterations: object, seed: object, progress: object
) -> None:
    check_gap_and_time(0, time_limit)
    checked_progress(progress)
    checked_count("The seed", seed, 0)
    if max_iterations is not None:
        checked_count("max_iterations", max_iterations, 1)
    elif time_limit is None or time_limit == math.inf:
        raise InputError(
            "The search goes on until it is stopped. Give time_limit or max_iterations."
        )


def _checked_start(model: SystemModel, start: Beliefs | None) -> Beliefs:
    checked_instance("model", model, SystemModel)
    if start is None:
        return Beliefs.at_start(model)
    if checked_instance("start", start, Beliefs).model is not model or len(start) != 1:
        raise InputError(
            "start must be one episode of this model. Begin at Beliefs.at_start(model)."
        )
    if start.step >= model.horizon and not model.is_endless:
        raise InputError(
            f"start is in step {start.step}, the horizon: no decision is left to take."
        )
    return start


def _check_limits(model: SystemModel) -> None:
    """The shield looks one step ahead. Only a structure may go on with a warning instead."""
    for kind in np.flatnonzero(model.limits.by_kind < 1).tolist():
        number, limit = model.chain_of[kind], model.limits.by_kind[kind]
        if not (model.chains[number].is_of_failure or model.can_keep(number, limit)):
            raise InputError(
                f"No action of component {np.argmax(model.kinds == kind)} keeps its constraint in "
                "every hidden state, so a policy for many components could not be sure to keep it. "
                "Give it such an action, as a replacement that always works is under a limit on "
                "the state after the step, or raise the limit."
            )


def _estimate(
    evaluator: Evaluator,
    policy: SystemPolicy,
    end: float,
    episodes: float,
    threads: int,
    fewest: int | None = None,
) -> Estimate:
    """Samples of fresh episodes, until there are enough or the next would pass the ``end``.

    After Ctrl-C it still takes a first sample, unless that is interrupted too.
    """
    clock, fewest = evaluator.clock, fewest or 2 * episodes_per_iteration(evaluator.model)
    episodes, start = max(episodes, fewest), clock.seconds
    size = int(min(sample_size(evaluator.model), fewest, episodes / 2))
    episodes *= min(_USUAL_COMPONENTS / len(evaluator.model), 1)
    wanted = math.ceil(min(episodes / size, _MOST_SAMPLES))
    parts = len(evaluator.environments(size, (ESTIMATING, 0)))
    at_once = math.ceil((evaluator.workers.parallel if evaluator.workers else threads) / parts)
    runs: list[tuple[Batch, Recorder]] = []
    while (first := len(runs) // parts) < wanted:
        began, numbers = clock.seconds, range(first, min(first + at_once, wanted))
        batches = [one for n in numbers for one in evaluator.environments(size, (ESTIMATING, n))]
        sample: list[tuple[Batch, Recorder]] = []  # only a whole one counts
        try:
            for run in evaluator.simulate(Evaluator.record, policy, batches):
                if len(sample := joined_runs(sample, [run])) == parts:
                    runs, sample = joined_runs(runs, sample), []
                done = (len(runs) + len(sample)) / parts / wanted
                clock.report(max(done, (clock.seconds - start) / (end - start + 1e-9)))
        except KeyboardInterrupt:
            clock.halt()
            if runs:
                break
            if not end:
                raise
            again = Clock(clock.listener, clock.seconds, clock.cost)
            again.begin("costing")
            here = replace(evaluator, clock=again, workers=None)
            return _estimate(here, policy, 0, 0, threads, fewest)
        if 2.5 * clock.seconds - 1.5 * began > end:
            break
    estimate = Estimate.of(runs)
    if isinstance(policy, JointPolicy) and any(one.control_variate.any() for one, _ in runs):
        rounding = _SINGLE_PRECISION * float(np.abs(estimate.by_step).sum())
        return replace(estimate, ci95=estimate.ci95 + rounding)
    return estimate
