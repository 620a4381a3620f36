"""A diagram of components that is small enough to flatten: both solvers, under one time limit.

The flat solver proves its policy's cost, and copes with many states in few components. The exact
grids prove a much closer lower bound where the joint actions and observations are many.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dbnpomdp.arguments import checked_progress
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.factored import FactoredPOMDP
from dbnpomdp.solvers.sampled import exact_grids_suffice, solve_by_components
from dbnpomdp.solvers.solution import Progress, Solution
from dbnpomdp.solvers.solving import solve_flat

# Shares of the time that is left. The flat solver is the favourite for two components, and against
# the planner.
_FOR_A_FIRST_TRY, _FOR_THE_BOUND, _AS_THE_FAVOURITE = 0.15, 0.4, 0.6
_LEAST_SECONDS = 1e-3


class _Relay:
    """Solves in turn. Each goes on from the best bound so far on what any policy can do."""

    def __init__(self, pomdp: POMDP, options: dict[str, Any]) -> None:
        self.began, self.options, self.pomdp = time.monotonic(), options, pomdp
        self.listener, self.history = checked_progress(options["progress"]), list[Progress]()
        self.bound, self.is_closed = -math.inf * pomdp.cost_sign, False

    def run(self, solve: Any, model: POMDP, share: float, **changes: Any) -> Solution:
        before = time.monotonic() - self.began
        seconds = max(share * (self.options["time_limit"] - before), _LEAST_SECONDS)

        def report(now: Progress) -> None:
            self.listener(joint := self._tightened(now, before))
            if solve is solve_flat and joint.gap <= self.options["gap"] < now.gap:
                self.is_closed = True
                raise KeyboardInterrupt  # which stops a search with valid bounds

        found = solve(
            model, **{**self.options, **changes, "time_limit": seconds, "progress": report}
        )
        if not found.sampled:
            self.history += [self._tightened(one, before) for one in found.history]
        last = self._tightened(Progress(0, found.lower, found.upper), 0)
        self.bound = last.lower if found.objective == "cost" else last.upper
        return found

    def finished(self, found: Solution) -> Solution:
        last = self._tightened(Progress(0, found.lower, found.upper), time.monotonic() - self.began)
        is_closed = self.is_closed or last.gap <= self.options["gap"]
        return replace(
            found,
            lower=last.lower,
            upper=last.upper,
            stopped="gap" if is_closed else found.stopped,
            solve_seconds=last.seconds,
            history=(*self.history, last),
            pomdp=self.pomdp,
        )

    def _tightened(self, now: Progress, before: float) -> Progress:
        bound = min(max(self.bound, now.lower), now.upper)
        ends = (bound, now.upper) if self.pomdp.objective == "cost" else (now.lower, bound)
        return Progress(before + now.seconds, *ends)


def with_a_closer_bound(pomdp: POMDP, warm_start: Solution | None, **options: Any) -> Solution:
    """For a flat model: its ``Policy``, with a bound from exact grids if that is needed."""
    relay = _Relay(pomdp, options)
    assert pomdp.apart is not None
    with suppress(InputError):  # The flat solver alone then says what is wrong, if anything is.
        apart = pomdp.apart()
        if isinstance(apart, FactoredPOMDP) and exact_grids_suffice(apart, options):
            share = _AS_THE_FAVOURITE if len(apart.components) == 2 else _FOR_A_FIRST_TRY
            warm_start = relay.run(solve_flat, pomdp, share, warm_start=warm_start)
            if warm_start.stopped != "time":
                return warm_start
            proof = relay.run(solve_by_components, apart, _FOR_THE_BOUND, gap=options["gap"] / 2)
            if proof.stopped == "interrupt":
                return relay.finished(replace(warm_start, stopped="interrupt"))
            if (found := relay.finished(warm_start)).stopped == "gap":
                return found
    return relay.finished(relay.run(solve_flat, pomdp, 1, warm_start=warm_start))


def the_better_of_both(
    pomdp: FactoredPOMDP, warm_start: Solution | None, **options: Any
) -> Solution:
    """For one that needs the planner. A proved policy stays, unless the planner's is cheaper."""
    relay = _Relay(pomdp, options)
    try:
        flat = relay.run(solve_flat, pomdp.flattened(), _AS_THE_FAVOURITE, warm_start=warm_start)
    except LimitError:
        return relay.finished(relay.run(solve_by_components, pomdp, 1))
    if flat.stopped in ("gap", "interrupt"):
        return relay.finished(flat)
    planned = relay.run(solve_by_components, pomdp, 1)
    is_better = (
        planned.upper < flat.upper if flat.objective == "cost" else planned.lower > flat.lower
    )
    return relay.finished(planned if is_better else replace(flat, stopped=planned.stopped))
