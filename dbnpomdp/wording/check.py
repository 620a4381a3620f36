"""A simulation of continuous damage, beside the expected cost."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import amount, dated, percent, plus_minus, probability
from dbnpomdp.wording.lines import paragraphs, split_lines, wrap
from dbnpomdp.wording.safety import simulated_hazard

if TYPE_CHECKING:
    from dbnpomdp.planning.check import Validation
    from dbnpomdp.planning.plan import Plan

_SHOWN_AS_PAST = 1.05


def describe_validation(check: Validation | None, plan: Plan) -> str:
    if check is None:
        cost = plus_minus(plan.value, plan.value_ci95, plan.case.cost_unit)
        return paragraphs(plan.case.name, f"Expected cost: {cost}. {plan.why_no_simulation}")
    case, first = plan.case, check.first_year
    expected = plus_minus(check.model_cost, check.model_ci95, case.cost_unit)
    costs = [
        f"Expected cost, in the discrete model: {expected}",
        *([f"Costs are from year {first} on, in its money, given the log."] if first else []),
        *wrap(simulated_cost(check, case)),
        *split_lines(check.split, check.physics_cost),
        f"The interval is 95%, from {check.episodes:,} simulated lives.",
    ]
    whose = ", for the mean component" * (len(plan.ids) > 1)
    annual = [f"Probability of failure in each year{whose}:", *_annual_lines(check, case)]
    limits = simulated_hazard(check, plan.model), simulated_collapse(check)
    return paragraphs(case.name, costs, annual, *limits)


def simulated_collapse(check: Validation, start: date | None = None) -> str:
    """What a simulation found of the probability of collapse, if it looked."""
    if not (collapse := check.collapse):
        return ""
    texts = []
    if worst := collapse["no_finding"]:
        texts.append(
            "While nothing new is found, the simulation puts the probability of collapse in "
            f"{dated([worst['year']], start)} at {_beside_the_model(worst)}."
        )
    if near := collapse["near_limit"]:
        texts.append(
            "Over all findings, in the years that come nearest to the limit, it gives a mean of "
            f"{_beside_the_model(near)}."
        )
    if collapse["holds"] is None or not texts:
        return " ".join(texts)
    limit = f"the limit of {probability(collapse['limit'])} a year"
    highest = max(one["physics"] for one in (worst, near) if one)
    if not collapse["holds"]:
        texts.append(f"So the plan does not keep {limit}.")
    elif highest > _SHOWN_AS_PAST * collapse["limit"]:
        texts.append(f"The simulation does not confirm {limit}.")
    return " ".join(texts)


def _beside_the_model(figures: dict[str, float]) -> str:
    simulated = figures["physics"]
    error = f" +/- {percent(figures['ci95'] / simulated)}" if simulated else ""
    return (
        f"{probability(simulated)}{error}, where the discrete model has "
        f"{probability(figures['model'])}"
    )


def _annual_lines(check: Validation, case: CaseData) -> list[str]:
    annual, first, lines = check.annual_failure_probability, check.first_year, []
    for start in range(first, min(len(annual), case.horizon or first + 50), 5):
        row = annual[start : start + 5]
        label = f"{start + 1} to {start + len(row)}" if len(row) > 1 else str(start + 1)
        lines.append(f"  {label:>10}  " + "  ".join(f"{p:7.1e}" if p else f"{0:7}" for p in row))
    if annual.any():
        peak = f"year {annual.argmax() + 1}, at {annual.max():.1e}"
        lines.append(f"That is the average over all findings. It is highest in {peak}.")
    return lines


def simulated_cost(check: Validation, case: CaseData) -> str:
    paths = "held-out paths" if case.deterioration.has_dataset else "continuous damage"
    cost = plus_minus(check.physics_cost, check.ci95, case.cost_unit)
    return f"Simulated cost, on {paths}: {cost}. {verdict(check)}"


def verdict(check: Validation) -> str:
    if check.warning:
        return f"The expected cost of {amount(check.model_cost)} does not hold."
    if check.differs_from(check.model_cost):
        return "Both costs are negligible beside that of a failure."
    if not check.is_conclusive:
        return "The simulation agrees with the expected cost, but is too rough to confirm it."
    off = abs(check.physics_cost - check.model_cost) / (check.physics_cost or 1)
    return f"The expected cost holds: the two differ by {off:.1%}."


def cost_warning(check: Validation) -> str:
    simulated, expected = check.physics_cost, check.model_cost
    off = abs(simulated - expected) / expected if expected else 1
    return (
        f"The expected cost is {plus_minus(expected, check.model_ci95)}, but the simulated cost is "
        f"{plus_minus(simulated, check.ci95)}: {off:.1%} "
        f"{'more' if simulated > expected else 'less'}."
    )
