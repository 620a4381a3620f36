"""Planning under a case's safety limit: the refusal, the verification, and a margin if need be."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dbnpomdp.errors import DbnPomdpError, ImpossibleObservationError, InputError
from dbnpomdp.phrases import chance, probability
from dbnpomdp.planning.check import ALLOWED_EXCESS
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.plan import ComponentPlan
from dbnpomdp.planning.component.simulation import branches
from dbnpomdp.planning.component.surveys import usual_time_limit
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers import Solution, solve
from dbnpomdp.solvers.limited.refusal import UnkeptLimitError
from dbnpomdp.solvers.options import check_gap_and_time
from dbnpomdp.solvers.stricter import solve_stricter

_SECONDS_OF_A_SLOW_SIMULATOR = 30.0
# No try with wider margins raises one by more than this factor.
_TRIES, _MOST_IN_A_TRY = 3, 3.0
# Of the time limit. Each try gets half of what is left.
_SHARE_FOR_THE_FIRST = 0.7
# A plan that is out of service with this chance in some year is refused. If rarer, it says so.
_OFTEN = 0.05
_NEAR = 0.5  # of the limit: the next plan may well take such a branch up to it
_SEED = 1  # not that of the check, which must not see the paths that set the margin


def solve_under_limit(model: CaseModel, options: Mapping[str, Any]) -> ComponentPlan:
    """The plan, solved again with margins for as long as it passes the limit in a simulation.

    The lower bound stays that of the model with no margins. ``options`` are those of ``solve``.
    """
    if (model.margins > 1).any():
        model = model.with_margins(np.ones_like(model.margins))
    seconds = options.get("time_limit", usual_time_limit(model.case))
    check_gap_and_time(0, seconds)
    share = _SHARE_FOR_THE_FIRST if model.case.why_no_physics is None else 1
    first = plan = solve_or_refuse(model, {**options, "time_limit": seconds and share * seconds})
    for _ in range(_TRIES):
        margins = _wider_margins(plan, _SECONDS_OF_A_SLOW_SIMULATOR if seconds else math.inf)
        if margins is None:
            break
        wider = model.with_margins(margins)
        part = seconds and max(seconds - plan.solution.solve_seconds, 0) / 2
        try:
            found = solve_stricter(wider.pomdp, plan.solution, {**options, "time_limit": part})
        except UnkeptLimitError:
            break  # the check will warn
        plan = _with_lower_bound_of(first, plan, _verified(wider, found))
    _refuse_if_out_of_service(plan)
    return plan


def _refuse_if_out_of_service(plan: ComponentPlan) -> None:
    if (chances := plan.renewals_of_new_parts).max() < _OFTEN:
        return
    model, year = plan.model, int(np.argmax(chances >= _OFTEN))
    figure, limit = model.figure(model.when_new), probability(model.limits[0])
    why = f"A new one fails in its first year with a probability of {probability(figure)}."
    cure = f"Give a limit above {probability(figure)}, or change the design."
    if model.is_within_limit(figure):
        why = (
            f"With a chance of {chance(chances[year])} in year {year}, the findings point to so "
            "severe a load that even a new one would pass it."
        )
        cure = "Give a higher limit, or a repair that leaves a smaller flaw, or change the design."
    raise InputError(
        f"{model.case.source}: safety: The limit of {limit} could be kept only by renewing the "
        f"component year after year, so that it is never in service. {why} {cure}"
    )


def solve_or_refuse(model: CaseModel, options: Mapping[str, Any]) -> ComponentPlan:
    """The plan under the model's own margins, or the lowest limit that could be kept."""
    try:
        return _verified(model, solve(model.pomdp, **options))
    except UnkeptLimitError as error:
        raise _refusal(model, error) from None


def _wider_margins(plan: ComponentPlan, seconds: float) -> Floats | None:
    """Margins that make up what the model lacks near the limit, if a simulation passes it.

    A discrete model errs at some ages and not at others, and one margin for all would be dear.
    """
    model, limit = plan.model, plan.model.annual_figure.limit
    if model.case.why_no_physics is not None or plan.solution.stopped == "interrupt":
        return None
    harmless = (1 + ALLOWED_EXCESS) * limit
    try:
        figures = branches.simulate_branches(
            model,
            plan.policy,
            branches.QUICK_PRECISION,
            seconds,
            _SEED,
            harmless,
            branches.QUICK_WORK,
        )
    except ImpossibleObservationError:  # no path gives the log, as the check will say
        return None
    if branches.worst_past_limit(figures, limit) is None:
        return None
    factors = np.ones_like(model.margins)
    for one in figures:
        if one.figure > max(_NEAR * limit, one.on_network + one.ci95):
            lacking = one.figure / max(one.on_network, one.figure / _MOST_IN_A_TRY)
            factors[one.at_risk] = max(factors[one.at_risk], lacking)
    return model.margins * factors


def _with_lower_bound_of(
    first: ComponentPlan, last: ComponentPlan, plan: ComponentPlan
) -> ComponentPlan:
    """``plan`` as the end of one long solve, whose first part gave the lower bound."""
    lower, before, found = min(first.lower, plan.solution.value), last.solution, plan.solution
    end = found.history[-1]._replace(
        seconds=before.solve_seconds + found.solve_seconds, lower=lower
    )
    solution = replace(
        found, lower=lower, solve_seconds=end.seconds, history=(*before.history, end)
    )
    return ComponentPlan(plan.model, solution)


def _verified(model: CaseModel, solution: Solution) -> ComponentPlan:
    """The solver's proof covers every history. This walk shares no code with it."""
    plan = ComponentPlan(model, solution)
    if not model.is_within_limit(plan.highest_annual_failure_probability):
        raise DbnPomdpError(
            f"{model.case.source}: The plan that was found passes its limit, so it is withheld. "
            "This is a bug: please report it with the case."
        )
    return plan


def _refusal(model: CaseModel, error: UnkeptLimitError) -> InputError:
    case = model.case
    assert case.safety is not None
    verdict = "No plan can keep" if error.is_proved else "No plan was found that is sure to keep"
    lowest = "can be kept" if error.is_lowest else "a plan was found for"
    cure = "add a repair that is not instant, since nothing fails in the year that it takes"
    if case.conditions:
        cure = "add a repair that leaves a condition from which failure is less likely"
    if error.lowest <= 0.5:
        instead = " in place of reliability_index" * (case.safety.reliability_index is not None)
        cure = f"write annual_failure_probability = {error.lowest:g}{instead}, or {cure}"
    return InputError(
        f"{case.source}: safety: {verdict} the annual probability of failure within "
        f"{probability(case.safety.limit)}. Even under the safest, it reaches "
        f"{probability(error.figure)} in year {error.step + 1}. The lowest limit that {lowest} is "
        f"{probability(error.lowest)}. {cure[0].upper()}{cure[1:]}."
    )
