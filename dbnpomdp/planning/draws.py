"""What an unchanged plan costs across the draws of its fitted inputs."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dbnpomdp.cases.drawn import count_draws, drawn_world, quietly
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.files.archive import Content
from dbnpomdp.planning.check import ALLOWED_EXCESS, Goal, Validation, World
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.state import Model

# With fewer, no range is stated.
FEWEST_DRAWS = 5
_PRECISION = 0.01
_ERRORS_IN_A_HALF_WIDTH = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class AcrossDraws:
    """A plan in each of its case's ``[draws]``, in ``plan.draws`` and ``sensitivity(plan).draws``.

    The plan keeps its beliefs and its decisions. Only what happens to it follows the draw.

    Attributes
    ----------
    mean, low, high : float or None
        The mean of the expected cost over the draws, and its 5% and 95% points, without the spread
        that sampling adds. None if fewer than five draws were run.
    costs, ci95 : sequence of float
        The expected cost in each draw that was run, and half the width of its 95% interval.
    positions : sequence of int
        Which draws those are, counted from 0.
    count : int
        How many the case has. The others had no time, or are ``impossible``.
    impossible : int
        How many could not have given the log.
    shares_of_limit : sequence of float or None
        In each draw, the annual probability of failure or of collapse, given the findings, where it
        comes nearest to its limit, as a share of that. None with no limit.
    past_limit : int or None
        In how many draws that passes the limit by more than 5%.
    """

    positions: Sequence[int]
    costs: Sequence[float]
    ci95: Sequence[float]
    count: int
    impossible: int = 0
    shares_of_limit: Sequence[float] | None = None

    def __repr__(self) -> str:
        cost = self.mean and f"cost {self.mean:.4g}, from {self.low:.4g} to {self.high:.4g}, in "
        return f"<AcrossDraws: {cost or ''}{len(self.costs)} of {self.count} draws>"

    @property
    def is_whole(self) -> bool:
        return len(self.costs) + self.impossible == self.count

    @property
    def has_range(self) -> bool:
        return len(self.costs) >= min(FEWEST_DRAWS, self.count)

    @property
    def mean(self) -> float | None:
        return float(np.mean(self.costs)) if self.has_range else None

    @property
    def low(self) -> float | None:
        return float(np.quantile(self._without_noise, 0.05)) if self.has_range else None

    @property
    def high(self) -> float | None:
        return float(np.quantile(self._without_noise, 0.95)) if self.has_range else None

    @property
    def noise(self) -> float:
        """The standard error of one draw's cost."""
        return math.sqrt(np.square(self.ci95).mean()) / _ERRORS_IN_A_HALF_WIDTH

    @property
    def is_rough(self) -> bool:
        """Whether sampling explains over half of the variance, and more than 2% of the cost."""
        return bool(self.noise > max(np.std(self.costs) / 2**0.5, 0.02 * np.mean(self.costs)))

    @property
    def past_limit(self) -> int | None:
        shares = self.shares_of_limit
        return None if shares is None else sum(one > 1 + ALLOWED_EXCESS for one in shares)

    @property
    def _without_noise(self) -> Floats:
        """Each draw has its own random numbers, so the variances of fit and sampling add up.

        The costs are shrunk until only the first is left (Louis, J. Am. Stat. Assoc. 79, 1984).
        """
        mean, variance = np.mean(self.costs), np.var(self.costs, ddof=1)
        own = max(variance - self.noise**2, 0)
        each = own + np.square(np.divide(self.ci95, _ERRORS_IN_A_HALF_WIDTH))
        kept = np.divide(own, each, out=np.zeros(len(each)), where=each > 0)
        return mean + np.sqrt(kept) * (np.array(self.costs) - mean)

    def summary(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        figures = {"mean": self.mean, "low": self.low, "high": self.high}
        return figures | self.pack() | {"past_limit": self.past_limit}

    def pack(self) -> Content:
        return asdict(self)


def run_draws(
    model: Model, simulate: Callable[[Goal, int, World], Validation], goal: Goal, seed: int
) -> AcrossDraws:
    """The ``goal``'s seconds and lives are for all the draws, which are taken in their order."""
    began, count = time.perf_counter(), count_draws(model.case)
    seeds = np.random.SeedSequence(seed).generate_state(count).tolist()
    checks, impossible = dict[int, Validation](), 0
    for position in range(count):
        spent = time.perf_counter() - began
        if position and spent + spent / position > goal.seconds:
            break
        # Half of a draw's time is left for setting it up.
        seconds = (goal.seconds - spent) / (count - position) / 2
        own = replace(goal, precision=_PRECISION, progress=None, lives=goal.lives / count)
        try:
            with quietly():
                world = drawn_world(model.case, position)
                checks[position] = simulate(replace(own, seconds=seconds), seeds[position], world)
        except ImpossibleObservationError:
            impossible += 1
        if goal.progress:
            goal.progress(min(max((position + 1) / count, spent / goal.seconds), 1.0))
    shares = [share_of_limit(model, one) for one in checks.values()]
    return AcrossDraws(
        list(checks),
        [one.physics_cost for one in checks.values()],
        [one.ci95 for one in checks.values()],
        count,
        impossible,
        [one or 0.0 for one in shares] if any(one is not None for one in shares) else None,
    )


def share_of_limit(model: Model, check: Validation) -> float | None:
    """The highest that a simulation found, of any limit on failure or on collapse."""
    shares = [check.safety["physics"]] if check.safety else []
    if model.has_limits and check.highest_annual_failure_probability is not None:
        shares.append(check.highest_annual_failure_probability / float(model.limits[0]))
    if near := check.collapse and check.collapse["near_limit"]:
        shares.append(near["physics"] / model.collapse_limit)
    return max(shares, default=None)
