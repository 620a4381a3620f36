"""``solve`` for a model whose components are kept apart: a proved bound, and a sampled cost."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dbnpomdp.arguments import checked_count, checked_progress
from dbnpomdp.display import Table, card
from dbnpomdp.errors import LimitError
from dbnpomdp.pomdp import Belief
from dbnpomdp.pomdp.compliance import Compliance
from dbnpomdp.pomdp.factored import FactoredPolicy, FactoredPOMDP
from dbnpomdp.pomdp.factored.belief import as_episode
from dbnpomdp.solvers.keeping import keeps_budget
from dbnpomdp.solvers.options import check_gap_and_time, checked_threads
from dbnpomdp.solvers.solution import Progress, Solution
from dbnpomdp.solvers.solving import DEFAULT_MEMORY_LIMIT
from dbnpomdp.solvers.systems import solve_system
from dbnpomdp.solvers.systems.bounds.proving import least_cost
from dbnpomdp.solvers.systems.clock import SystemProgress
from dbnpomdp.solvers.systems.product.search import suffices
from dbnpomdp.solvers.systems.reduction import from_step_zero

# A batch of episodes, or a part of the bound. The planner's own tables take as much again.
_BYTES_FOR_A_THREAD = 2**27
# The planner chooses and costs its policy on a least number of episodes, however late it is.
_SECONDS_TO_FINISH, _SHARE_TO_FINISH = 1.0, 0.15
_PAUSE = 0.1  # seconds between two reports of progress


@dataclass(frozen=True, eq=False, repr=False)
class SampledSolution(Solution):
    """The ``Solution`` of a ``FactoredPOMDP``. One bound is proved, and the policy is simulated.

    For costs, no policy can do better than ``lower``. The policy's expected cost is ``value``,
    within ``ci95`` at 95% confidence, from episodes that had no part in choosing it. ``upper`` is
    the far end of that interval, and so is not proved. For rewards, the two change places.

    Attributes
    ----------
    value, ci95 : float
        The estimate of the policy's expected total, and the half-width of its interval.
    episodes : int
        How many were simulated for it.
    policy : FactoredPolicy
    compliance : Compliance or None
        With a limit on a sum or a budget, how often those episodes passed it.
    """

    mean: float = field(kw_only=True)
    ci95: float = field(kw_only=True)
    episodes: int = field(kw_only=True)
    compliance: Compliance | None = field(default=None, kw_only=True)

    sampled = True

    @property
    def value(self) -> float:
        """The estimate of the expected total of ``policy``."""
        # Sampling may put the mean beyond what is proved of every policy.
        return min(max(self.mean, self.lower), self.upper)

    @property
    def bound(self) -> float:
        """The one of ``lower`` and ``upper`` that is proved."""
        return self.lower if self.objective == "cost" else self.upper

    def summary(self) -> dict[str, str | float]:
        """The figures of the solution, ready for JSON."""
        own = {"sampled": True, "ci95": self.ci95, "episodes": self.episodes}
        if self.compliance:
            own |= {n: float(getattr(self.compliance, n)) for n in Compliance._fields[-2:]}
        return super().summary() | own

    @property
    def in_words(self) -> dict[str, str]:
        least = "at least" if self.objective == "cost" else "at most"
        return {
            "policy": f"expected {self.objective} of {self.value:,.6g} ± {self.ci95:,.2g} at 95% "
            f"confidence, sampled from {self.episodes:,} episodes",
            "optimum": f"proved to be {least} {self.bound:,.6g} (gap {self.gap:.2%})",
            **self._demands_in_words(),
        }

    def _demands_in_words(self) -> dict[str, str]:
        if self.compliance is None:
            return {}
        assert isinstance(self.pomdp, FactoredPOMDP)
        system, kept, words = self.pomdp.factoring.system, self.compliance, {}
        for name, exists, is_proved, share in (
            ("limit", system.has_system_limit, system.keeps_system_limit, kept.ever_past_limit),
            ("budget", system.demands.budget, keeps_budget(system), kept.ever_over_budget),
        ):
            if share:
                words[name] = f"passed in some step with a probability of about {share:.2g}"
            elif exists and is_proved:
                words[name] = "kept, whatever is observed"
            elif exists:
                words[name] = "kept in all sampled episodes, though other findings may pass it"
        return words

    def __repr__(self) -> str:
        least = "at least" if self.objective == "cost" else "at most"
        return (
            f"<SampledSolution: {self.objective} {self.value:.6g} ± {self.ci95:.2g} (sampled), "
            f"optimum proved {least} {self.bound:.6g} (gap {self.gap:.2%}), stopped on "
            f"{self.stopped} after {self.solve_seconds:.2f} s>"
        )

    def _repr_html_(self) -> str:
        search = f"stopped on {self.stopped} after {self.solve_seconds:.2f} s"
        return card("SampledSolution", Table((), [*self.in_words.items(), ("search", search)]))


def solve_by_components(
    pomdp: FactoredPOMDP,
    *,
    gap: float,
    time_limit: float | None,
    memory_limit: int | None,
    max_iterations: int | None,
    progress: Callable[[Progress], object] | None,
    start: Belief | None,
    threads: int | None,
    seed: int,
) -> SampledSolution:
    check_gap_and_time(gap, time_limit)
    listener, history = checked_progress(progress), list[Progress]()
    factoring = pomdp.factoring
    first = as_episode(factoring, pomdp.start if start is None else start)
    least, threads = least_cost(first), checked_threads(threads)
    if not suffices(from_step_zero(first), memory := _memory(memory_limit)):
        if memory < 2 * _BYTES_FOR_A_THREAD:
            raise LimitError(
                f"The planner for these components needs a memory_limit of at least "
                f"{2 * _BYTES_FOR_A_THREAD:,} bytes, and has {memory:,}."
            )
        threads = min(threads, memory // _BYTES_FOR_A_THREAD - 1)
        if time_limit is not None:
            time_limit -= min(_SECONDS_TO_FINISH, _SHARE_TO_FINISH * time_limit)

    def in_its_sense(seconds: float, bound: float, cost: float) -> Progress:
        return Progress(
            seconds, *sorted(float(factoring.cost_sign * one) for one in (bound, max(bound, cost)))
        )

    def report(now: SystemProgress) -> None:
        nonlocal least
        least = least if now.lower is None else max(least, now.lower)
        if now.cost is not None and (not history or now.seconds > history[-1].seconds + _PAUSE):
            history.append(in_its_sense(now.seconds, least, now.cost))
            listener(history[-1])

    found = solve_system(
        factoring.system,
        start=first,
        gap=gap,
        time_limit=time_limit,
        max_iterations=max_iterations,
        memory_limit=memory,
        threads=threads,
        seed=seed,
        progress=report,
    )
    estimate, demands = found.estimate, factoring.system.demands
    bound = least if found.lower is None else found.lower
    last = in_its_sense(found.solve_seconds, bound, estimate.value + estimate.ci95)
    return SampledSolution(
        factoring.objective,
        last.lower,
        last.upper,
        FactoredPolicy(factoring, found.policy),  # type: ignore[arg-type]
        found.stopped,  # type: ignore[arg-type]
        found.solve_seconds,
        "auto",
        len(history),
        (*history, last),
        pomdp=pomdp,
        mean=factoring.cost_sign * estimate.value,
        ci95=estimate.ci95,
        episodes=estimate.episodes,
        compliance=estimate.compliance if demands.limit or demands.budget else None,
    )


def exact_grids_suffice(pomdp: FactoredPOMDP, options: Mapping[str, Any]) -> bool:
    """``options`` are those of ``solve``."""
    start = pomdp.start if options["start"] is None else options["start"]
    first = from_step_zero(as_episode(pomdp.factoring, start))
    return suffices(first, _memory(options["memory_limit"]))


def _memory(limit: int | None) -> int:
    return DEFAULT_MEMORY_LIMIT if limit is None else checked_count("memory_limit", limit, 1)
