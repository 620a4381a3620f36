"""How much of a plan's cost and safety rests on the doubtful inputs, taken one at a time."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from dbnpomdp.arguments import checked_count, checked_positive, checked_progress
from dbnpomdp.cases.drawn import quietly
from dbnpomdp.display import Table, card
from dbnpomdp.errors import ImpossibleObservationError, InputError
from dbnpomdp.evaluation.variations import Variation, variations_of
from dbnpomdp.phrases import listed
from dbnpomdp.planning.check import Goal, Validation
from dbnpomdp.planning.draws import AcrossDraws
from dbnpomdp.planning.plan import Plan, checked_plan

_PRECISION, _SHARE_FOR_DRAWS = 0.01, 0.4
# A row is rough if the half width of its cost, or of its probability, passes this share of it.
_ROUGH_COST, _ROUGH_PROBABILITY = 0.05, 0.3
_AS_PLANNED = Variation("As planned", lambda case: case, True)


class SensitivityRow(NamedTuple):
    """The plan in one world; see ``Sensitivity``."""

    name: str
    cost: float
    ci95: float
    change: float
    worst_year: int
    annual_failure_probability: float
    probability_ci95: float | None
    share_of_limit: float | None

    @property
    def is_rough(self) -> bool:
        error, figure = self.probability_ci95 or 0.0, self.annual_failure_probability
        return self.ci95 > _ROUGH_COST * self.cost or error > _ROUGH_PROBABILITY * figure


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """An unchanged plan, simulated with other values of some inputs, from ``sensitivity``.

    Attributes
    ----------
    rows : tuple
        The first has the case's own inputs. Each has a ``name``; the simulated ``cost``, with
        ``ci95``, half the width of its 95% interval; and its ``change``, as a share of the first
        row's. Its ``worst_year`` has the highest ``annual_failure_probability``, whose half width
        is ``probability_ci95`` where that is known. If that is given the findings, it is a
        ``share_of_limit`` of any safety limit. A row ``is_rough`` if the cost is not known to 5%,
        or the probability to 30%.
    is_given_findings : bool
        Whether that probability is given the findings and survival, on the branches to which the
        plan gives a chance of 0.5% or more. For a structure it is the mean over all components and
        findings instead. For one component with ratings it is on any branch that was followed.
    notes : tuple of str
        What some rows mean, and why others are left out.
    draws : AcrossDraws or None
        For a case with ``[draws]``, the cost across them.
    """

    rows: tuple[SensitivityRow, ...]
    is_given_findings: bool
    notes: tuple[str, ...]
    draws: AcrossDraws | None = None
    can_fail: bool = True

    def __repr__(self) -> str:
        costs = [row.cost for row in self.rows]
        return (
            f"<Sensitivity: cost {costs[0]:.4g} as planned, and from {min(costs):.4g} to "
            f"{max(costs):.4g} in {len(costs)} rows>"
        )

    def _repr_html_(self) -> str:
        given = ", given the findings" if self.is_given_findings else ", as a mean"
        headings = (
            "inputs", "simulated cost", "± 95%", "change",
            f"highest annual failure probability{given}", "in year", "share of the limit", "",
        )  # fmt: skip
        rows = [
            (
                row.name, row.cost, row.ci95, f"{row.change:+.0%}", row.annual_failure_probability,
                row.worst_year, row.share_of_limit, "rough" if row.is_rough else None,
            )
            for row in self.rows
        ]  # fmt: skip
        shown = len(headings) if self.can_fail else 4
        table = Table(headings[:shown], [row[:shown] for row in rows])
        return card("Sensitivity", table, *self.notes)


def sensitivity(
    plan: Plan,
    *,
    time_limit: float | None = 10.0,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Sensitivity:
    """What a plan costs, and how safe it is, if a doubtful input is wrong.

    The plan keeps its beliefs and its decisions. One input at a time is changed in the simulation:
    the correlation between inspections, to 0.9 and 0.2; the sizes in each detection curve, by a
    factor of 1.5; and the initial flaw, by a factor of 2. With ratings they are the speed of
    deterioration, the misreadings and the effect of repairs. Any ``[draws]`` of a fit are run too.

    Parameters
    ----------
    plan : Plan
    time_limit : float or None, default 10
        Seconds for all rows, which end sooner once each cost is known to 1%. A simulation has a
        smallest size, so rows for which no time is left are left out.
    seed : int, default 0
        That of every row.
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Sensitivity
    """
    seconds = math.inf if time_limit is None else checked_positive("The time limit", time_limit)
    seed, progress = checked_count("The seed", seed), checked_progress(progress)
    if reason := checked_plan("sensitivity", plan).why_no_other_world:
        raise InputError(f"{plan.case.source}: There is nothing to simulate on. {reason}")
    varied, notes = variations_of(plan.model)
    draws = plan.draws
    if plan.case.draws and not (draws and draws.is_whole):
        again = plan.across_draws(_SHARE_FOR_DRAWS * seconds, seed, lambda _: None)
        draws = max(filter(None, (again, draws)), key=lambda one: len(one.costs))
        seconds *= 1 - _SHARE_FOR_DRAWS
    wanted = [_AS_PLANNED, *varied]
    began, checks, late = time.perf_counter(), dict[str, Validation](), []
    # If time runs out, the bad news matters more.
    for done, one in enumerate(sorted(wanted, key=lambda one: not one.is_adverse)):
        spent = time.perf_counter() - began
        if done and spent + spent / max(len(checks), 1) / 2 > seconds:
            late.append(f"“{one.name}”")
            continue
        share = max((seconds - spent) / (len(wanted) - done), seconds / len(wanted) / 10)
        try:
            with quietly():
                goal = Goal(None, _PRECISION, share)
                checks[one.name] = plan.simulate(None, goal, seed, world=one.world)
        except ImpossibleObservationError:
            if not done:
                raise
            notes.append(
                f"The row “{one.name}” is left out, as no sampled path then gives the log."
            )
        progress((done + 1) / len(wanted))
    if late:
        which = listed(late) if len(checks) > 1 else "any other row"
        notes.append(f"No time was left for {which}. Give a longer time limit.")
    base = checks[_AS_PLANNED.name]
    rows = (_row(plan, one.name, checks[one.name], base) for one in wanted if one.name in checks)
    return Sensitivity(
        (*rows,), base.highest_year is not None, (*notes,), draws, plan.case.can_fail
    )


def _row(plan: Plan, name: str, check: Validation, base: Validation) -> SensitivityRow:
    change = check.physics_cost / base.physics_cost - 1 if base.physics_cost else 0.0
    year, figure = check.highest_year, check.highest_annual_failure_probability
    share = None
    if year is None or figure is None:
        annual = check.annual_failure_probability
        year, figure = max(int(annual.argmax()), plan.first_year) + 1, float(annual.max())
    elif plan.model.has_limits:
        share = figure / float(plan.model.limits[0])
    cost = check.physics_cost, check.ci95, change
    return SensitivityRow(name, *cost, year, figure, check.highest_ci95, share)
