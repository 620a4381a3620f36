"""``solve``: the model's form decides which solver takes it."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dbnpomdp.arguments import checked_instance
from dbnpomdp.errors import InputError, LimitError, warn
from dbnpomdp.pomdp import POMDP, Belief
from dbnpomdp.pomdp.factored import FactoredPOMDP
from dbnpomdp.pomdp.model import A_MODEL
from dbnpomdp.solvers.keeping import doubt, may_give_way
from dbnpomdp.solvers.options import check_gap_and_time, checked_method
from dbnpomdp.solvers.relay import the_better_of_both, with_a_closer_bound
from dbnpomdp.solvers.sampled import SampledSolution, exact_grids_suffice, solve_by_components
from dbnpomdp.solvers.solution import Progress, Solution
from dbnpomdp.solvers.solving import solve_flat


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
    """Find a policy, and bounds that hold the optimum, by point-based value iteration.

    However the search stops, on a limit or on Ctrl-C, the bounds are valid and the policy's
    expected total is ``value`` or better. Given ``max_iterations``, a run that stops on its gap or
    its iterations is reproducible, whatever ``threads`` is and however busy the machine.

    A ``FactoredPOMDP`` gets a ``SampledSolution``, from the solvers for several components: its
    lower bound on the cost is proved, and its policy's cost is estimated by simulation. Where
    the flat solver may do better, that runs first, and its ``Solution`` stays unless it is beaten.
    Only the flat solver can be sure to keep a budget or a limit on a sum against all findings. If
    the model is too large for it, a warning says how often the policy passes either.

    Parameters
    ----------
    pomdp : POMDP
        The model. Its costs may depend on the step. If it has ``constraints``, the policy keeps
        them after every history, and the bounds hold the best policy that does.
    gap : float, default 0.01
        Stop when the bounds differ by this share of the larger one.
    time_limit : float or None, default 10
        Stop after this many seconds. Setting up the solver may take a second under any limit.
    method : {"auto", "sarsop", "frtdp", "perseus"}, default "auto"
        How beliefs are chosen. The first is the fastest, and the only one that uses several
        threads. The others are SARSOP, FRTDP and Perseus, which flatten a ``FactoredPOMDP``.
    threads : int, optional
        All cores by default.
    seed : int, default 0
        For the rollouts that improve the policy.
    max_iterations : int, optional
        Stop after this many rounds of ``auto``, trials of ``sarsop`` or ``frtdp``, or sweeps of
        ``perseus``.
    memory_limit : int, optional
        The most bytes to take beside the model, the policy included; 2 GiB by default.
    progress : callable, optional
        Called about ten times a second with the ``seconds``, ``lower``, ``upper`` and ``gap``.
    start : Belief, optional
        Solve from this belief and its step on. Values are discounted to that step.
    warm_start : Solution, optional
        An earlier solution to begin from, which is left as it is. It helps most where the model
        has the same transitions and emissions: the costs, the discount, the horizon and ``start``
        may differ, and actions may be missing. A solution from a file gives its policy alone. What
        does not fit is ignored, and the bounds are valid either way.

    Returns
    -------
    Solution
        The policy, and the interval that holds the optimum.

    Raises
    ------
    InputError
        If no policy can keep the constraints. It gives the lowest limit that can be kept.
    LimitError
        If even the initial bounds would not fit in ``memory_limit`` or ``time_limit``.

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
    >>> costlier = machine.with_terms({"cost": Term.from_array([[0, 10], [18, 18]])})
    >>> round(dp.solve(costlier, gap=1e-6, warm_start=solution).value, 2)
    26.98
    """
    checked_instance("pomdp", pomdp, POMDP, A_MODEL)
    if warm_start is not None:
        checked_instance("warm_start", warm_start, Solution, "a Solution, such as plan.solution")
    options: dict[str, Any] = {
        "gap": gap, "time_limit": time_limit, "threads": threads, "seed": seed, "start": start,
        "max_iterations": max_iterations, "memory_limit": memory_limit, "progress": progress,
    }  # fmt: skip
    earlier = None if warm_start is None or warm_start.sampled else warm_start
    if checked_method(method) != "auto" or not _has_components(pomdp):
        return solve_flat(pomdp.flattened(), method=method, warm_start=earlier, **options)
    check_gap_and_time(gap, time_limit)
    # Two solvers share only a time limit, so that a count of iterations stays reproducible.
    is_timed = max_iterations is None and time_limit not in (None, math.inf)
    if not isinstance(pomdp, FactoredPOMDP):
        if is_timed:
            return with_a_closer_bound(pomdp, earlier, **options)
        return solve_flat(pomdp, warm_start=earlier, **options)
    if pomdp.is_worth_flattening and may_give_way(pomdp.factoring.system):
        with suppress(LimitError):
            return solve_flat(pomdp.flattened(), warm_start=earlier, **options)
    elif pomdp.is_worth_flattening and not exact_grids_suffice(pomdp, options):
        if is_timed:
            return the_better_of_both(pomdp, earlier, **options)
        return solve_flat(pomdp.flattened(), warm_start=earlier, **options)
    return _with_warnings(solve_by_components(pomdp, **options))


def _with_warnings(solution: SampledSolution) -> SampledSolution:
    for name, share in (solution.compliance.breaches() if solution.compliance else {}).items():
        why = "other demands force the work" if name == "budget" else "no action then keeps it"
        warn(
            f"With a probability of about {share:.2g}, the policy passes the {name} in some step, "
            f"as {why}. To avoid it, raise the {name}."
        )
    return solution


def _has_components(pomdp: POMDP) -> bool:
    """Whether the solvers for several components can take it."""
    if not isinstance(pomdp, FactoredPOMDP):
        return pomdp.apart is not None
    if (reason := doubt(pomdp.factoring)) is None:
        return True
    try:
        pomdp.flattened()
    except InputError as error:
        raise InputError(reason) from error
    return False
