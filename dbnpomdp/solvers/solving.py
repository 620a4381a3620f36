"""``solve``: from a POMDP to a policy with bounds."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dbnpomdp.errors import DbnPomdpError, InputError
from dbnpomdp.pomdp import POMDP, Belief, Policy
from dbnpomdp.solvers import options
from dbnpomdp.solvers._engine import Engine
from dbnpomdp.solvers.layout import Layout, lay_out
from dbnpomdp.solvers.solution import Progress, Solution

DEFAULT_MEMORY_LIMIT = 2 * 2**30
# Vectors that the start does not need are kept up to this size, for beliefs off the policy's path.
_SPARE_POLICY_BYTES = 8 * 2**20
_SECONDS_BETWEEN_CALLS = 0.1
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
) -> Solution:
    """Find a policy, and bounds that hold the optimum.

    It stops when the bounds are within the fraction ``gap`` of each other, after ``time_limit``
    seconds or ``max_iterations``, when its tables reach ``memory_limit`` bytes (2 GiB by default),
    or on Ctrl-C. However it stops, the bounds are true and the policy reaches ``value``. A run
    that stops on the gap or the iterations repeats exactly, for one ``seed`` and ``threads``.

    ``method`` is ``"auto"``, ``"sarsop"``, ``"frtdp"`` or ``"perseus"``; only the first uses more
    than one thread. ``progress`` is called with the bounds about ten times a second. With
    ``start``, the model is solved from that belief and its step on, and values are discounted to
    that step.
    """
    began = time.monotonic()
    if not isinstance(pomdp, POMDP):
        raise InputError(
            f"solve takes a POMDP, not a {type(pomdp).__name__}. Make one with compile_pomdp, "
            "read_pomdp or POMDP.from_arrays."
        )
    if pomdp.depends_on_step:
        raise InputError("solve cannot take costs that depend on the step.")
    search = options.checked_method(method)
    options.check_gap_and_time(gap, time_limit)
    threads = options.checked_threads(threads)
    seed = options.checked_count("The seed", seed, 0) % 2**64
    iterations = _limit("max_iterations", max_iterations, _LARGEST_INT64)
    memory = _limit("memory_limit", memory_limit, DEFAULT_MEMORY_LIMIT)
    if search == "perseus" and time_limit is None and max_iterations is None:
        raise InputError("perseus does not close the gap. Give a time_limit or max_iterations.")
    starts = options.checked_starts(pomdp, start)

    allowed = math.inf if time_limit is None else time_limit
    layout = lay_out(pomdp, starts, memory, allowed)
    engine = Engine(layout, threads if search == "auto" else 1, seed)
    log = _Log(began, layout.unit, progress)
    seconds = 0.985 * allowed - (time.monotonic() - began)
    floor, ceiling, stopped, made = engine.run(search, gap, seconds, iterations, memory, log.note)
    if not floor - ceiling <= _CROSSING * layout.lifetime:
        raise DbnPomdpError(
            "The solver's bounds have crossed, so neither can be trusted. Check that the model's "
            "probabilities sum to 1; if they do, this is a bug: please report it with the model."
        )
    policy = _policy(pomdp, layout, engine, starts[0][1].step)
    del engine
    last = log.finish(floor, ceiling)
    return Solution(
        objective=pomdp.objective,
        lower=last.lower,
        upper=last.upper,
        policy=policy,
        stopped=stopped,
        solve_seconds=last.seconds,
        method=search,
        iterations=made,
        history=tuple(log.history),
    )


def _limit(name: str, value: int | None, default: int) -> int:
    return default if value is None else min(options.checked_count(name, value, 0), _LARGEST_INT64)


@dataclass
class _Log:
    """Turns the engine's reports into the model's units, keeps them, and passes some on."""

    began: float
    unit: float
    callback: Callable[[Progress], object] | None
    history: list[Progress] = field(default_factory=list)
    called: float = -math.inf

    def note(self, floor: float, ceiling: float) -> None:
        now = self._progress(floor, ceiling)
        if not self.history or (
            now[1:] != self.history[-1][1:] and now.seconds > 1.01 * self.history[-1].seconds
        ):
            self.history.append(now)
        if self.callback is not None and now.seconds >= self.called + _SECONDS_BETWEEN_CALLS:
            self.called = now.seconds
            self.callback(now)

    def finish(self, floor: float, ceiling: float) -> Progress:
        self.history.append(self._progress(floor, ceiling))
        return self.history[-1]

    def _progress(self, floor: float, ceiling: float) -> Progress:
        lower, upper = sorted(self.unit * end + 0.0 for end in (min(floor, ceiling), ceiling))
        return Progress(time.monotonic() - self.began, lower, upper)


def _policy(pomdp: POMDP, layout: Layout, engine: Engine, first_step: int) -> Policy:
    spare = _SPARE_POLICY_BYTES // (8 * layout.hidden + 100)
    vectors, stages, choices, edges = engine.policy(layout.unit, spare)
    layers = np.searchsorted(layout.layer_start, stages, side="right") - 1
    return Policy(
        actions=pomdp.actions,
        objective=pomdp.objective,
        horizon=pomdp.horizon,
        vectors=vectors,
        choices=choices,
        blocks=layout.cell_blocks[layout.stage_cells[stages]],
        steps=layers + first_step if layout.finite else layers,
        edges=edges,
    )
