"""A structure's programme for an authority: what is asked, what is concluded, and on what terms."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.phrases import (
    amount,
    capitalised,
    chance,
    counted,
    dated,
    listed,
    of_histories,
    probability,
)
from dbnpomdp.records.dates import anniversary
from dbnpomdp.records.state import Model
from dbnpomdp.wording.check import simulated_collapse
from dbnpomdp.wording.collapse import collapse_alarm, collapse_in_the_model
from dbnpomdp.wording.plan import failed_today
from dbnpomdp.wording.work_list import late_surveys

if TYPE_CHECKING:
    from dbnpomdp.planning.plan import Plan
    from dbnpomdp.service.programme import Example, Programme


def condition(programme: Programme) -> str:
    return "while nothing new is found" if programme.is_quiet else "on the likeliest course"


def question(programme: Programme) -> str:
    model, case = programme.plan.model, programme.plan.case
    demands = []
    if math.isfinite(limit := model.collapse_limit):
        demands.append(f"an annual probability of collapse of at most {probability(limit)}")
    demands += ["each component within its safety limit"] * model.has_limits
    demands += ["every demanded survey held"] * bool(case.surveys)
    demands += ["the spending within a yearly budget"] * (programme.figures.budget is not None)
    start, end = (dated([year], case.in_service) for year in (model.first_year, model.horizon))
    return (
        f"This report asks which inspections and repairs of {counted(len(model), 'component')} "
        f"keep the structure in service from {start} to {end} at the least expected cost"
        f"{f', with {listed(demands)}' * bool(demands)}."
    )


def alarms(plan: Plan) -> list[str]:
    """What cannot wait: a passed limit on collapse, a likely failure, or a late survey."""
    collapse = collapse_alarm(standing := plan.collapse_at_start)
    if standing and standing.clearing.inspections:
        collapse = f"{collapse} These inspections are not in the programme or in its spending."
    return [*filter(None, [collapse]), *failed_today(plan), *late_surveys(plan.start())]


def conclusion(programme: Programme) -> list[str]:
    """The first sentence is the answer."""
    texts = [*_on_collapse(programme), _on_the_work(programme)]
    return [*texts, _on_findings(programme)]


def _on_collapse(programme: Programme) -> list[str]:
    figures, model, check = programme.figures, programme.plan.model, programme.plan.check
    if (quiet := figures.collapse_probability) is None:
        return []
    start = model.case.in_service
    peak = f"{probability(quiet.max())} in {dated([figures.years[quiet.argmax()]], start)}"
    if model.collapse_margin > 1:
        peak += f", or {probability(quiet.max() * model.collapse_margin)} with the plan's margin"
    if (share := figures.violations.past_limit) is None:
        return [f"While nothing new is found, the annual probability of collapse peaks at {peak}."]
    answer = "While nothing new is found, the programme keeps the limit on collapse."
    if past := figures.years_past_limit:
        answer = (
            f"The limit on collapse is passed in {dated(past, start)}, even with this programme."
        )
    elif check and check.collapse and check.collapse["holds"] is False:
        answer = (
            "The programme keeps the limit on collapse in its model, but not in the simulation."
        )
    idle = zip(figures.years, programme.collapse_left_alone, strict=False)
    first = next((year for year, figure in idle if model.passes_collapse_limit(figure)), None)
    texts = [f"With the programme and no new finding, the probability peaks at {peak}."]
    if first is not None:
        texts.append(
            f"With no further work it is past the limit in {dated([first], start)}, and reaches "
            f"{probability(max(programme.collapse_left_alone))}."
        )
    if figures.is_proved and not past:
        texts.append("In the discrete model, the limit is proved to be kept whatever is found.")
    elif not past:
        texts.append("The limit is not proved to be kept whatever is found")
        passed = f": findings take some year past it in {of_histories(share)}."
        texts[-1] += passed if share else ", though no sampled history passes it."
    return [answer, " ".join(texts)]


def _on_the_work(programme: Programme) -> str:
    figures, case = programme.figures, programme.plan.case
    opening = condition(programme).capitalize()
    if not (held := [bill.year for bill in figures.bills if bill.jobs]):
        return f"{opening}, no inspection or repair is needed."
    text = (
        f"{opening}, there {'is' if len(held) == 1 else 'are'} {counted(len(held), 'campaign')}, "
        f"from {dated(held[:1], case.in_service)} on, for "
        f"{amount(figures.spending.sum(), case.cost_unit)} in all."
    )
    if figures.excess:
        return f"{text} The budget is exceeded in {dated(figures.excess, case.in_service)}."
    return text + " Each year is within the budget." * (figures.budget is not None)


def _on_findings(programme: Programme) -> str:
    figures, unit = programme.figures, programme.plan.case.cost_unit
    text = "The programme is conditional: it must be revised after each campaign."
    if figures.course.probability < 1:
        odds = chance(figures.course.probability)
        text += f" The chance that every result is as it assumes is {odds}."
    text += (
        " On average over all findings, the spending is "
        f"{amount(figures.expected_spending.sum(), unit)}, not discounted"
    )
    if share := figures.violations.over_budget:
        text += f", and some year exceeds the budget in {of_histories(share)}"
    return f"{text}."


def on_years(model: Model) -> str:
    """How years are counted, and how late the knowledge is."""
    year, start = model.first_year, model.case.in_service
    text = f"The report holds what was known in {dated([year], start)}, and nothing later."
    if start:
        day = anniversary(start, year)
        text += (
            f" Years of service are counted from {start.day} {start:%B} {start.year}, and named "
            f"by the calendar year in which they begin: year {year} begins on "
            f"{day.day} {day:%B} {day.year}."
        )
    return f"{text} An inspection is counted from the start of its year, so it is due then."


def response(programme: Programme, example: Example) -> str:
    """What the plan does in the steps after a finding, beside what the programme has."""
    model, course, one = programme.plan.model, programme.figures.course, example.component
    start, work, others = model.case.in_service, [], set()
    for step in example.steps:
        year, action = step.state.step, model.actions[step.actions[one]]
        if action.repair:
            work.append(f"repair with {action.repair} in {dated([year], start)}")
        if action.inspections:
            work.append(f"inspect with {listed(action.inspections)} in {dated([year + 1], start)}")
        usual = course.actions[min(year - course.first_year, len(course.actions) - 1)]
        others |= set(np.flatnonzero(step.actions != usual).tolist()) - {one}
    years = counted(len(example.steps), "year")
    text = "; ".join(work) or f"no work on it within {years}"
    texts = ["It is likely to have failed."] * bool(
        example.steps[0].state.failed()[one] > LIKELY_FAILED
    )
    texts.append(f"{capitalised(text)}.")
    if others:
        texts.append(f"Within {years}, the work on {counted(len(others), 'other')} changes too.")
    return " ".join(texts)


def collapse_checked(programme: Programme) -> list[str]:
    """What the discrete model says, and whether a simulation bears that out."""
    plan = programme.plan
    if (in_the_model := collapse_in_the_model(plan)) is None:
        return []
    simulated = simulated_collapse(plan.check, plan.case.in_service) if plan.check else ""
    unchecked = "This probability is not checked in a simulation of continuous damage."
    return [in_the_model, simulated or unchecked]


def collapse_legend(programme: Programme) -> str | None:
    if not programme.figures.has_collapse:
        return None
    return (
        "Each figure is the probability that the structure collapses in that year, after its "
        "repairs, given all findings up to its start. “Programme” and any “Simulated” are while "
        "nothing new is found, and “On average” is over all that may be found. A share is that "
        "of the sampled histories."
    )


def spending_legend(programme: Programme) -> str:
    unit = programme.plan.case.cost_unit
    spent = " Both count what the log has spent already, which the conclusion's sums leave out."
    return (
        f"Amounts are{f' in {unit}, and' * bool(unit)} not discounted. A campaign's includes its "
        f"inspections and repairs. The total is {condition(programme)}, and “On average” is over "
        f"all that may be found.{spent * bool(programme.figures.spent)} What a failure or a "
        "collapse would cost is not in them."
    )
