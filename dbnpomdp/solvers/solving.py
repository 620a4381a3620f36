"""``solve``: from a POMDP to a policy with bounds."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from dbnpomdp.arguments import checked_count
from dbnpomdp.errors import DbnPomdpError, InputError
from dbnpomdp.pomdp import POMDP, Belief, Policy
from dbnpomdp.solvers import options, warm
from dbnpomdp.solvers._engine import Engine
from dbnpomdp.solvers.costs import lay_out_costs
from dbnpomdp.solvers.dynamics import Dynamics
from dbnpomdp.solvers.graph import connect_cells
from dbnpomdp.solvers.layout import Layout, lay_out
from dbnpomdp.solvers.limited.graph import Starts
from dbnpomdp.solvers.limited.guide import Guide, lower_bound_of
from dbnpomdp.solvers.limited.solving import Budget, solve_within_limits
from dbnpomdp.solvers.record import Points, SearchRecord
from dbnpomdp.solvers.reduction import is_worth_reducing
from dbnpomdp.solvers.solution import Method, Progress, Solution
from dbnpomdp.solvers.terminal.bounds import Bounds
from dbnpomdp.solvers.terminal.solving import solve_to_the_end

DEFAULT_MEMORY_LIMIT = 2 * 2**30
# Vectors that the start does not need are kept up to this size, for beliefs off the policy's path.
_SPARE_POLICY_BYTES = 8 * 2**20
# The rest of the time limit is for ending the last round and freeing the solver's tables.
_SHARE_FOR_SEARCHING = 0.985
_SECONDS_BETWEEN_CALLS = 0.1  # as often as a progress bar is drawn
_CROSSING = 1e-9  # of the largest possible total; rounding stays far below it
_LARGEST_INT64 = 2**63 - 1


def solve(
    pomdp: POMDP,
    *,
    gap: float = 0.01,
    time_limit: float | None = 10.0,
    method: str = "auto",
    threads: int | None = None,
    seed: int = 0,
    max_iterations: int | None = None,
    memory_limit: int | None = None,
    progress: Callable[[Progress], object] | None = None,
    start: Belief | None = None,
    warm_start: Solution | None = None,
) -> Solution:
    """Find a policy, and bounds that hold the optimum.

    However the search stops, on a limit or on Ctrl-C, the bounds are true and the policy reaches
    ``value``. A run that stops on its gap or its iterations repeats exactly, for one ``seed`` and
    number of ``threads``.

    Parameters
    ----------
    pomdp : POMDP
        The model. Its costs may depend on the step. If it has ``constraints``, the policy keeps
        them after every history, and the bounds hold the best policy that does.
    gap : float, default 0.01
        Stop when the bounds differ by this share of the larger one.
    time_limit : float or None, default 10
        Stop after this many seconds.
    method : {"auto", "sarsop", "frtdp", "perseus"}, default "auto"
        The search. The first is the fastest, and the only one that uses more than one thread.
    threads : int, optional
        All cores by default.
    seed : int, default 0
        For the random walks that improve the policy.
    max_iterations : int, optional
        Stop after this many rounds of ``auto``, trials of ``sarsop`` or ``frtdp``, or sweeps of
        ``perseus``.
    memory_limit : int, optional
        Stop when the solver's tables take this many bytes; 2 GiB by default.
    progress : callable, optional
        Called about ten times a second with the ``seconds``, ``lower``, ``upper`` and ``gap``.
    start : Belief, optional
        Solve from this belief and its step on. Values are discounted to that step.
    warm_start : Solution, optional
        An earlier solution to begin from, which is left as it is. It helps most where the model
        has the same transitions and emissions: the costs, the discount, the horizon and ``start``
        may differ, and actions may be missing. A solution from a file gives its policy alone. What
        does not fit is passed over, and the bounds are true either way.

    Returns
    -------
    Solution
        The policy, and the interval that holds the optimum.

    Raises
    ------
    InputError
        If no policy can keep the constraints. It gives the lowest limit that can be kept.
    LimitError
        If even the first bounds would not fit in ``memory_limit``.

    Examples
    --------
    A machine is sound or worn. Running it costs 10 a step once it is worn, and renewing it 15.

    >>> import dbnpomdp as dp
    >>> machine = dp.POMDP.from_arrays(
    ...     transition=[[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]],
    ...     emission=[[[0.8, 0.2], [0.3, 0.7]], [[1, 0], [1, 0]]],
    ...     cost=[[0, 10], [15, 15]],
    ...     initial=[1, 0],
    ...     discount=0.9,
    ...     actions=["run", "renew"],
    ... )
    >>> solution = dp.solve(machine, gap=1e-6)
    >>> round(solution.value, 2), solution.stopped
    (24.43, 'gap')
    >>> solution.policy.action(machine.initial_belief())
    'run'

    A second solve at other costs can begin from the first.

    >>> from dbnpomdp.pomdp import Term
    >>> dearer = machine.with_terms({"cost": Term.from_array([[0, 10], [18, 18]])})
    >>> round(dp.solve(dearer, gap=1e-6, warm_start=solution).value, 2)
    26.98
    """
    began = time.monotonic()
    if not isinstance(pomdp, POMDP):
        raise InputError(
            f"solve takes a POMDP, not a {type(pomdp).__name__}. Make one with compile_pomdp, "
            "read_pomdp or POMDP.from_arrays."
        )
    search = options.checked_method(method)
    options.check_gap_and_time(gap, time_limit)
    threads = options.checked_threads(threads)
    seed = checked_count("The seed", seed, 0) % 2**64
    iterations = _limit("max_iterations", max_iterations, _LARGEST_INT64)
    memory = _limit("memory_limit", memory_limit, DEFAULT_MEMORY_LIMIT)
    if search == "perseus" and time_limit is None and max_iterations is None:
        raise InputError("perseus does not close the gap. Give a time_limit or max_iterations.")
    options.check_progress(progress)
    options.check_warm_start(warm_start)
    starts = options.checked_starts(pomdp, start)
    allowed = math.inf if time_limit is None else time_limit
    budget = Budget(gap, began, allowed, iterations, memory, progress)
    run = partial(_search, starts=starts, search=search, threads=threads, seed=seed)
    if pomdp.constraints:
        return solve_within_limits(pomdp, starts, partial(run, guides=True), budget, warm_start)
    if pomdp.ending is not None:
        inner = partial(solve, method=search, threads=threads, seed=seed, memory_limit=memory)
        sign = 1 if pomdp.objective == "cost" else -1
        bounds = Bounds(inner, sign, gap, began, time_limit, max_iterations, progress)
        return solve_to_the_end(pomdp, starts, search, bounds)
    return run(pomdp, budget, warm_start).solution


def _search(
    pomdp: POMDP,
    budget: Budget,
    warm_start: Solution | None,
    *,
    starts: Starts,
    search: Method,
    threads: int,
    seed: int,
    guides: bool = False,
) -> Guide:
    """Run the engine. If it ``guides`` a search under limits, its lower bound is kept alive."""
    gap, began, allowed, iterations, memory, progress = budget
    beliefs, dynamics = [belief for _, belief in starts], Dynamics.of(pomdp)
    reduce, record, reuse = (
        is_worth_reducing(pomdp, allowed),
        warm_start and warm_start._record,
        None,
    )
    if record and record.graph.is_reduced >= reduce:
        reuse = warm.reuse_graph(record, pomdp, dynamics, beliefs)
    graph = reuse.graph if reuse else connect_cells(pomdp, beliefs, reduce)
    layout = lay_out(pomdp, graph, starts, memory)
    if guides:  # it asks for the lower bound after every renewal
        layout = replace(layout, is_renewed=0 * layout.is_renewed)
    old_policy, old_points = None, None
    if warm_start is not None:
        old_policy = warm.earlier_policy(warm_start.policy, pomdp, layout, reuse)
    if record and reuse and search != "perseus":
        old_points = warm.earlier_points(record, layout, reuse, allowed, memory)
    costs = lay_out_costs(pomdp, layout)
    engine = Engine(layout, costs, threads if search == "auto" else 1, seed)
    log = _Log(began, costs.unit, progress)
    seconds = _SHARE_FOR_SEARCHING * allowed - (time.monotonic() - began)
    lower, upper, stopped, made = engine.run(
        search, gap, seconds, iterations, memory, log.note, old_policy, old_points
    )
    if not lower - upper <= _CROSSING * costs.lifetime:
        raise DbnPomdpError(
            "The solver's bounds have crossed, so neither can be trusted. Check that the model's "
            "probabilities sum to 1; if they do, this is a bug: please report it with the model."
        )
    points = Points(*engine.points(search != "perseus"))
    policy = _policy(pomdp, layout, engine)
    lower_bound = lower_bound_of(layout, engine) if guides else None
    del engine
    last = log.finish(lower, upper)
    solution = Solution(
        objective=pomdp.objective,
        lower=last.lower,
        upper=last.upper,
        policy=policy,
        stopped=stopped,
        solve_seconds=last.seconds,
        method=search,
        iterations=made,
        history=tuple(log.history),
        _record=SearchRecord(dynamics, graph, layout.steps is not None, points),
    )
    return Guide(solution, lower_bound)


def _limit(name: str, value: int | None, default: int) -> int:
    return default if value is None else min(checked_count(name, value, 0), _LARGEST_INT64)


@dataclass
class _Log:
    """Turns the engine's reports into the model's units, keeps them, and passes some on."""

    began: float
    unit: float
    callback: Callable[[Progress], object] | None
    history: list[Progress] = field(default_factory=list)
    called: float = -math.inf

    def note(self, lower: float, upper: float) -> None:
        now = self._progress(lower, upper)
        if not self.history or (
            now[1:] != self.history[-1][1:] and now.seconds > 1.01 * self.history[-1].seconds
        ):
            self.history.append(now)
        if self.callback is not None and now.seconds >= self.called + _SECONDS_BETWEEN_CALLS:
            self.called = now.seconds
            self.callback(now)

    def finish(self, lower: float, upper: float) -> Progress:
        self.history.append(self._progress(lower, upper))
        return self.history[-1]

    def _progress(self, lower: float, upper: float) -> Progress:
        ends = sorted(self.unit * end + 0.0 for end in (min(lower, upper), upper))  # no -0.0
        return Progress(time.monotonic() - self.began, *ends)


def _policy(pomdp: POMDP, layout: Layout, engine: Engine) -> Policy:
    spare = _SPARE_POLICY_BYTES // (8 * layout.hidden + 100)
    vectors, stages, choices, edges = engine.policy(spare)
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
    )
