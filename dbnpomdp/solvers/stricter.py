"""Solving a model again, after its limits were made stricter."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

from dbnpomdp.pomdp import POMDP
from dbnpomdp.solvers.budget import NO_LIMIT, Budget
from dbnpomdp.solvers.choice import solve
from dbnpomdp.solvers.limited.solving import search_for_a_policy
from dbnpomdp.solvers.options import checked_starts
from dbnpomdp.solvers.solution import Solution
from dbnpomdp.solvers.solving import DEFAULT_MEMORY_LIMIT


def solve_stricter(pomdp: POMDP, looser: Solution, options: Mapping[str, Any]) -> Solution:
    """A good policy for a model that differs from that of ``looser`` only by stricter limits.

    The relaxation is the same and the lower bound still holds, so all work goes to the policy.
    ``options`` are those that ``solve`` accepted for ``looser``, with a time limit of their own.
    """
    given = {name: one.default for name, one in signature(solve).parameters.items()} | {**options}
    seconds, iterations = given["time_limit"], given["max_iterations"]
    memory = given["memory_limit"] or DEFAULT_MEMORY_LIMIT
    budget = Budget(
        gap=given["gap"],
        began=time.monotonic(),
        seconds=math.inf if seconds is None else seconds,
        iterations=NO_LIMIT if iterations is None else iterations,
        memory=memory,
        progress=None,
        planned=math.inf,
        longest=math.inf,  # the same set-up was accepted before
        memory_limit=memory,
    )
    solution = search_for_a_policy(pomdp, checked_starts(pomdp, given["start"]), looser, budget)
    return replace(solution, pomdp=pomdp, policy=replace(solution.policy, solved_for=pomdp))
