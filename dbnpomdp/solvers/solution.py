"""What a solver reports, along the way and at the end."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

from dbnpomdp.display import Table, card
from dbnpomdp.pomdp import POMDP, Objective, Policy
from dbnpomdp.solvers.record import SearchRecord

Method = Literal["auto", "sarsop", "frtdp", "perseus"]
StopReason = Literal["gap", "converged", "time", "iterations", "memory", "interrupt"]


def relative_gap(lower: float, upper: float) -> float:
    return 0.0 if upper == lower else (upper - lower) / max(abs(lower), abs(upper))


class Progress(NamedTuple):
    """The bounds on the optimum after some seconds of solving."""

    seconds: float
    lower: float
    upper: float

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What ``solve`` returns: a policy, with ``lower <= optimum <= upper``.

    Attributes
    ----------
    objective : {"cost", "reward"}
        What the figures are.
    lower, upper : float
        Proved bounds on the optimum.
    value : float
        The bound on the total of ``policy``: ``upper`` for costs, ``lower`` for rewards.
    gap : float
        The width of the interval, as a share of its larger end.
    sampled : bool
        False. It is True of a ``SampledSolution``, only one of whose bounds is proved.
    policy : Policy
        What to do at each belief that the start can lead to.
    stopped : {"gap", "converged", "time", "iterations", "memory", "interrupt"}
        What ended the search.
    solve_seconds : float
        The time that ``solve`` took.
    method : str
        The search that was used.
    iterations : int
        Its rounds, trials or sweeps.
    history : tuple of (seconds, lower, upper)
        The bounds along the way.
    pomdp : POMDP or None
        The model that was solved. A solution that was stored without its model has None.

    Examples
    --------
    >>> import dbnpomdp as dp
    >>> rent = dp.POMDP.from_arrays([[[1]]], [[[1]]], cost=[[3]], discount=0.5, horizon=2)
    >>> solution = dp.solve(rent)
    >>> solution.lower, solution.upper, solution.gap
    (4.5, 4.5, 0.0)
    >>> solution.summary()["stopped"]
    'gap'
    """

    objective: Objective
    lower: float
    upper: float
    policy: Policy
    stopped: StopReason
    solve_seconds: float
    method: Method
    iterations: int
    history: tuple[Progress, ...]
    pomdp: POMDP | None = field(default=None, kw_only=True)
    # For a warm start. It is not stored in a file.
    _record: SearchRecord | None = field(default=None, kw_only=True)

    sampled: ClassVar[bool] = False

    @property
    def value(self) -> float:
        """The bound on the expected total of ``policy``: ``upper`` for costs, else ``lower``."""
        return self.upper if self.objective == "cost" else self.lower

    @property
    def gap(self) -> float:
        """The width of the interval, as a share of its larger end."""
        return relative_gap(self.lower, self.upper)

    def summary(self) -> dict[str, str | float]:
        """The figures of the solution, ready for JSON."""
        keys = ("objective", "lower", "upper", "value", "gap", "stopped", "solve_seconds", "method")
        return {key: getattr(self, key) for key in keys}

    def __repr__(self) -> str:
        return (
            f"<Solution: {self.objective} {self.value:.6g}, optimum from {self.lower:.6g} to "
            f"{self.upper:.6g} (gap {self.gap:.2%}), stopped on {self.stopped} "
            f"after {self.solve_seconds:.2f} s>"
        )

    def _repr_html_(self) -> str:
        most = "at most" if self.objective == "cost" else "at least"
        rows = [
            (f"expected {self.objective}", f"{most} {self.value:,.6g}"),
            ("optimum", f"from {self.lower:,.6g} to {self.upper:,.6g}"),
            ("gap", f"{self.gap:.2%}"),
            ("policy", self.policy.size_in_words),
            (
                "search",
                f"{self.method}, stopped on {self.stopped} after {self.solve_seconds:.2f} s",
            ),
        ]
        return card("Solution", Table((), rows))
