"""From a model with constraints to a solution: solve its relaxation, then search its beliefs."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.pomdp import POMDP, ShieldedPolicy
from dbnpomdp.pomdp.admissible import Admissible
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.solvers.allowance import Allowance
from dbnpomdp.solvers.budget import NO_LIMIT, Budget, ProgressLog
from dbnpomdp.solvers.limited.abstraction import Rounds
from dbnpomdp.solvers.limited.arrays import take_arrays
from dbnpomdp.solvers.limited.graph import SLICE, BeliefGraph
from dbnpomdp.solvers.limited.layout import Layout, lay_out
from dbnpomdp.solvers.limited.point_based import Passes, work_before_passes
from dbnpomdp.solvers.limited.refusal import any_safe_policy
from dbnpomdp.solvers.limited.relaxation import Relaxation
from dbnpomdp.solvers.limited.steering import (
    close_the_gap,
    find_a_plan,
    follow_relaxation,
    take_turns,
)
from dbnpomdp.solvers.solution import Progress, Solution, StopReason, relative_gap

# Shares of the time that is left: for the relaxation, and for it again if no constraint binds.
_SHARE_FOR_RELAXATION, _SHARE_IF_NOT_BINDING = 0.2, 0.85
# With no abstraction to come, the relaxation gives the only bound. And a model that large needs
# the time: a rough relaxation misleads the search for a policy, however long that lasts.
_SHARE_WITH_NO_ABSTRACTION = 0.6
# The abstraction is set up after this work, if that takes no more than this share of the time.
_WORK_BEFORE_ABSTRACTING, _SHARE_TO_LAY_OUT = 100 * SLICE, 0.15
_SHARE_FOR_SEARCHING = 0.97  # the rest is for exporting the policy
_STARTS_LEFT = 6  # a second relaxation must leave time to restart the search
_WORK_TO_FOLLOW = 1000 * SLICE
_MEMORY_FOR_PASSES = 0.1
_MIN_WORK = 20 * SLICE  # about 30 ms are done before any limit applies
# Under stricter limits, about a second is done before the clock applies. With less, the policy may
# be far worse than the one that it replaces.
_WORK_IF_STRICTER, _SECONDS_FOR_ANY_POLICY = 300 * SLICE, 2.0
_GROWTH = 1.15  # of the work done, in one iteration
_ROUNDING = 1e-13  # of the worst total


# Solves a model that has no constraints, with an earlier solution for a warm start.
Relaxer = Callable[[POMDP, Budget, Solution | None], Relaxation]


def solve_within_limits(
    pomdp: POMDP,
    starts: Starts,
    solve_relaxed: Relaxer,
    budget: Budget,
    earlier: Solution | None,
    threads: int,
) -> Solution:
    """``earlier`` is a solution of a similar model, for a warm start."""
    if pomdp.ending is not None:
        raise InputError(
            "A model with constraints needs a horizon or a discount below 1. Give one."
        )
    relaxed, shield = replace(pomdp, constraints=Admissible.of(pomdp).constraints), Shield.of(pomdp)
    if shield.always_safe.all():
        return solve_relaxed(relaxed, budget, earlier).solution
    run = _Run.prepared(pomdp, starts, budget)
    may_abstract = run.layout(run.abstraction_allowance(0)) is not None
    share = _SHARE_FOR_RELAXATION if may_abstract else _SHARE_WITH_NO_ABSTRACTION
    run.start(solve_relaxed(relaxed, run.part(share, run.report_relaxed), earlier))
    return run.finish(run.search(solve_relaxed, relaxed, threads))


def search_for_a_policy(pomdp: POMDP, starts: Starts, looser: Solution, budget: Budget) -> Solution:
    """The relaxation and the lower bound are those of ``looser``, which had looser limits."""
    policy = looser.policy
    policy = policy.unconstrained if isinstance(policy, ShieldedPolicy) else policy
    run = _Run.prepared(pomdp, starts, budget, _SECONDS_FOR_ANY_POLICY)
    run.start(Relaxation(replace(looser, policy=policy), None))
    run.is_following, run.untimed_work = False, _WORK_IF_STRICTER
    return run.finish(find_a_plan(run.graph, budget.gap), looser.stopped)


@dataclass
class _Run:
    """One search, in costs."""

    pomdp: POMDP
    starts: Starts
    budget: Budget
    seconds_to_start: float
    log: ProgressLog
    safe_policy: ShieldedPolicy | None
    parts_stopped: set[StopReason] = field(default_factory=set)
    relaxation: Relaxation = field(init=False)
    graph: BeliefGraph = field(init=False)
    rounds: Rounds | None = None
    passes: Passes | None = None
    is_following: bool = True
    is_passing: bool = False
    binds: bool = True
    untimed_work: int = 0

    @classmethod
    def prepared(cls, pomdp: POMDP, starts: Starts, budget: Budget, seconds: float = 0) -> Self:
        """Refuses a model that does not fit, or whose limits cannot be kept.

        The search for any safe policy gets at least ``seconds``.
        """
        budget = budget._replace(seconds=_SHARE_FOR_SEARCHING * budget.seconds)
        is_sure = Shield.of(pomdp).sure[[belief.block for _, belief in starts]].all()
        # The relaxation and the graph each get a third of the memory, and the abstraction the last.
        # A search for any safe policy may come first, and sets up the model twice more.
        allowance = budget._replace(memory=budget.memory // 3).allowance()
        take_arrays(pomdp, starts[0][1].step, allowance, 1 if is_sure else 3)
        budget = budget._replace(longest=budget.longest - allowance.seconds_taken)
        deadline = budget.began + max(budget.seconds, seconds)
        safe_policy = None if is_sure else any_safe_policy(pomdp, starts, budget.memory, deadline)
        log = ProgressLog(budget, pomdp.cost_sign)
        return cls(pomdp, starts, budget, allowance.seconds_taken, log, safe_policy)

    def part(self, share: float, progress: Callable[[Progress], object]) -> Budget:
        return self.budget.part(share, self.budget.memory // 3, progress)

    def start(self, relaxation: Relaxation) -> None:
        self.parts_stopped.add(relaxation.solution.stopped)
        graph = BeliefGraph(self.pomdp, self.starts, self.budget.memory // 3, relaxation)
        self.relaxation, self.graph = relaxation, graph

    def search(self, solve_relaxed: Relaxer, relaxed: POMDP, threads: int) -> Iterator[None]:
        passes_begin = work_before_passes(self.pomdp)
        work = min(passes_begin, _WORK_TO_FOLLOW)
        self.binds = yield from self._follow(work)
        has_time = self.budget.seconds_left > _STARTS_LEFT * self.seconds_to_start
        if not self.binds and self.relaxation.solution.stopped == "time" and has_time:
            self._free_relaxation()
            rest = self.part(_SHARE_IF_NOT_BINDING, self.report_relaxed)
            self.start(solve_relaxed(relaxed, rest, self.relaxation.solution))
            self.binds = yield from self._follow(work)
        self.is_following = False
        yield
        slices = self._with_passes(close_the_gap(self.graph, self.budget.gap), passes_begin)
        end = self.graph.search.work + _WORK_BEFORE_ABSTRACTING
        for _ in slices:
            yield
            if self.graph.search.work > end and self._upper() < math.inf:
                self.rounds = self._rounds(threads)
                if self.rounds:
                    yield from take_turns(self.graph, slices, self.rounds, self._seconds_to_plan)
                yield from slices

    def _with_passes(self, slices: Iterator[None], begin: float) -> Iterator[None]:
        """The graph's ``slices``, with all the passes between two of them, after some work.

        The passes are quick, so they go on improving the policy after the gap has closed.
        """
        for _ in slices:
            yield
            if self.passes is None and self._work() >= begin:
                to_beat, memory = self.graph.values.upper, _MEMORY_FOR_PASSES * self.budget.memory
                self.passes = Passes(self.pomdp, self.starts, self.graph.search.model)
                self.is_passing = True
                yield from self.passes.run(self.budget.gap, to_beat, memory, self._seconds_to_plan)
                self.is_passing = False
                yield

    def abstraction_allowance(self, held_by_relaxation: float) -> Allowance:
        third = self.budget.memory // 3
        unused = min(max(third - held_by_relaxation, 0), third / 2)
        return Allowance(_SHARE_TO_LAY_OUT * self.budget.planned, third + unused)

    def layout(self, allowance: Allowance) -> Layout | None:
        """None if the abstraction does not fit."""
        with suppress(LimitError):
            return lay_out(self.pomdp, self.starts, allowance)
        return None

    def _rounds(self, threads: int) -> Rounds | None:
        allowance = self.abstraction_allowance(self.relaxation.memory)
        if (layout := self.layout(allowance)) is None:
            return None
        memory = int(allowance.memory - allowance.memory_taken)
        return Rounds(self.graph, layout, self._relaxed_lower(), self._upper(), threads, memory)

    def _seconds_to_plan(self) -> float:
        """A run that is to be reproducible must not plan by the clock."""
        return self.budget.seconds_left if self.budget.iterations == NO_LIMIT else math.inf

    def _free_relaxation(self) -> None:
        """Free the relaxation's engine, before another takes its share of the memory."""
        self.relaxation = Relaxation(self.relaxation.solution, None)
        self.graph.search.drop_relaxation()

    def finish(self, slices: Iterator[None], when_done: StopReason = "gap") -> Solution:
        """Run slices of work until a limit is met, or until none is left."""
        stopped: StopReason = "interrupt"
        with suppress(KeyboardInterrupt):
            stopped = self._advance(slices) or when_done
        return self._solution(stopped)

    def _advance(self, slices: Iterator[None]) -> StopReason | None:
        for _ in slices:
            self.log.note(*self._bounds())
            if reason := self._reason_to_stop():
                return reason
        return None

    def report_relaxed(self, inner: Progress) -> None:
        """Report the relaxation's lower bound, and the trivial upper bound."""
        sign = self.pomdp.cost_sign
        worst_cost = sum(max(sign * e for e in t.extremes()) for t in self.pomdp.terms.values())
        discount, horizon = self.pomdp.discount, self.pomdp.horizon
        steps = 0 if horizon is None else horizon - self.starts[0][1].step
        total_discount = (discount ** np.arange(steps)).sum() if steps else 1 / (1 - discount)
        lower = min(sign * inner.lower, sign * inner.upper)
        self.log.report(self.log.now(lower, worst_cost * total_discount))

    def _solution(self, stopped: StopReason) -> Solution:
        self.graph.search.sweep()
        policy, (lower, upper) = self._policy(), self._bounds()
        last = self.log.now(lower, upper)
        stopped = "gap" if self._is_closed() and stopped != "interrupt" else stopped
        return Solution(
            objective=self.pomdp.objective,
            lower=last.lower,
            upper=last.upper,
            policy=policy,
            stopped=self.budget.reported(stopped, self.parts_stopped),
            solve_seconds=last.seconds,
            method=self.relaxation.solution.method,
            iterations=self._iterations(),
            history=(*self.log.history, last),
            _record=self.relaxation.solution._record,
        )

    def _policy(self) -> ShieldedPolicy:
        """Of the graph and the safe vectors, it leaves out one that adds little to the other."""
        own, upper = self.graph.values.upper, self._upper()
        if upper == math.inf:
            assert self.safe_policy is not None  # from a sure start, the shield alone is safe
            safe, worst = self.safe_policy.decisions, self.pomdp.cost_sign * self.graph.worst_cost
            decisions = replace(safe, values=np.full(len(safe), worst))
            return replace(self.graph.shield_alone(), decisions=decisions)
        policy = self.graph.policy() if own == upper else self.graph.shield_alone()
        if self.passes and self.passes.upper <= upper + self.budget.gap * abs(upper):
            return replace(policy, safe_vectors=self.passes.vectors())
        return policy

    def _upper(self) -> float:
        """Infinite until a safe policy is known."""
        return min(self.graph.values.upper, self.passes.upper if self.passes else math.inf)

    def _follow(self, work: float) -> Generator[None, None, bool]:
        relaxed_value = self.pomdp.cost_sign * self.relaxation.solution.value
        return follow_relaxation(self.graph, relaxed_value, self.budget.gap, work)

    def _bounds(self) -> tuple[float, float]:
        relaxed, values, sign = self.relaxation.solution, self.graph.values, self.pomdp.cost_sign
        lower = max(values.lower, self._relaxed_lower())
        lower = max(lower, self.rounds.lower) if self.rounds else lower
        upper = min(self._upper(), values.most)
        if not self.binds and relative_gap(lower, sign * relaxed.value) <= self.budget.gap:
            upper = max(upper, sign * relaxed.value)  # the same policy gets the same bound
        return min(lower, upper), upper

    def _relaxed_lower(self) -> float:
        relaxed, sign = self.relaxation.solution, self.pomdp.cost_sign
        return min(sign * relaxed.lower, sign * relaxed.upper)

    def _is_closed(self) -> bool:
        (lower, upper), values = self._bounds(), self.graph.values
        allowed = self.budget.gap * max(abs(lower), abs(upper))
        return self._upper() < math.inf and upper - lower <= max(
            allowed, _ROUNDING * abs(values.most)
        )

    def _reason_to_stop(self) -> StopReason | None:
        if self._is_closed() and not (self.is_following or self.is_passing):
            return "gap"
        if self.graph.search.is_full:
            return "memory"
        if self.graph.search.work < _MIN_WORK:
            return None
        if self.relaxation.solution.stopped == "interrupt":
            return "interrupt"
        if self.budget.seconds_left <= 0 and self.graph.search.work >= self.untimed_work:
            return "time"
        return "iterations" if self._iterations() >= self.budget.iterations else None

    def _iterations(self) -> int:
        return int(math.log(max(self._work() / _MIN_WORK, 1), _GROWTH))

    def _work(self) -> int:
        parts = self.graph.search, self.rounds, self.passes
        return sum(part.work for part in parts if part)
