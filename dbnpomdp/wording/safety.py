"""A plan's worst year and its safety limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.cases.safety import reliability_index
from dbnpomdp.phrases import amount, chance, findings, percent, probability
from dbnpomdp.pomdp.peaks import LIKELY, Peaks
from dbnpomdp.records.state import Model
from dbnpomdp.wording.components import some_ids

if TYPE_CHECKING:
    from dbnpomdp.planning.check import Validation
    from dbnpomdp.planning.plan import Plan

Format = Callable[[float], str]

_RARE = 1e-4
_NO_PRICE = 5e-4  # a share of the cost that would be shown as 0.0%
_UNPROVED = (
    "The case has no repair that fills its year and is always open, so some findings may leave no "
    "action that keeps a limit. The advice then says so."
)


def limit_in_words(limit: float) -> str:
    return f"{probability(limit)} a year (reliability index {reliability_index(limit):.2f})"


def limits_kept(plan: Plan) -> str | None:
    """What is proved of the limits, with their margin and their price. ``None`` with no limit."""
    if not plan.model.has_limits:
        return None
    texts = [_claim(plan)]
    if plan.margin > 1:
        texts.append(
            "The discrete model understates the probability after some findings, so the plan keeps "
            f"a margin: at some ages it takes the probability up to {plan.margin:.3g} times "
            "as high."
        )
    if (price := plan.price_of_limit) is not None:
        texts.append(_price(plan, price))
    return " ".join([*texts, *_side_effects(plan)])


def _side_effects(plan: Plan) -> Iterator[str]:
    if (renewed := plan.renewals_of_new_parts.max()) > _RARE:
        yield (
            f"After some findings (a chance of up to {chance(renewed)} in a year) even a new "
            "component would pass the limit. The plan then renews it every year, which means to "
            "take it out of service."
        )
    if forgone := plan.inspections_forgone:
        year, likelihood = max(forgone, key=lambda one: one[1])
        yield (
            f"An inspection in year {year} (on a branch with a chance of {chance(likelihood)}) "
            "would pay for itself with no limit. The plan leaves it out, because a finding could "
            "force a repair. Making it all the same would lower the risk."
        )


def _claim(plan: Plan) -> str:
    model, limits = plan.model, "each component's safety limit"
    if (model.limits == model.limits[0]).all():
        limits = f"the safety limit of {limit_in_words(model.limits[0])}"
    if past := [model.index(name) for name in plan.past_limit]:
        passes = (
            f"After some findings, the plan passes the safety limit of {some_ids(model, past)}."
        )
        return f"{passes} {_UNPROVED}"
    if not plan.limits_proved:
        return f"It is not proved that the plan keeps {limits}. {_UNPROVED}"
    if plan.check and plan.check.safety_warning:
        return f"The plan keeps {limits} in the discrete model, but not in the simulation."
    if plan.failed_at_start:
        return f"For a component that has not failed, the plan keeps {limits} in every year."
    return (
        f"The plan keeps {limits} in every year, whatever is found. That is proved in the "
        "discrete model."
    )


def _price(plan: Plan, price: float) -> str:
    if price <= _NO_PRICE * plan.value:
        return "The limit adds nothing to the cost."
    free = plan.value - price
    share = f", or {percent(price / free)}," if free > 0 else ""
    return (
        f"The limit adds {amount(price, plan.case.cost_unit, like=plan.value)}{share} to the "
        f"{amount(free, like=plan.value)} that the plan without it costs."
    )


def worst_year(plan: Plan, figure: Format = probability) -> str:
    """In the discrete model, and in the simulation if that has looked."""
    if not plan.case.can_fail:
        return ""
    if not plan.highest_annual_failure_probability > 0:
        return "The discrete model gives no probability to a failure under this plan."
    text = _peaks(plan, plan.peaks, figure) if plan.peaks else _highest(plan, figure)
    return (
        f"{text} {simulated_hazard(plan.check, plan.model, figure) if plan.check else ''}".strip()
    )


def _peaks(plan: Plan, peaks: Peaks, figure: Format) -> str:
    average, highest, likely = (
        f"{figure(by_year.max())} in year {peaks.first_step + by_year.argmax() + 1}"
        for by_year in (peaks.average, peaks.highest, peaks.likely)
    )
    text = "The annual probability of failure, given survival,"
    if not peaks.has_findings:
        return f"{text} peaks at {highest}."
    chance = peaks.chance[peaks.highest.argmax()]
    text += f" peaks at {average} on average over all findings. Given the findings, it reaches "
    if chance >= LIKELY:
        return f"{text}{highest}, with a chance of {percent(chance)}."
    if not plan.model.has_limits and peaks.likely.max() > 0:
        text += f"{likely} on the likely branches (a chance of {LIKELY:.1%} or more), and "
    rarity = f"a chance of {percent(chance) if chance >= _RARE else figure(chance)}"
    return f"{text}{highest} on the worst branch{' found' * (not peaks.whole)} ({rarity})."


def _highest(plan: Plan, figure: Format) -> str:
    model, highest = plan.model, plan.highest_hazards
    worst = int(np.argmax(highest / model.limits if model.has_limits else highest))
    text = (
        "In the sampled histories, the annual probability of failure, given survival, reaches "
        f"{figure(highest[worst])} for {some_ids(model, [worst])}"
    )
    if not model.has_limits:
        return f"{text}."
    return f"{text}, which comes nearest to its limit of {figure(model.limits[worst])}."


def simulated_hazard(check: Validation, model: Model, figure: Format = probability) -> str:
    """What a simulation found of the annual probability given the findings, if it looked."""
    if check.safety:
        return (
            f"In the years that came nearest, components stood at {check.safety['near_limit']:.0%} "
            f"of their limit in the discrete model, and at {check.safety['physics']:.0%} +/- "
            f"{check.safety['ci95']:.0%} in the simulation."
        )
    if check.highest_year is None:
        return ""
    highest, error = check.highest_annual_failure_probability, check.highest_ci95
    if not highest or error is None:
        return "In the simulation, nothing failed on the likely branches."
    text = (
        f"In the simulation, the highest figure on a branch with a chance of {LIKELY:.1%} or more "
        f"is {figure(highest)} +/- {percent(error / highest)}, in year {check.highest_year} "
        f"{findings(check.highest_findings)}. The plan counts on "
        f"{figure(check.highest_on_network or 0.0)} there."
    )
    if check.safety_warning:
        return f"{text} The limit of {figure(model.limits[0])} does not hold."
    if check.may_pass(model.limits[0]):
        return f"{text} The sample is too small to tell whether the limit is really passed."
    return text
