"""Planning under a case's safety limit: the refusal, the verification, and a margin if need be."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dbnpomdp.errors import DbnPomdpError, ImpossibleObservationError, InputError
from dbnpomdp.phrases import probability
from dbnpomdp.planning.likely_branches import BranchFigure, figures_on_physics
from dbnpomdp.planning.model import ComponentModel
from dbnpomdp.planning.solved import SolvedCase
from dbnpomdp.solvers import solve
from dbnpomdp.solvers.limited.refusal import UnkeptLimitError

# The physics may pass the limit by this share before it is acted on. That is 0.015 in the index.
ALLOWED_EXCESS = 0.05
# Hundreds of figures are held against the limit, so each must pass it by about three deviations.
_INTERVALS_OF_PROOF = 1.5
PRECISION, SECONDS = 0.02, 1.5  # of a look at the physics
# Each try at a margin gets this share of the time limit, and at most halves the limit.
_TRIES, _SHARE_FOR_A_TRY, _LEAST_FACTOR = 3, 0.15, 0.5
_USUAL_TIME_LIMIT = 10.0
_SEED = 1  # not that of the check, which must not see the paths that set the margin
_ROUNDING = 1e-6


def solve_under_limit(model: ComponentModel, options: Mapping[str, Any]) -> SolvedCase:
    """The plan, solved again with a lower limit on the network where the physics passes the case's.

    The floor stays that of the case's own limit. ``options`` are those of ``solve``.
    """
    assert model.case.safety is not None
    limit = model.case.safety.limit
    try:
        first = plan = _verified(model.with_limit(limit), options)
    except UnkeptLimitError as error:
        raise _refusal(model, error) from None
    if model.case.why_no_physics is not None:
        return plan
    seconds = options.get("time_limit", _USUAL_TIME_LIMIT)
    briefly = {**options, "time_limit": seconds and _SHARE_FOR_A_TRY * seconds, "progress": None}
    for _ in range(_TRIES):
        if plan.solution.stopped == "interrupt" or not (worst := _look_at_physics(plan, limit)):
            break
        kept = plan.model.annual_figure.limit
        lower = max(min(worst.on_network, kept) * limit / worst.figure, _LEAST_FACTOR * kept)
        try:
            tighter = model.with_limit(float(f"{lower:.3g}"))
            plan = _with_floor_of(first, plan, _verified(tighter, _after(plan, briefly)))
        except UnkeptLimitError:
            break
    return plan


def worst_past_limit(figures: Sequence[BranchFigure], limit: float) -> BranchFigure | None:
    """The highest of the figures that pass the limit by too much, and not by chance."""
    passing = (
        one
        for one in figures
        if one.figure > max((1 + ALLOWED_EXCESS) * limit, limit + _INTERVALS_OF_PROOF * one.ci95)
    )
    return max(passing, default=None)


def _look_at_physics(plan: SolvedCase, limit: float) -> BranchFigure | None:
    try:
        figures = figures_on_physics(plan.model, plan.policy, PRECISION, SECONDS, _SEED)
    except ImpossibleObservationError:  # no path gives the log, as the check will say
        return None
    return worst_past_limit(figures, limit)


def _after(plan: SolvedCase, options: Mapping[str, Any]) -> dict[str, Any]:
    return {**options, "warm_start": plan.solution}


def _with_floor_of(first: SolvedCase, last: SolvedCase, plan: SolvedCase) -> SolvedCase:
    """``plan`` as the end of one long solve, whose first part gave the floor."""
    floor, before, found = min(first.lower, plan.value), last.solution, plan.solution
    end = found.history[-1]._replace(
        seconds=before.solve_seconds + found.solve_seconds, lower=floor
    )
    solution = replace(
        found, lower=floor, solve_seconds=end.seconds, history=(*before.history, end)
    )
    return SolvedCase(plan.model, solution)


def _verified(model: ComponentModel, options: Mapping[str, Any]) -> SolvedCase:
    """The solver's proof covers every history. This walk shares no code with it."""
    plan = SolvedCase(model, solve(model.pomdp, **options))
    if plan.highest_annual_failure_probability > (1 + _ROUNDING) * model.annual_figure.limit:
        raise DbnPomdpError(
            f"{model.case.source}: The plan that was found passes its limit, so it is withheld. "
            "This is a bug: please report it with the case."
        )
    return plan


def _refusal(model: ComponentModel, error: UnkeptLimitError) -> InputError:
    case = model.case
    assert case.safety is not None
    verdict = "No plan can keep" if error.is_proved else "No plan was found that is sure to keep"
    lowest = "can be kept" if error.is_lowest else "a plan was found for"
    cure = "add a repair that is not instant, since nothing fails in the year that it takes"
    if error.lowest <= 0.5:
        cure = f"write annual_failure_probability = {error.lowest:g}, or {cure}"
    return InputError(
        f"{case.source}: safety: {verdict} the annual probability of failure within "
        f"{probability(case.safety.limit)}. Even under the safest, it reaches "
        f"{probability(error.figure)} in year {error.step + 1}. The lowest limit that {lowest} is "
        f"{error.lowest:g}. {cure[0].upper()}{cure[1:]}."
    )
